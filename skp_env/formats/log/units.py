"""The one unit of a log's sizes, from its format, its header or the options."""

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted
from skp_env.formats.columns import header
from skp_env.formats.columns.quantities import Quantities
from skp_env.formats.parsing.options import Options
from skp_env.formats.parsing.units import MILLISECONDS, from_milliseconds, time_unit


def time_format(title: str, options: Options) -> str | None:
    stated = header.stated_time_format(title)
    if stated and options.time_format not in (None, stated):
        raise InputError(f"the column {quoted(title)} says {stated}, but --time-format says {options.time_format}")
    return stated or options.time_format


def as_headed(sizes: Quantities, title: str, options: Options, notes: list[str]) -> tuple[str | None, Array]:
    """The unit and the sizes of a column with this heading. Durations are converted, and plain numbers are not."""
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
    if not (target := time_unit(unit or "minutes")):
        raise InputError(f"the column {quoted(title)} is in {unit}, but holds durations")
    mixed = not unit and (~sizes.timed & ~np.isnan(sizes.values)).any()
    also = f", and the plain numbers among them were taken as {target}" if mixed else ""
    notes.append(f"Durations were converted to {target}{also}{'' if unit else '; --unit chooses another unit'}.")
    return target, np.where(sizes.timed, from_milliseconds(sizes.values, target), sizes.values)


def converted(sizes: Quantities, fixed: str, options: Options, notes: list[str]) -> tuple[str, Array]:
    """The unit and the sizes of a format whose plain numbers are always in the unit `fixed`."""
    unit = options.unit or fixed
    if unit == fixed:
        return unit, np.where(sizes.timed, from_milliseconds(sizes.values, unit), sizes.values)
    notes.append(f"Times were converted to {unit}.")
    return unit, from_milliseconds(np.where(sizes.timed, sizes.values, sizes.values * MILLISECONDS[fixed]), unit)
