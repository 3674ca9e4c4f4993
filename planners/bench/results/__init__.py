"""What a benchmark keeps, and the statistics that are made of it."""
