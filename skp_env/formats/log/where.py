"""The option `where`, which keeps only some of a log's rows."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted, suggestion
from skp_env.formats.columns import names, stamps
from skp_env.formats.columns.header import base_role
from skp_env.formats.columns.records import Column, agree, some
from skp_env.formats.columns.stamps import Stamp, StampArrays
from skp_env.formats.grids.grid import Cell
from skp_env.formats.parsing.numerals import numeric_label, tidy
from skp_env.formats.parsing.options import ReaderOptions

_MOST_COMPARED = 10_000
"""A value that matches nothing is compared with this many cells, to suggest one. More would take longer."""


def role(column: str) -> str:
    """Name the role of a column that `where` tests."""
    return f"where {column}"


def is_role(name: str) -> bool:
    """Whether a role is that of a column that `where` tests."""
    return base_role(name) == "where"


def keep(
    columns: Mapping[str, Column], positions: Mapping[str, int], options: ReaderOptions, notes: list[str]
) -> dict[str, Column]:
    """Return the other columns, with only the rows that meet the conditions.

    Args:
        positions: The position of each role's column. It shows where the user gave two names for one column.
    """
    tested: dict[int, Column] = {}
    wanted: dict[int, list[str]] = {}
    for name, values in (options.where or {}).items():
        position = positions[role(name)]
        tested[position] = columns[role(name)]
        wanted.setdefault(position, []).extend(values)
    rows = np.ones(len(next(iter(columns.values())).codes), bool)
    for position, column in tested.items():
        rows &= _rows_with_any(column, wanted[position], options, notes)
    if tested:
        asked = " and ".join(f"{quoted(tested[k].name)} is {' or '.join(map(quoted, wanted[k]))}" for k in tested)
        if not rows.any():
            raise InputError(f"--where leaves nothing: there is no row in which {asked}")
        notes.append(f"Kept the {rows.sum():,} of {len(rows):,} rows in which {asked}.")
    return {name: column.select(rows) for name, column in columns.items() if not is_role(name)}


def _rows_with_any(column: Column, values: list[str], options: ReaderOptions, notes: list[str]) -> Array:
    """Flag the rows that hold any of the values, and point out a value that none holds."""
    if not options.skip_incomplete:
        column.refuse_uncomputed()
    texts = [names.clean(cell) for cell in column.cells]
    hits = [_rows_with(column, value, options) for value in values]
    kept: Array = np.logical_or.reduce(hits)
    for value, found in zip(values, hits, strict=True):
        if not found.any():
            known = [text for text in dict.fromkeys(texts) if text]
            hint = suggestion(value, known[:_MOST_COMPARED]) or f" It holds {some(list(map(quoted, known)))}."
            if not kept.any():
                raise InputError(f"--where: no row has {quoted(value)} in the column {quoted(column.name)}.{hint}")
            notes.append(f"No row has {quoted(value)} in the column {quoted(column.name)}.{hint}")
    folded_values = {names.folded(value) for value in values}
    left_out = [texts[code] for code in np.unique(column.codes[~kept]).tolist()]
    if near := [quoted(text) for text in left_out if names.folded(text) in folded_values]:
        notes.append(f"--where left out {some(near)}, which only looks like a value that it keeps.")
    return kept


def _rows_with(column: Column, value: str, options: ReaderOptions) -> Array:
    """Flag the rows that hold one value: as text, as a date or time, or as a number."""
    same_text = column.flag_rows(partial(_is_same_text, value))
    if not any(map(str.isdigit, value)):
        return same_text
    wanted = stamps.stamp(value, options.date_order)
    if wanted is not None:
        return same_text | _rows_at(column, value, wanted, options.date_order)
    if options.date_order and stamps.is_dated(value):
        raise InputError(f"--where: {quoted(value)} is no date in the order {options.date_order} of --date-order")
    return same_text | column.flag_rows(partial(_is_same_number, tidy(value), options.decimal))


def _is_same_text(value: str, cell: Cell) -> bool:
    text = names.clean(cell)
    if value.lower() in ("true", "false"):
        return text.lower() == value.lower()
    if text or not value:
        return text == names.clean(value)
    # The cell is a word for a missing value, such as NA. Only that very word asks for it.
    return str(cell).strip() == value


def _is_same_number(value: str, stated_mark: str | None, cell: Cell) -> bool:
    """Whether a cell is that number. 1 is 1.0, but 3.1 is not 3.10, unless the source keeps no trailing zeros."""
    text = tidy(names.clean(cell))
    if isinstance(cell, float):
        return agree(text, value.replace(stated_mark or ".", "."))
    if stated_mark:
        label = numeric_label(text, stated_mark)
        return label is not None and label == (numeric_label(value, stated_mark) or numeric_label(value, "."))
    readings = [(numeric_label(text, mark), numeric_label(value, mark)) for mark in ".,"]
    return agree(text, value) and all(ours == theirs for ours, theirs in readings if ours and theirs)


def _rows_at(column: Column, value: str, wanted: Stamp, date_order: str | None) -> Array:
    """Flag the rows that are at a moment, on a day or in a month. The value's date is read as the column's are."""

    def read(cell: Cell) -> Stamp:
        if stamps.has_shape_of_date(cell) or (date_order and stamps.is_dated(cell)):
            return stamps.strictly(cell, date_order)
        return stamps.stamp(stamps.from_serial(cell), date_order) or Stamp()

    asked = Column("", [value], np.zeros(1, int), np.zeros(1, int), lambda _: "--where")
    rows, _ = stamps.settle([column, asked], [column.each(read), [wanted]], _are_within)
    return rows


def _are_within(cells: StampArrays, wanted: StampArrays) -> Array:
    extent = wanted.extents[0]
    if extent == stamps.A_MONTH:
        return _months(cells.days) == _months(wanted.days)
    if extent == stamps.A_DAY:
        return (cells.days == wanted.days) & (cells.extents != stamps.A_MONTH)
    same = cells.clocks == wanted.clocks
    for ours, theirs in (cells.days, wanted.days), (cells.zones, wanted.zones):
        same &= (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    return same


def _months(days: Array) -> Array:
    """Convert days since the epoch to months. NaN becomes numpy's NaT, which equals nothing."""
    offsets = np.where(np.isnan(days), np.timedelta64("NaT", "D"), np.nan_to_num(days).astype("timedelta64[D]"))
    return (np.datetime64(stamps.EPOCH) + offsets).astype("datetime64[M]")
