"""Which day, build or list each row belongs to, and the order of those runs."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import quoted
from skp_env.formats.columns import names, quantities, stamps
from skp_env.formats.columns.records import Column
from skp_env.formats.parsing.numerals import numeral, tidy

_WHOLE = re.compile(r"\d{1,100}", re.ASCII)


class Runs(NamedTuple):
    """The runs' names, oldest first; for each row its position in them, or -1; and what they are ordered by."""

    names: list[str]
    of_rows: Array
    order: str

    def only(self, rows: Array) -> "Runs":
        """Without the runs that have none of these rows."""
        used = np.unique(self.of_rows[rows & (self.of_rows >= 0)])
        positions = np.full(len(self.names) + 1, -1)
        positions[used] = np.arange(len(used))
        return Runs([self.names[k] for k in used.tolist()], positions[self.of_rows], self.order)

    def described(self, last: int | None, half_life: float | None) -> str:
        order = f", ordered {self.order}" if self.order else ""
        text = f"There are {len(self.names):,} runs{order}: {quoted(self.names[0])} to {quoted(self.names[-1])}."
        if len(self.names) == 1:
            return "There is one run."
        if last and last < len(self.names):
            text += f" A plan uses the last {last:,}."
        return text + (f" A row's weight halves with every {half_life:g} runs of age." if half_life else "")


def read(column: Column, date_order: str | None) -> Runs:
    """In order of their values if all are numbers or all are dates, else in order of first appearance."""
    labels = ["" if quantities.is_missing(cell) else names.clean(cell) for cell in column.cells]
    if numbers := _numbers(labels, ".") or _numbers(labels, ","):
        ranks, order = _ranks(numbers)[column.codes], "by number"
    elif dates := _dates(column):
        ranks, order = stamps.settle([column], [dates], date_order, _by_time)[0], "by date"
    else:
        firsts: dict[str, int] = {}
        rows = np.unique(column.codes, return_index=True)[1].tolist()
        for row, label in sorted(zip(rows, labels, strict=True)):
            firsts.setdefault(label, row)
        ranks, order = _ranks([firsts[label] if label else None for label in labels])[column.codes], "as they appear"
    found, rows = np.unique(ranks, return_index=True)
    # A sheet's dates come with a time.
    return Runs([labels[code].removesuffix(" 00:00:00") for code in column.codes[rows[found >= 0]]], ranks, order)


def _numbers(labels: list[str], mark: str) -> list[float | None] | None:
    # As floats, long identifiers of builds would fall together.
    values = [(int(text) if _WHOLE.fullmatch(text) else numeral(tidy(text), mark)) if text else None for text in labels]
    return None if any(value is not None and math.isnan(value) for value in values) else values


def _dates(column: Column) -> list[stamps.Stamp] | None:
    dates = []
    for cell in column.cells:
        found = stamps.stamp(cell)
        if found is None or (math.isnan(found.day_first) and math.isnan(found.month_first) and found.clock >= 0):
            return None
        dates.append(found)
    return dates


def _by_time(found: stamps.Stamps) -> Array:
    moments = found.days * stamps.DAY + found.clocks - np.nan_to_num(found.zones)
    return np.where(np.isnan(moments), -1, np.unique(moments, return_inverse=True)[1])


def _ranks(values: list[Any]) -> Array:
    positions = {value: k for k, value in enumerate(sorted(set(values) - {None}))}
    return np.array([positions.get(value, -1) for value in values])
