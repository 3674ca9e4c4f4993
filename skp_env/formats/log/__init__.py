"""The last stage of reading a table or a report: columns of past observations become an instance.

`layouts` picks the columns of a table, `reader` turns them into arrays, and `history` makes the instance from those.
"""
