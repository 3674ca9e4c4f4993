"""CSV and its kin as grids."""

import csv
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice

from skp_env.base.errors import InputError, printable
from skp_env.formats.grids.grid import Cell, Grid, Rows, is_blank
from skp_env.formats.parsing import limits
from skp_env.formats.parsing.text import lines

DELIMITERS = ",;\t|"
_QUOTED = re.compile(r'"[^"]*"')
_DIVIDED = re.compile(r"[;\t|]|(?<!\d),|,(?!\d)")
_SAMPLE = 100
"""Lines from which the layout is told."""


def grids(text: str) -> list[Grid]:
    """A grid for each delimiter. The header then tells which is right; csv.Sniffer is misled by decimal commas."""
    limits.within(text.count("\n"), limits.MOST_ROWS, "lines")
    found = [_grid(text, delimiter) for delimiter in DELIMITERS]
    start = [_QUOTED.sub("q", line) for line in islice(lines(text), _SAMPLE) if line.strip()]
    if 2 * sum(" " in line.strip() and not _DIVIDED.search(line) for line in start) > len(start):
        # R's write.table puts a backslash before a quote inside a name.
        found.append(_grid(text.replace('\\"', '""'), " "))
    return found


def _grid(text: str, delimiter: str) -> Grid:
    notes: list[str] = []
    rows = partial(_rows, text, delimiter, notes)
    if _has_row_names(text, delimiter):
        rows = partial(_under_empty_header, rows, notes)
    # R writes decimal commas only when told to, and a number such as 0,5 then shows it.
    return Grid(rows, "line", decimal="." if delimiter in ", " else None, spaced=delimiter == " ", notes=notes)


def _has_row_names(text: str, delimiter: str) -> bool:
    """Whether each row starts with a name that has no header, as R's write.table has it.

    A decimal comma without quotes also makes rows too long, so among commas the names must be quoted numbers.
    """
    start = [line for line in islice(lines(text), _SAMPLE) if line.strip()]
    rows: list[list[Cell]] = []
    with suppress(InputError):
        rows = [row[: len(row) - (delimiter == " " and not row[-1])] for _, row in _rows("".join(start), delimiter, [])]
    if len(rows) < 2 or any(len(row) != len(rows[0]) + 1 for row in rows[1:]) or not any(r[-1] for r in rows[1:]):
        return False
    names = {str(row[0]) for row in rows[1:]}
    signs = all(name.isdigit() for name in names), all(line.startswith('"') for line in start)
    return len(names) == len(rows) - 1 and (all(signs) if delimiter == "," else any(signs))


def _under_empty_header(rows: Callable[[], Rows], notes: list[str]) -> Rows:
    filled = (entry for entry in rows() if not is_blank(entry[1]))
    number, header = next(filled)
    notes.append("The rows start with names that have no header, as R writes them; that column is '#1'.")
    yield number, ["", *header]
    yield from filled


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
