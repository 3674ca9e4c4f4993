"""A sheet as a page to print, with a timeline for each room."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from planners.booking.clock import MINUTES_PER_DAY, clock_text
from planners.booking.sheets.contents import Sheet, SheetRoom
from planners.bounds_text import plain_number
from planners.display import pages
from planners.display.outline import percent

_MOST_TICKS = 6
"""A timeline has at most this many steps between its labels. More would touch each other in print."""

_CLOCK_STEPS = 1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720, MINUTES_PER_DAY
"""The minutes between two labels that are times of day."""

_MOST_UPRIGHT_COLUMNS = 2
"""With more columns from the waiting list than this, the page is printed in landscape."""


@dataclass(frozen=True)
class TimeAxis:
    """The scale of some timelines. It is in minutes since midnight if `is_clock`, and else in the sizes' unit."""

    low: float
    high: float
    is_clock: bool

    @classmethod
    def of(cls, rooms: list[SheetRoom]) -> TimeAxis:
        """Return an axis that holds these rooms, of which either all or none have a begin."""
        low = min(room.clock.minutes(0) for room in rooms)
        high = max(room.clock.minutes(max(room.booked.capacity, room.end.p90)) for room in rooms)
        margin = 0.06 * (high - low)
        return cls(low - margin, high + margin, rooms[0].clock.begin is not None)

    def at(self, room: SheetRoom, time: float) -> float:
        """Return how far along the axis a time in a room is, in percent."""
        return self._share(room.clock.minutes(time))

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """The place of each label, in percent, and its text."""
        least_step = (self.high - self.low) / _MOST_TICKS
        scale = MINUTES_PER_DAY if self.is_clock else 1
        power = scale * 10.0 ** math.floor(math.log10(least_step / scale))
        steps = [power * factor for factor in (1, 2, 5, 10)]
        if self.is_clock and least_step <= MINUTES_PER_DAY:
            steps = list(_CLOCK_STEPS)
        step = next(step for step in steps if step >= least_step)
        times = [step * k for k in range(max(math.ceil(self.low / step), 0), math.floor(self.high / step) + 1)]
        ticks = [(self._share(time), self._label(time, step)) for time in times]
        # A label at the very edge would be cut off.
        return [(place, label) for place, label in ticks if 4 < place < 96]

    def _label(self, time: float, step: float) -> str:
        if not self.is_clock:
            return plain_number(time)
        if step >= MINUTES_PER_DAY:
            return f"+{round(time) // MINUTES_PER_DAY}d"
        return clock_text(round(time) % MINUTES_PER_DAY)

    def _share(self, time: float) -> float:
        return round(100 * (time - self.low) / (self.high - self.low), 2)


class RoomGroup(NamedTuple):
    """Rooms of one day that are drawn on one axis, in one table."""

    axis: TimeAxis
    rooms: list[SheetRoom]


def as_page(sheet: Sheet) -> bytes:
    """Return an HTML page that needs no other file. Each day begins on a new sheet of paper."""
    days: dict[datetime.date | None, list[RoomGroup]] = {}
    for (date, _), alike in groupby(sheet.rooms, lambda room: (room.booked.date, room.clock.begin is None)):
        rooms = list(alike)
        days.setdefault(date, []).append(RoomGroup(TimeAxis.of(rooms), rooms))
    filters: dict[str, Callable[..., str]] = {
        "percent": percent,
        "number": plain_number,
        "one_line": lambda text: " ".join(text.split()),
    }
    is_wide = len(sheet.own_headers) > _MOST_UPRIGHT_COLUMNS
    return pages.render(__package__, "sheet.html.j2", filters, sheet=sheet, days=days, is_wide=is_wide).encode()
