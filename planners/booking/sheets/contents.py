"""What a sheet says, whatever its format."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from planners.booking.booked_list import Booking
from planners.booking.clock import RoomClock, check_begin, one_minute
from planners.booking.rooms.assignment import NO_TIME, Assignment, BookedRoom, with_capacity
from planners.booking.starts import spreads
from planners.booking.waiting import WaitingList
from planners.bounds_text import plain_number
from skp_env import Instance
from skp_env.problem.table import Table

_CAVEATS = (
    "The times are estimates, for cases that do not affect each other.",
    "Where a slow day slows every case, rooms run late more often.",
)


class TimeQuantiles(NamedTuple):
    """The times by which something has happened on one day in ten, on half of all days, and on nine in ten."""

    p10: float
    median: float
    p90: float


class SheetCase(NamedTuple):
    """A booked case. `cells` holds its text in each of the sheet's `own_headers`."""

    name: str
    start: TimeQuantiles
    cells: tuple[str, ...]


class UnbookedCase(NamedTuple):
    """A case that is in no room. `cells` holds its text in each of the sheet's `own_headers`."""

    name: str
    reason: str
    cells: tuple[str, ...]


class SheetRoom(NamedTuple):
    """A room with its cases in order. Its times are counted from its first start, and `clock` writes them."""

    booked: BookedRoom
    clock: RoomClock
    cases: list[SheetCase]
    mean_end: float
    end: TimeQuantiles

    @property
    def title(self) -> str:
        """The room's name, after the word "Room" if it is only a number or a letter."""
        name = self.booked.room
        return f"Room {name}" if name.isdigit() or len(name) == 1 else name


@dataclass(frozen=True)
class Sheet:
    """The booked rooms, and the cases that are left.

    Attributes:
        rooms: The rooms by date, and within a day in the timetable's order.
        unbooked: The other cases, in the order of the waiting list.
        name_header: The header of the cases' names. It is the waiting list's own, if a column of that holds them.
        own_headers: The headers of the waiting list's other columns.
        unit: The unit of the sizes, or the empty string if it is not known.
        has_rooms: False for a single list, whose one room has no name worth showing.
        notes: Sentences for the reader on how the sheet was made.
    """

    rooms: list[SheetRoom]
    unbooked: list[UnbookedCase]
    name_header: str
    own_headers: tuple[str, ...]
    unit: str
    has_rooms: bool
    notes: list[str]

    @classmethod
    def of(cls, result: Booking | Assignment, instance: Instance, begin: datetime.time | None = None) -> Sheet:
        """Lay out what `book` returned for an instance. `begin` serves the rooms that have none of their own."""
        check_begin(begin, instance.unit)
        assignment = result if isinstance(result, Assignment) else _as_one_room(result, instance)
        name_header, own_headers, cells = _own_columns(instance)
        table = with_capacity(instance, max(room.capacity for room in assignment.rooms)).table
        minute = one_minute(instance.unit)

        rooms = []
        for room in sorted(assignment.rooms, key=lambda room: room.date or datetime.date.min):
            clock = RoomClock(room.begin or begin, minute) if minute else RoomClock()
            items = [table.index(name) for name in room.items]
            *starts, end = spreads(table, items, lists=len(assignment.rooms)).tolist()
            cases = []
            for start, spread in zip(room.starts, starts, strict=True):
                times = TimeQuantiles(min(spread[0], start.median), start.median, start.p90)
                cases.append(SheetCase(start.item, times, cells[start.item]))
            mean_end = float(plain_number(sum(_mean_size(table, item) for item in items), 4))
            rooms.append(SheetRoom(room, clock, cases, mean_end, TimeQuantiles(*end)))

        notes = list(_CAVEATS)
        if instance.setup:
            notes.insert(0, "A case starts when its set-up does.")
        return cls(
            rooms=rooms,
            unbooked=[UnbookedCase(name, assignment.reasons[name], cells[name]) for name in assignment.unbooked],
            name_header=name_header,
            own_headers=own_headers,
            unit=instance.unit or "",
            has_rooms=isinstance(result, Assignment),
            notes=notes,
        )

    @property
    def dates(self) -> list[datetime.date]:
        """The days that have a room, rising. There are none if the rooms have no dates."""
        return sorted({room.booked.date for room in self.rooms if room.booked.date})

    @cached_property
    def has_clocks(self) -> bool:
        """Whether the times of any room are times of day."""
        return any(room.clock.begin is not None for room in self.rooms)

    @property
    def title(self) -> str:
        """What the sheet is, and for which days."""
        title = "Booked lists" if len(self.rooms) > 1 else "Booked list"
        days = [f"{day.day} {day:%B %Y}" for day in self.dates]
        if len(days) > 1:
            return f"{title}, {days[0]} to {days[-1]}"
        return ", ".join([title, *days])

    @property
    def summary(self) -> str:
        """A sentence on how many cases are booked."""
        booked = sum(len(room.cases) for room in self.rooms)
        return f"Cases booked: {booked:,} of {booked + len(self.unbooked):,}."


def _mean_size(table: Table, item: int) -> float:
    span = table.span(item)
    return float(table.lengths[span] @ table.probabilities[span]) / table.per_unit


def _as_one_room(booking: Booking, instance: Instance) -> Assignment:
    """Return a single list as the assignment of one room."""
    room = BookedRoom(
        room="1",
        date=None,
        items=booking.items,
        value=booking.value,
        overrun=booking.overrun,
        overtime=booking.overtime,
        starts=booking.starts,
        capacity=instance.capacity,
    )
    table = instance.table
    booked = set(booking.items)
    reasons = {
        name: NO_TIME if table.gains[table.span(item)].sum() > 0 else "pays nothing"
        for item, name in enumerate(table.names)
        if name not in booked
    }
    return Assignment([room], booking.value, booking.upper, booking.status, list(reasons), reasons, booking.note)


def _own_columns(instance: Instance) -> tuple[str, tuple[str, ...], dict[str, tuple[str, ...]]]:
    """Return the header for the cases' names, the waiting list's other headers, and each case's cells under those."""
    waiting = WaitingList.of(instance)
    names = instance.table.names
    name_header = ""
    kept = []
    for position, header in enumerate(waiting.headers):
        column = tuple(row[position] for row in waiting.cells)
        if column == names and header and not name_header:
            name_header = header
        elif header or any(column):
            kept.append(position)
    cells = {name: tuple(row[position] for position in kept) for name, row in zip(names, waiting.cells, strict=True)}
    return name_header or "case", tuple(waiting.headers[position] for position in kept), cells
