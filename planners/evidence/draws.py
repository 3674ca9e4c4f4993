"""Draws of items, and the sums that are kept of them. The sums take the same memory however many draws there were.

A tick is the unit in which all of an instance's sizes are whole numbers.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy import uint64

from planners.halting import Halt, heed
from planners.problem import Problem
from planners.run import Run
from planners.tally import batch_size
from skp_env import Simulator
from skp_env.base.arrays import Array, spans
from skp_env.base.compiled import kernel
from skp_env.problem.table import Ranges

GRID = np.unique(np.ceil(2 * 1.35 ** np.arange(80)).astype(np.int64))
"""The only numbers of draws at which an item's sizes are bounded. As they are fixed, the data may choose among them."""


class Rows(NamedTuple):
    """Single draws, with all of the first item's before those of the second, and so on.

    Attributes:
        counts: `[items]`, the number of draws of each item.
        sizes: `[draws]`, each draw's size, as an index into a list of sizes such as the problem's.
        shares: `[draws]`, each draw's reward as a share of its item's highest, so that no square underflows.
    """

    counts: Array
    sizes: Array
    shares: Array

    @property
    def starts(self) -> Array:
        """`[items]`, the position of each item's first draw."""
        return np.cumsum(self.counts) - self.counts

    @property
    def owners(self) -> Array:
        """`[draws]`, the item of each draw."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def part(self, skipped: Array | int, counts: Array) -> Rows:
        """Return `counts[i]` draws of each item i, which follow its first `skipped[i]`."""
        index = spans(self.starts + skipped, counts)
        return Rows(counts, self.sizes[index], self.shares[index])


@kernel
def _accumulate(sizes: Array, shares: Array, counts: Array, sums: Array, squares: Array, largest: Array) -> None:
    """Add draws to the last four arrays, which are `[sizes]`.

    The new draws are summed apart from the totals. Added one by one to a large total, they would lose their digits.
    """
    new = np.zeros((len(counts), 3))
    for row in range(len(sizes)):
        size = uint64(sizes[row])
        share = shares[row]
        new[size, 0] += 1
        new[size, 1] += share
        new[size, 2] += share * share
        largest[size] = max(largest[size], share)
    counts += new[:, 0]
    sums += new[:, 1]
    squares += new[:, 2]


@dataclass
class Sums:
    """All that the bounds need to know of some draws. Rewards are shares of their item's highest, as in `Rows`.

    Attributes:
        draws: `[items]`, how often each item was drawn.
        counts: `[sizes]`, how often each size came.
        shares: `[sizes]`, the sum of the rewards that came with each size.
        squares: `[sizes]`, the sum of their squares.
        largest: `[sizes]`, the largest of them.
    """

    draws: Array
    counts: Array
    shares: Array
    squares: Array
    largest: Array

    @classmethod
    def of(cls, problem: Problem, rows: Rows | None = None) -> Sums:
        """Return the sums of `rows`, or those of no draws at all."""
        sizes = len(problem.sizes)
        sums = cls(
            draws=np.zeros(problem.count, np.int64),
            counts=np.zeros(sizes),
            shares=np.zeros(sizes),
            squares=np.zeros(sizes),
            largest=np.zeros(sizes),
        )
        if rows is not None:
            sums.add(rows)
        return sums

    def add(self, rows: Rows) -> None:
        """Count further draws."""
        self.draws += rows.counts
        _accumulate(rows.sizes, rows.shares, self.counts, self.shares, self.squares, self.largest)

    @property
    def means(self) -> Array:
        """`[sizes]`, the mean reward at each size, and 0 at a size that never came."""
        return self.shares / np.maximum(self.counts, 1)

    @property
    def scatter(self) -> Array:
        """`[sizes]`, the sum of the squared distances of the rewards from their mean."""
        # The last term covers the rounding of the difference before it.
        return np.maximum(self.squares - self.shares * self.means, 0) + 1e-11 * self.squares


def rescaled(ranges: Ranges, items: Array, floor: float) -> tuple[Ranges, float]:
    """Return the ranges in units of the highest reward, and that unit. The search is then the same at every scale.

    Args:
        items: The items that count. The rewards of the others become 0.
        floor: The least that an episode can pay.
    """
    highest = ranges.reward_high[items]
    positive = highest[highest > 0]
    unit = 1.0
    # Where the figures lie very far apart, the unit gives way, so that none underflows and no square overflows.
    if len(positive):
        unit = min(float(positive.max()), 1e250 * float(positive.min()))
    unit = max(unit, -1e-50 * floor)

    low = np.zeros(len(ranges.names))
    high = np.zeros(len(ranges.names))
    low[items] = ranges.reward_low[items] / unit
    high[items] = highest / unit
    stakes = ranges.stakes._replace(cost=ranges.stakes.cost / unit, rate=ranges.stakes.rate / unit)
    return replace(ranges, reward_low=low, reward_high=high, stakes=stakes), unit


def lengths_of(problem: Problem) -> Array:
    """Return `[sizes]`, each of the problem's sizes in ticks. One that can never fit has its true length."""
    return problem.ranges.lengths[problem.ranges.spans(problem.items)]


def paying(problem: Problem) -> Array:
    """Return a flag for each of the problem's sizes, which says whether a reward can be earned at that size."""
    return problem.fits | problem.ranges.stakes.pays


class GridCounts(NamedTuple):
    """The sizes among each item's first draws, up to the last number on GRID that the item has reached.

    Attributes:
        draws: `[items]`, that number of draws.
        counts: `[sizes]`, how often each size came in those draws.
    """

    draws: Array
    counts: Array


class Draws:
    """A source of draws from a simulator, within a run's budget. It keeps count of them in `sums` and `on_grid`."""

    def __init__(self, run: Run, simulator: Simulator, problem: Problem) -> None:
        self._run = run
        self._simulator = simulator
        self._problem = problem
        highest = simulator.ranges.reward_high[problem.items]
        self._reward_units = np.where(highest > 0, highest, 1)
        self.sums = Sums.of(problem)
        self.on_grid = GridCounts(draws=np.zeros(problem.count, np.int64), counts=np.zeros(len(problem.sizes)))

    def take(self, counts: Array) -> Rows:
        """Draw item i `counts[i]` times. Raises `Halt` if the budget, the clock or the user does not allow it all."""
        problem = self._problem
        total = int(counts.sum())
        if total > self._run.samples_left:
            raise Halt
        batch = batch_size(self._simulator)
        sizes = np.empty(total, np.intp)
        rewards = np.empty(total)
        done = 0
        for item in np.flatnonzero(counts).tolist():
            end = done + counts.item(item)
            for first in range(done, end, batch):
                heed(self._run.halted)
                done = min(first + batch, end)
                sizes[first:done], rewards[first:done] = self._simulator.sample(problem.items.item(item), done - first)
        sizes += np.repeat(problem.offsets[:-1], counts)
        rewards /= np.repeat(self._reward_units, counts)
        rows = Rows(counts, sizes, rewards)
        self._update_grid_counts(rows)
        self.sums.add(rows)
        return rows

    def _update_grid_counts(self, rows: Rows) -> None:
        """Update `on_grid` for the items that pass a number on GRID with `rows`, which `sums` does not hold yet."""
        before = self.sums.draws
        reached = np.append(0, GRID)[np.searchsorted(GRID, before + rows.counts, side="right")]
        passed = reached > before
        if not passed.any():
            return
        counted = rows.part(0, np.where(passed, reached - before, 0))
        counts = self.sums.counts + np.bincount(counted.sizes, minlength=len(self.sums.counts))
        np.copyto(self.on_grid.counts, counts, where=passed[self._problem.owner])
        np.copyto(self.on_grid.draws, reached, where=passed)
