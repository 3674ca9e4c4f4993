"""The rows below a header, as columns that hold each distinct cell once."""

from array import array
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted
from skp_env.formats.grids.grid import Cell, is_blank
from skp_env.formats.log.header import Header, is_unit

_BATCH = 2000
_TOTALS = "total", "totals", "grand total", "sum", "summe", "gesamt"


@dataclass(frozen=True)
class Column:
    """Row k holds `cells[codes[k]]`, and is called `word` `numbers[k]`. A cell is understood once, not once a row."""

    name: str
    cells: list[Cell]
    codes: Array
    numbers: Array
    word: str

    def select(self, rows: Array) -> "Column":
        if rows.all():
            return self
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Column(self.name, [self.cells[k] for k in used.tolist()], codes, self.numbers[rows], self.word)

    def first(self, flagged: Array) -> tuple[str, Cell]:
        """The place and the content of the first row whose cell is flagged."""
        row = int(flagged[self.codes].argmax())
        return self.place(row), self.cells[self.codes[row]]

    def place(self, row: int) -> str:
        return f"{self.word} {self.numbers[row]}, column {quoted(self.name)}"


@dataclass
class _Collector:
    """Codes cells in batches, which keeps the loop over rows short."""

    positions: dict[str, int]
    numbers: "array[int]" = field(default_factory=lambda: array("i"))

    def __post_init__(self) -> None:
        self._index: dict[str, dict[Cell, int]] = {role: defaultdict(count().__next__) for role in self.positions}
        self._codes = {role: array("i") for role in self.positions}

    def add(self, rows: list[list[Cell]]) -> None:
        for role, k in self.positions.items():
            self._codes[role].extend(map(self._index[role].__getitem__, [row[k] for row in rows]))

    def column(self, role: str, name: str, word: str) -> Column:
        codes, numbers = np.frombuffer(self._codes[role], np.intc), np.frombuffer(self.numbers, np.intc)
        return Column(name, list(self._index[role]), codes, numbers, word)


def collect(header: Header, notes: list[str]) -> tuple[dict[str, Column], str]:
    """The column of each role, and what a row of units says of the sizes. Rows that are no data go in `notes`."""
    positions, word = header.columns(), header.grid.word
    item, width = positions["item"], len(header.names)
    named = max(k for k, name in enumerate(header.names, 1) if name)
    collector, title = _Collector(positions), header.names[item]
    numbers, units = collector.numbers, ""
    batch: list[list[Cell]] = []
    above, repeats, short = [], [], []
    for number, row in header.grid.rows():
        if number <= header.number:
            above += [] if number == header.number or is_blank(row) else [number]
            continue
        if len(row) != width or not row[item] or row[item] == title or not numbers:
            if is_blank(row):
                continue
            if not header.grid.sheet and len(row) < named:
                short.append(number)
            row = _fitted(row, number, header)
            if all(str(row[k]).strip() == header.names[k] for k in positions.values()):
                repeats.append(number)
                continue
            if not numbers and not units and (units := _units(row, positions)):
                notes.append(f"{word.title()} {number} was read as a row of units.")
                continue
        if len(batch) == _BATCH:
            collector.add(batch)
            batch = []
        numbers.append(number)
        batch.append(row)
    if len(numbers) > 1 and _is_total(batch, item):
        batch.pop()
        notes.append(f"{word.title()} {numbers.pop()} was left out as a row of totals; if it is an item, move it up.")
    if not numbers:
        raise InputError(f"there are no rows below the header ({header.place})")
    collector.add(batch)
    for rows, what in (
        (above, "Left out as above the header"),
        (repeats, "Left out as repeating the header"),
        (short, "Shorter than the header, and taken to lack the last cells"),
    ):
        if rows:
            notes.append(f"{what}: {word}{'s' * (len(rows) > 1)} {some(list(map(str, rows)))}.")
    notes += header.grid.notes
    return {role: collector.column(role, header.names[k], word) for role, k in positions.items()}, units


def some(things: list[str], most: int = 12) -> str:
    """A list for a sentence, cut short if it is long."""
    return ", ".join(things[:most]) + (f" and {len(things) - most:,} more" if len(things) > most else "")


def _fitted(row: list[Cell], number: int, header: Header) -> list[Cell]:
    width = len(header.names)
    # In a sheet a remark beside the table moves no cell. In a text, a number cut at its decimal comma pushes
    # a number into the next column, even if only an empty cell then sticks out.
    beyond = max(found[0] for found in header.matches.values()) + 1
    if not header.grid.sheet and len(row) > width and (not is_blank(row[width:]) or str(row[beyond])[:1].isdigit()):
        raise InputError(
            f"{header.grid.word} {number} has {len(row)} cells, but the header has {width}; "
            "a name or number that holds the delimiter needs double quotes around it"
        )
    return row + [""] * (beyond - len(row))


def _units(row: list[Cell], positions: dict[str, int]) -> str:
    column = next(role for role in ("size", "count", "reward", "item") if role in positions)
    if column == "item" or str(row[positions["item"]]).strip("()[]- ").lower() not in ("", "name", "text"):
        return ""
    numeric = any(c.isdigit() for k in positions.values() for c in str(row[k]))
    return str(row[positions[column]]) if not numeric and is_unit(row[positions[column]]) else ""


def _is_total(rows: list[list[Cell]], item: int) -> bool:
    """Whether the last row says 'Total' in place of a name, and no row just before it does."""
    last = [str(cell).strip(": ").lower() for cell in rows[-1]]
    if last[item]:
        return last[item] in _TOTALS and all(row[item] != rows[-1][item] for row in rows[:-1])
    return any(cell in _TOTALS for cell in last)
