"""The first stage of reading a table: a text, a workbook or data in memory is cut into rows of cells."""
