"""What the items that are still undecided can add to a list, for each total that the list has so far.

See "Completions" in docs/theory/booking.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse import csr_array

from planners.booking.problem import BookingProblem, tail_sums
from skp_env.base.arrays import Array

_SPARSE_BELOW = 0.02
"""An item with sizes in a smaller share of the columns is applied as a sparse matrix, which is then quicker."""

_ROUNDING = 1e-12
"""Chances are lowered by this share, so that rounding cannot rule out a list that keeps to the limit."""


class RoundedSizes:
    """The sizes rounded down to whole grains, so that every list looks at least as good as it is.

    A total of k grains is column k, and the last column stands for all totals that overrun. A list's value on this
    grid is the sum of its `gains`, plus the mean of `ending` over its total. That is so because
    (T − B)⁺ = T − B + (B − T)⁺, of which the first part adds up over the items and the last is 0 on an overrun.

    Attributes:
        grain: The steps in a grain.
        width: The number of columns.
        gains: [items] The reward, less the overtime rate times the mean rounded size.
        overruns: [columns] 1 for the last column, and 0 for the others.
        ending: [columns] What a list with this total is worth beyond its `gains`.
    """

    def __init__(self, problem: BookingProblem, grains: int) -> None:
        self._chances = problem.chances
        self.grain = problem.top // grains + 1
        self.width = problem.top // self.grain + 2
        self._columns = []
        rounded_means = np.zeros(problem.count)
        for item, (sizes, chances) in enumerate(problem.distributions()):
            fits = sizes <= problem.top
            self._columns.append(np.where(fits, sizes // self.grain, self.width - 1))
            rounded_means[item] = np.where(fits, sizes - sizes % self.grain, sizes) @ chances
        self.gains = problem.rewards - problem.rate * rounded_means
        self.overruns = np.append(np.zeros(self.width - 1), 1)
        fitting_totals = self.grain * np.arange(self.width - 1.0)
        self.ending = np.append(problem.rate * fitting_totals, problem.rate * problem.capacity - problem.cost)

    def chances(self, item: int) -> Array:
        """Return the chance that the item's size falls in each column."""
        return np.bincount(self._columns[item], self._chances[item], self.width)

    def transition(self, item: int) -> Array:
        """Return [columns, columns] chances that the item takes a total from the row's column to the other."""
        width = self.width
        chances = self.chances(item)
        sizes = np.flatnonzero(chances)
        if len(sizes) < _SPARSE_BELOW * width:
            before = np.arange(width)
            after = np.minimum(np.add.outer(before, sizes), width - 1).ravel()
            return csr_array((np.tile(chances[sizes], width), (before.repeat(len(sizes)), after)), (width, width))
        matrix = sliding_window_view(np.append(np.zeros(width - 1), chances), width)[::-1].copy()
        matrix[:, -1] = tail_sums(chances)[:width][::-1]
        return matrix


class Completions(NamedTuple):
    """A table of ways to complete a list. A row is a set of items, or the best in every respect of several sets.

    Attributes:
        rewards: [rows] The set's reward.
        values: [rows, columns] What the set adds to a list with that total. It has no columns if overruns are free.
        risks: [rows, columns] The chance that such a list then overruns. It has no columns if there is no limit.
    """

    rewards: Array
    values: Array
    risks: Array

    @classmethod
    def nothing(cls, problem: BookingProblem, grid: RoundedSizes) -> Completions:
        """Return the table whose only row is the empty set."""
        unneeded = np.zeros((1, 0))
        return cls(
            rewards=np.zeros(1),
            values=grid.ending[None, :] if problem.has_costs else unneeded,
            risks=grid.overruns[None, :] if problem.limit < 1 else unneeded,
        )

    def rows(self, which: Array | slice) -> Completions:
        """Return the table of some of the rows."""
        return Completions(self.rewards[which], self.values[which], self.risks[which])

    def joined(self, other: Completions) -> Completions:
        """Return the table with the rows of both."""
        return Completions(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def plus(self, problem: BookingProblem, grid: RoundedSizes, item: int) -> Completions:
        """Return the table in which the item is added to every set."""
        matrix = grid.transition(item).T
        return Completions(
            rewards=self.rewards + problem.rewards[item],
            values=self.values @ matrix + grid.gains[item] if problem.has_costs else self.values,
            risks=self.risks @ matrix if problem.limit < 1 else self.risks,
        )

    def merged(self, groups: list[Array] | list[slice]) -> Completions:
        """Return the table with one row for each group of rows, which is as good as any of them in every respect."""
        return Completions(
            rewards=np.array([self.rewards[group].max() for group in groups]),
            values=np.array([self.values[group].max(axis=0) for group in groups]),
            risks=np.array([self.risks[group].min(axis=0) for group in groups]),
        )

    def thinned(self, most_rows: int) -> Completions:
        """Return a table of at most this many rows, by merging those with about the same reward."""
        order = np.argsort(self.rewards)
        levels = (self.rewards[order] / (self.rewards.max() or 1) * (most_rows - 1)).astype(int)
        return self.merged(np.split(order, np.flatnonzero(np.diff(levels)) + 1))

    def bounds(self, problem: BookingProblem, gains: Array, totals: Array) -> Array:
        """Return [lists, rows] bounds on each list completed by each row; -inf where it must break the limit.

        Args:
            problem: The problem that the table was built for.
            gains: [lists] The sum of each list's `RoundedSizes.gains`.
            totals: [lists, columns] The distribution of each list's total.
        """
        added = totals @ self.values.T if problem.has_costs else self.rewards
        values = gains[:, None] + added
        if problem.limit == 1:
            return values
        return np.where(problem.allows(totals @ self.risks.T * (1 - _ROUNDING)), values, -np.inf)
