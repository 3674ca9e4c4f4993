"""What is made of a plan or a log."""
