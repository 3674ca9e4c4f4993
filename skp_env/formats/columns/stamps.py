"""Cells as dates, clock times and stamps. Whether 01/02/2026 is in January is told from the column, or asked for."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted
from skp_env.formats.columns.quantities import is_missing
from skp_env.formats.columns.records import Column
from skp_env.formats.grids.grid import Cell
from skp_env.formats.parsing.numerals import tidy
from skp_env.formats.parsing.options import DATE_ORDERS

DAY = 86_400_000_000
"""In microseconds, in which stamps of this era are whole floats."""

_SECOND, _MINUTE, _HOUR = 1_000_000, 60_000_000, 3_600_000_000
_EPOCH = date(2000, 1, 1).toordinal()
_LONGEST = 80
_NAN = math.nan
_ISO = re.compile(r"\d{4}-|(?:19|20)\d{6}(?:T|$)")
_COMPACT = re.compile(r"((?:19|20)\d{6})(\d{4}|\d{6})")
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hours>\d{1,7})(?:[:h](?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|[a-z]{2,3}t|utc)?"
    r" ?(?:(?P<sign>[+-])(?P<ahead>[01]?\d):?(?P<more>[0-5]\d)?)?$",
    re.ASCII,
)
_EUROPE = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_AMERICA = {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES: dict[str, float] = {**_EUROPE, **_AMERICA, "ist": 5.5, "jst": 9, "aest": 10, "aedt": 11}
"""Hours ahead of UTC. Some names mean other zones elsewhere, which does not change a time between two of the same."""
_MONTHS = {
    spelling: number
    for number, month in enumerate(
        "january february march april may june july august september october november december".split(),  # noqa: SIM905
        1,
    )
    for spelling in (month, month[:3], month[:4])
}
_FILLER = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|of|at)\b|(?<=\d)(?:st|nd|rd|th|t)\b"
)
_DATE = re.compile(r"\W*(\d{1,4}|[a-z]{3,9})[-/., 年]+(\d{1,4}|[a-z]{3,9})(?:[-/., 月]+(\d{1,4}))?[-., 月日]*")


class Stamp(NamedTuple):
    """A moment. NaN stands for what it does not say, and everything is NaN for a missing one.

    Attributes:
        day_first, month_first: Days since 2000 under either order of a date; NaN under one that cannot be.
        clock: Microseconds since midnight.
        zone: Microseconds ahead of UTC.
    """

    day_first: float
    month_first: float
    clock: float
    zone: float


class Stamps(NamedTuple):
    """For each row, as in `Stamp`, with the dates in one order."""

    days: Array
    clocks: Array
    zones: Array


def stamp(cell: Cell) -> Stamp | None:
    """None if the cell is no moment."""
    if isinstance(cell, timedelta):
        return Stamp(_NAN, _NAN, cell // timedelta(microseconds=1), _NAN)
    text = f"{cell:.15g}" if isinstance(cell, float) else tidy(cell)
    if compact := _COMPACT.fullmatch(text):
        text = "T".join(compact.groups())
    if _ISO.match(text):
        with suppress(ValueError):
            return _from_iso(datetime.fromisoformat(text))
    if is_missing(text):
        return Stamp(_NAN, _NAN, _NAN, _NAN)
    if len(text) > _LONGEST:
        return None
    clock = _CLOCK.search(text := text.lower())
    day = text[: clock.start()] if clock else text
    time, days = _time(clock) if clock else (0.0, _NAN), _days(day) if day else (_NAN, _NAN)
    if time is None or days is None or (day and time[0] > DAY):
        return None
    return Stamp(*days, *time)


def _from_iso(moment: datetime) -> Stamp:
    day, zone = moment.toordinal() - _EPOCH, moment.utcoffset()
    clock = moment.hour * _HOUR + moment.minute * _MINUTE + moment.second * _SECOND + moment.microsecond
    return Stamp(day, day, clock, _NAN if zone is None else zone.total_seconds() * _SECOND)


def _time(clock: re.Match[str]) -> tuple[float, float] | None:
    hours, seconds = int(clock["hours"]), float((clock["seconds"] or "0").replace(",", "."))
    if clock["half"]:
        if hours > 12:
            return None
        hours = hours % 12 + 12 * (clock["half"] == "p")
    if clock["zone"] and clock["zone"] not in _ZONES:
        return None
    zone = _ZONES[clock["zone"]] * _HOUR if clock["zone"] else _NAN
    if clock["sign"]:
        zone = int(clock["sign"] + "1") * (int(clock["ahead"]) * _HOUR + int(clock["more"] or 0) * _MINUTE)
    return hours * _HOUR + int(clock["minutes"] or 0) * _MINUTE + round(seconds * _SECOND), zone


@lru_cache(maxsize=4096)
def _days(text: str) -> tuple[float, float] | None:
    """A date with the day first, and with the month first. A month alone stands for its first day."""
    if not (found := _DATE.fullmatch(_FILLER.sub("", text))):
        return None
    first, second, third = found.groups("")
    if len(first) == 4 and first.isdigit():
        readings = [(first, second, third or "1")] * 2 if third or len(second) > 1 else []
    elif not third:
        readings = [(second, first, "1")] * 2 if len(second) == 4 else []
    elif first.isalpha() or second.isalpha():
        readings = [(third, first, second) if first.isalpha() else (third, second, first)] * 2
    elif re.search(r"\d\. ?\d+\.", text):
        # Those who divide a date by points put the day first. 1.2.10 is rather a version.
        readings = [(third, second, first)] * 2 if len(first + second + third) > 5 else []
    else:
        readings = [(third, second, first), (third, first, second)]
    days = [_day(*reading) for reading in readings]
    return None if all(map(math.isnan, days)) else (days[0], days[1])


def _day(year: str, month: str, day: str) -> float:
    try:
        full = int(year) if len(year) == 4 else datetime.strptime(year, "%y").year
        return date(full, _MONTHS.get(month) or int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return _NAN


def strictly(cell: Cell) -> Stamp:
    if (found := stamp(cell)) is None:
        raise InputError(f"{quoted(cell)} is no date or time, such as 2026-05-04 08:30, 4 May 2026 or 8:30 pm")
    return found


def settle(
    columns: Sequence[Column], found: Sequence[list[Stamp]], order: str | None, use: Callable[..., Array]
) -> tuple[Array, list[Stamps]]:
    """What `use` makes of the columns' `Stamps`, and those. `found` has the distinct cells of each column.

    Dates that could be in either order are an error only where the result depends on it.
    """
    tables = [np.array(cells, float) for cells in found]
    results, faults = [], []
    for k, name in enumerate(DATE_ORDERS):
        if order not in (None, name):
            continue
        impossible = [np.isnan(table[:, k]) & ~np.isnan(table[:, 1 - k]) for table in tables]
        if misfits := [column.first(bad) for column, bad in zip(columns, impossible, strict=True) if bad.any()]:
            faults.append(f"{misfits[0][0]}: {quoted(misfits[0][1])} is no date in the order {name}")
            continue
        read = [Stamps(*table[:, [k, 2, 3]][column.codes].T) for table, column in zip(tables, columns, strict=True)]
        results.append((use(*read), read))
    if not results:
        raise InputError(", and ".join(faults))
    if not np.array_equal(results[0][0], results[-1][0], equal_nan=True):
        doubtful = [np.abs(table[:, 0] - table[:, 1]) > 0 for table in tables]
        place, cell = next(column.first(bad) for column, bad in zip(columns, doubtful, strict=True) if bad.any())
        raise InputError(
            f"{place}: {quoted(cell)} may have the day or the month first; "
            "say which with --date-order dmy or --date-order mdy"
        )
    return results[0]
