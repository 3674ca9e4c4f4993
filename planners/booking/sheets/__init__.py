"""The sheet that a scheduler hands out: a workbook, a CSV file or a page to print.

`contents` works out what a sheet says, `tables` lays that out in rows, and `writing` chooses the format.
"""
