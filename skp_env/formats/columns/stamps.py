"""Reading cells as dates, times of day, or both. Such a cell is called a stamp here.

Whether 01/02/2026 is in January is stated by the user, or told from the other cells, or else asked for.
"""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted
from skp_env.formats.columns.quantities import is_missing
from skp_env.formats.columns.records import Column
from skp_env.formats.grids.grid import Cell
from skp_env.formats.parsing.numerals import tidy
from skp_env.formats.parsing.options import DATE_ORDERS

# Times are in microseconds, in which the stamps of this era are whole floats.
_SECOND = 1_000_000
_MINUTE = 60 * _SECOND
HOUR = 60 * _MINUTE
DAY = 24 * HOUR

EPOCH = date(2000, 1, 1)
"""Days are counted from this one."""

A_MOMENT, A_DAY, A_MONTH = range(3)
"""How much time a stamp stands for: 2026-05-04 08:30 is a moment, 2026-05-04 a day, and May 2026 a month."""

SERIAL_DAYS = range(32_874, 62_094)
"""A spreadsheet gives these numbers to the days from 1990 to 2069. They show where a date has lost its format."""

_SERIAL = re.compile(r"\d{5}(?:[.,]\d+)?", re.ASCII)
_SERIAL_EPOCH = datetime(1899, 12, 30)

_LONGEST_STAMP = 80
_NAN = math.nan

_ISO = re.compile(r"(?:\d{4}-|(?:19|20)\d{6}(?:T|$))")
_ISO_DATE_LENGTH = len("2026-05-04")
# Python would read 08.30 as 0.3 seconds past eight.
_FRACTION_BEFORE_SECONDS = re.compile(r"(?:\d{4}-\d\d-\d\d|\d{8})\D\d\d(?::?\d\d)?[.,]")
_DIGITS_OF_DATE_AND_TIME = re.compile(r"((?:19|20)\d{6})(\d{4}|\d{6})")
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hours>\d{1,7})(?:[:h](?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|[a-z]{2,3}t|utc)?"
    r" ?(?:(?P<sign>[+-])(?P<ahead>[01]?\d):?(?P<more>[0-5]\d)?)?$",
    re.ASCII,
)
_CLOCK_WITH_POINTS = re.compile(
    r"(?:(?<=[ t_])(\d\d?)[.,]([0-5]\d)(?:\.([0-5]\d(?:[.,]\d+)?))?|^(\d\d?)\.([0-5]\d)(?:\.([0-5]\d))?(?= ?[ap]\.?m))"
    r"(?=[a-z. ]*(?:[+-][\d:]+)?$)",
    re.ASCII,
)
"""This finds a time such as 08.30 after a date, or before am or pm. Alone, 08.30 is a number."""

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, None)}
_FILLER = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|of|at|klo?)\b|(?<=\d)(?:st|nd|rd|th|t|_)\b"
)
_DATE = re.compile(r"\W*(\d{1,4}|[a-z]{3,9})[-/., 年]+(\d{1,4}|[a-z]{3,9})(?:[-/., 月]+(\d{1,4}))?[-., 月日]*")
_DIGITS_OF_DATE = re.compile(r"(\d\d)(\d\d)(\d\d|(?:19|20)\d\d) ?", re.ASCII)
_SHAPE_OF_DATE = re.compile(r"(?:(?:19|20)\d\d[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:19|20)\d\d)(?:[ T][\d:.]+)?")

_EUROPE = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_AMERICA = {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES: dict[str, float] = {**_EUROPE, **_AMERICA, "ist": 5.5, "jst": 9, "aest": 10, "aedt": 11}
"""The hours by which each named zone is ahead of UTC."""

_ZONE_CODES = {name: code for code, name in enumerate(_ZONES, 1)}

_AMBIGUOUS_ZONES = {"ist": "ist", "cst": "cdt", "pst": "pdt", "bst": "gmt"}
"""These names also mean zones in Ireland or Israel, China, the Philippines and Bangladesh.

Each is safe beside itself, and beside the name given here, which is the same place in the other half of the year.
"""


class Stamp(NamedTuple):
    """What one cell says. NaN stands for what it does not say, and a missing cell says nothing.

    Attributes:
        dmy, mdy, ymd: The days since `EPOCH` under each order of a date. It is NaN under an order that cannot be.
        clock: The microseconds since midnight.
        zone: The microseconds ahead of UTC.
        zone_code: Which name gave the zone, or 0 if none did.
        has_half: 1 if the time has am or pm, and otherwise 0.
        extent: `A_MOMENT`, `A_DAY` or `A_MONTH`.
    """

    dmy: float = _NAN
    mdy: float = _NAN
    ymd: float = _NAN
    clock: float = _NAN
    zone: float = _NAN
    zone_code: int = 0
    has_half: int = 0
    extent: int = A_MOMENT

    @property
    def is_dated(self) -> bool:
        """Whether the cell has a date, under any order."""
        return not (math.isnan(self.dmy) and math.isnan(self.mdy) and math.isnan(self.ymd))


class StampArrays(NamedTuple):
    """The fields of `Stamp` for a column, with the dates read in one order. Each has the shape [rows]."""

    days: Array
    clocks: Array
    zones: Array
    zone_codes: Array
    has_half: Array
    extents: Array


def stamp(cell: Cell, order: str | None = None) -> Stamp | None:
    """Read one cell, or return None if it is no date or time.

    Args:
        order: The order of dates that the user stated. A date is then read in that order alone.

    >>> stamp("2000-01-03 08.30").clock / HOUR, stamp("01.03.2000", "mdy").dmy, stamp("soon")
    (8.5, 2, None)
    """
    if isinstance(cell, timedelta):
        return Stamp(clock=cell // timedelta(microseconds=1))
    text = f"{cell:.15g}" if isinstance(cell, float) else tidy(cell)
    if digits := _DIGITS_OF_DATE_AND_TIME.fullmatch(text):
        text = "T".join(digits.groups())
    if _ISO.match(text) and not _FRACTION_BEFORE_SECONDS.match(text):
        with suppress(ValueError):
            return _from_iso(text)
    if is_missing(text):
        return Stamp()
    if len(text) > _LONGEST_STAMP:
        return None
    text = text.lower()
    found = _from_words(text, order)
    if found is None and _CLOCK_WITH_POINTS.search(text):
        with_colons = _CLOCK_WITH_POINTS.sub(lambda clock: ":".join(filter(None, clock.groups())), text)
        return _from_words(with_colons, order)
    return found


def is_dated(cell: Cell, order: str | None = None) -> bool:
    """Whether a cell has a date that exists."""
    found = stamp(cell, order)
    return found is not None and found.is_dated


def from_serial(cell: Cell) -> Cell:
    """Rewrite a spreadsheet's serial number as its date, for a column that is known to hold dates.

    >>> from_serial("46083"), from_serial("12")
    ('2026-03-02 00:00:00', '12')
    """
    if not _SERIAL.fullmatch(text := str(cell).strip()) or int(text[:5]) not in SERIAL_DAYS:
        return cell
    return str(_SERIAL_EPOCH + timedelta(seconds=round(float(text.replace(",", ".")) * DAY / _SECOND)))


def has_shape_of_date(cell: Cell) -> bool:
    """Whether a cell is written as a date with a full year, as 2026-02-30 is, whether or not that day exists."""
    return isinstance(cell, str) and bool(_SHAPE_OF_DATE.fullmatch(cell.strip()))


def strictly(cell: Cell, order: str | None = None) -> Stamp:
    """Read one cell, which must be a date, a time or missing."""
    found = stamp(cell, order)
    if found is not None:
        return found
    if order:
        raise InputError(f"{quoted(cell)} is no time, nor a date with its year in the order {order} of --date-order")
    fitting = [other for other in DATE_ORDERS if stamp(cell, other)]
    hint = f"; if it is in the order {fitting[0]}, give --date-order {fitting[0]}" if fitting else ""
    raise InputError(f"{quoted(cell)} is no date or time, such as 2026-05-04 08:30, 4 May 2026 or 8:30 pm{hint}")


def read(columns: Sequence[Column], order: str | None, use: Callable[..., Array]) -> tuple[Array, list[StampArrays]]:
    """Read columns whose cells must all be stamps or missing. The arguments and the result are those of `settle`."""
    return settle(columns, [column.each(partial(strictly, order=order)) for column in columns], use)


def settle(
    columns: Sequence[Column], found: Sequence[list[Stamp]], use: Callable[..., Array]
) -> tuple[Array, list[StampArrays]]:
    """Choose one order for the dates of some columns. Doubt about it is an error only if the result depends on it.

    Args:
        found: For each column, the stamps of its distinct cells.
        use: Computes the result, such as each row's length, from one `StampArrays` for each column.

    Returns:
        That result, and the arrays that it was computed from.
    """
    tables = [np.array(cells, float) for cells in found]
    readings = {}
    for order in _plausible_orders(columns, tables):
        fields = [DATE_ORDERS.index(order), *range(len(DATE_ORDERS), len(Stamp._fields))]
        arrays = [StampArrays(*table[:, fields][column.codes].T) for table, column in zip(tables, columns, strict=True)]
        readings[order] = use(*arrays), arrays
    first, *others = readings
    for other in others:
        if not np.array_equal(readings[first][0], readings[other][0], equal_nan=True):
            days = [table[:, [DATE_ORDERS.index(first), DATE_ORDERS.index(other)]] for table in tables]
            place, cell = _first_flagged(columns, [np.abs(pair[:, 0] - pair[:, 1]) > 0 for pair in days])
            doubt = "the day, the month or the year" if "ymd" in readings else "the day or the month"
            flags = " or ".join(f"--date-order {order}" for order in readings)
            raise InputError(f"{place}: {quoted(cell)} may have {doubt} first; say which with {flags}")
    return readings[first]


def _plausible_orders(columns: Sequence[Column], tables: list[Array]) -> list[str]:
    """List the orders under which every date exists. `tables` has each column's stamps, as [cells, fields]."""
    days = [table[:, : len(DATE_ORDERS)] for table in tables]
    dated = np.concatenate([each[~np.isnan(each).all(axis=1)] for each in days])
    if (dated == dated[:, :1]).all():
        return ["dmy"]
    spreads = {order: np.ptp(dated[:, k]) for k, order in enumerate(DATE_ORDERS) if not np.isnan(dated[:, k]).any()}
    usual = [order for order in ("dmy", "mdy") if order in spreads]
    # A short year in front is rare, and would explain away a mistake such as 32/01/26. So it is never assumed.
    if not usual:
        faults = []
        for k, order in enumerate(DATE_ORDERS[:2]):
            impossible = [np.isnan(each[:, k]) & ~np.isnan(each).all(axis=1) for each in days]
            place, cell = _first_flagged(columns, impossible)
            faults.append(f"{place}: {quoted(cell)} is no date in the order {order}")
        hint = "; if the year is first, give --date-order ymd" if "ymd" in spreads else ""
        raise InputError(", and ".join(faults) + hint)
    # It is a rival only if it keeps the dates as close together as another order does.
    if spreads.get("ymd", math.inf) <= min(spreads[order] for order in usual):
        return [*usual, "ymd"]
    return list(usual)


def _first_flagged(columns: Sequence[Column], flags: list[Array]) -> tuple[str, Cell]:
    return next(column.first(flagged) for column, flagged in zip(columns, flags, strict=True) if flagged.any())


def zones_in_doubt(first: Array, second: Array) -> Array:
    """Flag the pairs of zone codes between which the time depends on what an ambiguous name such as IST means."""
    doubt = np.zeros(len(first), bool)
    for name, partner in _AMBIGUOUS_ZONES.items():
        safe = [_ZONE_CODES[name], _ZONE_CODES[partner]]
        doubt |= (first == safe[0]) & ~np.isin(second, safe)
        doubt |= (second == safe[0]) & ~np.isin(first, safe)
    return doubt


def _from_iso(text: str) -> Stamp:
    moment = datetime.fromisoformat(text)
    day = moment.toordinal() - EPOCH.toordinal()
    clock = moment.hour * HOUR + moment.minute * _MINUTE + moment.second * _SECOND + moment.microsecond
    offset = moment.utcoffset()
    zone = _NAN if offset is None else offset.total_seconds() * _SECOND
    return Stamp(day, day, day, clock, zone, 0, 0, A_MOMENT if len(text) > _ISO_DATE_LENGTH else A_DAY)


def _from_words(text: str, order: str | None) -> Stamp | None:
    """Read text in lower case that holds a date, a time, or a date and then a time."""
    clock = _CLOCK.search(text)
    if clock is None:
        return _date(text, order)
    time = _time(clock)
    if time is None or clock.start() == 0:
        return time
    day = _date(text[: clock.start()], order)
    if day is None or time.clock > DAY:
        return None
    return time._replace(dmy=day.dmy, mdy=day.mdy, ymd=day.ymd)


def _time(clock: re.Match[str]) -> Stamp | None:
    hours = int(clock["hours"])
    if clock["half"]:
        if hours > 12:
            return None
        hours = hours % 12 + (12 if clock["half"] == "p" else 0)
    if clock["zone"] and clock["zone"] not in _ZONES:
        return None
    zone = _NAN
    zone_code = 0
    if clock["sign"]:
        zone = int(clock["ahead"]) * HOUR + int(clock["more"] or 0) * _MINUTE
        if clock["sign"] == "-":
            zone = -zone
    elif clock["zone"]:
        zone = _ZONES[clock["zone"]] * HOUR
        zone_code = _ZONE_CODES[clock["zone"]]
    seconds = float((clock["seconds"] or "0").replace(",", "."))
    since_midnight = hours * HOUR + int(clock["minutes"] or 0) * _MINUTE + round(seconds * _SECOND)
    return Stamp(clock=since_midnight, zone=zone, zone_code=zone_code, has_half=1 if clock["half"] else 0)


@lru_cache(maxsize=4096)
def _date(text: str, order: str | None) -> Stamp | None:
    """Read a date as its midnight. A month alone stands for its first day."""
    found = _DATE.fullmatch(_FILLER.sub("", text))
    if not found and order:
        found = _DIGITS_OF_DATE.fullmatch(text)
    if not found:
        return None
    first, second, third = found.groups("")
    if not third:
        day = _NAN
        if len(first) == 4 and first.isdigit() and len(second) > 1:
            day = _day(first, second, "1")
        elif len(second) == 4:
            day = _day(second, first, "1")
        return None if math.isnan(day) else Stamp(day, day, day, 0.0, extent=A_MONTH)

    days = {"dmy": _day(third, second, first), "mdy": _day(third, first, second), "ymd": _day(first, second, third)}
    if len(first) == 4 and first.isdigit():
        order = "ymd"
    elif first.isalpha():
        order = "mdy"
    elif second.isalpha():
        # The name shows where the month is, so only the place of a short year can be in doubt.
        days["mdy"] = days["dmy"]
    elif not order and re.search(r"\d\. ?\d+\.", text):
        # Those who divide a date by points do not put the month first. So few digits as in 1.2.10 are a version.
        if len(first + second + third) <= 5:
            return None
        days["mdy"] = days["dmy"]
    if order:
        days = dict.fromkeys(days, days[order])
    elif len(second) == 1 or len(third) == 1:
        # Those who put a short year first write two digits for the month and for the day.
        days["ymd"] = _NAN
    result = Stamp(days["dmy"], days["mdy"], days["ymd"], 0.0, extent=A_DAY)
    return result if result.is_dated else None


def _day(year: str, month: str, day: str) -> float:
    """Count the days since `EPOCH`. The result is NaN if there is no such date."""
    try:
        full_year = int(year) if len(year) == 4 else datetime.strptime(year, "%y").year
        return (date(full_year, _MONTHS.get(month) or int(month), int(day)) - EPOCH).days
    except ValueError:
        return _NAN
