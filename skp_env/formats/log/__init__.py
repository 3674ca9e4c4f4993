"""From a grid of past observations to an instance."""
