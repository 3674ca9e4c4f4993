"""An instance as the booking sees it: what each item brings and takes, and what an overrun costs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skp_env.base.arrays import Array
from skp_env.problem.table import Table

LIMIT_SLACK = 1e-9
"""A chance may exceed `max_overrun` by this share of it, so that one which equals it is not lost to rounding."""


@dataclass(frozen=True, eq=False)
class Menu:
    """Sizes are whole *steps*, the largest unit that divides all those that fit. A list is a flag for each item.

    Any size that cannot fit stands as `top + 1`. The difference is overtime on every list, so its price is taken out of
    the item's reward.

    Attributes:
        excess: For each item, the mean of that part.
        top, capacity: The largest total that fits, and the capacity itself, which may lie between two steps.
        step: A step in the user's units.
        cost, rate, limit: Of an overrun; of a step of overtime; the highest chance allowed, which is 1 for any.
    """

    sizes: list[Array]
    chances: list[Array]
    rewards: Array
    excess: Array
    must: Array
    top: int
    capacity: float
    step: float
    cost: float
    rate: float
    limit: float

    @classmethod
    def of(cls, table: Table, musts: Array, cost: float, rate: float, limit: float) -> Menu:
        fits = table.ticks <= table.capacity
        ticks = int(np.gcd.reduce(table.ticks[fits])) or table.capacity
        top, step = table.capacity // ticks, ticks / table.per_unit
        steps = np.where(fits, table.ticks // ticks, top + 1)
        beyond = (table.lengths / ticks - steps) * table.probabilities
        spans = [table.span(item) for item in range(len(table.names))]
        excess, rewards = (np.array([column[span].sum() for span in spans]) for column in (beyond, table.gains))
        sizes, chances = [], []
        for span in spans:
            distinct, index = np.unique(steps[span], return_inverse=True)
            # If no risk is allowed only the largest size matters, and no chance, however small, can be lost.
            sizes.append(distinct if limit else distinct[-1:])
            chances.append(np.bincount(index, table.probabilities[span]) if limit else np.ones(1))
        rate *= step
        must = np.isin(np.arange(len(spans)), musts)
        limit = min(limit * (1 + LIMIT_SLACK), 1)
        return cls(
            sizes, chances, rewards - rate * excess, excess, must, top, table.capacity / ticks, step, cost, rate, limit
        )

    @cached_property
    def free(self) -> Array:
        """The items to decide on. No other that is not a must can improve a list."""
        return np.flatnonzero(~self.must & (self.rewards > 0) & self.allows(self.alone))

    @cached_property
    def alone(self) -> Array:
        """Each item's chance of overrunning by itself."""
        return np.array([chances[sizes > self.top].sum() for sizes, chances in self.items()])

    @cached_property
    def means(self) -> Array:
        return np.array([sizes @ chances for sizes, chances in self.items()])

    @cached_property
    def variances(self) -> Array:
        return self.absolute_moments(2)

    @cached_property
    def least(self) -> Array:
        return np.array([sizes[0] for sizes in self.sizes])

    @cached_property
    def most(self) -> Array:
        return np.array([sizes[-1] for sizes in self.sizes])

    @property
    def priced(self) -> bool:
        return self.cost > 0 or self.rate > 0

    def with_musts(self, items: Array) -> Array:
        """The list of the musts and of the items with these indices."""
        return self.must | np.isin(np.arange(len(self.must)), items)

    def items(self, which: Array | None = None) -> list[tuple[Array, Array]]:
        """The sizes, rising, and their chances, of the items with these indices or of all."""
        return [(self.sizes[i], self.chances[i]) for i in (range(len(self.sizes)) if which is None else which)]

    def absolute_moments(self, power: int) -> Array:
        pairs = zip(self.items(), self.means, strict=True)
        return np.array([np.abs(sizes - mean) ** power @ chances for (sizes, chances), mean in pairs])

    def allows(self, overrun: Array | float) -> Array:
        return np.minimum(overrun, 1) <= self.limit

    def value(self, reward: Array | float, overrun: Array | float, overtime: Array | float) -> Array:
        """A list's value, or -inf if its chance of overrunning is above the limit."""
        return np.where(self.allows(overrun), reward - self.cost * overrun - self.rate * overtime, -np.inf)
