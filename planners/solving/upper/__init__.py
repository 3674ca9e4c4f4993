"""Upper bounds from tables in which items may be used again, at a price."""
