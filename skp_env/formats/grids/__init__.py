"""Rows of cells, from each kind of source."""
