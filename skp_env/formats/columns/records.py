"""Gathering the rows below a header into columns, and leaving out the rows that are no data."""

import math
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import TypeVar

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted
from skp_env.formats.columns.header import Header, is_unit, says_total
from skp_env.formats.grids.grid import UNCOMPUTED, Cell, is_blank
from skp_env.formats.parsing.numerals import amount, tidy

_Meaning = TypeVar("_Meaning")

BATCH_ROWS = 2000
"""Rows are handled this many at a time. More takes more memory, and fewer spends more time in Python's loops."""

UNCOMPUTED_ADVICE = "its formula was never computed, so open the workbook in a spreadsheet program and save it"


@dataclass(frozen=True)
class Column:
    """A column that holds each distinct cell once, so that a cell is understood once and not once for each row.

    Attributes:
        name: The header. It is empty if the labels of the rows already say where a cell is.
        cells: The distinct cells.
        codes: [rows] Row k holds `cells[codes[k]]`.
        numbers: [rows] The number of each row in its source.
        label: Turns such a number into words for a message, such as 'line 7'.
    """

    name: str
    cells: list[Cell]
    codes: Array
    numbers: Array
    label: Callable[[int], str]

    def cell(self, row: int) -> Cell:
        """Return the cell of one row."""
        return self.cells[self.codes[row]]

    def select(self, rows: Array) -> "Column":
        """Keep only these rows, which are given as a mask or by position."""
        if rows.dtype == bool and rows.all():
            return self
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Column(self.name, [self.cells[k] for k in used.tolist()], codes, self.numbers[rows], self.label)

    def flag_rows(self, test: Callable[[Cell], bool]) -> Array:
        """Return a mask of the rows whose cell passes a test."""
        return np.array([test(cell) for cell in self.cells], bool)[self.codes]

    def first(self, flagged: Array) -> tuple[str, Cell]:
        """Return the place and the content of the first row whose cell is flagged in a mask over `cells`."""
        row = int(flagged[self.codes].argmax())
        return self.place(row), self.cell(row)

    def place(self, row: int) -> str:
        """Say where a cell is, as in "line 7, column 'size'"."""
        return self.row_label(row) + (f", column {quoted(self.name)}" if self.name else "")

    def row_label(self, row: int) -> str:
        """Say where a row is, as in "line 7"."""
        return self.label(int(self.numbers[row]))

    def each(self, understand: Callable[[Cell], _Meaning]) -> list[_Meaning]:
        """Apply a function to each distinct cell. An error gets the place of that cell's first row."""
        meanings: list[_Meaning] = []
        try:
            meanings.extend(map(understand, self.cells))
        except InputError as error:
            row = int((self.codes == len(meanings)).argmax())
            raise InputError(f"{self.place(row)}: {error}") from None
        return meanings

    def refuse_uncomputed(self) -> None:
        """Refuse a formula without a result, in a column where an empty cell would have a meaning of its own."""
        if UNCOMPUTED in self.cells:
            place, _ = self.first(np.array([cell == UNCOMPUTED for cell in self.cells]))
            raise InputError(f"{place}: the value is missing: {UNCOMPUTED_ADVICE}")


class ColumnBuilder:
    """Gathers the cells of a `Column`, batch by batch."""

    def __init__(self) -> None:
        # A cell that is not yet in the index gets the next code.
        self._index: dict[Cell, int] = defaultdict(count().__next__)
        self._codes = array("i")

    def __len__(self) -> int:
        return len(self._codes)

    def add(self, cells: Iterable[Cell]) -> None:
        """Append a row for each of these cells."""
        self._codes.extend(map(self._index.__getitem__, cells))

    def column(self, name: str, numbers: Array, label: Callable[[int], str]) -> Column:
        """Finish the column. The arguments are its attributes of the same names."""
        return Column(name, list(self._index), np.frombuffer(self._codes, np.intc), numbers, label)


def collect(header: Header, notes: list[str]) -> tuple[dict[str, Column], dict[str, str]]:
    """Read the rows below a header. Return the column of each role, and what a row of units says of each role."""
    positions = header.columns()
    builders = {k: ColumnBuilder() for found in header.matches.values() for k in found}
    body = _DataRows(header, positions, notes)
    for batch in body.batches():
        for k, builder in builders.items():
            builder.add([row[k] for row in batch])
    numbers = np.frombuffer(body.numbers, np.intc)
    columns = {k: builder.column(header.names[k], numbers, body.label) for k, builder in builders.items()}
    for role, (first, *twins) in header.matches.items():
        for twin in twins:
            row = _first_difference(columns[first], columns[twin])
            if row is not None:
                raise header.ambiguity(role, first, twin, f", and differ on {body.label(numbers[row])}")
    return {role: columns[k] for role, k in positions.items()}, body.units


class _DataRows:
    """The rows of data below a header, each long enough for the columns that are used.

    Attributes:
        numbers: The number of each such row in the source. It is complete after the last batch.
        units: What a row of units below the header says of each role.
    """

    def __init__(self, header: Header, positions: dict[str, int], notes: list[str]) -> None:
        self._header = header
        self._positions = positions
        self._notes = notes
        self._needed_width = 1 + max(k for found in header.matches.values() for k in found)
        self._name_position = positions.get("item", min(positions.values()))
        self._repeated_headers: list[int] = []
        self._totals: list[int] = []
        self._short_rows: list[int] = []
        self.numbers = array("i")
        self.units: dict[str, str] = {}

    def label(self, number: int) -> str:
        return f"{self._header.grid.word} {number}"

    def batches(self) -> Iterator[list[list[Cell]]]:
        """Yield the rows in batches, and then note those that were left out."""
        header = self._header
        numbers = self.numbers
        width = len(header.names)
        key = self._name_position
        title = header.names[key]
        batch: list[list[Cell]] = []
        above = []
        for number, row in header.grid.rows():
            if number <= header.number:
                if number < header.number and not is_blank(row):
                    above.append(number)
                continue
            # Most rows are plainly data, and this quick test spares them a closer look.
            if len(row) != width or not row[key] or row[key] == title or not numbers:
                row = self._as_data(number, row)
                if not row:
                    continue
            if len(batch) == BATCH_ROWS:
                yield batch
                batch = []
            numbers.append(number)
            batch.append(row)
        if not numbers:
            raise InputError(f"there are no rows below the header ({header.place})")
        yield batch
        if self._totals:
            self._notes.append(totals_note([self.label(number) for number in self._totals]))
        self._note("Left out as above the header", above)
        self._note("Left out as repeating the header", self._repeated_headers)
        self._note("Shorter than the header, and taken to lack the last cells", self._short_rows)
        self._notes += header.grid.notes

    def _note(self, what: str, numbers: list[int]) -> None:
        if numbers:
            word = self._header.grid.word + ("s" if len(numbers) > 1 else "")
            self._notes.append(f"{what}: {word} {some([str(number) for number in numbers])}.")

    def _as_data(self, number: int, row: list[Cell]) -> list[Cell]:
        """Return the row at its full length, or an empty list if it is no data."""
        if is_blank(row):
            return []
        row = self._padded(number, row)
        if all(str(row[k]).strip() == self._header.names[k] for k in self._positions.values()):
            self._repeated_headers.append(number)
            return []
        if not self.numbers and not self.units and _is_row_of_units(row, self._positions):
            self.units = {role: str(row[k]).strip("()[]- ") for role, k in self._positions.items()}
            self._notes.append(f"{self.label(number).capitalize()} was read as a row of units.")
            return []
        if self.numbers and not row[self._name_position] and any(map(says_total, row)):
            self._totals.append(number)
            return []
        return row

    def _padded(self, number: int, row: list[Cell]) -> list[Cell]:
        """Pad a short row with empty cells. Refuse a row of a text whose cells may have moved."""
        names = self._header.names
        grid = self._header.grid
        # In a sheet, a remark beside the table moves no cell.
        if not grid.sheet:
            fault = f"{self.label(number)} has {len(row)} cells, but the header has {len(names)}"
            beyond = row[len(names) :]
            # A number cut at its decimal comma pushes a number into the next column, even if only an empty cell
            # then sticks out.
            if beyond and (not is_blank(beyond) or str(row[self._needed_width])[:1].isdigit()):
                raise InputError(f"{fault}; a name or number that holds the delimiter needs double quotes around it")
            if any(names[len(row) :]):
                if grid.spaced:
                    raise InputError(f"{fault}; where spaces divide the cells, write a missing one as NA")
                self._short_rows.append(number)
        return row + [""] * (self._needed_width - len(row))


def some(things: list[str], most: int = 12) -> str:
    """Join things for a sentence, and cut a long list short."""
    return ", ".join(things[:most]) + (f" and {len(things) - most:,} more" if len(things) > most else "")


def totals_note(labels: list[str]) -> str:
    """Word the note that the rows with these labels were left out."""
    if len(labels) == 1:
        return f"{labels[0].capitalize()} was left out as a row of totals."
    return f"Left out as rows of totals: {some(labels)}."


def _first_difference(first: Column, second: Column) -> int | None:
    """Find the first row in which two columns disagree. Each distinct pair of cells is compared once."""
    pair_codes = first.codes.astype(np.int64) * len(second.cells) + second.codes
    _, rows = np.unique(pair_codes, return_index=True)
    return min((row for row in rows.tolist() if not agree(first.cell(row), second.cell(row))), default=None)


def agree(first: Cell, second: Cell) -> bool:
    """Whether two cells are the same text, or the same number whatever the decimal mark, as 1800 and 1800.0 are."""
    one = tidy(str(first))
    other = tidy(str(second))
    if one == other or (one.isdigit() and other.isdigit()):
        # As floats, long identifiers would lose their last digits.
        return one.lstrip("0") == other.lstrip("0")
    under_each_mark = zip(amount(one)[:2], amount(other)[:2], strict=True)
    verdicts = [a == b for a, b in under_each_mark if not math.isnan(a + b)]
    return bool(verdicts) and all(verdicts)


def _is_row_of_units(row: list[Cell], positions: dict[str, int]) -> bool:
    """Whether a first row has no name and no number, and a unit or nothing in the place of its size."""
    measure = next((row[positions[role]] for role in ("size", "start", "count", "reward") if role in positions), None)
    name = str(row[positions["item"]]) if "item" in positions else ""
    if measure is None or name.strip("()[]- ").lower() not in ("", "name", "text"):
        return False
    if is_unit(measure):
        cells = [row[k] for k in positions.values()]
    elif measure == "" and "item" in positions:
        cells = row
    else:
        return False
    return not any(character.isdigit() for cell in cells for character in str(cell))
