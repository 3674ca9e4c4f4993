"""What is left to decide from a state, as the flat arrays that the algorithms work on."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from skp_env.base.arrays import Array
from skp_env.problem.table import Ranges, Table


def spans(starts: Array, counts: Array) -> Array:
    """The indices start, start + 1, ... of each of several runs, one run after another."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


@dataclass(frozen=True, eq=False)
class Problem:
    """The items that can still start, numbered from 0, in grains of `step` ticks.

    Item k is the instance's `items[k]` and has the sizes `sizes[offsets[k]:offsets[k + 1]]`, rising. Those that
    cannot fit stand as capacity + 1. `step` starts as the greatest divisor of the sizes, which loses nothing.
    `used` flags the instance's items that were used before.
    """

    ranges: Ranges
    used: Array
    items: Array
    step: int
    capacity: int
    offsets: Array
    sizes: Array
    needs: Array

    @classmethod
    def at(cls, ranges: Ranges, remaining: int, used: Array) -> Problem:
        items = np.flatnonzero(ranges.legal(remaining, used))
        counts = np.diff(ranges.offsets)[items]
        ticks = ranges.ticks[spans(ranges.offsets[items], counts)]
        remaining = max(remaining, 0)
        step = int(np.gcd.reduce(ticks[ticks <= remaining])) or remaining + 1
        capacity = remaining // step
        sizes = np.where(ticks <= remaining, ticks // step, capacity + 1)
        return Problem(
            ranges, used, items, step, capacity, np.append(0, np.cumsum(counts)), sizes, ranges.needs[items] // step
        )

    @property
    def count(self) -> int:
        return len(self.items)

    @cached_property
    def owner(self) -> Array:
        """The item of each size."""
        return np.repeat(np.arange(self.count), np.diff(self.offsets))

    @property
    def smallest(self) -> Array:
        return self.sizes[self.offsets[:-1]]

    @property
    def fits(self) -> Array:
        return self.sizes <= self.capacity

    @property
    def reward_low(self) -> Array:
        return self.ranges.reward_low[self.items]

    @property
    def reward_high(self) -> Array:
        return self.ranges.reward_high[self.items]

    def span(self, item: int) -> slice:
        return slice(self.offsets.item(item), self.offsets.item(item + 1))

    def total(self, per_size: Array) -> Array:
        """The sum over each item's sizes."""
        return np.bincount(self.owner, per_size, self.count).astype(float)

    def running(self, per_size: Array, combine: np.ufunc = np.add, falling: bool = False) -> Array:
        """The sum, or the like, over each item's sizes up to each one, or if `falling` down to it."""
        way = slice(None, None, -1 if falling else 1)
        result, owner = per_size[way].astype(float), self.owner[way]
        # By doubling within items, since one sum over all would lose a small item's digits beside a large one's.
        stride, longest = 1, np.diff(self.offsets).max(initial=0)
        while stride < longest:
            same = owner[stride:] == owner[:-stride]
            result[stride:] = np.where(same, combine(result[stride:], result[:-stride]), result[stride:])
            stride *= 2
        return result[way]

    def psi(self, capacity: Any) -> Any:
        """Ψ: the most that so many grains can pay. The fractional knapsack of highest rewards and smallest sizes."""
        sizes, rewards, free = self._envelope
        return free + np.interp(capacity, sizes, rewards)

    @cached_property
    def _envelope(self) -> tuple[Array, Array, float]:
        takes_room = self.smallest > 0
        sizes, rewards = self.smallest[takes_room], self.reward_high[takes_room]
        order = np.argsort(-rewards / sizes, kind="stable")
        free = float(self.reward_high[~takes_room].sum())
        return np.append(0.0, np.cumsum(sizes[order])), np.append(0.0, np.cumsum(rewards[order])), free

    def with_model(self, probabilities: Array, gains: Array) -> Model:
        shape = {key.name: getattr(self, key.name) for key in fields(Problem)}
        return Model(**shape, probabilities=probabilities * self.fits, gains=gains * self.fits)


@dataclass(frozen=True, eq=False)
class Model(Problem):
    """A problem with, for each size, its probability and its gain E[reward · 1{size}].

    Both are 0 at sizes that cannot fit, so what an item's probabilities lack of 1 is its chance to overflow.
    """

    probabilities: Array
    gains: Array

    @classmethod
    def at_state(cls, table: Table, remaining: int, used: Array) -> Model:
        problem = Problem.at(table.ranges(), remaining, used)
        index = spans(table.offsets[problem.items], np.diff(problem.offsets))
        return problem.with_model(table.probabilities[index], table.gains[index])

    def as_table(self) -> Table:
        """The inverse of `at_state`, for a model that was not coarsened. Other items get no probability."""
        probabilities, gains = np.zeros((2, len(self.ranges.ticks)))
        index = spans(self.ranges.offsets[self.items], np.diff(self.offsets))
        probabilities[index], gains[index] = self.probabilities, self.gains
        shape = {key.name: getattr(self.ranges, key.name) for key in fields(Ranges)}
        return Table(**shape, probabilities=probabilities, gains=gains)

    @cached_property
    def mean_rewards(self) -> Array:
        """In the capacity that is left, with 0 on overflow."""
        return self.total(self.gains)

    @cached_property
    def mean_sizes(self) -> Array:
        """With the capacity on overflow."""
        return self.mean_sizes_within(self.capacity)

    @cached_property
    def size_variances(self) -> Array:
        """With the capacity on overflow."""
        overflow = np.maximum(1 - self.total(self.probabilities), 0)
        squares = self.total(self.probabilities * self.sizes.astype(float) ** 2) + overflow * float(self.capacity) ** 2
        return np.maximum(squares - self.mean_sizes**2, 0)

    def mean_sizes_within(self, capacity: float) -> Array:
        overflow = 1 - self.total(self.probabilities)
        return self.total(self.probabilities * self.sizes) + np.where(overflow > 1e-12, overflow, 0) * capacity

    def by_ratio(self, capacity: float | None = None) -> Array:
        """The items by falling mean reward per mean size, where an overflow counts as `capacity` grains."""
        sizes = self.mean_sizes if capacity is None else self.mean_sizes_within(capacity)
        ratios = np.divide(self.mean_rewards, sizes, out=np.full(self.count, np.inf), where=sizes > 0)
        # In single precision, so that ratios equal but for float noise keep the order in which they were given.
        scale = ratios[np.isfinite(ratios)].max(initial=0) or 1
        return np.argsort(-(ratios / scale).astype(np.float32), kind="stable")

    def select(self, items: Array) -> Self:
        """The model of some items, in the order given."""
        counts = np.diff(self.offsets)[items]
        index = spans(self.offsets[items], counts)
        return replace(
            self,
            items=self.items[items],
            needs=self.needs[items],
            offsets=np.append(0, np.cumsum(counts)),
            sizes=self.sizes[index],
            probabilities=self.probabilities[index],
            gains=self.gains[index],
        )

    def within(self, capacity: int) -> Self:
        """The model with a smaller capacity."""
        fits = self.sizes <= capacity
        return replace(
            self,
            capacity=capacity,
            sizes=np.minimum(self.sizes, capacity + 1),
            probabilities=self.probabilities * fits,
            gains=self.gains * fits,
        )

    def coarsened(self, factor: int, *, up: bool) -> Self:
        """The model in grains `factor` times as large, where b grains become b // factor.

        Rounded up, whatever fits there fits here, and leaves at least as much: ⌊(b − c)/f⌋ ≥ ⌊b/f⌋ − ⌈c/f⌉.
        Rounded down, it is the other way round: ⌊(b − c)/f⌋ ≤ ⌊b/f⌋ − ⌊c/f⌋.
        """
        if factor == 1:
            return self
        capacity, lift = self.capacity // factor, (factor - 1) * up
        sizes = np.where(self.fits, (self.sizes + lift) // factor, capacity + 1)
        first = np.flatnonzero(np.diff(sizes, prepend=-1) | np.diff(self.owner, prepend=-1))
        fits = sizes[first] <= capacity
        return replace(
            self,
            step=self.step * factor,
            capacity=capacity,
            needs=(self.needs + lift) // factor,
            offsets=np.searchsorted(first, self.offsets),
            sizes=sizes[first],
            probabilities=np.add.reduceat(self.probabilities, first) * fits,
            gains=np.add.reduceat(self.gains, first) * fits,
        )
