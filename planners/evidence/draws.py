"""Draws, and the sums that are kept of them. The sums take the same memory however many draws there were."""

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
"""The only counts at which an item's sizes are bounded. As they are fixed, the data may choose among them."""


class Rows(NamedTuple):
    """`counts[i]` draws of each item, item after item.

    A size is its index among the problem's. A reward is a share of its item's highest, so that no square underflows.
    """

    counts: Array
    sizes: Array
    shares: Array

    @property
    def starts(self) -> Array:
        return np.cumsum(self.counts) - self.counts

    def part(self, skipped: Array | int, counts: Array) -> Rows:
        """So many rows of each item, after those that are skipped."""
        index = spans(self.starts + skipped, counts)
        return Rows(counts, self.sizes[index], self.shares[index])


@kernel
def _accumulate(sizes: Array, shares: Array, counts: Array, sums: Array, squares: Array, largest: Array) -> None:
    """The new rows are summed apart from the totals, which would lose their digits one by one."""
    new = np.zeros((len(counts), 3))
    for row in range(len(sizes)):
        size, share = uint64(sizes[row]), shares[row]
        new[size, 0] += 1
        new[size, 1] += share
        new[size, 2] += share * share
        largest[size] = max(largest[size], share)
    counts += new[:, 0]
    sums += new[:, 1]
    squares += new[:, 2]


@dataclass
class Sums:
    """For each size: how often it was drawn, and the sum, the sum of squares and the largest of its shares."""

    draws: Array
    counts: Array
    shares: Array
    squares: Array
    largest: Array

    @classmethod
    def of(cls, problem: Problem, rows: Rows | None = None) -> Sums:
        sums = cls(np.zeros(problem.count, np.int64), *np.zeros((4, len(problem.sizes))))
        if rows:
            sums.add(rows)
        return sums

    def add(self, rows: Rows) -> None:
        self.draws += rows.counts
        _accumulate(rows.sizes, rows.shares, self.counts, self.shares, self.squares, self.largest)

    @property
    def means(self) -> Array:
        return self.shares / np.maximum(self.counts, 1)

    @property
    def scatter(self) -> Array:
        """The sum of squares about the mean. The last term covers the rounding of the difference before it."""
        return np.maximum(self.squares - self.shares * self.means, 0) + 1e-11 * self.squares


def rescaled(ranges: Ranges, items: Array, floor: float) -> tuple[Ranges, float]:
    """The ranges in units of the highest reward of `items`, and that unit. All is then the same at every scale."""
    positive = ranges.reward_high[items][ranges.reward_high[items] > 0]
    # Where the figures lie very far apart, the unit gives way, so that none underflows and no square overflows.
    unit = min(float(positive.max()), 1e250 * float(positive.min())) if len(positive) else 1.0
    unit = max(unit, -1e-50 * floor)
    low, high = np.zeros((2, len(ranges.names)))
    low[items], high[items] = ranges.reward_low[items] / unit, ranges.reward_high[items] / unit
    stakes = ranges.stakes._replace(cost=ranges.stakes.cost / unit, rate=ranges.stakes.rate / unit)
    return replace(ranges, reward_low=low, reward_high=high, stakes=stakes), unit


def lengths_of(problem: Problem) -> Array:
    """Each size in ticks, as the rules take it."""
    return problem.ranges.lengths[problem.ranges.spans(problem.items)]


def paying(problem: Problem) -> Array:
    """The sizes at which a reward can be earned."""
    return problem.fits | problem.ranges.stakes.pays


class Draws:
    """The simulator's draws, within the budget. `on_grid` holds each item's first so many, for a count on GRID."""

    def __init__(self, run: Run, simulator: Simulator, problem: Problem) -> None:
        self._run, self._simulator, self._problem = run, simulator, problem
        highest = simulator.ranges.reward_high[problem.items]
        self._highest = np.where(highest > 0, highest, 1)
        self.sums = Sums.of(problem)
        self.on_grid = np.zeros(problem.count, np.int64), np.zeros(len(problem.sizes))

    def take(self, counts: Array) -> Rows:
        """Fresh rows. Raises Halt if the budget, the clock or the user does not allow them all."""
        problem, batch, total = self._problem, batch_size(self._simulator), int(counts.sum())
        if total > self._run.samples_left:
            raise Halt
        sizes, rewards, done = np.empty(total, np.intp), np.empty(total), 0
        for item in np.flatnonzero(counts).tolist():
            end = done + counts.item(item)
            for first in range(done, end, batch):
                heed(self._run.halted)
                done = min(first + batch, end)
                sizes[first:done], rewards[first:done] = self._simulator.sample(problem.items.item(item), done - first)
        sizes += np.repeat(problem.offsets[:-1], counts)
        rewards /= np.repeat(self._highest, counts)
        rows = Rows(counts, sizes, rewards)
        self._mark_grid(rows)
        self.sums.add(rows)
        return rows

    def _mark_grid(self, rows: Rows) -> None:
        before, (draws, counts) = self.sums.draws, self.on_grid
        reached = np.append(0, GRID)[np.searchsorted(GRID, before + rows.counts, side="right")]
        if (passed := reached > before).any():
            first = rows.part(0, (reached - before) * passed)
            total = self.sums.counts + np.bincount(first.sizes, minlength=len(counts))
            np.copyto(counts, total, where=passed[self._problem.owner])
            np.copyto(draws, reached, where=passed)
