"""An instance as the search for a list sees it: what each item pays and takes, and what an overrun costs."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skp_env import Instance
from skp_env.base.arrays import Array

LIMIT_SLACK = 1e-9
"""A chance may exceed `max_overrun` by this share of it, so that one which equals it is not lost to rounding."""

_RARE_CHANCE = 1e-6
"""Chances below this are too close to the error of an FFT. If they matter, slower sums are used that keep them."""

Sizes = tuple[Array, Array]
"""A distribution: its distinct sizes in rising order, and their chances."""


@dataclass(frozen=True, eq=False)
class BookingProblem:
    """The choice of one list. Throughout this package, a list is held as `picks`: a flag for each item.

    Sizes are whole *steps*. A step is the largest unit that divides all the sizes that fit. A size that cannot fit is
    clipped to `top + 1`. What is clipped off is overtime on every list, so its cost is taken out of the item's reward.

    Attributes:
        sizes: For each item, its distinct sizes in rising order.
        chances: For each item, the chances of those sizes.
        rewards: [items] The mean reward, less the cost of `excess`.
        excess: [items] The mean of what was clipped off the size.
        true_means: [items] The mean size before any clipping. It only breaks ties.
        must: [items] Whether the item has to be on the list.
        top: The largest total that fits.
        capacity: The capacity itself, which may lie between `top` and the next step.
        step: The length of a step in the user's units.
        cost: The cost of an overrun.
        rate: The cost of a step of overtime.
        limit: The highest chance of overrunning that is allowed. It is 1 if there is no limit.
    """

    sizes: list[Array]
    chances: list[Array]
    rewards: Array
    excess: Array
    true_means: Array
    must: Array
    top: int
    capacity: float
    step: float
    cost: float
    rate: float
    limit: float

    @classmethod
    def of(cls, instance: Instance, musts: Iterable[int] = ()) -> BookingProblem:
        """Build the problem with the instance's items, in their order, and its stakes. `musts` holds indices."""
        table = instance.table
        limit = 1.0 if instance.max_overrun is None else instance.max_overrun
        fits = table.ticks <= table.capacity
        ticks_per_step = int(np.gcd.reduce(table.ticks[fits])) or table.capacity
        top = table.capacity // ticks_per_step
        step = ticks_per_step / table.per_unit
        rate = (instance.overtime_rate or 0.0) * step

        lengths = table.lengths / ticks_per_step
        clipped = np.where(fits, table.ticks // ticks_per_step, top + 1)
        row_starts = table.offsets[:-1]
        rows = np.arange(len(table.names)) if table.kinds is None else table.kinds

        def sum_by_item(per_size: Array) -> Array:
            return np.add.reduceat(per_size, row_starts)[rows]

        # Several sizes of one item may be clipped to the same. `firsts` marks where each distinct size begins.
        is_first = np.diff(clipped, prepend=-1) != 0
        is_first[row_starts] = True
        firsts = np.flatnonzero(is_first)
        cuts = np.searchsorted(firsts, row_starts[1:])
        sizes = np.split(clipped[firsts], cuts)
        chances = np.split(np.add.reduceat(table.probabilities, firsts), cuts)
        if limit == 0:
            # Only the largest size matters, and this way no chance, however small, can be lost.
            sizes = [row[-1:] for row in sizes]
            chances = [np.ones(1)] * len(sizes)

        excess = sum_by_item(np.where(fits, 0, lengths - clipped) * table.probabilities)
        # A certain reward is taken as it stands, since a sum over the sizes could be off in its last digit.
        rewards = np.where(table.reward_low == table.reward_high, table.reward_high, sum_by_item(table.gains))
        return cls(
            sizes=[sizes[row] for row in rows],
            chances=[chances[row] for row in rows],
            rewards=rewards - rate * excess,
            excess=excess,
            true_means=sum_by_item(lengths * table.probabilities),
            must=np.isin(np.arange(len(rows)), list(musts)),
            top=top,
            capacity=table.capacity / ticks_per_step,
            step=step,
            cost=instance.overrun_cost or 0.0,
            rate=rate,
            limit=min(limit * (1 + LIMIT_SLACK), 1),
        )

    def with_rewards(self, rewards: Array) -> BookingProblem:
        """Return the problem in which the items pay `rewards`. One that pays 0 or less is booked only as a must."""
        return replace(self, rewards=rewards - self.rate * self.excess)

    def select(self, items: Array) -> BookingProblem:
        """Return the problem that has only the items with these indices, in the order given."""
        return replace(
            self,
            sizes=[self.sizes[item] for item in items],
            chances=[self.chances[item] for item in items],
            rewards=self.rewards[items],
            excess=self.excess[items],
            true_means=self.true_means[items],
            must=self.must[items],
        )

    def clipped(self) -> BookingProblem:
        """Return the problem with its sizes clipped to `top + 1`, as is needed after the capacity was lowered."""
        sizes = []
        chances = []
        for item_sizes, item_chances in self.distributions():
            distinct, places = np.unique(np.minimum(item_sizes, self.top + 1), return_inverse=True)
            sizes.append(distinct)
            chances.append(np.bincount(places, item_chances))
        cut = np.array([np.maximum(each - self.top - 1, 0) @ weights for each, weights in self.distributions()])
        rewards = self.rewards - self.rate * cut
        return replace(self, sizes=sizes, chances=chances, rewards=rewards, excess=self.excess + cut)

    @property
    def count(self) -> int:
        """The number of items."""
        return len(self.sizes)

    @cached_property
    def optional(self) -> Array:
        """The indices of the items to decide on. Any other item is a must, or cannot improve a list."""
        return np.flatnonzero(~self.must & (self.rewards > 0) & self.allows(self.overrun_alone))

    @cached_property
    def overrun_alone(self) -> Array:
        """[items] The chance that the item overruns by itself."""
        last_chances = np.array([chances[-1] for chances in self.chances])
        return np.where(self.largest > self.top, last_chances, 0.0)

    @cached_property
    def means(self) -> Array:
        """[items] The mean size."""
        return np.array([sizes @ chances for sizes, chances in self.distributions()])

    @cached_property
    def variances(self) -> Array:
        """[items] The variance of the size."""
        return self.absolute_moments(2)

    @cached_property
    def smallest(self) -> Array:
        """[items] The smallest size."""
        return np.array([sizes[0] for sizes in self.sizes], np.int64)

    @cached_property
    def largest(self) -> Array:
        """[items] The largest size."""
        return np.array([sizes[-1] for sizes in self.sizes], np.int64)

    @cached_property
    def kinds(self) -> Array:
        """[items] A number that copies share: items with the same sizes, chances and reward, whatever their names."""
        numbers: dict[tuple[bytes, bytes, float, bool], int] = {}
        kinds = np.zeros(self.count, np.int64)
        for item, (sizes, chances) in enumerate(self.distributions()):
            key = sizes.tobytes(), chances.tobytes(), self.rewards[item], self.must[item]
            kinds[item] = numbers.setdefault(key, len(numbers))
        return kinds

    @property
    def has_costs(self) -> bool:
        """Whether an overrun lowers a list's value."""
        return self.cost > 0 or self.rate > 0

    @cached_property
    def least_relevant_chance(self) -> float:
        """About the smallest chance of overrunning that can break the limit, or cost as much as an item pays."""
        chance = self.limit or 1.0
        reward = np.abs(self.rewards).max(initial=0)
        if self.has_costs and reward > 0:
            chance = min(chance, reward / (self.cost + self.rate * self.capacity))
        return float(chance)

    @property
    def rare_chances_matter(self) -> bool:
        """Whether chances must be added up in a way that keeps the tiny ones."""
        return self.least_relevant_chance < _RARE_CHANCE

    def with_musts(self, items: Array | list[int]) -> Array:
        """Return the picks of the musts and of the items with these indices."""
        picks = self.must.copy()
        picks[items] = True
        return picks

    def distributions(self, items: Iterable[int] | None = None) -> list[Sizes]:
        """Return the distributions of the sizes of the items with these indices, or of all items."""
        if items is None:
            items = range(self.count)
        return [(self.sizes[item], self.chances[item]) for item in items]

    def absolute_moments(self, power: int) -> Array:
        """Return E |size − mean| ** power for each item."""
        pairs = zip(self.distributions(), self.means, strict=True)
        return np.array([np.abs(sizes - mean) ** power @ chances for (sizes, chances), mean in pairs])

    def allows(self, overrun: Array | float) -> Array:
        """Return whether a chance of overrunning keeps to the limit."""
        return np.minimum(overrun, 1) <= self.limit

    def value(self, reward: Array | float, overrun: Array | float, overtime: Array | float) -> Array:
        """Return a list's value, or -inf if its chance of overrunning is above the limit."""
        return np.where(self.allows(overrun), reward - self.cost * overrun - self.rate * overtime, -np.inf)


def tail_sums(terms: Array) -> Array:
    """Return the sum of `terms[k:]` for each k up to and including their number.

    A tail of chances is summed from its far end, since 1 − cumsum would lose the tiny ones.
    """
    return np.append(np.cumsum(terms[::-1])[::-1], 0)
