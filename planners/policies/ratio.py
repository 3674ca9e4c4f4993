"""A greedy policy that ranks the items again at every step.

A tick is the unit in which all of an instance's sizes are whole numbers. An instance has stakes if it says what an
overrun costs or pays, or sets `max_overrun`. A policy may then stop early. An item's cutoff is the least capacity with
which a policy starts it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planners.policies.base import NONE, Policy, largest_sizes, require
from skp_env.base.arrays import Array
from skp_env.problem import rules

_CHUNK = 1 << 18
"""This many pairs of a state and an item are scored at once. More would take fewer calls, but fall out of the cache."""

_NEARLY_NOTHING = 1e-6
"""With nothing left every ratio would divide by 0, so it is taken with this many ticks left instead."""


@dataclass(frozen=True, eq=False, repr=False)
class RatioPolicy(Policy):
    """A policy that plays the legal item with the highest g(b) / E[min(size, b)].

    Here b is the capacity that is left, and g(b) is the item's expected immediate reward. Under stakes the policy
    stops once no item reaches its cutoff.

    Attributes:
        probabilities: `[sizes]`, the chance of each size of each item.
        gains: `[sizes]`, E[reward · 1{size}] for each.
        cost: The cost of an overrun that the policy reckons with. Under `max_overrun` it is above the instance's.
    """

    kind = "ratio"
    probabilities: Array
    gains: Array
    cost: float

    def _check(self) -> None:
        for array in (self.probabilities, self.gains):
            require(array.shape == (self.ranges.counts.sum(),) and np.isfinite(array).all(), "model")
        require(np.ndim(self.cost) == 0 and 0 <= self.cost < np.inf, "cost")

    def _prefer(self, remaining: Array, used: Array, masks: Array | None) -> Array:
        items = np.empty(len(remaining), np.int64)
        # Ratios depend on the capacity alone. Sorting by it leaves few distinct capacities in each chunk.
        by_capacity = np.argsort(remaining)
        states_at_once = max(_CHUNK // len(self.order), 1)
        for first in range(0, len(by_capacity), states_at_once):
            states = by_capacity[first : first + states_at_once]
            their_masks = None if masks is None else masks[states]
            items[states] = self._best_items(remaining[states], used[states], their_masks)
        return items

    def _best_items(self, remaining: Array, used: Array, masks: Array | None) -> Array:
        """Return `[states]`, the worthwhile item with the highest ratio, or NONE."""
        capacities, capacity_of_state = np.unique(remaining, return_inverse=True)
        ratios = np.tile(self._ratios_when_sure_to_fit, (len(capacities), 1))
        risky = np.flatnonzero(self._largest_sizes > capacities[0])
        if len(risky):
            ratios[:, risky] = self._ratios(capacities, risky)
        worthwhile = self.worthwhile(remaining, used, masks)
        best = np.where(worthwhile, ratios[capacity_of_state], -np.inf).argmax(axis=1)
        return np.where(worthwhile.any(axis=1), best, NONE)

    @cached_property
    def _largest_sizes(self) -> Array:
        return largest_sizes(self.ranges)

    @cached_property
    def _ratios_when_sure_to_fit(self) -> Array:
        """`[1, items]`. An item's ratio is the same at every capacity in which it is sure to fit."""
        return self._ratios(np.array([self.ranges.capacity]), np.arange(len(self.order)))

    def _ratios(self, capacities: Array, items: Array) -> Array:
        """Return `[capacities, items]`, the ratios of some items at some rising capacities."""
        ranges = self.ranges
        sizes = ranges.spans(items)
        owner = np.repeat(np.arange(len(items)), ranges.counts[items])
        # Each size goes in the cell of its item and of the first capacity in which it fits. The last row is for none.
        cells = np.searchsorted(capacities, ranges.ticks[sizes]) * len(items) + owner
        rows = len(capacities) + 1

        def fitting_and_overrunning(per_size: Array) -> tuple[Array, Array]:
            """Sum over the sizes that fit, and over those that overrun. Each sum is `[capacities, items]`."""
            sums = np.bincount(cells, per_size, rows * len(items)).reshape(rows, -1)
            return sums[:-1].cumsum(axis=0), sums[:0:-1].cumsum(axis=0)[::-1]

        chances = self.probabilities[sizes]
        _, risk = fitting_and_overrunning(chances)
        fitting_size, overrunning_size = fitting_and_overrunning(chances * ranges.lengths[sizes])
        rewards, rewards_at_stake = fitting_and_overrunning(self.gains[sizes])

        left = capacities[:, None]
        if ranges.stops:
            # What an overrun pays is linear in its size, so all overruns count as one of their mean size.
            mean_overrun = np.maximum(overrunning_size / np.where(risk > 0, risk, 1), np.nextafter(left, np.inf))
            _, paid = rules.step(left, mean_overrun, rewards_at_stake, ranges.stakes._replace(cost=self.cost), risk)
            rewards += paid
        room_taken = fitting_size + risk * np.maximum(left, _NEARLY_NOTHING)
        return np.divide(rewards, room_taken, out=np.where(rewards > 0, np.inf, 0), where=room_taken > 0)
