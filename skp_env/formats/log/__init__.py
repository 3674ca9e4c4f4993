"""From columns of past observations to an instance."""
