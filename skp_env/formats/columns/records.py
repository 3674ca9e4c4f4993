"""The rows below a header, as columns that hold each distinct cell once."""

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
from skp_env.formats.columns.header import Header, is_unit
from skp_env.formats.grids.grid import Cell, is_blank
from skp_env.formats.parsing.numerals import amount, tidy

_T = TypeVar("_T")
_BATCH = 2000
_NO_GAPS = "where spaces divide the cells, write a missing one as NA"
_TOTALS = "total", "totals", "grand total", "sum", "summe", "gesamt"


@dataclass(frozen=True)
class Column:
    """Row k holds `cells[codes[k]]`. A cell is understood once, not once a row.

    In messages row k is `label(numbers[k])`, such as 'line 7'. A column with no name has labels that say it all.
    """

    name: str
    cells: list[Cell]
    codes: Array
    numbers: Array
    label: Callable[[int], str]

    def select(self, rows: Array) -> "Column":
        """Only these rows, given as a mask or by position."""
        if rows.dtype == bool and rows.all():
            return self
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Column(self.name, [self.cells[k] for k in used.tolist()], codes, self.numbers[rows], self.label)

    def first(self, flagged: Array) -> tuple[str, Cell]:
        """The place and the content of the first row whose cell is flagged."""
        row = int(flagged[self.codes].argmax())
        return self.place(row), self.cells[self.codes[row]]

    def place(self, row: int) -> str:
        return self.row_label(row) + (f", column {quoted(self.name)}" if self.name else "")

    def row_label(self, row: int) -> str:
        return self.label(int(self.numbers[row]))

    def each(self, understand: Callable[[Cell], _T]) -> list[_T]:
        """What each distinct cell means. An error gets the place of the cell's first row."""
        meanings: list[_T] = []
        try:
            meanings.extend(map(understand, self.cells))
        except InputError as error:
            raise InputError(f"{self.place(int((self.codes == len(meanings)).argmax()))}: {error}") from None
        return meanings


class Coder:
    """Gathers a column's cells, batch by batch."""

    def __init__(self) -> None:
        self._index: dict[Cell, int] = defaultdict(count().__next__)
        self._codes = array("i")

    def __len__(self) -> int:
        return len(self._codes)

    def add(self, cells: Iterable[Cell]) -> None:
        self._codes.extend(map(self._index.__getitem__, cells))

    def column(self, name: str, numbers: Array, label: Callable[[int], str]) -> Column:
        return Column(name, list(self._index), np.frombuffer(self._codes, np.intc), numbers, label)


def collect(header: Header, notes: list[str]) -> tuple[dict[str, Column], dict[str, str]]:
    """The column of each role, and what a row of units says of any. Rows that are no data go in `notes`."""
    positions = header.columns()
    coders = {k: Coder() for found in header.matches.values() for k in found}
    body = _Body(header, positions, notes)
    for batch in body.batches():
        for k, coder in coders.items():
            coder.add([row[k] for row in batch])
    numbers = np.frombuffer(body.numbers, np.intc)
    columns = {k: coder.column(header.names[k], numbers, body.label) for k, coder in coders.items()}
    for role, (first, *twins) in header.matches.items():
        for twin in twins:
            if (row := _difference(columns[first], columns[twin])) is not None:
                raise header.rivalry(role, first, twin, f", and differ on {body.label(numbers[row])}")
    return {role: columns[k] for role, k in positions.items()}, body.units


class _Body:
    """The rows of data below a header, each long enough for the columns at `positions`."""

    def __init__(self, header: Header, positions: dict[str, int], notes: list[str]) -> None:
        self._header, self._positions, self._notes = header, positions, notes
        self._needed = 1 + max(k for found in (positions.values(), *header.matches.values()) for k in found)
        self._key = positions.get("item", min(positions.values()))
        self._repeats: list[int] = []
        self._short: list[int] = []
        self.numbers = array("i")
        self.units: dict[str, str] = {}

    def label(self, number: int) -> str:
        return f"{self._header.grid.word} {number}"

    def batches(self) -> Iterator[list[list[Cell]]]:
        """Batches keep the loop over rows short. `numbers` and `units` are complete after the last."""
        header, key, numbers = self._header, self._key, self.numbers
        width, title = len(header.names), header.names[key]
        batch: list[list[Cell]] = []
        above = []
        for number, row in header.grid.rows():
            if number <= header.number:
                above += [] if number == header.number or is_blank(row) else [number]
                continue
            unusual = len(row) != width or not row[key] or row[key] == title or not numbers
            if unusual and not (row := self._as_data(number, row)):
                continue
            if len(batch) == _BATCH:
                yield batch
                batch = []
            numbers.append(number)
            batch.append(row)
        if len(numbers) > 1 and _is_total(batch, key):
            batch.pop()
            last = self.label(numbers.pop()).capitalize()
            self._notes.append(f"{last} was left out as a row of totals; if it is an item, move it up.")
        if not numbers:
            raise InputError(f"there are no rows below the header ({header.place})")
        yield batch
        for rows, what in (
            (above, "Left out as above the header"),
            (self._repeats, "Left out as repeating the header"),
            (self._short, "Shorter than the header, and taken to lack the last cells"),
        ):
            if rows:
                self._notes.append(f"{what}: {header.grid.word}{'s' * (len(rows) > 1)} {some(list(map(str, rows)))}.")
        self._notes += header.grid.notes

    def _as_data(self, number: int, row: list[Cell]) -> list[Cell]:
        """The row at its full length, or nothing if it is no data."""
        if is_blank(row):
            return []
        row = self._fitted(number, row)
        if all(str(row[k]).strip() == self._header.names[k] for k in self._positions.values()):
            self._repeats.append(number)
            return []
        if not self.numbers and not self.units and _is_units(row, self._positions):
            self.units = {role: str(row[k]).strip("()[]- ") for role, k in self._positions.items()}
            self._notes.append(f"{self.label(number).capitalize()} was read as a row of units.")
            return []
        return row

    def _fitted(self, number: int, row: list[Cell]) -> list[Cell]:
        names, grid = self._header.names, self._header.grid
        # In a sheet a remark beside the table moves no cell. In a text, a number cut at its decimal comma pushes
        # a number into the next column, even if only an empty cell then sticks out.
        beyond = row[len(names) :]
        long = bool(beyond) and (not is_blank(beyond) or str(row[self._needed])[:1].isdigit())
        short = any(names[len(row) :])
        if not grid.sheet and (long or (short and grid.spaced)):
            raise InputError(
                f"{self.label(number)} has {len(row)} cells, but the header has {len(names)}; "
                + ("a name or number that holds the delimiter needs double quotes around it" if long else _NO_GAPS)
            )
        if short and not grid.sheet:
            self._short.append(number)
        return row + [""] * (self._needed - len(row))


def some(things: list[str], most: int = 12) -> str:
    """A list for a sentence, cut short if it is long."""
    return ", ".join(things[:most]) + (f" and {len(things) - most:,} more" if len(things) > most else "")


def _difference(first: Column, second: Column) -> int | None:
    """The first row in which two columns disagree."""
    pairs, rows = np.unique(first.codes.astype(np.int64) * len(second.cells) + second.codes, return_index=True)
    codes = zip(rows.tolist(), *np.divmod(pairs, len(second.cells)), strict=True)
    return min((row for row, a, b in codes if not agree(first.cells[a], second.cells[b])), default=None)


def agree(first: Cell, second: Cell) -> bool:
    """Whether two cells are the same text, or the same number whatever the decimal mark, as 1800 and 1800.0 are."""
    a, b = tidy(str(first)), tidy(str(second))
    if a == b or (a.isdigit() and b.isdigit()):
        # As floats, long identifiers would lose their last digits.
        return a.lstrip("0") == b.lstrip("0")
    readings = zip(amount(a)[:2], amount(b)[:2], strict=True)
    return {x == y for x, y in readings if not math.isnan(x + y)} == {True}


def _is_units(row: list[Cell], positions: dict[str, int]) -> bool:
    """Whether a first row has no name and no number, and for its sizes a unit or nothing."""
    measure = next((row[positions[role]] for role in ("size", "start", "count", "reward") if role in positions), None)
    name = str(row[positions["item"]]) if "item" in positions else ""
    if measure is None or name.strip("()[]- ").lower() not in ("", "name", "text"):
        return False
    cells = [row[k] for k in positions.values()] if is_unit(measure) else row
    return (is_unit(measure) or (measure == "" and "item" in positions)) and not any(
        c.isdigit() for cell in cells for c in str(cell)
    )


def _is_total(rows: list[list[Cell]], item: int) -> bool:
    """Whether the last row says 'Total' in place of a name, and no row just before it does."""
    last = rows[-1]
    if str(last[item]).strip(": "):
        return says_total(last[item]) and all(row[item] != last[item] for row in rows[:-1])
    return any(map(says_total, last))


def says_total(cell: Cell) -> bool:
    return str(cell).strip(": ").lower() in _TOTALS
