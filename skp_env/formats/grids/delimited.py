"""Reading CSV, and text that is divided by semicolons, tabs, bars or spaces, as grids."""

import csv
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice

from skp_env.base.errors import InputError, printable
from skp_env.formats.grids.grid import Cell, CellGrid, NumberedRows, is_blank
from skp_env.formats.parsing import limits
from skp_env.formats.parsing.text import lines

DELIMITERS = ",;\t|"
_QUOTED = re.compile(r'"[^"]*"')
_DIVIDED = re.compile(r"[;\t|]|(?<!\d),|,(?!\d)")

_SAMPLE_LINES = 100
"""The layout is told from this many lines at the top. More is surer, and slower."""


def grids(text: str) -> list[CellGrid]:
    """Make a grid for each possible delimiter.

    The header later tells which one is right. csv.Sniffer is not used, since decimal commas mislead it.
    """
    limits.within(text.count("\n"), limits.MOST_ROWS, "lines")
    found = [_grid(text, delimiter) for delimiter in DELIMITERS]
    start = [_QUOTED.sub("q", line) for line in islice(lines(text), _SAMPLE_LINES) if line.strip()]
    spaced = [line for line in start if " " in line.strip() and not _DIVIDED.search(line)]
    if 2 * len(spaced) > len(start):
        # R's write.table puts a backslash before a quote inside a name.
        found.append(_grid(text.replace('\\"', '""'), " "))
    return found


def _grid(text: str, delimiter: str) -> CellGrid:
    notes: list[str] = []
    rows = partial(_rows, text, delimiter, notes)
    if _has_row_names(text, delimiter):
        rows = partial(_under_empty_header, rows, notes)
    # R writes decimal commas only when told to, and a number such as 0,5 then shows it.
    return CellGrid(rows, "line", decimal="." if delimiter in ", " else None, spaced=delimiter == " ", notes=notes)


def _has_row_names(text: str, delimiter: str) -> bool:
    """Whether each row starts with a name that has no header, as R's write.table has it.

    A decimal comma without quotes also makes rows too long, so among commas the names must be quoted numbers.
    """
    start = [line for line in islice(lines(text), _SAMPLE_LINES) if line.strip()]
    rows: list[list[Cell]] = []
    with suppress(InputError):
        rows = [row for _, row in _rows("".join(start), delimiter, [])]
    if delimiter == " ":
        # A space at the end of a line makes an empty last cell.
        rows = [row if row[-1] else row[:-1] for row in rows]
    body = rows[1:]
    if not any(row[-1] for row in body if row) or any(len(row) != len(rows[0]) + 1 for row in body):
        return False
    names = {str(row[0]) for row in body}
    if len(names) != len(body):
        return False
    numbered = all(name.isdigit() for name in names)
    in_quotes = all(line.startswith('"') for line in start)
    return (numbered and in_quotes) if delimiter == "," else (numbered or in_quotes)


def _under_empty_header(rows: Callable[[], NumberedRows], notes: list[str]) -> NumberedRows:
    """Yield the rows, with an empty header cell put above the names of the rows."""
    filled = (entry for entry in rows() if not is_blank(entry[1]))
    number, header = next(filled)
    notes.append("The rows start with names that have no header, as R writes them; that column is '#1'.")
    yield number, ["", *header]
    yield from filled


def _rows(text: str, delimiter: str, notes: list[str]) -> NumberedRows:
    # The reader is not strict, since it would then refuse a space after a closing quote.
    reader = csv.reader(lines(text), delimiter=delimiter, skipinitialspace=True)
    notes.clear()
    line = 1
    width = 0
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
