"""A greedy policy that ranks the items again at every step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planners.policies.base import NONE, Policy, require
from skp_env.base.arrays import Array
from skp_env.problem import rules

_CHUNK = 1 << 18
"""States × items that are scored at once. More takes fewer calls, and falls out of the cache."""

_NEARLY_NOTHING = 1e-6
"""Ticks. With nothing left every ratio would divide by 0, so it is taken in the limit."""


@dataclass(frozen=True, eq=False, repr=False)
class RatioPolicy(Policy):
    """Plays the legal item with the highest g(b) / E[min(size, b)], where b is the capacity now left.

    g is the expected immediate reward by `probabilities` and `gains`, which have an entry for each size of each item.
    Where it may stop, it does so once no item is past its cutoff. It reckons with `cost` for an overrun, which is
    more than the instance's where that keeps it to `max_overrun`.
    """

    kind = "ratio"
    probabilities: Array
    gains: Array
    cost: float

    def _check(self) -> None:
        for array in self.probabilities, self.gains:
            require(array.shape == (self.ranges.counts.sum(),) and np.isfinite(array).all(), "model")
        require(np.ndim(self.cost) == 0 and 0 <= self.cost < np.inf, "cost")

    def _prefer(self, remaining: Array, used: Array, masks: Array | None) -> Array:
        count, items = len(self.order), np.empty(len(remaining), np.int64)
        # By capacity, so that the states of a chunk share few of those.
        rising, stride = np.argsort(remaining), max(_CHUNK // count, 1)
        for first in range(0, len(rising), stride):
            rows = rising[first : first + stride]
            levels, level = np.unique(remaining[rows], return_inverse=True)
            legal = self.worthwhile(remaining[rows], used[rows], None if masks is None else masks[rows])
            ratios, risky = np.tile(self._when_sure, (len(levels), 1)), np.flatnonzero(self._largest > levels[0])
            if len(risky):
                ratios[:, risky] = self._ratios(levels, risky)
            best = np.where(legal, ratios[level], -np.inf).argmax(axis=1)
            items[rows] = np.where(legal.any(axis=1), best, NONE)
        return items

    @cached_property
    def _largest(self) -> Array:
        return self.ranges.ticks[self.ranges.starts + self.ranges.counts - 1]

    @cached_property
    def _when_sure(self) -> Array:
        """Each item's ratio, which is the same at every capacity in which it is sure to fit."""
        return self._ratios(np.array([self.ranges.capacity]), np.arange(len(self.order)))

    def _ratios(self, levels: Array, items: Array) -> Array:
        """A row for each of some rising capacities, and a column for each of `items`."""
        ranges, left, sizes = self.ranges, levels[:, None], self.ranges.spans(items)
        chances, owner = self.probabilities[sizes], np.repeat(np.arange(len(items)), ranges.counts[items])
        place = np.searchsorted(levels, ranges.ticks[sizes]) * len(items) + owner

        def split(per_size: Array) -> tuple[Array, Array]:
            """The sums over the sizes that fit, and over those that overrun."""
            sums = np.bincount(place, per_size, (len(levels) + 1) * len(items)).reshape(len(levels) + 1, -1)
            return sums[:-1].cumsum(axis=0), sums[:0:-1].cumsum(axis=0)[::-1]

        risk = split(chances)[1]
        taken, beyond = split(chances * ranges.lengths[sizes])
        rewards, at_stake = split(self.gains[sizes])
        if ranges.stops:
            # The pay is linear in the size, so all overruns count as one of their mean size.
            overrun = np.maximum(beyond / np.where(risk > 0, risk, 1), np.nextafter(left, np.inf))
            rewards += rules.step(left, overrun, at_stake, ranges.stakes._replace(cost=self.cost), risk)[1]
        room = taken + risk * np.maximum(left, _NEARLY_NOTHING)
        return np.divide(rewards, room, out=np.where(rewards > 0, np.inf, 0), where=room > 0)
