"""The second stage of reading a table: its columns are found, and their cells become names, numbers and times."""
