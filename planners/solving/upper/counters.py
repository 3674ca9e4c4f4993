"""What a relaxed episode remembers of the items that it has used: for each of a few groups, their total mass.

The episode pays a price for each use of an item. At its end it is refunded the most that any set of the group's items
with that total mass can have paid. A group of one item is a flag, which holds that item to a single use.

An item's *mass* is a small whole number that stands for it in that total: 1 where the group just counts its used items,
or else about in proportion to its mean size. An item's price is its Lagrangian multiplier.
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

_NEGLIGIBLE_LAG = 50
"""An option that is this many temperatures behind the best has no weight in a soft maximum."""


class MassGroup(NamedTuple):
    """A group of items whose total used mass is remembered.

    Attributes:
        items: `[members]`, the group's items.
        masses: `[members]`, the mass of each, a whole number above 0.
        most_mass: A total mass that no real episode exceeds.
    """

    items: Array
    masses: Array
    most_mass: int

    @classmethod
    def of(cls, model: Model, items: Array, masses: Array | None = None) -> Self:
        """Return the group of these items. By default each has mass 1, so that the group counts its used items."""
        if masses is None:
            masses = np.ones(len(items), np.int64)
        # No episode uses more mass than the fractional knapsack on the smallest sizes, and one item that overflows.
        smallest = model.smallest[items]
        order = np.argsort(smallest / masses, kind="stable")
        fitting = np.searchsorted(np.cumsum(smallest[order]), model.capacity, side="right")
        most_mass = min(masses[order[: fitting + 1]].sum() + masses.max(), masses.sum())
        return cls(items, masses, int(most_mass))

    def dearest_sets(self, prices: Array, temperature: float) -> Array:
        """Return `[members + 1, masses]`. Row k is the highest total price of a set of the first k items, by its mass.

        Args:
            prices: `[items]`, for all the model's items.
            temperature: That of a soft maximum, or 0 for the true maximum.
        """
        table = np.full((len(self.items) + 1, self.most_mass + 1), _IMPOSSIBLE)
        table[0, 0] = 0
        for k, (mass, price) in enumerate(zip(self.masses.tolist(), prices[self.items].tolist(), strict=True)):
            without_item = table[k, mass:]
            with_item = table[k, :-mass] + price
            table[k + 1] = table[k]
            table[k + 1, mass:] = np.maximum(without_item, with_item)
            if temperature:
                lag = np.minimum(np.abs(without_item - with_item), _NEGLIGIBLE_LAG * temperature)
                table[k + 1, mass:] += temperature * np.log1p(np.exp(-lag / temperature))
        return table

    def refund_chances(self, prices: Array, temperature: float, dearest_sets: Array, end_chances: Array) -> Array:
        """Return `[members]`, the chance that each item is in the refunded set, by walking `dearest_sets` backwards.

        Args:
            end_chances: `[masses]`, the chance that an episode ends with each total mass.
        """
        chances = np.zeros(len(self.items))
        at_mass = end_chances.copy()
        for k, mass in reversed(list(enumerate(self.masses.tolist()))):
            lag = dearest_sets[k + 1, mass:] - dearest_sets[k, :-mass] - prices[self.items[k]]
            with_item = at_mass[mass:] * np.exp(-np.clip(lag, 0, _NEGLIGIBLE_LAG * temperature) / temperature)
            at_mass[mass:] -= with_item
            at_mass[:-mass] += with_item
            chances[k] = with_item.sum()
        return chances


@dataclass(frozen=True)
class Counters:
    """The groups among a model's `count` items. A *row* of a table is a total mass for each group, in mixed radix."""

    count: int
    groups: Sequence[MassGroup] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """For each group, the number of total masses that it can have."""
        return tuple(group.most_mass + 1 for group in self.groups)

    @property
    def rows(self) -> int:
        """The number of rows."""
        return prod(self.shape)

    @cached_property
    def free(self) -> Array:
        """`[items]`, whether each item is in no group."""
        free = np.ones(self.count, bool)
        for group in self.groups:
            free[group.items] = False
        return free

    def select(self, items: Array) -> "Counters":
        """Return the counters of `model.select(items)`. The items must be sorted, and include all that are not free."""
        groups = [group._replace(items=np.searchsorted(items, group.items)) for group in self.groups]
        return Counters(len(items), groups)

    @cached_property
    def next_rows(self) -> Array:
        """`[rows, items]`, the row that playing the item leads to, or -1 if no real episode makes that move."""
        rows = np.arange(self.rows)
        refunds_at_no_price, _ = self.refunds(np.zeros(self.count), 0)
        possible = refunds_at_no_price == 0
        next_rows = rows[:, None].repeat(self.count, 1)
        for k, group in enumerate(self.groups):
            stride = prod(self.shape[k + 1 :])
            mass_so_far = rows // stride % (group.most_mass + 1)
            within_group = mass_so_far[:, None] + group.masses <= group.most_mass
            onward = np.where(within_group, rows[:, None] + stride * group.masses, -1)
            next_rows[:, group.items] = np.where(possible[:, None] & possible[onward], onward, -1)
        return next_rows

    def refunds(self, prices: Array, temperature: float) -> tuple[Array, Callable[[Array], Array]]:
        """Return the refund at the end of an episode, `[rows]`, and a function that gives its gradient.

        That function takes `[rows]`, the chance to end in each row, and returns `[items]`, each item's chance to be
        refunded.
        """
        tables = [group.dearest_sets(prices, temperature) for group in self.groups]
        refunds = np.zeros(1)
        for table in tables:
            refunds = (refunds[:, None] + table[-1]).ravel()

        def refund_chances(end_chances: Array) -> Array:
            chances = np.zeros(self.count)
            for k, (group, table) in enumerate(zip(self.groups, tables, strict=True)):
                by_mass = end_chances.reshape(prod(self.shape[:k]), group.most_mass + 1, -1).sum(axis=(0, 2))
                chances[group.items] = group.refund_chances(prices, temperature, table, by_mass)
            return chances

        return refunds, refund_chances
