"""What a relaxed episode remembers of the items that it has used: for each of a few groups, their total mass.

It pays a price for each use, and gets back the most that a set of the group with that mass can have paid. A group of
one item is a flag, which holds that item to a single use.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import NamedTuple, Self

import numpy as np

from planners.problem import Model
from skp_env.base.arrays import Array

_IMPOSSIBLE = -1e300
"""The refund at a mass that no set of items has."""

_FAR = 50
"""So many temperatures behind, an option has no weight in a soft maximum."""


class Group(NamedTuple):
    """Items, the whole mass of each, and a total that no real episode exceeds."""

    items: Array
    masses: Array
    top: int

    @classmethod
    def of(cls, model: Model, items: Array, masses: Array | None = None) -> Self:
        """The top is that of the fractional knapsack on the smallest sizes, and one item that overflows."""
        masses = np.ones(len(items), np.int64) if masses is None else masses
        smallest = model.smallest[items]
        order = np.argsort(smallest / masses, kind="stable")
        fitting = np.searchsorted(np.cumsum(smallest[order]), model.capacity, side="right")
        return cls(items, masses, int(min(masses[order[: fitting + 1]].sum() + masses.max(), masses.sum())))

    def best_sets(self, prices: Array, heat: float) -> Array:
        """Row k: the most that a set of the first k items with each mass pays. With heat > 0, a soft maximum."""
        rows = np.full((len(self.items) + 1, self.top + 1), _IMPOSSIBLE)
        rows[0, 0] = 0
        for k, (mass, price) in enumerate(zip(self.masses.tolist(), prices[self.items].tolist(), strict=True)):
            rows[k + 1], without, with_it = rows[k], rows[k, mass:], rows[k, :-mass] + price
            rows[k + 1, mass:] = np.maximum(without, with_it)
            if heat:
                apart = np.minimum(np.abs(without - with_it), _FAR * heat)
                rows[k + 1, mass:] += heat * np.log1p(np.exp(-apart / heat))
        return rows

    def refunded(self, prices: Array, heat: float, rows: Array, ends: Array) -> Array:
        """The chance that each item is in the set refunded, given `best_sets` and the chance to end at each mass."""
        chances, ends = np.zeros(len(self.items)), ends.copy()
        for k, mass in reversed(list(enumerate(self.masses.tolist()))):
            behind = np.clip(rows[k + 1, mass:] - rows[k, :-mass] - prices[self.items[k]], 0, _FAR * heat)
            taken = ends[mass:] * np.exp(-behind / heat)
            ends[mass:] -= taken
            ends[:-mass] += taken
            chances[k] = taken.sum()
        return chances


@dataclass(frozen=True)
class Counters:
    """Groups among `count` items. A row is a mass for each group, in mixed radix. An item in no group is *free*."""

    count: int
    groups: Sequence[Group] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(group.top + 1 for group in self.groups)

    @property
    def rows(self) -> int:
        return prod(self.shape)

    @cached_property
    def free(self) -> Array:
        free = np.ones(self.count, bool)
        for group in self.groups:
            free[group.items] = False
        return free

    def select(self, items: Array) -> "Counters":
        """Among some items, which rise and include all that are not free."""
        return Counters(len(items), [g._replace(items=np.searchsorted(items, g.items)) for g in self.groups])

    @cached_property
    def after(self) -> Array:
        """[row, item]: the row that playing the item leads to, or -1 if no real episode makes that move."""
        rows = np.arange(self.rows)
        after, possible = rows[:, None].repeat(self.count, 1), self.refunds(np.zeros(self.count), 0)[0] == 0
        for k, group in enumerate(self.groups):
            stride = prod(self.shape[k + 1 :])
            within = (rows // stride % (group.top + 1))[:, None] + group.masses <= group.top
            onward = np.where(within, rows[:, None] + stride * group.masses, -1)
            after[:, group.items] = np.where(possible[:, None] & possible[onward], onward, -1)
        return after

    def refunds(self, prices: Array, heat: float) -> tuple[Array, Callable[[Array], Array]]:
        """The refund in each row, and a function from the chance to end in each row to each item's chance of one."""
        sets, total = [group.best_sets(prices, heat) for group in self.groups], np.zeros(1)
        for rows in sets:
            total = (total[:, None] + rows[-1]).ravel()

        def refunded(ends: Array) -> Array:
            chances = np.zeros(self.count)
            for k, (group, rows) in enumerate(zip(self.groups, sets, strict=True)):
                by_mass = ends.reshape(prod(self.shape[:k]), group.top + 1, -1).sum(axis=(0, 2))
                chances[group.items] = group.refunded(prices, heat, rows, by_mass)
            return chances

        return total, refunded
