"""Reading and writing instances.

A table passes through three stages: `grids` cuts the source into rows of cells, `columns` finds the header and
understands the cells, and `log` turns the columns into an instance. `sources` tells which reader a file needs.
"""

from skp_env.formats.loading import Source, duration, from_rows, load, read_log, save

__all__ = ["Source", "duration", "from_rows", "load", "read_log", "save"]
