"""Telling which run each row belongs to, and putting the runs in order. A run is one day, build or list."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted
from skp_env.formats.columns import names, quantities, stamps
from skp_env.formats.columns.records import Column
from skp_env.formats.grids.grid import Cell
from skp_env.formats.parsing.numerals import numeric_label, tidy
from skp_env.formats.parsing.options import ReaderOptions


class RunOrder(NamedTuple):
    """The runs of a log.

    Attributes:
        names: The name of each run. The oldest is first.
        of_rows: [rows] The position of each row's run in `names`, or -1 if its cell is empty.
        basis: What the order goes by, as in 'by date'. It is empty if the format fixes the order.
        periods: [runs] With several columns of runs, the rank of each run's value in the first, such as its date.
    """

    names: list[str]
    of_rows: Array
    basis: str
    periods: Array | None = None

    def divided(self, column: Column) -> "RunOrder":
        """Divide each run by its values in a further column, such as the room. A row without a value gets no run."""
        labels = np.array(["" if quantities.is_missing(cell) else names.clean(cell) for cell in column.cells])
        values, value_of_cell = np.unique(labels, return_inverse=True)
        value_of_row = value_of_cell[column.codes]
        has_both = (self.of_rows >= 0) & (labels != "")[column.codes]
        pairs, pair_of_row = np.unique((self.of_rows * len(values) + value_of_row)[has_both], return_inverse=True)
        of_rows = np.full(len(has_both), -1)
        of_rows[has_both] = pair_of_row
        whole_runs, parts = np.divmod(pairs, len(values))
        run_names = [f"{self.names[run]}, {values[part]}" for run, part in zip(whole_runs, parts, strict=True)]
        periods = whole_runs if self.periods is None else self.periods[whole_runs]
        return RunOrder(run_names, of_rows, self.basis, periods)

    def first_of_period(self) -> Array | None:
        """Return [runs] the position of the first run in each run's period, or None if there is one column of runs."""
        return None if self.periods is None else np.searchsorted(self.periods, self.periods)

    def only(self, rows: Array) -> "RunOrder":
        """Leave out the runs that have none of the rows in this mask."""
        used = np.unique(self.of_rows[rows & (self.of_rows >= 0)])
        # The further entry at the end keeps -1 as -1.
        positions = np.full(len(self.names) + 1, -1)
        positions[used] = np.arange(len(used))
        periods = None if self.periods is None else self.periods[used]
        return RunOrder([self.names[k] for k in used.tolist()], positions[self.of_rows], self.basis, periods)

    def described(self, last: int | None, half_life: float | None) -> str:
        """Word the note on the runs, and on how the options `last` and `half_life` use them."""
        if len(self.names) == 1:
            return "There is one run."
        order = f", ordered {self.basis}" if self.basis else ""
        text = f"There are {len(self.names):,} runs{order}: {quoted(self.names[0])} to {quoted(self.names[-1])}."
        if self.periods is not None and (last or half_life):
            text += " Runs that share the first column's value count as one in what follows."
        if last and last < len(self.names):
            text += f" A plan uses the last {last:,}."
        if half_life:
            text += f" A row's weight halves with every {half_life:g} runs of age."
        return text


def read(column: Column, options: ReaderOptions, notes: list[str]) -> RunOrder:
    """Order the runs by their dates or by their numbers. Other labels go in the order in which they first appear."""
    labels = ["" if quantities.is_missing(cell) else names.clean(cell) for cell in column.cells]
    numbers = _as_numbers(labels, options.decimal)
    if _holds_dates(column, labels, numbers is not None, options):
        ranks = date_ranks(column, options.date_order)
        basis = "by date"
    elif numbers is not None:
        ranks, basis = _number_ranks(column, labels, numbers, notes)
    else:
        ranks = _ranks(column, [label or None for label in labels], _as_they_appear(column, labels))
        basis = "as they appear"
    found, first_rows = np.unique(ranks, return_index=True)
    # A sheet's dates come with a time.
    run_names = [labels[code].removesuffix(" 00:00:00") for code in column.codes[first_rows[found >= 0]]]
    return RunOrder(run_names, ranks, basis)


def check_against_dates(order: RunOrder, dates: Column, date_order: str | None, notes: list[str]) -> None:
    """Warn if runs that go in the file's order are contradicted by a column of dates that the user did not name."""
    found, first_rows = np.unique(order.of_rows, return_index=True)
    dates = dates.select(first_rows[found >= 0])
    dates = dates.select(dates.flag_rows(lambda cell: stamps.is_dated(cell, date_order)))
    if len(dates.codes) < 2:
        return
    try:
        steps_back = np.diff(date_ranks(dates, date_order)) < 0
    except InputError:
        evidence = "may say otherwise"
    else:
        if not steps_back.any():
            return
        row = int(steps_back.argmax())
        evidence = f"has {quoted(dates.cell(row))} before {quoted(dates.cell(row + 1))}"
    notes.append(
        f"Warning: the runs go in the file's order, so the last counts as the newest, but the column "
        f"{quoted(dates.name)} {evidence}. To go by its dates, give it as --run-column."
    )


def date_ranks(column: Column, date_order: str | None) -> Array:
    """Return [rows] the rank of each row's date and time among the distinct ones, or -1 where it is missing."""
    ranks, (times,) = stamps.read([column], date_order, _ranks_in_time)
    undated = np.isnan(times.days) & ~np.isnan(times.clocks)
    if undated.any():
        row = int(undated.argmax())
        raise InputError(f"{column.place(row)}: {quoted(column.cell(row))} is a time with no date")
    if times.zone_codes.any():
        rows = np.argsort(ranks, kind="stable")
        in_doubt = stamps.zones_in_doubt(times.zone_codes[rows[:-1]], times.zone_codes[rows[1:]])
        # No two zones are a whole day apart, so only runs that are closer than that could change places.
        in_doubt &= np.diff(_moments(times)[rows]) < stamps.DAY
        if in_doubt.any():
            row, following = rows[in_doubt.argmax() :][:2]
            raise InputError(
                f"{column.place(row)}: {quoted(column.cell(row))} may be before or after "
                f"{quoted(column.cell(following))}; write an offset such as +05:30 in place of the zone's name"
            )
    return ranks


def _moments(times: stamps.StampArrays) -> Array:
    return times.days * stamps.DAY + times.clocks - np.nan_to_num(times.zones)


def _ranks_in_time(times: stamps.StampArrays) -> Array:
    moments = _moments(times)
    _, ranks = np.unique(moments, return_inverse=True)
    return np.where(np.isnan(moments), -1, ranks)


def _holds_dates(column: Column, labels: list[str], are_numbers: bool, options: ReaderOptions) -> bool:
    """Whether the runs are meant to be dates. A cell that is none is then an error, and no reason to give up."""
    order = options.date_order
    values_to_keep = [value for values in (options.where or {}).values() for value in values]
    order_has_other_use = options.start_column or any(stamps.is_dated(value, order) for value in values_to_keep)
    if order and not order_has_other_use:
        return True
    cells = [cell for cell, label in zip(column.cells, labels, strict=True) if label]
    if (order or not are_numbers) and all(stamps.is_dated(cell, order) for cell in cells):
        return True
    return not are_numbers and 2 * sum(map(_is_meant_as_date, cells)) >= len(cells)


def _is_meant_as_date(cell: Cell) -> bool:
    # 10.11.12 is a date, but it may as well be a version.
    may_be_version = str(cell).replace(".", "").isdigit()
    return stamps.has_shape_of_date(cell) or (stamps.is_dated(cell) and not may_be_version)


def _as_numbers(labels: list[str], stated_mark: str | None) -> list[tuple[float, str] | None] | None:
    """Read each label with `numeric_label`, if all are numbers under one mark. An empty label becomes None."""
    for mark in stated_mark or ".,":
        numbers = [numeric_label(tidy(label), mark) if label else None for label in labels]
        if numbers.count(None) == labels.count(""):
            return numbers
    return None


def _number_ranks(
    column: Column, labels: list[str], numbers: list[tuple[float, str] | None], notes: list[str]
) -> tuple[Array, str]:
    """Order runs whose labels are numbers, and warn if the file has them in another order."""
    in_file = _as_they_appear(column, numbers)
    by_number = sorted(in_file)
    has_decimals = any(decimals for _, decimals in in_file)
    if in_file == by_number:
        return _ranks(column, numbers, by_number), "by number"

    before, after = next(pair for pair in pairwise(in_file) if pair[0] > pair[1])
    evidence = f"{quoted(labels[numbers.index(before)])} comes before {quoted(labels[numbers.index(after)])}"
    if has_decimals and _rise_as_versions_or_days(in_file):
        notes.append(
            f"Warning: in the column {quoted(column.name)}, {evidence}, against their order as numbers. "
            "They look like versions, or like days and months, so the runs go in the file's order."
        )
        return _ranks(column, numbers, in_file), "as they appear"
    ranks = _ranks(column, numbers, by_number)
    # Where the rows of the runs are mixed, as in a file sorted by item, the file has no order of runs to contradict.
    blocks = 1 + np.count_nonzero(np.diff(ranks[ranks >= 0]))
    if has_decimals or blocks == len(in_file):
        notes.append(
            f"Warning: the runs go in the order of their numbers, although in the file {evidence}. "
            "If a higher number is not a later run, give a column of dates as --run-column."
        )
    return ranks, "by number"


def _rise_as_versions_or_days(numbers: list[tuple[float, str]]) -> bool:
    """Whether labels rise when read as 1.9 and 1.10 are, or as 31.01 and 01.02 are."""
    if not all(decimals.isdigit() and len(decimals) <= 4 for _, decimals in numbers if decimals):
        return False
    versions = [(value // 1, int(decimals or 0)) for value, decimals in numbers]
    if versions == sorted(versions):
        return True
    if not all(1 <= day <= 31 and 1 <= month <= 12 for day, month in versions):
        return False
    # Months are counted from the first, so that January may follow December.
    first_month = versions[0][1]
    days = [((month - first_month) % 12, day) for day, month in versions]
    return days == sorted(days)


def _as_they_appear(column: Column, keys: Sequence[Any]) -> list[Any]:
    """List the distinct keys in the order of their first rows. `keys` has one for each cell, and empty ones go."""
    _, first_rows = np.unique(column.codes, return_index=True)
    return list(dict.fromkeys(keys[code] for code in np.argsort(first_rows).tolist() if keys[code]))


def _ranks(column: Column, keys: Sequence[Any], ordered: list[Any]) -> Array:
    """Return [rows] the position of each row's key in `ordered`, or -1."""
    positions = {key: k for k, key in enumerate(ordered)}
    return np.array([positions.get(key, -1) for key in keys])[column.codes]
