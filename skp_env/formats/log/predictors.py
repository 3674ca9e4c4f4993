"""Reading what a forecast goes by: the estimates and the columns of `by`, in a log and in today's list."""

import re
from collections.abc import Mapping

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, printable, quoted
from skp_env.formats.columns import header, names, quantities
from skp_env.formats.columns.quantities import Quantities
from skp_env.formats.columns.records import Column
from skp_env.formats.grids.grid import Cell
from skp_env.formats.log import sizes
from skp_env.formats.log.today import Today
from skp_env.formats.parsing.options import ReaderOptions
from skp_env.formats.parsing.units import from_milliseconds, time_unit

_OTHER_UNIT_FROM = 20
"""Typical figures that differ by this factor are taken to be in different units. No estimator is so far off."""

_WHOLE_WITH_DECIMALS = re.compile(r"(\d+)\.0+")


def in_unit_of_sizes(column: Column, found: Quantities, unit: str | None, options: ReaderOptions) -> Array:
    """Return [rows] the estimates. Durations are converted to `unit`, and a header in another unit is refused."""
    stated = header.stated_unit(column.name)
    if stated and unit and (time_unit(stated) or stated) != (time_unit(unit) or unit):
        raise InputError(
            f"{column.place(0)}: the estimates are in {stated}, but the sizes are in {unit}; convert them to one unit"
        )
    if not found.timed.any():
        return found.values
    target = time_unit(unit) if unit else None
    if not target:
        row = int(found.timed.argmax())
        sizes_are = f"are in {unit}" if unit else "have no unit; say what they are in with --unit"
        raise InputError(
            f"{column.place(row)}: {quoted(str(column.cell(row)))} is a duration, but the sizes {sizes_are}"
        )
    return np.where(found.timed, from_milliseconds(found.values, target, options.day_length), found.values)


def refuse_other_unit(column: Column, estimates: Array, row_sizes: Array) -> None:
    """Refuse a log whose estimates are so far from its sizes that they must be in another unit."""
    rows = np.flatnonzero((estimates > 0) & (row_sizes > 0))
    if not len(rows):
        return
    ratios = row_sizes[rows] / estimates[rows]
    middle = int(np.argsort(ratios)[len(rows) // 2])
    if not 1 / _OTHER_UNIT_FROM < ratios[middle] < _OTHER_UNIT_FROM:
        row = rows[middle]
        raise InputError(
            f"{column.place(row)}: the estimate is {estimates[row]:g} and the size is {row_sizes[row]:g}, as is "
            "typical of this log. They seem to be in different units; convert them to one"
        )


def listed_estimates(today: Today, unit: str | None, logged: Array, options: ReaderOptions, notes: list[str]) -> Array:
    """Return the estimate in each row of today's list, or NaN. `logged` has the estimates of the log."""
    column = today.columns["estimate"]
    try:
        time_format = sizes.time_format(column.name, options)
        found = quantities.read({"estimate": column}, today.marks, time_format, notes, options.day_length)["estimate"]
        estimates = in_unit_of_sizes(column, found, unit, options)
        _refuse_unlike_log(column, estimates, logged)
        for entry in today.entries:
            if options.reward == "estimate" and entry.reward is None and np.isnan(estimates[entry.row]):
                raise InputError(f"{column.place(entry.row)}: the estimate is missing, and --reward estimate needs it")
    except InputError as error:
        raise InputError(f"{printable(today.source)}: {error}") from None
    return estimates


def _refuse_unlike_log(column: Column, listed: Array, logged: Array) -> None:
    """Refuse a list whose estimates all lie outside those of the log, and typically far from them."""
    rows = np.flatnonzero(listed > 0)
    logged = logged[logged > 0]
    if not len(rows) or not len(logged):
        return
    ratio = np.median(listed[rows]) / np.median(logged)
    all_below = ratio <= 1 / _OTHER_UNIT_FROM and listed[rows].max() < logged.min()
    all_above = ratio >= _OTHER_UNIT_FROM and listed[rows].min() > logged.max()
    if all_below or all_above:
        raise InputError(
            f"{column.place(rows[0])}: the estimate is {listed[rows[0]]:g}, but the log's go from {logged.min():g} "
            f"to {logged.max():g}. The list's seem to be in another unit; convert them to the log's"
        )


def levels(roles: list[str], *files: Mapping[str, Column]) -> tuple[list[list[str]], list[Array]]:
    """Number the values in the columns of `by`, alike in all files. An empty cell is a value like any other.

    Returns:
        For each role, its values as they were first spelt; and for each file, `[rows, roles]` the value of each row.
    """
    spellings: list[list[str]] = []
    codes = [np.empty((len(next(iter(columns.values())).codes), len(roles)), np.int64) for columns in files]
    for place, role in enumerate(roles):
        numbers: dict[str, int] = {}
        spellings.append([])
        for columns, of_rows in zip(files, codes, strict=True):
            column = columns[role]
            column.refuse_uncomputed()
            of_cells = []
            for value in map(_level, column.cells):
                of_cells.append(numbers.setdefault(names.folded(value), len(numbers)))
                if len(numbers) > len(spellings[-1]):
                    spellings[-1].append(value)
            of_rows[:, place] = np.array(of_cells)[column.codes]
    return spellings, codes


def _level(cell: Cell) -> str:
    """Return a cell as a name. Programs write a column of whole numbers as 58.0 as soon as one of them is missing."""
    name = names.clean(cell)
    whole = _WHOLE_WITH_DECIMALS.fullmatch(name)
    return whole[1] if whole else name
