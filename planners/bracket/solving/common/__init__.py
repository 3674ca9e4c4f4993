"""What both sides use: coarser grids, the scale of the rewards, and the bounds that need no table."""
