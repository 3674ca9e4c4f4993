"""The decision problem that is left from a state, as the flat arrays that the algorithms work on.

A `Problem` says what can happen, and a `Model` adds how likely it is. A tick is the unit in which all of an instance's
sizes are whole numbers. Both classes measure sizes in grains of `step` ticks, and a dynamic programme has one column
for each grain.

An item overruns if it is larger than what is left. The instance's stakes say what that costs, and whether the item
still pays. Only under stakes can it be best to stop early, so `ranges.stops` tells whether there are any.

In the shapes of arrays, `items` is the number of the problem's items, `sizes` is the number of all their sizes
together, and `all items` is the number of the instance's items. The function g_i(b) is the expected immediate reward
of starting item i with b left, net of what an overrun costs.
"""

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

_NOISE_IN_REWARD = 1e-14
"""An expected reward counts as 0 if it is below this share of the terms that cancel in it."""

_NOISE_IN_PROBABILITY = 1e-12
"""An item's probabilities count as summing to 1 if they fall short of it by less than this."""


class Arrays(NamedTuple):
    """The arrays of a `Model`, in a form that compiled kernels can take.

    Attributes:
        offsets: `[items + 1]`, as in `Problem`.
        sizes: `[sizes]`, as in `Problem`.
        probabilities: `[sizes]`, as in `Model`.
        gains: `[sizes]`, as in `Model`.
        needs: `[items]`, as in `Model`.
        losses: `[sizes]`, or empty without stakes. If k is an item's first size above the b grains that are left,
            then its overruns add `losses[k] + slopes[k] * b` to g(b).
        slopes: `[sizes]`, or empty without stakes.
    """

    offsets: Array
    sizes: Array
    probabilities: Array
    gains: Array
    needs: Array
    losses: Array
    slopes: Array


def _grains_needed(ticks: Array, step: int, slack: int) -> Array:
    """Return the fewest grains b for which b · step + slack is at least `ticks`."""
    return -((slack - ticks) // step)


@dataclass(frozen=True, eq=False)
class Problem:
    """The items that can still start from some state, with their possible sizes. They are numbered from 0.

    Attributes:
        ranges: The whole instance, without its probabilities.
        used: `[all items]`, a flag for each of the instance's items that was used before.
        items: `[items]`, each item's index in the instance.
        step: The ticks in a grain. It starts as the greatest common divisor of the sizes, which loses nothing.
        capacity: The grains that are left.
        offsets: `[items + 1]`. Item k has the sizes `sizes[offsets[k]:offsets[k + 1]]`.
        sizes: `[sizes]`, in grains, rising within each item. A size that cannot fit stands as capacity + 1.
        needs: `[items]`, the fewest grains with which each item may start.
        slack: The ticks that are left over: b grains stand for b · step + slack ticks.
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
        """Return the problem from the state with `remaining` ticks left and the items flagged in `used`."""
        items = np.flatnonzero(ranges.legal(remaining, used))
        remaining = max(remaining, 0)
        ticks = ranges.ticks[ranges.spans(items)]
        fits = ticks <= remaining
        step = int(np.gcd.reduce(ticks[fits]))
        if step == 0:
            # No size that fits takes any room, so one grain can cover all that is left.
            step = remaining + 1
        capacity, slack = divmod(remaining, step)
        return Problem(
            ranges=ranges,
            used=used,
            items=items,
            step=step,
            capacity=capacity,
            offsets=np.append(0, np.cumsum(ranges.counts[items])),
            sizes=np.where(fits, ticks // step, capacity + 1),
            needs=_grains_needed(ranges.needs[items], step, slack),
            slack=slack,
        )

    @property
    def count(self) -> int:
        """The number of items."""
        return len(self.items)

    @cached_property
    def owner(self) -> Array:
        """`[sizes]`, the item that each size belongs to."""
        return np.repeat(np.arange(self.count), np.diff(self.offsets))

    @property
    def smallest(self) -> Array:
        """`[items]`, each item's smallest size."""
        return self.sizes[self.offsets[:-1]]

    @property
    def fits(self) -> Array:
        """`[sizes]`, whether each size fits in the capacity."""
        return self.sizes <= self.capacity

    @property
    def reward_low(self) -> Array:
        """`[items]`, the least that each item can pay."""
        return self.ranges.reward_low[self.items]

    @property
    def reward_high(self) -> Array:
        """`[items]`, the most that each item can pay."""
        return self.ranges.reward_high[self.items]

    def ticks_at(self, grains: Any) -> Any:
        """Return the ticks that are left when this many grains are left."""
        return grains * self.step + self.slack

    def span(self, item: int) -> slice:
        """Return where an item's sizes are in an array of shape `[sizes]`."""
        return slice(self.offsets.item(item), self.offsets.item(item + 1))

    def total(self, per_size: Array) -> Array:
        """Sum an array of shape `[sizes]` within each item, which gives `[items]`."""
        return np.bincount(self.owner, per_size, self.count).astype(float)

    def running(self, per_size: Array, combine: np.ufunc = np.add, falling: bool = False) -> Array:
        """Return the cumulative sums of an array of shape `[sizes]`, starting afresh at each item.

        Args:
            per_size: The terms.
            combine: The operation, if it is not addition, such as `np.maximum`.
            falling: Whether to go from each item's largest size down, instead of from its smallest up.
        """
        direction = slice(None, None, -1 if falling else 1)
        result = per_size[direction].astype(float)
        owner = self.owner[direction]
        most_sizes = np.diff(self.offsets).max(initial=0)
        # This is a scan by doubling. One sum over all items would lose a small item's digits beside a large one's.
        stride = 1
        while stride < most_sizes:
            same_item = owner[stride:] == owner[:-stride]
            result[stride:] = np.where(same_item, combine(result[stride:], result[:-stride]), result[stride:])
            stride *= 2
        return result[direction]

    def psi(self, capacity: Any) -> Any:
        """Return Ψ, an upper bound on what this many grains can pay.

        It is the value of the fractional knapsack in which each item has its highest reward and its smallest size.
        """
        total_sizes, total_rewards, free_reward = self._fractional_knapsack
        return free_reward + np.interp(capacity, total_sizes, total_rewards)

    @cached_property
    def _fractional_knapsack(self) -> tuple[Array, Array, float]:
        """The corners of Ψ, as cumulative sizes and rewards, and the reward that takes no room."""
        takes_room = self.smallest > 0
        sizes = self.smallest[takes_room]
        rewards = self.reward_high[takes_room]
        free_reward = self.reward_high[~takes_room].sum()
        if self.ranges.stakes.pays:
            # The item that overruns pays without fitting.
            free_reward += rewards.max(initial=0)
        order = np.argsort(-rewards / sizes, kind="stable")
        return np.append(0.0, np.cumsum(sizes[order])), np.append(0.0, np.cumsum(rewards[order])), float(free_reward)

    @property
    def floor(self) -> float:
        """The least that an episode can pay, which is minus the cost of the longest overrun."""
        longest = self.ranges.lengths[self.ranges.spans(self.items)].max(initial=0)
        _, paid = rules.step(0, longest, 0.0, self.ranges.stakes)
        return float(paid)

    def with_model(self, probabilities: Array, gains: Array) -> Model:
        """Return this problem as a Model. The problem must not have been coarsened.

        Args:
            probabilities: `[sizes]`, the chance of each size, also of those that cannot fit.
            gains: `[sizes]`, E[reward · 1{size}] for each size, also for those that cannot fit.
        """
        problem = {key.name: getattr(self, key.name) for key in fields(Problem)}
        model = Model(**problem, probabilities=probabilities * self.fits, gains=gains * self.fits)
        if not self.ranges.stops:
            return model

        stakes = self.ranges.stakes
        in_table = self.ranges.spans(self.items)
        # A step with no capacity left is an overrun by the whole size. Its pay is weighted by the size's chance.
        _, paid_with_nothing_left = rules.step(0, self.ranges.lengths[in_table], gains, stakes, probabilities)
        overruns = np.array([paid_with_nothing_left, probabilities * stakes.rate])
        cutoffs = self._for_all_items(self._cutoffs(self.ranges.ticks[in_table], gains, overruns))
        needs = np.minimum(_grains_needed(cutoffs[self.items], self.step, self.slack), self.capacity + 1)
        return replace(model, needs=needs, overruns=overruns, cutoffs=cutoffs)

    def _cutoffs(self, ticks: Array, gains: Array, overruns: Array) -> Array:
        """Return `[items]`, the fewest ticks with which each item may start and has g above 0.

        Args:
            ticks: `[sizes]`, the sizes in ticks.
            gains: `[sizes]`, as in `with_model`.
            overruns: `[2, sizes]`, as in `Model`.
        """
        unreachable = self.ranges.capacity + 1
        first = self.offsets[:-1]
        last = self.offsets[1:] - 1

        # Piece k of g runs from the size before k up to size k. There the sizes before k fit and the others overrun,
        # so g(t) = intercept[k] + slope[k] · t.
        piece_begins = np.roll(ticks, 1)
        piece_begins[first] = 0
        gain_up_to = self.running(gains)
        gain_before = np.roll(gain_up_to, 1)
        gain_before[first] = 0
        loss = self.running(overruns[0], falling=True)
        slope = self.running(overruns[1], falling=True)
        intercept = gain_before + loss - _NOISE_IN_REWARD * (gain_before + np.abs(loss))

        with np.errstate(over="ignore"):
            root = np.divide(-intercept, slope, out=np.full(len(intercept), np.inf), where=slope > 0)
        positive_from = np.where(intercept > 0, piece_begins, np.maximum(piece_begins, np.floor(root) + 1))
        positive_from = np.where(positive_from < ticks, positive_from, unreachable)

        # From an item's largest size on nothing overruns, so g is the item's whole gain.
        once_sure_to_fit = np.where(gain_up_to[last] > 0, ticks[last], unreachable)
        positive_from[last] = np.minimum(positive_from[last], once_sure_to_fit)
        return np.maximum(np.minimum.reduceat(positive_from, first), self.ranges.needs[self.items])

    def _for_all_items(self, cutoffs: Array) -> Array:
        """Extend cutoffs from `[items]` to `[all items]`. An item outside the problem is never worth starting."""
        # Identical copies of an item are of one kind, and `kinds` gives each item the index of its kind.
        kinds = self.ranges.kinds
        extended = np.full(len(self.used), self.ranges.capacity + 1)
        if kinds is not None:
            # The exception is a copy that was left out of the problem: it gets the cutoff of its kind.
            extended[kinds[self.items]] = cutoffs
            extended = extended[kinds]
        extended[self.items] = cutoffs
        return extended


@dataclass(frozen=True, eq=False)
class Model(Problem):
    """A problem together with its probabilities, which may be the true ones or estimates.

    Under stakes it never helps to start an item whose g is not above 0. So a model's `needs` are raised to the fewest
    grains at which g is above 0.

    Attributes:
        probabilities: `[sizes]`, the chance of each size. It is 0 for a size that cannot fit, so what an item's
            probabilities lack of 1 is its chance of being larger than the whole capacity.
        gains: `[sizes]`, E[reward · 1{size}]. It too is 0 for a size that cannot fit.
        overruns: `[2, sizes]`, or None without stakes. If size k overruns with t ticks left, it adds
            `overruns[0, k] + overruns[1, k] * t` to g.
        cutoffs: `[all items]`, or None without stakes: the raised needs in ticks. Give them to each policy that is
            made from the model, since they tell it when to stop.

    Example:
        >>> import skp_env
        >>> table = skp_env.Instance(10, [skp_env.Item("a", {4: 0.5, 12: 0.5}, 6), skp_env.Item("b", 2, 1)]).table
        >>> model = Model.at_state(table, *table.locate(None))
        >>> model.capacity, model.sizes.tolist(), model.mean_rewards.tolist()
        (5, [2, 6, 1], [3.0, 1.0])
    """

    probabilities: Array
    gains: Array
    overruns: Array | None = None
    cutoffs: Array | None = None

    @classmethod
    def at_state(cls, table: Table, remaining: int, used: Array) -> Model:
        """Return a table's model from a state. Under stakes it leaves out the items that are not worth starting."""
        problem = Problem.at(table.ranges(), remaining, used)
        in_table = table.spans(problem.items)
        model = problem.with_model(table.probabilities[in_table], table.gains[in_table])
        if not table.stops:
            return model
        return model.select(np.flatnonzero(model.needs <= model.capacity))

    @cached_property
    def arrays(self) -> Arrays:
        """The model in the form that compiled kernels take."""
        losses = np.zeros(0)
        slopes = np.zeros(0)
        if self.overruns is not None:
            with_nothing_left, per_tick = self.overruns
            # The copies make the reversed sums contiguous, so that each kernel is compiled for one type only.
            losses = self.running(with_nothing_left + per_tick * self.slack, falling=True).copy()
            slopes = self.running(per_tick * self.step, falling=True).copy()
        return Arrays(
            offsets=self.offsets,
            sizes=self.sizes,
            probabilities=self.probabilities,
            gains=self.gains,
            needs=self.needs,
            losses=losses,
            slopes=slopes,
        )

    def fitting_sum(self, per_size: Array, items: Array, grains: Any) -> Array:
        """For each of `items`, sum `per_size` over the sizes that fit in `grains`, which is one number or one each."""
        first_over = self._first_size_over(items, grains)
        return np.where(first_over > self.offsets[items], self.running(per_size)[first_over - 1], 0)

    def _first_size_over(self, items: Array, grains: Any) -> Array:
        """For each of `items`, find its first size above `grains`. If there is none, this is the end of its sizes."""
        # Lifting each item above all sizes of the one before lets one sorted search serve all items.
        lift = self.capacity + 2
        return np.searchsorted(self.owner * lift + self.sizes, items * lift + grains, side="right")

    def immediate(self, items: Array, grains: Any) -> Array:
        """Return g for each of `items` with `grains` left, also where the item may not start.

        It equals `Table.expected_rewards`, and is quicker for many states because it uses cumulative sums.
        """
        gain = self.fitting_sum(self.gains, items, grains)
        if self.overruns is None:
            return gain
        first_over = self._first_size_over(items, grains)
        can_overrun = first_over < self.offsets[items + 1]
        losses = self.arrays.losses.take(first_over, mode="clip")
        slopes = self.arrays.slopes.take(first_over, mode="clip")
        return gain + np.where(can_overrun, losses + slopes * grains, 0)

    @cached_property
    def mean_rewards(self) -> Array:
        """`[items]`, each item's g in the whole capacity, or 0 if the item is not worth starting."""
        if self.overruns is None:
            return self.total(self.gains)
        return np.maximum(self.immediate(np.arange(self.count), self.capacity), 0)

    @cached_property
    def mean_sizes(self) -> Array:
        """`[items]`, each item's mean size in grains, where a size above the capacity counts as the capacity."""
        return self.mean_sizes_within(self.capacity)

    @cached_property
    def size_variances(self) -> Array:
        """`[items]`, the variance of each item's size, where an overflow counts as the whole capacity."""
        overflow = np.maximum(1 - self.total(self.probabilities), 0)
        squares = self.total(self.probabilities * self.sizes.astype(float) ** 2) + overflow * float(self.capacity) ** 2
        return np.maximum(squares - self.mean_sizes**2, 0)

    def mean_sizes_within(self, capacity: float) -> Array:
        """Return `[items]`, each item's mean size in grains, where an overflow counts as `capacity` grains."""
        overflow = 1 - self.total(self.probabilities)
        overflow = np.where(overflow > _NOISE_IN_PROBABILITY, overflow, 0)
        return self.total(self.probabilities * self.sizes) + overflow * capacity

    def by_ratio(self, capacity: float | None = None) -> Array:
        """Return the items by falling ratio of mean reward to mean size.

        An overflow counts as `capacity` grains, which is by default the model's own capacity.
        """
        if capacity is None:
            return self._by_ratio.copy()
        return self._ranked(self.mean_sizes_within(capacity))

    @cached_property
    def _by_ratio(self) -> Array:
        return self._ranked(self.mean_sizes)

    def _ranked(self, mean_sizes: Array) -> Array:
        ratios = np.divide(self.mean_rewards, mean_sizes, out=np.full(self.count, np.inf), where=mean_sizes > 0)
        # Sorting in single precision keeps ratios that differ only by float noise in the order of the instance.
        scale = ratios[np.isfinite(ratios)].max(initial=0) or 1
        return np.argsort(-(ratios / scale).astype(np.float32), kind="stable")

    def select(self, items: Array) -> Self:
        """Return the model of some of the items, numbered in the order given."""
        counts = np.diff(self.offsets)[items]
        kept = spans(self.offsets[items], counts)
        return replace(
            self,
            items=self.items[items],
            needs=self.needs[items],
            offsets=np.append(0, np.cumsum(counts)),
            sizes=self.sizes[kept],
            probabilities=self.probabilities[kept],
            gains=self.gains[kept],
            overruns=None if self.overruns is None else self.overruns[:, kept],
        )

    def within(self, capacity: int) -> Self:
        """Return the model with a smaller capacity, in grains."""
        fits = self.sizes <= capacity
        return replace(
            self,
            capacity=capacity,
            sizes=np.minimum(self.sizes, capacity + 1),
            probabilities=self.probabilities * fits,
            gains=self.gains * fits,
        )

    def coarsened(self, factor: int, *, up: bool) -> Self:
        """Return the model in grains that are `factor` times as large, so that b grains become b // factor.

        With `up`, sizes are rounded up, which gives lower bounds. Whatever fits in the coarse model fits in this one,
        and leaves at least as much: ⌊(b − c)/f⌋ ≥ ⌊b/f⌋ − ⌈c/f⌉. A coarse grain stands for a range of ticks,
        and g is taken at the lowest of them.

        Otherwise sizes are rounded down, which gives upper bounds, since ⌊(b − c)/f⌋ ≤ ⌊b/f⌋ − ⌊c/f⌋. g is then taken
        at the highest of the fine grains that a coarse one stands for.
        """
        if factor == 1:
            return self
        capacity = self.capacity // factor
        round_up = factor - 1 if up else 0
        sizes = np.where(self.fits, (self.sizes + round_up) // factor, capacity + 1)
        # The sizes of one item that have become equal are merged into the first of them.
        firsts = np.flatnonzero(np.diff(sizes, prepend=-1) | np.diff(self.owner, prepend=-1))
        fits = sizes[firsts] <= capacity
        return replace(
            self,
            step=self.step * factor,
            slack=self.slack + (factor - 1 - round_up) * self.step,
            capacity=capacity,
            needs=(self.needs + round_up) // factor,
            offsets=np.searchsorted(firsts, self.offsets),
            sizes=sizes[firsts],
            probabilities=np.add.reduceat(self.probabilities, firsts) * fits,
            gains=np.add.reduceat(self.gains, firsts) * fits,
            overruns=None if self.overruns is None else np.add.reduceat(self.overruns, firsts, axis=1),
        )

    def without_cutoffs(self) -> Self:
        """Return the model for a runner that starts whatever may start, whether or not that is worthwhile."""
        return replace(self, needs=_grains_needed(self.ranges.needs[self.items], self.step, self.slack))

    def in_order(self, order: Array | None = None) -> Policy:
        """Return the policy that plays the model's items in `order`, which is by default that of `by_ratio`."""
        if order is None:
            order = self.by_ratio()
        return Policy(self.ranges, self.items[order], cutoffs=self.cutoffs)


def one_of_each_kind(ranges: Ranges, used: Array) -> tuple[Array, Array]:
    """Let one unused item stand for all the copies that share its row of the table.

    Returns:
        left_out: `[all items]`, flags like `used`, which are set for all but the first unused item of each row.
        copies: `[all items]`, the number of unused items that share each item's row.
    """
    if ranges.kinds is None:
        return used, np.ones(len(used), np.int64)
    unused = np.flatnonzero(~used)
    _, first_of_kind = np.unique(ranges.kinds[unused], return_index=True)
    left_out = np.ones(len(used), bool)
    left_out[unused[first_of_kind]] = False
    unused_per_kind = np.bincount(ranges.kinds, ~used).astype(np.int64)
    return left_out, unused_per_kind[ranges.kinds]


def greedy_policy(table: Table) -> Policy:
    """Return the policy that plays the items by falling ratio of mean reward to mean size in an empty knapsack."""
    remaining, used = table.locate(None)
    left_out, _ = one_of_each_kind(table, used)
    model = Model.at_state(table, remaining, left_out)
    policy = model.in_order(model.by_ratio(remaining / model.step))
    if table.kinds is None:
        return policy
    # Only the first copy of each kind was ranked, and the policy's order ends with all the others. Each of them
    # moves to directly after its first copy.
    _, first_of_kind = np.unique(table.kinds, return_index=True)
    rank_of_kind = np.argsort(policy.order)[first_of_kind]
    return replace(policy, order=np.argsort(rank_of_kind[table.kinds], kind="stable"))
