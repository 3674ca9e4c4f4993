"""What the items that are still open can add to a list, for each total that it has so far."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from planners.booking.grid import Grid
from planners.booking.menu import Menu
from skp_env.base.arrays import Array

_SPARSE_BELOW = 0.02
"""An item with sizes in a smaller share of the columns is applied as a sparse matrix, which is then quicker."""


def transition(grid: Grid, item: int) -> Array:
    """The chance that an item takes the total from the column of a row to each other one."""
    chances = grid.chances(item)
    sizes, before = np.flatnonzero(chances), np.arange(grid.width)
    after = np.minimum(np.add.outer(before, sizes), grid.width - 1).ravel()
    matrix = csr_array((np.tile(chances[sizes], grid.width), (before.repeat(len(sizes)), after)), (grid.width,) * 2)
    return matrix if len(sizes) < _SPARSE_BELOW * grid.width else matrix.toarray()


class Completions(NamedTuple):
    """A row is a set of items, or the best in every respect of several sets. A column is the total before them.

    `values` has no columns if overruns are free, and `risks` none if any chance of them is allowed.
    """

    rewards: Array
    values: Array
    risks: Array

    @classmethod
    def nothing(cls, menu: Menu, grid: Grid) -> Completions:
        values, risks = grid.ending[None, :], grid.overruns[None, :]
        return cls(np.zeros(1), values if menu.priced else values[:, :0], risks if menu.limit < 1 else risks[:, :0])

    def rows(self, which: Array | slice) -> Completions:
        return Completions(*(each[which] for each in self))

    def joined(self, other: Completions) -> Completions:
        return Completions(*map(np.concatenate, zip(self, other, strict=True)))

    def plus(self, menu: Menu, grid: Grid, item: int) -> Completions:
        matrix = transition(grid, item)
        values, risks = (table @ matrix.T if table.shape[1] else table for table in (self.values, self.risks))
        return Completions(self.rewards + menu.rewards[item], values + grid.gains[item], risks)

    def merged(self, groups: list[Array] | list[slice]) -> Completions:
        return Completions(
            np.array([self.rewards[group].max() for group in groups]),
            np.array([self.values[group].max(axis=0) for group in groups]),
            np.array([self.risks[group].min(axis=0) for group in groups]),
        )

    def thinned(self, levels: int) -> Completions:
        """With at most so many rows: those of about the same reward become one."""
        order = np.argsort(self.rewards)
        level = (self.rewards[order] / (self.rewards.max() or 1) * (levels - 1)).astype(int)
        return self.merged(np.split(order, np.flatnonzero(np.diff(level)) + 1))

    def bounds(self, menu: Menu, gains: Array, totals: Array) -> Array:
        """For each list so far and each row, a bound on their value together; -inf where they must break the limit."""
        values = gains[:, None] + (totals @ self.values.T if menu.priced else self.rewards)
        return np.where(menu.allows(totals @ self.risks.T * (1 - 1e-12)), values, -np.inf) if menu.limit < 1 else values
