"""CSV and its kin as grids."""

import csv
from functools import partial

from skp_env.base.errors import InputError, printable
from skp_env.formats.common import limits
from skp_env.formats.common.text import lines
from skp_env.formats.grids.grid import Grid, Rows

DELIMITERS = ",;\t|"


def grids(text: str) -> list[Grid]:
    """A grid for each delimiter. The header then tells which is right; csv.Sniffer is misled by decimal commas."""
    limits.within(text.count("\n"), limits.MOST_ROWS, "lines")
    found = []
    for delimiter in DELIMITERS:
        notes: list[str] = []
        rows = partial(_rows, text, delimiter, notes)
        found.append(Grid(rows, "line", decimal="." if delimiter == "," else None, notes=notes))
    return found


def _rows(text: str, delimiter: str, notes: list[str]) -> Rows:
    # Not strict, which would refuse a space after a closing quote.
    reader = csv.reader(lines(text), delimiter=delimiter, skipinitialspace=True)
    notes.clear()
    line, width = 1, 0
    try:
        for row in reader:
            end = reader.line_num
            if end > line:
                _check_quote(delimiter.join(row), delimiter, width, line, end)
                if not notes:
                    notes.append(f"Quoted cells that span lines were read as one cell, first on lines {line} to {end}.")
            elif row and len(row) != width:
                width = len(row)
                limits.within(width, limits.MOST_COLUMNS, f"cells on line {line}")
            yield line, row  # type: ignore[misc]
            line = end + 1
    except csv.Error as error:
        raise InputError(f"line {line} cannot be read ({printable(error)}); is a quote left open?") from None


def _check_quote(record: str, delimiter: str, width: int, first: int, last: int) -> None:
    """Refuse a stray quote, which would swallow whole rows into one cell."""
    parts = [part for part in record.split("\n") if part.strip()]
    if width and len(parts) > 1 and all(part.count(delimiter) >= width - 1 for part in parts):
        raise InputError(f"line {first} opens a quote that swallows the rows up to line {last}; close or remove it")
