"""Sizes as the time between a column of starts and a column of ends."""

import re
from dataclasses import replace

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted
from skp_env.formats.columns import names, quantities, stamps
from skp_env.formats.columns.header import stated_unit
from skp_env.formats.columns.quantities import Marks, Quantities
from skp_env.formats.columns.records import Column
from skp_env.formats.columns.stamps import DAY, Stamps
from skp_env.formats.parsing.options import Options
from skp_env.formats.parsing.units import MILLISECONDS

_BARE_CLOCK = re.compile(r"([01]?\d|2[0-4])?([0-5]\d)|(\d)|([01]?\d|2[0-4])[.,]([0-5]\d)")
_SERIALS = range(32_874, 62_094)
"""A spreadsheet's numbers for the days from 1990 to 2069."""
_UNIX_DIGITS = {10: "seconds", 13: "milliseconds", 16: "microseconds", 19: "nanoseconds"}


def between(start: Column, end: Column, marks: Marks, options: Options, notes: list[str]) -> Quantities:
    """The length of each row, which is missing where either end is."""
    cells = [cell for column in (start, end) for cell in column.cells]
    texts = (cell for cell in cells if not quantities.is_missing(cell))
    if all(stamps.stamp(cell) is None and quantities.can_be(cell, "start") for cell in texts):
        if not _are_bare_clocks(start, end, options):
            return _between_numbers(start, end, marks, notes)
        start, end = (
            replace(column, cells=[_with_colon(names.clean(c)) for c in column.cells]) for column in (start, end)
        )
        notes.append("Starts and ends such as 0830 or 8.30 were read as clock times.")
    columns = [_in_minutes(column) if options.time_format == "mm:ss" else column for column in (start, end)]
    if any(new.cells != old.cells for new, old in zip(columns, (start, end), strict=True)):
        notes.append("Starts and ends such as 12:30 were read as minutes and seconds, as --time-format says.")
    found = [column.each(stamps.strictly) for column in columns]
    lengths, (first, last) = stamps.settle(columns, found, options.date_order, _lengths)
    if (mixed := (np.isnan(first.zones) != np.isnan(last.zones)) & ~np.isnan(lengths)).any():
        raise _misfit(start, end, mixed, "has a time zone, or lacks one, unlike")
    undated = np.isnan(first.days) | np.isnan(last.days)
    overnight = undated & (lengths < 0) & (options.time_format != "mm:ss") & (first.clocks <= DAY)
    lengths[overnight] += DAY
    if (lengths < 0).any():
        raise _misfit(start, end, lengths < 0, "is before")
    if overnight.any():
        notes.append(
            f"An end before its start was taken to be on the next day ({overnight.sum():,} of {len(lengths):,} rows, "
            f"first on {start.row_label(int(overnight.argmax()))})."
        )
    return Quantities(lengths / 1000, np.ones(len(lengths), bool))


def _lengths(first: Stamps, last: Stamps) -> Array:
    return (
        np.nan_to_num(last.days - first.days) * DAY
        + last.clocks
        - first.clocks
        - np.nan_to_num(last.zones - first.zones)
    )


def _misfit(start: Column, end: Column, rows: Array, fault: str) -> InputError:
    row = int(rows.argmax())
    first, last = (quoted(column.cells[column.codes[row]]) for column in (start, end))
    return InputError(f"{end.place(row)}: the end {last} {fault} the start {first}")


def _in_minutes(column: Column) -> Column:
    """With 12:30 as a reading of a stopwatch."""

    def lengthened(short: re.Match[str]) -> str:
        return "{}:{:02}:{}".format(*divmod(int(short[1]), 60), short[2])

    pattern = re.compile(r"^\s*(\d{1,7}):(\d\d(?:[.,]\d+)?)\s*$")
    return replace(column, cells=[pattern.sub(lengthened, c) if isinstance(c, str) else c for c in column.cells])


def _are_bare_clocks(start: Column, end: Column, options: Options) -> bool:
    """Whether numbers such as 830 are times of day. As plain numbers, 830 to 910 would be 80 and not 40."""
    texts = [names.clean(cell) for column in (start, end) for cell in column.cells if not quantities.is_missing(cell)]
    if not all(map(_BARE_CLOCK.fullmatch, texts)) or max(map(len, texts), default=0) < 3:
        return False
    if options.time_format == "hh:mm" or any(text[0] == "0" and text[1:2].isdigit() for text in texts):
        return True
    if options.unit or stated_unit(start.name):
        return False
    raise InputError(
        f"the columns {quoted(start.name)} and {quoted(end.name)} hold numbers such as {max(texts, key=len)}, "
        "which may be clock times; if so give --time-format hh:mm, and if not give their --unit"
    )


def _with_colon(text: str) -> str:
    if not (clock := _BARE_CLOCK.fullmatch(text)):
        return ""
    return f"{clock[1] or clock[4] or 0}:{int(clock[2] or clock[3] or clock[5]):02}"


def _are_serials(moments: Array, lengths: Array) -> bool:
    """Whether these are stamps that have lost their format, as 46156.3333 has, most of them less than a day apart."""
    in_range = (moments >= _SERIALS.start) & (moments < _SERIALS.stop)
    return bool(in_range.all() and (moments % 1).any() and (lengths < 1).sum() > (lengths >= 1).sum())


def _between_numbers(start: Column, end: Column, marks: Marks, notes: list[str]) -> Quantities:
    first, last = (found.values for found in quantities.read({"start": start, "end": end}, marks, None, notes).values())
    if (last < first).any():
        raise _misfit(start, end, last < first, "is before")
    known = np.concatenate([values[values > 0] for values in (first, last)])
    if not stated_unit(start.name) and _are_serials(known, last - first):
        notes.append("Starts and ends were read as a spreadsheet's serial numbers, which count days.")
        return Quantities(np.round((last - first) * MILLISECONDS["days"]), np.ones(len(first), bool))
    digits = set(np.unique(np.floor(np.log10(known)) + 1).astype(int).tolist()) or {1}
    # The difference of two long numbers ends in noise, where their own digits end.
    lengths = np.round(last - first, min(15 - max(digits), 100))
    unix = _UNIX_DIGITS.get(max(digits)) if len(digits) == 1 and not stated_unit(start.name) else None
    notes.append(f"Starts and ends were read as {f'Unix times in {unix}' if unix else 'plain numbers'}.")
    return Quantities(lengths * MILLISECONDS[unix] if unix else lengths, np.full(len(lengths), bool(unix)))
