"""What test runners write, as the columns of a log."""
