"""What is left to decide from a state, as the flat arrays that the algorithms work on."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from planners.policies import Policy
from skp_env.base.arrays import Array
from skp_env.base.arrays import spans as spans
from skp_env.problem import rules
from skp_env.problem.table import Ranges, Table


class Arrays(NamedTuple):
    """A model for kernels. With b grains left and k an item's first size above b, its overruns add
    losses[k] + slopes[k] · b to g. Those two are empty without stakes."""

    offsets: Array
    sizes: Array
    probabilities: Array
    gains: Array
    needs: Array
    losses: Array
    slopes: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """The items that can still start, numbered from 0, in grains of `step` ticks.

    Item k is the instance's `items[k]` and has the sizes `sizes[offsets[k]:offsets[k + 1]]`, rising. Those that
    cannot fit stand as capacity + 1. `step` starts as the greatest divisor of the sizes, which loses nothing.
    b grains stand for b · step + `slack` ticks. `used` flags the instance's items that were used before.
    """

    ranges: Ranges
    used: Array
    items: Array
    step: int
    capacity: int
    offsets: Array
    sizes: Array
    needs: Array
    slack: int

    @classmethod
    def at(cls, ranges: Ranges, remaining: int, used: Array) -> Problem:
        items = np.flatnonzero(ranges.legal(remaining, used))
        ticks = ranges.ticks[ranges.spans(items)]
        remaining = max(remaining, 0)
        step = int(np.gcd.reduce(ticks[ticks <= remaining])) or remaining + 1
        capacity, slack = divmod(remaining, step)
        sizes = np.where(ticks <= remaining, ticks // step, capacity + 1)
        offsets, needs = np.append(0, np.cumsum(ranges.counts[items])), -((slack - ranges.needs[items]) // step)
        return Problem(ranges, used, items, step, capacity, offsets, sizes, needs, slack)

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

    @property
    def floor(self) -> float:
        """The least that an episode can pay: the cost of the longest overrun."""
        longest = self.ranges.lengths[self.ranges.spans(self.items)].max(initial=0)
        return float(rules.step(0, longest, 0.0, self.ranges.stakes)[1])

    @cached_property
    def _envelope(self) -> tuple[Array, Array, float]:
        takes_room = self.smallest > 0
        sizes, rewards = self.smallest[takes_room], self.reward_high[takes_room]
        order = np.argsort(-rewards / sizes, kind="stable")
        free = float(self.reward_high[~takes_room].sum() + self.ranges.stakes.pays * rewards.max(initial=0))
        return np.append(0.0, np.cumsum(sizes[order])), np.append(0.0, np.cumsum(rewards[order])), free

    def with_model(self, probabilities: Array, gains: Array) -> Model:
        """With a probability and a gain for each size, also for those that cannot fit. Not after coarsening."""
        shape = {key.name: getattr(self, key.name) for key in fields(Problem)}
        model = Model(**shape, probabilities=probabilities * self.fits, gains=gains * self.fits)
        if not self.ranges.stops:
            return model
        stakes, index = self.ranges.stakes, self.ranges.spans(self.items)
        with_none_left = rules.step(0, self.ranges.lengths[index], gains, stakes, probabilities)[1]
        overruns = np.array([with_none_left, probabilities * stakes.rate])
        cutoffs = self._cutoffs(self.ranges.ticks[index], gains, overruns)
        needs = np.minimum(-((self.slack - cutoffs[self.items]) // self.step), self.capacity + 1)
        return replace(model, needs=needs, overruns=overruns, cutoffs=cutoffs)

    def _cutoffs(self, ticks: Array, gains: Array, overruns: Array) -> Array:
        """For each of the instance's items the fewest ticks with which it may start and g is above 0.

        Between two sizes g is a line. What is 0 but for float noise counts as 0.
        """
        ranges, first, last = self.ranges, self.offsets[:-1], self.offsets[1:] - 1
        never, total = ranges.capacity + 1, self.running(gains)
        before, low = np.roll(total, 1), np.roll(ticks, 1)
        before[first] = low[first] = 0
        loss, slope = (self.running(row, falling=True) for row in overruns)
        level = before + loss - 1e-14 * (before + np.abs(loss))
        with np.errstate(over="ignore"):
            root = np.divide(-level, slope, out=np.full(len(level), np.inf), where=slope > 0)
        start = np.where(level > 0, low, np.maximum(low, np.floor(root) + 1))
        start = np.where(start < ticks, start, never)
        start[last] = np.minimum(start[last], np.where(total[last] > 0, ticks[last], never))
        own = np.maximum(np.minimum.reduceat(start, first), ranges.needs[self.items])
        cutoffs = np.full(len(self.used), never)
        if ranges.kinds is not None:
            # Copies that were left out of the problem get those of their row.
            cutoffs[ranges.kinds[self.items]] = own
            cutoffs = cutoffs[ranges.kinds]
        cutoffs[self.items] = own
        return cutoffs


@dataclass(frozen=True, eq=False)
class Model(Problem):
    """A problem with, for each size, its probability and its gain E[reward · 1{size}].

    Both are 0 at sizes that cannot fit, so what an item's probabilities lack of 1 is its chance to overflow.

    With stakes, a size that overruns with t ticks left adds overruns[0] + overruns[1] · t to g. Starting an item
    where g is not above 0 never helps, so `needs` is raised to where it is. `cutoffs` holds that in ticks, for every
    item of the instance, and each policy made from the model must be given it.
    """

    probabilities: Array
    gains: Array
    overruns: Array | None = None
    cutoffs: Array | None = None

    @classmethod
    def at_state(cls, table: Table, remaining: int, used: Array) -> Model:
        problem = Problem.at(table.ranges(), remaining, used)
        index = table.spans(problem.items)
        model = problem.with_model(table.probabilities[index], table.gains[index])
        return model.select(np.flatnonzero(model.needs <= model.capacity)) if table.stops else model

    @cached_property
    def arrays(self) -> Arrays:
        losses = slopes = np.zeros(0)
        if self.overruns is not None:
            level, rate = self.overruns
            rows = level + rate * self.slack, rate * self.step
            losses, slopes = (self.running(row, falling=True).copy() for row in rows)
        return Arrays(self.offsets, self.sizes, self.probabilities, self.gains, self.needs, losses, slopes)

    def fitting_sum(self, per_size: Array, items: Array, grains: Any) -> Array:
        """For each of `items`, the sum over its sizes that fit in so many grains."""
        over = self._first_over(items, grains)
        return np.where(over > self.offsets[items], self.running(per_size)[over - 1], 0)

    def _first_over(self, items: Array, grains: Any) -> Array:
        width = self.capacity + 2
        return np.searchsorted(self.owner * width + self.sizes, items * width + grains, side="right")

    def immediate(self, items: Array, grains: Any) -> Array:
        """g, as `Table.expected_rewards` has it, from running sums: also where an item may not start."""
        gain = self.fitting_sum(self.gains, items, grains)
        if self.overruns is None:
            return gain
        over = self._first_over(items, grains)
        losses, slopes = (row.take(over, mode="clip") for row in self.arrays[-2:])
        return gain + np.where(over < self.offsets[items + 1], losses + slopes * grains, 0)

    @cached_property
    def mean_rewards(self) -> Array:
        """g in the capacity that is left, and 0 for an item that is not worth starting."""
        if self.overruns is None:
            return self.total(self.gains)
        return np.maximum(self.immediate(np.arange(self.count), self.capacity), 0)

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
        return self._by_ratio.copy() if capacity is None else self._ranked(self.mean_sizes_within(capacity))

    @cached_property
    def _by_ratio(self) -> Array:
        return self._ranked(self.mean_sizes)

    def _ranked(self, sizes: Array) -> Array:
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
            overruns=None if self.overruns is None else self.overruns[:, index],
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
        Rounded down, it is the other way round: ⌊(b − c)/f⌋ ≤ ⌊b/f⌋ − ⌊c/f⌋. So g at a grain is the true g at
        the grain's bottom if `up`, and at its top if not.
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
            slack=self.slack + (factor - 1 - lift) * self.step,
            overruns=None if self.overruns is None else np.add.reduceat(self.overruns, first, axis=1),
            capacity=capacity,
            needs=(self.needs + lift) // factor,
            offsets=np.searchsorted(first, self.offsets),
            sizes=sizes[first],
            probabilities=np.add.reduceat(self.probabilities, first) * fits,
            gains=np.add.reduceat(self.gains, first) * fits,
        )

    def in_order(self, order: Array | None = None) -> Policy:
        """The policy that plays the model's items in this order, by default that by ratio."""
        return Policy(self.ranges, self.items[self.by_ratio() if order is None else order], cutoffs=self.cutoffs)


def one_of_each_kind(ranges: Ranges, used: Array) -> tuple[Array, Array]:
    """Flags that leave only the first unused item of each row of the table, and how many share each item's row."""
    if ranges.kinds is None:
        return used, np.ones(len(used), np.int64)
    unused, others = np.flatnonzero(~used), np.ones(len(used), bool)
    others[unused[np.unique(ranges.kinds[unused], return_index=True)[1]]] = False
    return others, np.bincount(ranges.kinds, ~used).astype(np.int64)[ranges.kinds]


def greedy_policy(table: Table) -> Policy:
    """By falling mean reward per mean size in an empty knapsack."""
    remaining, used = table.locate(None)
    model = Model.at_state(table, remaining, one_of_each_kind(table, used)[0])
    policy = model.in_order(model.by_ratio(remaining / model.step))
    if table.kinds is None:
        return policy
    rank = np.argsort(policy.order)[np.unique(table.kinds, return_index=True)[1]]
    return replace(policy, order=np.argsort(rank[table.kinds], kind="stable"))
