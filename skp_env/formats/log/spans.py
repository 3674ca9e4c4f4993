"""Computing sizes as the time between a start and an end.

Both are stamps, times of day that lack their colon, or plain numbers. A stamp may be split over two columns.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted
from skp_env.formats.columns import names, quantities, stamps
from skp_env.formats.columns.header import stated_unit
from skp_env.formats.columns.quantities import DecimalMarks, Quantities
from skp_env.formats.columns.records import Column
from skp_env.formats.columns.stamps import DAY, HOUR, SERIAL_DAYS, StampArrays
from skp_env.formats.grids.grid import Cell
from skp_env.formats.parsing.numerals import tidy
from skp_env.formats.parsing.options import ReaderOptions
from skp_env.formats.parsing.units import MILLISECONDS

ROLES = "start", "start 2", "end", "end 2"

_HALF_DAY = DAY // 2
_WITH_POINT = re.compile(r"(\d{1,4})[.,](\d\d?)", re.ASCII)
_WITH_TWO_POINTS = re.compile(r"([01]?\d|2[0-4])\.([0-5]\d)\.([0-5]\d)", re.ASCII)
_DIGITS = re.compile(r"\d{1,6}", re.ASCII)
_LEADING_ZERO = re.compile(r"0\d")
_STOPWATCH = re.compile(r"^\s*(\d{1,7}):(\d\d(?:[.,]\d+)?)\s*$")

_UNIX_UNITS = {10: "seconds", 13: "milliseconds", 16: "microseconds", 19: "nanoseconds"}
"""The unit of a Unix time of this era, by its number of digits."""


def between(columns: Mapping[str, Column], marks: DecimalMarks, options: ReaderOptions, notes: list[str]) -> Quantities:
    """Compute the length of each row from the columns of `ROLES`. It is missing where any of their cells is."""
    start, start_date = _time_and_date(columns["start"], columns.get("start 2"), options.date_order)
    end, end_date = _time_and_date(columns["end"], columns.get("end 2"), options.date_order)
    has_date_column = bool(start_date or end_date)
    if _are_clocks_without_colons(start, end, options):
        start, end = _with_colons(start, end, options.time_format)
        notes.append("Starts and ends such as 0830 or 8.30 were read as clock times.")
    elif not has_date_column and all(_is_number(cell, options.date_order) for cell in _filled_cells(start, end)):
        return _between_numbers(start, end, marks, options, notes)
    if options.time_format == "mm:ss" and any(_STOPWATCH.match(str(cell)) for cell in _filled_cells(start, end)):
        start = _as_stopwatch(start)
        end = _as_stopwatch(end)
        notes.append("Starts and ends such as 12:30 were read as minutes and seconds, as --time-format says.")

    first, last = _read_stamps(start, start_date, end, end_date, options.date_order)
    lengths = _lengths(first, last)
    known = ~np.isnan(lengths)
    _refuse(
        start, end, known & (np.isnan(first.zones) != np.isnan(last.zones)), "has a time zone, or lacks one, unlike"
    )
    advice = "; a name such as IST or CST stands for several zones, so write an offset such as +05:30 in its place"
    _refuse(
        start, end, known & stamps.zones_in_doubt(first.zone_codes, last.zone_codes), "is in another zone than", advice
    )
    if options.time_format != "mm:ss":
        lengths = _by_time_of_day(start, end, first, last, options.clock, notes)
    advice = "; if these are times of a twelve-hour clock, give --clock 12" if _may_be_twelve_hour(first, last) else ""
    _refuse(start, end, lengths < 0, "is before", "" if options.clock else advice)
    return Quantities(lengths / 1000, np.ones(len(lengths), bool))


def _refuse(start: Column, end: Column, rows: Array, fault: str, advice: str = "") -> None:
    """Raise an error for the first row that is flagged, if any is."""
    if rows.any():
        row = int(rows.argmax())
        pair = f"the end {quoted(end.cell(row))} {fault} the start {quoted(start.cell(row))}"
        raise InputError(f"{end.place(row)}: {pair}{advice}")


def _filled_cells(*columns: Column) -> list[Cell]:
    return [cell for column in columns for cell in column.cells if not quantities.is_missing(cell)]


def _is_number(cell: Cell, date_order: str | None = None) -> bool:
    """Whether a cell is a number, and no date such as 20260504."""
    return quantities.can_be(cell, "start") and stamps.stamp(cell, date_order) is None


# Stamps


def _time_and_date(one: Column, other: Column | None, date_order: str | None) -> tuple[Column, Column | None]:
    """Tell which of the two columns of a start or an end has the time, and which the date."""
    if other is None:
        return one, None

    def as_dates(column: Column) -> Column:
        return replace(column, cells=[stamps.from_serial(cell) for cell in column.cells])

    def share_of_bare_dates(column: Column) -> float:
        found = [stamps.stamp(cell, date_order) for cell in _filled_cells(as_dates(column))]
        return sum(each is not None and each.is_dated and each.clock == 0 for each in found) / max(len(found), 1)

    if share_of_bare_dates(other) > share_of_bare_dates(one):
        return one, as_dates(other)
    return other, as_dates(one)


def _read_stamps(
    start: Column, start_date: Column | None, end: Column, end_date: Column | None, date_order: str | None
) -> tuple[StampArrays, StampArrays]:
    """Read each row's start and end. A column of dates, where there is one, supplies the day."""
    for time, day in (start, start_date), (end, end_date):
        if day is not None:
            day.each(partial(_check_bare_date, date_order))
            time.each(partial(_check_time_of_day, date_order))
    # One column of dates for both says when the row began. It may end after midnight.
    shares_date = bool(start_date and end_date and start_date.name == end_date.name)

    def joined(*arrays: StampArrays) -> tuple[StampArrays, StampArrays]:
        first, last, *dates = arrays
        if start_date:
            first = _on_days(first, dates[0].days)
        if end_date and not shares_date:
            last = _on_days(last, dates[-1].days)
        return first, last

    columns = [start, end, *filter(None, (start_date, end_date))]
    _, arrays = stamps.read(columns, date_order, lambda *arrays: _lengths(*joined(*arrays)))
    return joined(*arrays)


def _check_bare_date(date_order: str | None, cell: Cell) -> None:
    found = stamps.strictly(cell, date_order)
    if not quantities.is_missing(cell) and (not found.is_dated or found.clock):
        raise InputError(f"{quoted(cell)} is not a date alone; of two columns, one has the date and one the time")


def _check_time_of_day(date_order: str | None, cell: Cell) -> None:
    if stamps.strictly(cell, date_order).extent != stamps.A_MOMENT:
        raise InputError(f"{quoted(cell)} has no time of day; of two columns, one has the date and one the time")


def _on_days(times: StampArrays, days: Array) -> StampArrays:
    return times._replace(days=days, clocks=np.where(np.isnan(days), np.nan, times.clocks))


def _lengths(first: StampArrays, last: StampArrays) -> Array:
    """Subtract the stamps, in microseconds. Dates and zones count only where both ends have them."""
    days = np.nan_to_num(last.days - first.days)
    return days * DAY + last.clocks - first.clocks - np.nan_to_num(last.zones - first.zones)


def _as_stopwatch(column: Column) -> Column:
    """Rewrite each cell such as 75:30 as 1:15:30."""

    def with_hours(reading: re.Match[str]) -> str:
        hours, minutes = divmod(int(reading[1]), 60)
        return f"{hours}:{minutes:02}:{reading[2]}"

    cells = [_STOPWATCH.sub(with_hours, cell) if isinstance(cell, str) else cell for cell in column.cells]
    return replace(column, cells=cells)


# Midnight, and the halves of the day


def _by_time_of_day(
    start: Column, end: Column, first: StampArrays, last: StampArrays, clock: int | None, notes: list[str]
) -> Array:
    """Compute the lengths, where a row without dates may pass midnight and a time may lack its am or pm."""
    undated = (np.isnan(first.days) | np.isnan(last.days)) & (first.clocks <= DAY)
    if clock == 12:
        for column, times in (start, first), (end, last):
            if (misfits := _needs_24_hours(times)).any():
                row = int(misfits.argmax())
                raise InputError(f"{column.place(row)}: {quoted(column.cell(row))} is no time under --clock 12")
        notes.append("A time without am or pm was put in the half of the day that makes its row shortest.")
        return _shortest_lengths(first, last, undated)
    lengths = _lengths(first, last)
    overnight = undated & (lengths < 0)
    lengths[overnight] += DAY
    if clock is None:
        in_doubt = first.has_half != last.has_half
        if _may_be_twelve_hour(first, last):
            in_doubt |= overnight
        if in_doubt.any():
            advice = (
                "; a time without am or pm may be in either half of the day. Give --clock 12 to take the shortest "
                "reading, or --clock 24 to take the hours as written"
            )
            in_doubt &= _shortest_lengths(first, last, undated) < lengths
            _refuse(start, end, in_doubt, "may be more or less than twelve hours after", advice)
    if overnight.any():
        notes.append(
            f"An end before its start was taken to be on the next day ({overnight.sum():,} of {len(lengths):,} rows, "
            f"first on {start.row_label(int(overnight.argmax()))})."
        )
    return lengths


def _needs_24_hours(times: StampArrays) -> Array:
    """Flag the times without am or pm whose hour is 0 or above 12."""
    return (times.has_half == 0) & ((times.clocks < HOUR) | (times.clocks >= 13 * HOUR))


def _may_be_twelve_hour(first: StampArrays, last: StampArrays) -> bool:
    return not (_needs_24_hours(first).any() or _needs_24_hours(last).any())


def _shortest_lengths(first: StampArrays, last: StampArrays, undated: Array) -> Array:
    """Try each time that lacks am or pm in both halves of the day, and keep each row's shortest length.

    A row that is negative under every choice keeps its length as written.
    """

    def in_half(times: StampArrays, half: int) -> StampArrays:
        is_open = (times.has_half == 0) & ~_needs_24_hours(times)
        return times._replace(clocks=np.where(is_open, times.clocks % _HALF_DAY + half, times.clocks))

    shortest = np.full(len(undated), np.inf)
    for start_half, end_half in product((0, _HALF_DAY), repeat=2):
        lengths = _lengths(in_half(first, start_half), in_half(last, end_half))
        lengths[undated & (lengths < 0)] += DAY
        shortest = np.where(lengths >= 0, np.minimum(shortest, lengths), shortest)
    return np.where(np.isinf(shortest), _lengths(first, last), shortest)


# Times of day without a colon


def _are_clocks_without_colons(start: Column, end: Column, options: ReaderOptions) -> bool:
    """Whether numbers such as 830 are times of day. As plain numbers, 830 to 910 would be 80 and not 40."""
    cells = _filled_cells(start, end)
    if _are_clocks_with_two_points(start, end, options):
        return True
    texts = [names.clean(cell) for cell in cells if _is_number(cell)]
    if not texts:
        return False
    clocks = [text for text in texts if _with_colon(text, options.time_format, False)]
    # 5 and 0.1 could be times too, but nothing about them suggests it.
    telling = [text for text in clocks if len(text) >= 3 and not re.search(r"[.,]\d$", text)]
    if options.time_format:
        return bool(telling) or not options.a_setting_needs_time_format
    if len(texts) < len(cells) or not telling:
        return False
    if options.date_order and any(stamps.is_dated(text, options.date_order) for text in texts):
        return False
    if _is_finer(stated_unit(start.name), "minutes"):
        return False
    has_unit = bool(options.unit or stated_unit(start.name))
    all_fit = len(clocks) == len(texts)
    if any(_LEADING_ZERO.match(text) for text in telling) and (all_fit or not has_unit):
        if not _is_finer(options.unit, "minutes"):
            return True
    elif has_unit or not all_fit:
        return False
    remedy = "put their unit in the header" if options.unit else "give their --unit"
    raise InputError(
        f"the columns {quoted(start.name)} and {quoted(end.name)} hold numbers such as {max(telling, key=len)}, "
        f"which may be clock times; if so give --time-format hh:mm, and if not {remedy}"
    )


def _are_clocks_with_two_points(start: Column, end: Column, options: ReaderOptions) -> bool:
    """Whether the cells are times such as 08.10.15, which could also be dates."""
    cells = _filled_cells(start, end)
    if not cells or not all(_WITH_TWO_POINTS.fullmatch(str(cell).strip()) for cell in cells):
        return False
    if options.time_format == "hh:mm" and not (options.date_order and options.a_setting_needs_time_format):
        return True
    if options.date_order:
        return False
    # The last part is either the year or the seconds. A row does not take years.
    first, last = (
        np.array([np.nan if quantities.is_missing(cell) else int(str(cell).strip()[-2:]) for cell in column.cells])
        for column in (start, end)
    )
    apart = np.abs(last[end.codes] - first[start.codes]) > 1
    advice = "; give --time-format hh:mm if these are times of day, or --date-order if they are dates"
    _refuse(start, end, apart, "may be minutes or years after", advice)
    return False


def _with_colons(start: Column, end: Column, time_format: str | None) -> tuple[Column, Column]:
    """Rewrite each number as a time with a colon, and refuse a number that is no time."""
    texts = [names.clean(cell) for cell in _filled_cells(start, end)]
    # A spreadsheet drops the zeros of 9.00 and of 0005. The other cells tell which of the two a short number was.
    has_points = any(_WITH_POINT.fullmatch(text) for text in texts)
    has_long_numbers = any(_DIGITS.fullmatch(text) and len(text) > 2 for text in texts)
    width = 6 if any(_DIGITS.fullmatch(text) and len(text) > 4 for text in texts) else 0
    stated = f" under --time-format {time_format}" if time_format else ""

    def rewritten(cell: Cell) -> Cell:
        text = tidy(names.clean(cell))
        if clock := _WITH_TWO_POINTS.fullmatch(text):
            return ":".join(clock.groups())
        if not _is_number(cell):
            return cell
        if _DIGITS.fullmatch(text) and not text.startswith("0") and _with_colon(text, time_format, False):
            text = text.zfill(width)
        clock_text = _with_colon(text, time_format, has_points)
        if not clock_text or (len(text) <= 2 and has_points == has_long_numbers):
            raise InputError(f"{quoted(text)} is no time such as 0830, 8.30 or 8:30{stated}")
        return clock_text

    return replace(start, cells=start.each(rewritten)), replace(end, cells=end.each(rewritten))


def _with_colon(text: str, time_format: str | None, short_is_hours: bool) -> str | None:
    """Rewrite 830, 8.30, 8.3 or 083000 with colons, or return None if the text is no time.

    Args:
        short_is_hours: Whether 9 is 9:00. Otherwise it is 0:09.
    """
    is_stopwatch = time_format == "mm:ss"
    if found := _WITH_POINT.fullmatch(text):
        if is_stopwatch and len(found[2]) == 1:
            # On a stopwatch that would rather be tenths of a second.
            return None
        parts = [found[1], found[2].ljust(2, "0")]
    elif not _DIGITS.fullmatch(text):
        return None
    elif len(text) <= 2 and short_is_hours:
        parts = [text, "00"]
    elif len(text) <= 4:
        parts = [text[:-2] or "0", text[-2:].zfill(2)]
    else:
        parts = [text[:-4], text[-4:-2], text[-2:]]
    if any(int(part) > 59 for part in parts[1:]) or (int(parts[0]) > 24 and not is_stopwatch):
        return None
    return ":".join(parts)


# Plain numbers


def _is_finer(unit: str | None, other: str) -> bool:
    """Whether `unit` is a unit of time that is shorter than `other`."""
    return unit in MILLISECONDS and MILLISECONDS[unit] < MILLISECONDS[other]


def _between_numbers(
    start: Column, end: Column, marks: DecimalMarks, options: ReaderOptions, notes: list[str]
) -> Quantities:
    """Subtract plain numbers, Unix times or a spreadsheet's serial numbers."""
    if options.clock:
        raise InputError(f"{start.place(0)}: {quoted(start.cell(0))} was read as a number, but --clock is for times")
    header_unit = stated_unit(start.name)
    if header_unit and stated_unit(end.name) not in (None, header_unit):
        raise InputError(f"the columns {quoted(start.name)} and {quoted(end.name)} are in different units")
    found = quantities.read({"start": start, "end": end}, marks, None, notes)
    first = found["start"].values
    last = found["end"].values
    _refuse(start, end, last < first, "is before")
    moments = np.concatenate([first[first > 0], last[last > 0]])
    digits = set(np.unique(np.floor(np.log10(moments)) + 1).astype(int).tolist()) or {1}
    # The difference of two long numbers ends in noise, where their own fifteen digits end.
    lengths = np.round(last - first, min(15 - max(digits), 100))

    if not header_unit and _are_serial_days(moments, lengths):
        kind = "a spreadsheet's serial numbers, which count days"
        lengths = np.round((last - first) * MILLISECONDS["days"])
        in_doubt = _is_finer(options.unit, "minutes")
    elif not header_unit and len(digits) == 1 and (unit := _UNIX_UNITS.get(max(digits))):
        kind = f"Unix times in {unit}"
        lengths = lengths * MILLISECONDS[unit]
        in_doubt = _is_finer(options.unit, unit)
    else:
        notes.append("Starts and ends were read as plain numbers.")
        return Quantities(lengths, np.zeros(len(lengths), bool))
    # A counter in a fine unit reaches such numbers too, so --unit may be meant for the cells and not for the result.
    if in_doubt:
        raise InputError(
            f"{start.place(0)}: numbers such as {quoted(start.cell(0))} may be {kind}, or be in {options.unit} as "
            f"--unit says; leave --unit out for the first, or end the header in '({options.unit})' for the second"
        )
    notes.append(f"Starts and ends were read as {kind}.")
    return Quantities(lengths, np.ones(len(lengths), bool))


def _are_serial_days(moments: Array, lengths: Array) -> bool:
    """Whether these are stamps that have lost their format, as 46156.3333 has, and mostly less than a day apart."""
    in_range = (moments >= SERIAL_DAYS.start) & (moments < SERIAL_DAYS.stop)
    return bool(in_range.all() and (moments % 1).any() and (lengths < 1).sum() > (lengths >= 1).sum())
