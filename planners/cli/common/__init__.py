"""What the commands share: flags, the terminal, and how figures are worded."""
