"""Settling the one unit and the time format of a log's sizes, from its kind of file, its header and the options."""

import re

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted
from skp_env.formats.columns import header, names
from skp_env.formats.columns.quantities import Quantities
from skp_env.formats.columns.records import Column
from skp_env.formats.parsing.options import ReaderOptions
from skp_env.formats.parsing.units import MILLISECONDS, counts_days, from_milliseconds, time_unit

_CLOCK_WITHOUT_COLON = re.compile(r"\d+[.,]\d\d?|\d{1,4}[0-5]\d")


def time_format(title: str, options: ReaderOptions) -> str | None:
    """Return the time format that the header of the sizes or the option states. They must not disagree."""
    stated = header.stated_time_format(title)
    if stated and options.time_format not in (None, stated):
        raise InputError(f"the column {quoted(title)} says {stated}, but --time-format says {options.time_format}")
    return stated or options.time_format


def refuse_clocks_without_colons(column: Column, sizes: Quantities, title: str, options: ReaderOptions) -> None:
    """Under a stated time format, refuse a size such as 1.30 or 130, which may stand for 1:30.

    It is a plain number if it has a unit, and the format is there for other cells or for a setting.
    """
    stated = time_format(title, options)
    if not stated:
        return
    has_unit = options.unit or header.stated_unit(title)
    if has_unit and (sizes.timed.any() or options.a_setting_needs_time_format):
        return
    in_doubt = column.flag_rows(lambda cell: bool(_CLOCK_WITHOUT_COLON.fullmatch(names.clean(cell))))
    if in_doubt.any():
        row = int(in_doubt.argmax())
        source = "--time-format" if options.time_format else "the header"
        remedy = (
            "give its --unit" if sizes.timed.any() or options.a_setting_needs_time_format else f"do not state {stated}"
        )
        raise InputError(
            f"{column.place(row)}: {quoted(column.cell(row))} has no colon, but {source} says {stated}; "
            f"write it with one, or if it is a plain number, {remedy}"
        )


def warn_of_days(column: Column | None, unit: str | None, options: ReaderOptions, notes: list[str]) -> None:
    """Warn that a day in a size or a setting was taken as 24 hours, since time trackers mean a working day by it.

    Args:
        column: The sizes, if any of them is a duration.
    """
    if options.day_length:
        return
    examples = []
    if column is not None:
        examples += [quoted(cell) for cell in column.cells if isinstance(cell, str) and counts_days(cell)]
    if unit != "days":
        examples += [f"{flag} {quoted(text)}" for flag, text in options.typed_durations().items() if counts_days(text)]
    if examples:
        notes.append(
            f"Warning: a day was taken as 24 hours, as in {examples[0]}. For working days give their length, "
            "such as --day-length 8h."
        )


def in_header_unit(sizes: Quantities, title: str, options: ReaderOptions, notes: list[str]) -> tuple[str | None, Array]:
    """Return the unit and the sizes of a column with this header. Durations are converted, but no plain number is."""
    stated = header.stated_unit(title)
    if stated and options.unit and time_unit(stated) != options.unit:
        raise InputError(
            f"the column {quoted(title)} is in {stated}, but --unit says {options.unit}; "
            "leave --unit out, or rename the column"
        )
    if stated:
        notes.append(f"Sizes are in {stated}, as the header says.")
    unit = options.unit or stated
    if not sizes.timed.any():
        return unit, sizes.values
    target = time_unit(unit or "minutes")
    if not target:
        raise InputError(f"the column {quoted(title)} is in {unit}, but holds durations")
    note = f"Durations were converted to {target}"
    if not unit:
        if (~sizes.timed & ~np.isnan(sizes.values)).any():
            note += f", and the plain numbers among them were taken as {target}"
        note += "; --unit chooses another unit"
    notes.append(f"{note}.")
    return target, np.where(sizes.timed, from_milliseconds(sizes.values, target, options.day_length), sizes.values)


def from_fixed_unit(sizes: Quantities, fixed: str, options: ReaderOptions, notes: list[str]) -> tuple[str, Array]:
    """Return the unit and the sizes of a kind of file whose plain numbers are always in the unit `fixed`."""
    unit = options.unit or fixed
    if unit == fixed:
        return unit, np.where(sizes.timed, from_milliseconds(sizes.values, unit), sizes.values)
    notes.append(f"Times were converted to {unit}.")
    lengths = np.where(sizes.timed, sizes.values, sizes.values * MILLISECONDS[fixed])
    return unit, from_milliseconds(lengths, unit, options.day_length)
