"""True bounds on what one room's list can gain at given prices, and the listing of all lists that gain enough.

The tables are the `Completions` of a single list, with a row for each group of sets of cases. Sets are grouped by
their total gain, into *levels*, and within a level by their mean size, into *bands*.
See "Several rooms" in docs/theory/booking.md.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from planners.booking.completions import Completions, RoundedSizes
from planners.booking.problem import tail_sums
from planners.booking.rooms.problem import NOBODY, RoomsProblem, WorkMeter
from planners.halting import heed
from skp_env.base.arrays import Array

_BLOCK = 64
"""A size is applied to this many columns at once. More make fewer calls, and multiply more zeros."""

_HEADROOM = 1.5
"""The levels reach to this many times the gains that a list is expected to have. All higher sets share the last."""

_WORK_PER_ENTRY = 220
"""The work, in multiplications, of copying and merging one entry of a table."""

_WORK_PER_CALL = 1e6
"""The work, in multiplications, that numpy's overhead adds to one use of a table."""

_BATCH = 2048
"""The lists that are extended together. More are quicker each, and take more memory."""

_NOISE = 1e-12
"""Values are raised by this share of the largest term in them, which is far above the error of their sums."""


class _PartialLists(NamedTuple):
    """Lists of the same length that may still grow.

    Attributes:
        items: [lists, length] Their places in the table's order, rising.
        gains: [lists] The sum of their `RoundedSizes.gains`.
        totals: [lists, columns] The distribution of their rounded total.
    """

    items: Array
    gains: Array
    totals: Array


def table_groups(problem: RoomsProblem) -> list[Array]:
    """Return the classes that can share a table, the largest room first. They allow the same cases."""
    groups: dict[tuple[bytes, float], list[int]] = {}
    for room_class in np.argsort(-problem.capacities, kind="stable").tolist():
        # A smaller room is the largest with whole steps taken off, so their fractions of a step must be equal.
        part_of_step = problem.capacities[room_class] - problem.tops[room_class] if problem.cases.rate else 0.0
        groups.setdefault((problem.allowed[room_class].tobytes(), part_of_step), []).append(room_class)
    return [np.array(classes) for classes in groups.values()]


def table_items(problem: RoomsProblem, room_class: int, wanted: Array) -> Array:
    """Return a kind for each case that is flagged in `wanted` and could be on the room's list, by rising variance.

    A table lets the later cases depend on the sizes of the earlier. That loosens the bound, least in this order.
    """
    stakes = problem.cases
    copies = problem.counts * (problem.allowed[room_class] & wanted)
    if stakes.limit < 1:
        fitting = np.where(stakes.smallest > 0, problem.tops[room_class] // np.maximum(stakes.smallest, 1), copies)
        copies = np.minimum(copies, fitting)
    order = np.lexsort([stakes.means, stakes.variances])
    return np.repeat(order, copies[order])


def table_work(problem: RoomsProblem, items: Array, grains: int, rows: float) -> float:
    """Return about the work, in multiplications, of making a `GainTable` that has this many rows."""
    stakes = problem.cases
    top = int(problem.tops.max())
    columns = top // (top // grains + 1) + 2
    spans = np.minimum((stakes.largest - stakes.smallest)[items] / (top + 1), 1) * columns + _BLOCK
    tables = int(stakes.has_costs) + int(stakes.limit < 1)
    return float((tables * rows * columns * (spans + _WORK_PER_ENTRY) + 10 * _WORK_PER_CALL).sum())


class GainTable:
    """Bounds the gains, less the expected cost, of every list that some items make in a room or a smaller one."""

    def __init__(
        self, problem: RoomsProblem, room_class: int, items: Array, gains: Array, grains: int, meter: WorkMeter
    ) -> None:
        """Round the sizes. `items` comes from `table_items`, and `gains` is by kind and never negative."""
        self._problem = problem
        self._items = items
        self._meter = meter
        self._room = replace(problem.in_room(room_class, items), rewards=gains[items])
        self._grid = RoundedSizes(self._room, grains)
        self._noise = _NOISE * (np.abs(self._grid.ending).max() + np.abs(self._grid.gains).sum())
        self._all = Completions.nothing(self._room, self._grid)
        self._starting_with: dict[int, Completions] = {}

    def fill(self, levels: int, usual_gains: float, bands: int = 1, for_listing: bool = False) -> None:
        """Add the items from the last to the first, and merge the sets that have the same level and band.

        Any choice of the first three arguments gives a true bound.

        Args:
            levels: The number of levels up to `usual_gains`.
            usual_gains: About the gains of the best list, before its cost.
            bands: The number of rows for each level. They keep sets apart by their mean size, and so by their spread.
                A row takes the best of its sets for each time used, so merging unlike sets loosens the bound.
            for_listing: Keep a table for each item, as `lists_above` needs.
        """
        room = self._room
        last = int(_HEADROOM * levels)
        # Row r has the level r // bands. Every item rises by a level at least, so that row 0 stays the empty set.
        rises = np.clip(np.rint(room.rewards / max(usual_gains, 1e-300) * levels), 1, last).astype(int)
        centres = _band_centres(room.means, rises, bands)
        edges = (centres[1:] + centres[:-1]) / 2
        table = self._all.rows(np.zeros((last + 1) * bands, int))
        table.rewards[1:] = -np.inf
        table.values[1:] = -np.inf
        table.risks[1:] = np.inf
        work = table_work(self._problem, self._items, self._grid.width, levels) / max(room.count, 1)
        for item in reversed(range(room.count)):
            heed(self._meter.halted)
            reached = np.flatnonzero(table.rewards > -np.inf)
            self._meter.spend(work * (len(reached) / levels + 0.05))
            longer = self._with_item(table.rows(reached), item)
            feasible = self._bounds(longer, self._empty_list(0))[0] > -np.inf
            if not feasible[0]:
                continue
            if for_listing:
                self._starting_with[item] = longer.rows(feasible)

            old_levels, old_bands = np.divmod(reached, bands)
            new_levels = old_levels + rises[item]
            new_bands = np.searchsorted(edges, (centres[old_bands] * old_levels + room.means[item]) / new_levels)
            targets = new_levels * bands + new_bands
            is_below = feasible & (new_levels < last)
            is_above = feasible & ~is_below
            # Rows of one band have distinct levels, and so distinct targets, which can be written at once.
            batches = [np.flatnonzero(is_below & (old_bands == band)) for band in range(bands)]
            for own, new, better in zip(table, longer, (np.maximum, np.maximum, np.minimum), strict=True):
                for batch in batches if own.size else ():
                    own[targets[batch]] = better(own[targets[batch]], new[batch])
                if is_above.any():
                    own[-1] = better(own[-1], better.reduce(new[is_above]))
        self._all = table.rows(table.rewards > -np.inf)

    def bound(self, room_class: int) -> float:
        """Return a value that no list in a room of this class exceeds."""
        return float(self._bounds(self._all, self._empty_list_of(room_class)).max())

    def lists_above(self, room_class: int, threshold: float) -> Iterator[tuple[Array, Array]]:
        """Yield [lists, length] kinds and [lists] bounds that cover every list that is worth more than `threshold`."""
        stack = [self._empty_list_of(room_class)]
        while stack:
            lists = stack.pop()
            last_items = lists.items[:, -1] if lists.items.size else np.full(1, NOBODY)
            growing = []
            for item, table in self._starting_with.items():
                heed(self._meter.halted)
                # A copy follows only the copy before it, so that no list is made twice.
                is_copy = item > 0 and self._items[item] == self._items[item - 1]
                rows = np.flatnonzero(last_items == item - 1 if is_copy else last_items < item)
                if not len(rows):
                    continue
                shorter = _PartialLists(*(each[rows] for each in lists))
                own, with_more = self._own_and_further_bounds(table, shorter, threshold)
                items = np.column_stack([shorter.items, np.full(len(rows), item)])
                if (own > threshold).any():
                    yield self._items[items[own > threshold]], own[own > threshold]
                if (grows := with_more > threshold).any():
                    totals = self._totals_with(shorter.totals[grows], item)
                    growing.append(_PartialLists(items[grows], shorter.gains[grows] + self._grid.gains[item], totals))
            if growing:
                joined = [np.concatenate(parts) for parts in zip(*growing, strict=True)]
                for start in range(0, len(joined[0]), _BATCH):
                    stack.append(_PartialLists(*(each[start : start + _BATCH] for each in joined)))

    @property
    def rounds_sizes(self) -> bool:
        """Whether sizes were rounded. If not, the bound that comes with a list is its value."""
        return self._grid.grain > 1

    def _own_and_further_bounds(
        self, table: Completions, lists: _PartialLists, threshold: float
    ) -> tuple[Array, Array]:
        """Bound each list with the table's first row, and with any other. Bounds up to `threshold` may be too low."""
        if self._room.has_costs or len(table.rewards) == 1:
            self._meter.spend(len(lists.gains) * (table.values.size + table.risks.size) * 1.5 + 2 * _WORK_PER_CALL)
            bounds = self._bounds(table, lists)
            return bounds[:, 0], bounds[:, 1:].max(axis=1, initial=-np.inf)

        # Without costs only the rows that gain enough matter, and lists that have gained alike need the same rows.
        own = self._bounds(table.rows(slice(1)), lists)[:, 0]
        further = np.full(len(own), -np.inf)
        order = np.argsort(lists.gains)
        for start in range(0, len(order), 4 * _BLOCK):
            rows = order[start : start + 4 * _BLOCK]
            gains = lists.gains[rows]
            enough = 1 + np.flatnonzero(table.rewards[1:] + gains[-1] > threshold - self._noise)
            if len(enough):
                further[rows] = table.rows(enough).bounds(self._room, gains, lists.totals[rows]).max(axis=1)
            self._meter.spend(1.5 * (len(rows) + 30) * (len(enough) + 100) * self._grid.width + 2 * _WORK_PER_CALL)
        return own, further

    def _bounds(self, table: Completions, lists: _PartialLists) -> Array:
        return table.bounds(self._room, lists.gains, lists.totals)

    def _empty_list_of(self, room_class: int) -> _PartialLists:
        """A smaller room is the largest one with a part already taken, which is rounded down like any size."""
        return self._empty_list((self._room.top - int(self._problem.tops[room_class])) // self._grid.grain)

    def _empty_list(self, column: int) -> _PartialLists:
        gain = self._noise - self._room.rate * self._grid.grain * column
        return _PartialLists(np.zeros((1, 0), int), np.full(1, gain), np.eye(1, self._grid.width, column))

    def _with_item(self, table: Completions, item: int) -> Completions:
        """Return `table.plus(item)`, without the products of the zeros in the item's transition."""
        chances = self._grid.chances(item)
        values = table.values
        risks = table.risks
        if values.size:
            values = _mean_ahead(values, chances, beyond=values[:, -1:]) + self._grid.gains[item]
        if risks.size:
            risks = _mean_ahead(risks, chances, beyond=risks[:, -1:])
        return Completions(table.rewards + self._room.rewards[item], values, risks)

    def _totals_with(self, totals: Array, item: int) -> Array:
        """Return the distributions of these totals with the item's size added."""
        chances = self._grid.chances(item)
        self._meter.spend(totals.size * (_WORK_PER_ENTRY + 400) + 4 * _WORK_PER_CALL)
        fitting = _mean_ahead(totals[:, -2::-1], chances, beyond=np.zeros((len(totals), 1)))[:, ::-1]
        return np.column_stack([fitting, totals @ tail_sums(chances)[-2::-1]])


def _band_centres(means: Array, rises: Array, bands: int) -> Array:
    """Return [bands] mean sizes per level, evenly spread over those that most of the items have."""
    if not len(means):
        return np.zeros(bands)
    low, high = np.quantile(means / rises, [0.05, 0.9], weights=rises, method="inverted_cdf")
    return np.linspace(low, high, bands)


def _mean_ahead(rows: Array, chances: Array, beyond: Array) -> Array:
    """Return Σ chances[x] · rows[:, t + x] for each column t, where [rows, 1] `beyond` stands for all later columns."""
    count, width = rows.shape
    sizes = np.flatnonzero(chances[:width])
    if not len(sizes):
        return np.repeat(beyond * chances.sum(), width, axis=1)
    band = chances[sizes[0] : sizes[-1] + 1]
    matrix = toeplitz(np.append(band, np.zeros(_BLOCK - 1)), np.zeros(_BLOCK))
    blocks = range(0, width, _BLOCK)
    ahead = np.empty((count, blocks[-1] + len(matrix)))
    known = width - sizes[0]
    ahead[:, :known] = rows[:, sizes[0] :]
    ahead[:, known:] = beyond
    result = np.empty((count, blocks[-1] + _BLOCK))
    for start in blocks:
        np.matmul(ahead[:, start : start + len(matrix)], matrix, out=result[:, start : start + _BLOCK])
    if len(chances) > width:
        result += beyond * chances[width:].sum()
    return result[:, :width]
