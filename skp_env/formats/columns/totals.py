"""Leaving out the rows of totals that people and spreadsheets put below a table, or below each of its groups."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import quoted
from skp_env.formats.columns import quantities, stamps
from skp_env.formats.columns.header import TOTAL_WORDS, says_total, words
from skp_env.formats.columns.records import Column, totals_note
from skp_env.formats.grids.grid import Cell

_WORD = "|".join(TOTAL_WORDS)
_TOTAL_OF_GROUP = re.compile(rf"\W*(?:{_WORD})\b\W*(?:for |of )?(.*)|(.*)\b(?:{_WORD})\W*", re.IGNORECASE)
_MENTION = re.compile(rf"{_WORD}|average|mean|median", re.IGNORECASE)

_SUM_TOLERANCE = 0.02
"""A total may differ from the sum of its rows by this share, since those may have been rounded."""


def without_totals(columns: Mapping[str, Column], label_roles: Sequence[str], notes: list[str]) -> dict[str, Column]:
    """Return the columns without their rows of totals.

    Args:
        label_roles: The columns, other than that of the items, in which the word 'Total' marks such a row.
    """
    is_total = np.zeros(len(next(iter(columns.values())).codes), bool)
    for role in label_roles:
        is_total |= columns[role].flag_rows(_is_summary_label)
    if "item" in columns:
        is_total |= _totals_among_items(columns, is_total, notes)
    else:
        # In a table with a column for each item, any column of text may hold the labels of the rows.
        for column in columns.values():
            if not quantities.can_be(column.cell(0), "size"):
                is_total |= column.flag_rows(says_total)
    if not is_total.any() or is_total.all():
        return dict(columns)
    any_column = next(iter(columns.values()))
    notes.append(totals_note([any_column.row_label(row) for row in np.flatnonzero(is_total).tolist()]))
    return {role: column.select(~is_total) for role, column in columns.items()}


def _group_of(cell: Cell) -> str | None:
    """Return 'Monday' for 'Monday Total' or 'Total for Monday', and None for a cell that has no such form."""
    if not isinstance(cell, str) or not _MENTION.search(cell):
        return None
    found = _TOTAL_OF_GROUP.fullmatch(cell[:200])
    return (found[1] or found[2] or "").strip() if found else None


def _is_summary_label(cell: Cell) -> bool:
    """Whether a cell that should name a run says that its row sums up others."""
    if not isinstance(cell, str) or not _MENTION.search(cell):
        return False
    return says_total(cell) or _group_of(cell) is not None or words(cell) in (["average"], ["mean"], ["median"])


def _totals_among_items(columns: Mapping[str, Column], known: Array, notes: list[str]) -> Array:
    """Flag the rows that have a total in the place of an item. `known` flags those that are already found.

    An item may really be called 'sum' or 'Total hip', so the name is not enough.
    """
    items = columns["item"]
    is_total = np.zeros(len(items.codes), bool)
    mentions = items.flag_rows(lambda cell: isinstance(cell, str) and bool(_MENTION.search(cell)))
    rows = [row for row in np.flatnonzero(mentions & ~known).tolist() if _is_named_as_total(columns, row)]
    if not rows:
        return is_total
    is_total[rows] = True
    last_row = len(items.codes) - 1
    if rows == [last_row] or _end_their_runs(columns.get("run"), rows):
        return is_total
    if "size" in columns:
        sizes = np.array([quantities.rough_size(cell) for cell in columns["size"].cells])[columns["size"].codes]
        sums = _are_sums(sizes, is_total | known, rows)
    else:
        # A row of totals has no start.
        sums = ["start" in columns and quantities.is_missing(columns["start"].cell(row)) for row in rows]
    # One total may be mistyped or out of date, so the rows are judged together.
    if 2 * sum(sums) > len(rows):
        return is_total
    notes.append(
        f"Warning: {quoted(items.cell(rows[0]))} on {items.row_label(rows[0])} was taken as an item, "
        "since it is not the sum of the rows above it. If it is a total, remove such rows."
    )
    # A name that stands only in the last row is a total all the same.
    is_total[:] = False
    is_total[last_row] = rows[-1] == last_row and (items.codes == items.codes[last_row]).sum() == 1
    return is_total


def _is_named_as_total(columns: Mapping[str, Column], row: int) -> bool:
    """Whether a row's item is 'Total', or the total of a date or of the item or run in the row above."""
    cell = columns["item"].cell(row)
    if says_total(cell):
        return True
    group = _group_of(cell)
    if not group or row == 0:
        return False
    above = [words(str(columns[role].cell(row - 1))) for role in ("item", "run") if role in columns]
    return words(group) in above or stamps.is_dated(group)


def _end_their_runs(runs: Column | None, rows: list[int]) -> bool:
    """Whether each of these rows comes after the last row of a run."""
    if runs is None or rows[0] == 0:
        return False
    among = set(rows)
    return all(
        row + 1 == len(runs.codes) or row + 1 in among or runs.codes[row + 1] != runs.codes[row - 1] for row in rows
    )


def _are_sums(sizes: Array, is_total: Array, rows: list[int]) -> list[bool]:
    """For each of these rows, tell whether its size is missing, or the sum of its group or of all rows above it."""
    running = np.where(is_total, 0, np.nan_to_num(sizes, posinf=0)).cumsum()
    verdicts = []
    at_last_total = 0.0
    for row in rows:
        candidates = running[row] - at_last_total, running[row]
        is_sum = any(math.isclose(sizes[row], candidate, rel_tol=_SUM_TOLERANCE) for candidate in candidates)
        verdicts.append(is_sum or math.isnan(sizes[row]))
        at_last_total = running[row]
    return verdicts
