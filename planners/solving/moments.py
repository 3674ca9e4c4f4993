"""A lower bound that needs no table: what a plain order earns, from the moments of the sizes before each item."""

import numpy as np

from planners.exact.solution import Solution
from planners.problem import Model
from planners.solving.scale import allowance
from skp_env.base.arrays import Array, spans

_BERRY_ESSEEN = 0.56
"""A proved constant for independent terms that need not be identically distributed."""

_MOST_SIZES = 1_000_000
"""So many sizes of an order get a chance of their own. The other items count as if at their largest size."""


class Moments:
    """Of each item's size, given that it fits."""

    def __init__(self, model: Model) -> None:
        self._model, self._mass = model, np.minimum(model.total(model.probabilities), 1)
        given_fit = model.probabilities / np.where(self._mass > 0, self._mass, 1)[model.owner]
        self._mean = model.total(given_fit * model.sizes)
        deviation = np.abs(model.sizes - self._mean[model.owner])
        squares = given_fit * deviation**2
        self._variance, self._third = model.total(squares), model.total(squares * deviation)
        self._highest = np.maximum(np.maximum.reduceat(model.sizes * model.fits, model.offsets[:-1]), model.smallest)

    def reach(self, order: Array, chance: float) -> int:
        """About how many items of an order an episode gets to start with at least this chance."""
        from scipy.special import ndtr

        room, sd = self._model.capacity + 0.5 - np.cumsum(self._mean[order]), np.sqrt(np.cumsum(self._variance[order]))
        alive = np.cumprod(self._mass[order]) * ndtr(room / (sd + 1e-9))
        return min(int(np.count_nonzero(alive >= chance)) + 1, len(order))

    def last_safe_place(self, order: Array, item: int) -> int:
        """About the last place in an order at which each size of `item` that can fit is still likely to."""
        used = np.cumsum(self._mean[order]) + 3 * np.sqrt(np.cumsum(self._variance[order]))
        return int(np.searchsorted(used, self._model.capacity - max(self._highest[item], self._model.needs[item])))

    def span(self, items: Array) -> tuple[float, float]:
        """About how far apart the totals of these items' sizes can lie, rare ones too, and how high they reach."""
        mean, most = self._mean[items].sum(), min(self._highest[items].sum(), self._model.capacity)
        above = 7 * np.sqrt(self._variance[items].sum()) + 2 * self._highest[items].max()
        high = min(mean + above, most)
        return float(high - min(max(mean - above, self._model.smallest[items].sum()), high)), float(high)

    def earned(self, order: Array) -> float:
        """At most what `order` earns until its first item that does not fit. An item in it again is another copy.

        The chance that a sum stays below x is bounded by the better of Cantelli's and Berry and Esseen's inequalities.
        """
        from scipy.special import ndtr

        model, error = self._model, allowance(self._model, 1, len(order))
        # The means are rounded, by at most `off`, and so the true central moments are only known within a range.
        off = allowance(model, 1, 0) * self._mean * (self._highest > model.smallest)
        widest_third = (np.cbrt(self._third) + off) ** 3
        moments = self._mean, self._variance, np.maximum(self._variance - off**2, 0), widest_third, self._highest
        centre, most, least, third, worst = (np.append(0, np.cumsum(each[order]))[:-1] for each in moments)
        wide, narrow = (np.sqrt(np.maximum(each, 1e-100)) for each in (most * (1 + error), least * (1 - error)))
        alive = np.cumprod(np.append(1, self._mass[order]))[:-1]
        # If all sizes so far leave this reserve, each item had what it needed to start.
        left = model.capacity - np.maximum.accumulate(np.maximum(model.needs - model.smallest, 0)[order])

        def chance(places: Array, sizes: Array) -> Array:
            room = left[places] - sizes
            spare = room - centre[places] * (1 + error)
            z = spare / np.where(spare > 0, wide[places], narrow[places])
            normal = ndtr(z) - _BERRY_ESSEEN * third[places] / narrow[places] ** 3
            cantelli = np.maximum(z, 0) ** 2 / (1 + z**2)
            return np.maximum.reduce([normal - error, cantelli, worst[places] <= room]) * alive[places]

        places, gains, counts = np.arange(len(order)), rises(model), np.diff(model.offsets)[order]
        whole = model.total(gains)[order]
        earned = whole * chance(places, self._highest[order])
        doubt = whole * chance(places, model.smallest[order]) - earned
        doubtful = np.argsort(-doubt)[: np.count_nonzero(doubt > 0)]
        doubtful = doubtful[np.cumsum(counts[doubtful]) <= _MOST_SIZES]
        index = spans(model.offsets[order[doubtful]], counts[doubtful])
        earned[doubtful] = 0
        by_size = gains[index] @ chance(doubtful.repeat(counts[doubtful]), model.sizes[index])
        return float(earned.sum() + by_size) * (1 - error)

    def solution(self, order: Array) -> Solution:
        return Solution(self.earned(order), self._model.in_order(order))


def rises(model: Model) -> Array:
    """For each size, how much g is sure to have risen by it, among the capacities at which the item starts."""
    if model.overruns is None:
        return model.gains * model.fits
    at = np.maximum(model.sizes, model.needs[model.owner])
    level = np.where(at <= model.capacity, model.immediate(model.owner, np.minimum(at, model.capacity)), 0)
    steps = np.diff(level, prepend=0)
    steps[model.offsets[:-1]] = level[model.offsets[:-1]]
    return np.where(at <= model.capacity, steps, 0)
