"""Times in a room, which are counted from its first start, as a reader wants to see them."""

from __future__ import annotations

import datetime
from dataclasses import dataclass

from planners.bounds_text import plain_number
from skp_env import InputError
from skp_env.formats import duration

MINUTES_PER_DAY = 24 * 60


def one_minute(unit: str | None) -> float | None:
    """Return the length of a minute in a unit of sizes, or None if that is no unit of time."""
    try:
        return duration("1m", unit)
    except InputError:
        return None


def clock_text(since_midnight: int) -> str:
    """Write this many minutes after midnight as a time of day.

    >>> clock_text(485), clock_text(1441)
    ('08:05', '00:01 +1d')
    """
    days, minute_of_day = divmod(since_midnight, MINUTES_PER_DAY)
    hour, minute = divmod(minute_of_day, 60)
    return f"{hour:02}:{minute:02}" + (f" +{days}d" if days else "")


@dataclass(frozen=True)
class RoomClock:
    """Turns the time since a room's first start into a time of day, if it is known when the room begins.

    Attributes:
        begin: When the first case starts, or None if times stay numbers.
        minute: The length of a minute in the unit of the sizes.
    """

    begin: datetime.time | None = None
    minute: float = 1.0

    def minutes(self, time: float) -> float:
        """Return the minutes since midnight. Without a begin, the time stays as it is."""
        if self.begin is None:
            return time
        return 60 * self.begin.hour + self.begin.minute + time / self.minute

    def text(self, time: float) -> str:
        """Write a time, to the nearest minute if it is a time of day."""
        return plain_number(time) if self.begin is None else clock_text(round(self.minutes(time)))

    def cell(self, time: float) -> datetime.time | float | str:
        """Return a time as a spreadsheet holds it. One on a later day is text, which can say so."""
        if self.begin is None:
            return float(plain_number(time))
        since_midnight = round(self.minutes(time))
        if since_midnight >= MINUTES_PER_DAY:
            return clock_text(since_midnight)
        return datetime.time(*divmod(since_midnight, 60))


def check_begin(begin: datetime.time | None, unit: str | None) -> None:
    """Refuse a time of day for sizes that are not known to be times."""
    if begin is not None and one_minute(unit) is None:
        raise InputError("--begin needs sizes that are times; say what they are in, as with --unit minutes")
