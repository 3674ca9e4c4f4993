"""The waiting list's own columns, from the rows that an instance was loaded with."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from skp_env import InputError, Instance
from skp_env.base.arrays import Array
from skp_env.base.errors import quoted
from skp_env.formats.columns import quantities
from skp_env.formats.columns.records import Column, ColumnBuilder
from skp_env.formats.grids.grid import Cell
from skp_env.formats.timetable import find_column, read_dates
from skp_env.problem.listing import ListedRow, Listing

DUE = ["due", "due date", "due by"]
EARLIEST = ["earliest", "earliest date"]
MUST = ["must"]
"""The headers that each of the three columns may have."""

_YES = {"yes", "y", "true", "1", "1.0", "x"}
_NO = {"no", "n", "false", "0", "0.0"}


@dataclass(frozen=True)
class WaitingList:
    """A row for each of an instance's items. An instance that was not loaded with a list has no columns.

    Attributes:
        source: What messages call the list, such as '--items waiting.csv'. It is empty if there is none.
        headers: The header of each column.
        header_place: Where those are, as in 'line 1'.
        places: For each item, where its row is.
        cells: For each item, the text in each column.
    """

    source: str
    headers: tuple[str, ...]
    header_place: str
    places: list[str]
    cells: list[tuple[str, ...]]

    @classmethod
    def of(cls, instance: Instance) -> WaitingList:
        """Return the list that an instance was loaded with."""
        listing = instance.listing or Listing("", (), "", {})
        # The user may have added items to the instance since it was loaded.
        unlisted = ListedRow("", ("",) * len(listing.headers))
        rows = [listing.rows.get(item.name, unlisted) for item in instance.items]
        places = [row.place for row in rows]
        return cls(listing.source, listing.headers, listing.header_place, places, [row.cells for row in rows])

    def where(self, item: int) -> str:
        """Return the file and the line of an item, to begin a message with. It is empty if there is no list."""
        return f"{self.source}: {self.places[item]}: " if self.places[item] else ""

    def position(self, headers: list[str]) -> int | None:
        """Return the position of the column that has one of these headers, if there is one."""
        with self._naming_the_source():
            return find_column(self.headers, headers)

    def musts(self) -> Array:
        """Return [items] whether the column `must` says that the case has to be booked."""
        column = self._column(MUST)
        with self._naming_the_source():
            return np.array(column.each(_is_yes), bool)[column.codes]

    def dates(self, order: str | None) -> list[list[datetime.date | None]]:
        """Return each item's earliest date and each item's due date, with None where there is none."""
        columns = [self._column(EARLIEST), self._column(DUE)]
        with self._naming_the_source():
            return read_dates(columns, order)

    def _column(self, headers: list[str]) -> Column:
        """Return the column with one of these headers, or one of empty cells."""
        position = self.position(headers)
        builder = ColumnBuilder()
        builder.add("" if position is None else row[position] for row in self.cells)
        name = "" if position is None else self.headers[position]
        column = builder.column(name, np.arange(len(self.cells)), self.places.__getitem__)
        with self._naming_the_source():
            column.refuse_uncomputed()
        return column

    @contextmanager
    def _naming_the_source(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None


def _is_yes(cell: Cell) -> bool:
    word = str(cell).strip().lower()
    if word not in _YES | _NO and not quantities.is_missing(cell):
        raise InputError(f"{quoted(cell)} is neither yes nor no; write yes, true or 1, or leave the cell empty")
    return word in _YES
