"""From a grid to named columns, and from their cells to names, numbers and times."""
