"""Reading a timetable, which has a row for each room on each day, and the columns of dates that go with it."""

import datetime
import math
import os
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from skp_env.base.errors import InputError, printable, quoted
from skp_env.formats.columns import header, names, quantities, stamps
from skp_env.formats.columns.records import Column, collect, some
from skp_env.formats.columns.totals import without_totals
from skp_env.formats.grids.grid import Cell
from skp_env.formats.parsing import units
from skp_env.formats.parsing.options import parse_options
from skp_env.formats.sources import side_table

MOST_ROOMS = 500
"""A timetable has at most this many rows."""

_ALIASES = {
    "item": ["room", "rooms", "room name"],
    "date": ["date"],
    "size": ["capacity"],
    "begin": ["begin", "begins", "begin time"],
}
"""The room and its capacity take the roles of an item and its size, so that they are read by the same rules."""

_LEAST_LIKENESS = 0.85
"""An unknown header that is this like a known one is refused as a misspelling. Less would refuse honest ones."""


class TimetableRow(NamedTuple):
    """One room on one day. None stands for what the row does not say.

    Attributes:
        capacity: A number in the unit of the sizes, or a duration such as '480 minutes', as `load` takes it.
        place: Where the row is, as in 'line 3'.
        cells: The text in each of the timetable's columns.
    """

    room: str
    date: datetime.date | None = None
    capacity: float | str | None = None
    begin: datetime.time | None = None
    place: str = ""
    cells: tuple[str, ...] = ()


@dataclass(frozen=True)
class Timetable:
    """The rooms that can be booked.

    Attributes:
        rows: The rooms, in the order of the source. Either all have a date, or none has.
        source: What messages call the timetable, such as '--rooms week.csv'.
        headers: The header of each column.
        header_place: Where those are, as in 'line 1'.
        others: The positions of the columns beside the room, date, capacity and begin.
        notes: What the reader understood or left out, as sentences for the user.
    """

    rows: list[TimetableRow]
    source: str = "--rooms"
    headers: tuple[str, ...] = ()
    header_place: str = ""
    others: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()

    def largest_capacity(self) -> float | str:
        """Return a capacity to load an instance with: the longest duration, or else the largest plain number."""
        durations = [row.capacity for row in self.rows if isinstance(row.capacity, str)]
        if durations:
            return max(durations, key=lambda text: units.in_unit(text, "minutes", None, "the capacity"))
        return max(float(row.capacity or 0) for row in self.rows)


def read_timetable(source: Any, **options: Any) -> Timetable:
    """Read a timetable from a CSV file, from the first sheet of a workbook, or from rows in memory.

    It has a column `room`, and may have `date`, `capacity`, `begin` and any others. The options are `date_order`,
    `decimal`, `encoding` and `time_format`, as for `load`. Without the last, a capacity of 8:00 is eight hours.

    >>> read_timetable([{"room": "A", "date": "4 May 2026", "capacity": "7h30m"}]).rows[0][:3]
    ('A', datetime.date(2026, 5, 4), '450 minutes')
    """
    given = parse_options(options)
    notes: list[str] = []
    with side_table(source, "rooms", ["room", "date", "capacity", "begin"], given.encoding, notes) as grids:
        found = header.find(grids, _ALIASES, ["item"])
        _check_header(found)
        every_column = {f"column {position}": [position] for position in range(len(found.names))}
        columns, stated_units = collect(replace(found, matches=found.matches | every_column), notes)
        columns = without_totals(columns, [], notes)
        rooms = columns["item"]
        count = len(rooms.codes)
        if count > MOST_ROOMS:
            raise InputError(f"it has {count:,} rows, and at most {MOST_ROOMS:,} rooms are booked at once")
        for role in _ALIASES.keys() & columns.keys():
            columns[role].refuse_uncomputed()

        unsaid: list[Any] = [None] * count
        dates = read_dates([columns["date"]], given.date_order)[0] if "date" in columns else unsaid
        capacities = unsaid
        if "size" in columns:
            marks = quantities.DecimalMarks.of(found, given.decimal)
            capacities = _capacities(columns["size"], stated_units.get("size", ""), marks, given.time_format, notes)
        begins = unsaid
        if "begin" in columns:
            distinct_begins = columns["begin"].each(time_of_day)
            begins = [distinct_begins[code] for code in columns["begin"].codes]
        rows = []
        for row in range(count):
            cells = tuple(_text(columns[role].cell(row)) for role in every_column)
            name = names.clean(rooms.cell(row))
            rows.append(TimetableRow(name, dates[row], capacities[row], begins[row], rooms.row_label(row), cells))
        _check_rows(rows)

    unused = found.unused()
    return Timetable(
        rows=rows,
        source=printable(f"--rooms {os.fsdecode(source)}") if isinstance(source, str | os.PathLike) else "rooms",
        headers=tuple(found.names),
        header_place=found.place,
        others=tuple(position for position, name in enumerate(found.names) if name in unused),
        notes=tuple(f"In the timetable: {note[0].lower()}{note[1:]}" for note in notes),
    )


def read_dates(columns: list[Column], order: str | None) -> list[list[datetime.date | None]]:
    """Return the date in each row of each column, or None where it is empty. A time beside a date is ignored."""
    columns = [replace(column, cells=list(map(stamps.from_serial, column.cells))) for column in columns]

    def day(cell: Cell) -> stamps.Stamp:
        found = stamps.stamp(cell, order)
        if not quantities.is_missing(cell) and (found is None or not found.is_dated or found.extent == stamps.A_MONTH):
            in_order = f" in the order {order} of --date-order" if order else ""
            raise InputError(f"{quoted(_text(cell))} is no date{in_order}; write it as 2026-05-04 or 4 May 2026")
        return found or stamps.Stamp()

    found = [column.each(day) for column in columns]
    days, _ = stamps.settle(columns, found, lambda *arrays: np.array([each.days for each in arrays]))
    return [[None if math.isnan(k) else stamps.EPOCH + datetime.timedelta(k) for k in each] for each in days.tolist()]


def time_of_day(cell: Cell) -> datetime.time | None:
    """Read a time of day, or return None if the cell is empty.

    >>> time_of_day("8:30 pm"), time_of_day("08.15")
    (datetime.time(20, 30), datetime.time(8, 15))
    """
    if quantities.is_missing(cell):
        return None
    found = stamps.stamp(cell)
    if found is None and isinstance(cell, str):
        # After a date, 08.15 is read as a time. A number from a workbook could as well mean 8¼ hours.
        found = stamps.stamp(f"2000-01-01 {cell}") if "." in cell else None
    if found is None or found.extent != stamps.A_MOMENT or not 0 <= found.clock < stamps.DAY:
        raise InputError(f"{quoted(_text(cell))} is no time of day, such as 08:00 or 1:30 pm")
    return (datetime.datetime.min + datetime.timedelta(microseconds=found.clock)).time()


def find_column(headers: tuple[str, ...], wanted: list[str]) -> int | None:
    """Return the position of the column that has one of the wanted headers, but for case and punctuation."""
    spellings = [header.words(name) for name in wanted]
    exact = [position for position, name in enumerate(headers) if name == wanted[0]]
    alike = [position for position, name in enumerate(headers) if name and header.words(name) in spellings]
    if len(exact or alike) > 1:
        raise InputError(f"{len(exact or alike)} columns are called {quoted(wanted[0])}; rename all but one")
    return next(iter(exact or alike), None)


def _check_header(found: header.Header) -> None:
    if "item" not in found.matches:
        raise InputError(
            "it needs a header with a column 'room', and optionally 'date', 'capacity' and 'begin'; "
            f"{found.place} holds {some(list(map(quoted, found.names)))}"
        )
    absent = [aliases[0] for role, aliases in _ALIASES.items() if role not in found.matches]
    for name in found.unused():
        if close := get_close_matches(name[:50].lower(), absent, n=1, cutoff=_LEAST_LIKENESS):
            raise InputError(f"{found.place}: unknown column {quoted(name)}. Did you mean {close[0]!r}?")
    for role, positions in found.matches.items():
        if len(positions) > 1:
            raise InputError(f"{found.place}: {len(positions)} columns could be the {_ALIASES[role][0]}; rename one")


def _capacities(
    column: Column, unit_below: str, marks: quantities.DecimalMarks, time_format: str | None, notes: list[str]
) -> list[float | str | None]:
    """Read the capacities. A plain number is in the unit that the header states, or else in that of the sizes."""
    time_format = header.stated_time_format(column.name) or time_format or "hh:mm"
    try:
        found = quantities.read({"size": column}, marks, time_format, notes)["size"]
    except InputError as error:
        raise InputError(str(error).replace("the size", "the capacity")) from None
    unit = units.time_unit(header.stated_unit(column.name) or unit_below)
    capacities: list[float | str | None] = []
    for row, (value, is_timed) in enumerate(zip(found.values.tolist(), found.timed.tolist(), strict=True)):
        if value == 0:
            raise InputError(f"{column.place(row)}: the room has no capacity; give it one above 0, or remove the row")
        if math.isnan(value):
            capacities.append(None)
        elif is_timed or unit:
            milliseconds = value if is_timed else value * units.MILLISECONDS[unit or ""]
            capacities.append(_as_duration(milliseconds))
        else:
            capacities.append(value)
    return capacities


def _as_duration(milliseconds: float) -> str:
    unit = "minutes" if milliseconds % units.MILLISECONDS["minutes"] == 0 else "milliseconds"
    return f"{np.format_float_positional(milliseconds / units.MILLISECONDS[unit], 6, trim='-')} {unit}"


def _check_rows(rows: list[TimetableRow]) -> None:
    """Refuse a row without a room, one without a date among dated ones, and one that repeats another."""
    is_dated = any(row.date for row in rows)
    seen: dict[tuple[Any, ...], TimetableRow] = {}
    for row in rows:
        if not row.room:
            raise InputError(f"{row.place} names no room")
        if is_dated and row.date is None:
            raise InputError(f"{row.place}: room {quoted(row.room)} has no date, but other rows have one")
        # Without dates, another column may tell the days apart.
        first = seen.setdefault((row.room, row.date, row.begin) if is_dated else row.cells, row)
        if first is not row:
            raise InputError(
                f"{row.place}: room {quoted(row.room)} is already on {first.place}"
                "; give each row its own date, or its own begin for two sessions in a day"
            )


def _text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()
