"""A lower bound that needs no table: what a fixed order earns, from the moments of the sizes before each item.

An *order* is an array of the model's items. An item that is in it several times stands for that many copies.

A grain is one step of the grid on which a model counts sizes and capacity. g(b) is an item's expected immediate reward
if it starts with b left. An instance has stakes if it says what an overrun costs or pays, or sets `max_overrun`. A
policy may then stop early.
"""

import numpy as np

from planners.exact.solution import Solution
from planners.problem import Model
from planners.solving.floating_point import allowance
from skp_env.base.arrays import Array, spans

_BERRY_ESSEEN = 0.56
"""A proved constant of the Berry–Esseen theorem, for independent terms that need not be identically distributed."""

_MOST_SIZES = 1_000_000
"""This many sizes of an order get a chance of their own. To save time, other items count at their largest size."""

_SAFE_DEVIATIONS = 3
"""An item counts as likely to fit if it does when the items before it take this many standard deviations too long."""

_RARE_DEVIATIONS = 7
"""A total that is further than this many standard deviations from its mean is too rare to plan memory for."""


class Moments:
    """The moments of each item's size given that it fits, and what follows from them for an order.

    Attributes:
        chance_to_fit: `[items]`, the chance to fit in the whole capacity.
        mean, variance, third: `[items]`, the mean, the variance and the third absolute central moment, in grains.
        largest: `[items]`, the largest size that fits.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.chance_to_fit = np.minimum(model.total(model.probabilities), 1)
        given_fit = model.probabilities / np.where(self.chance_to_fit > 0, self.chance_to_fit, 1)[model.owner]
        self.mean = model.total(given_fit * model.sizes)
        deviation = np.abs(model.sizes - self.mean[model.owner])
        squares = given_fit * deviation**2
        self.variance = model.total(squares)
        self.third = model.total(squares * deviation)
        self.largest = np.maximum(np.maximum.reduceat(model.sizes * model.fits, model.offsets[:-1]), model.smallest)

    def reach(self, order: Array, chance: float) -> int:
        """Return about how many items of an order an episode gets to start with at least this chance."""
        from scipy.special import ndtr

        room = self.model.capacity + 0.5 - np.cumsum(self.mean[order])
        deviation = np.sqrt(np.cumsum(self.variance[order]))
        all_fit = np.cumprod(self.chance_to_fit[order]) * ndtr(room / (deviation + 1e-9))
        return min(int(np.count_nonzero(all_fit >= chance)) + 1, len(order))

    def last_safe_place(self, order: Array, item: int) -> int:
        """Return about the last place in an order at which each size of `item` that can fit is still likely to."""
        taken = np.cumsum(self.mean[order]) + _SAFE_DEVIATIONS * np.sqrt(np.cumsum(self.variance[order]))
        needed = max(self.largest[item], self.model.needs[item])
        return int(np.searchsorted(taken, self.model.capacity - needed))

    def range_of_total(self, items: Array) -> tuple[float, float]:
        """Return about the least and the most that these items take together, rare totals included."""
        mean = self.mean[items].sum()
        spread = _RARE_DEVIATIONS * np.sqrt(self.variance[items].sum()) + 2 * self.largest[items].max()
        high = min(mean + spread, self.largest[items].sum(), self.model.capacity)
        low = max(mean - spread, self.model.smallest[items].sum())
        return float(min(low, high)), float(high)

    def earned(self, order: Array) -> float:
        """Return a lower bound on what an order earns until its first item that does not fit."""
        model = self.model
        totals = _TotalsBefore(self, order)
        places = np.arange(len(order))
        gains = reward_increments(model)
        whole_gain = model.total(gains)[order]
        earned = whole_gain * totals.chance_to_fit(places, self.largest[order])

        # Where it matters most which size an item has, each of its sizes gets a chance of its own.
        doubt = whole_gain * totals.chance_to_fit(places, model.smallest[order]) - earned
        size_counts = np.diff(model.offsets)[order]
        doubtful = np.argsort(-doubt)[: np.count_nonzero(doubt > 0)]
        doubtful = doubtful[np.cumsum(size_counts[doubtful]) <= _MOST_SIZES]
        their_sizes = spans(model.offsets[order[doubtful]], size_counts[doubtful])
        their_places = doubtful.repeat(size_counts[doubtful])
        earned[doubtful] = 0
        earned_by_size = gains[their_sizes] @ totals.chance_to_fit(their_places, model.sizes[their_sizes])
        return float(earned.sum() + earned_by_size) * (1 - totals.relative_error)

    def solution(self, order: Array) -> Solution:
        """Return the policy that plays an order, with the lower bound on its value."""
        return Solution(self.earned(order), self.model.in_order(order))


class _TotalsBefore:
    """What is known of the total size of the items before each place of an order. All arrays are `[places]`."""

    def __init__(self, moments: Moments, order: Array) -> None:
        model = moments.model

        def sum_before(per_item: Array) -> Array:
            return np.append(0, np.cumsum(per_item[order]))[:-1]

        self.relative_error = allowance(model, 1, len(order))
        # The means are rounded, so the true central moments are known only within a range.
        error_of_mean = allowance(model, 1, 0) * moments.mean * (moments.largest > model.smallest)
        most_variance = sum_before(moments.variance) * (1 + self.relative_error)
        least_variance = sum_before(np.maximum(moments.variance - error_of_mean**2, 0)) * (1 - self.relative_error)
        self._most_mean = sum_before(moments.mean) * (1 + self.relative_error)
        self._most_deviation = np.sqrt(np.maximum(most_variance, 1e-100))
        self._least_deviation = np.sqrt(np.maximum(least_variance, 1e-100))
        self._most_third = sum_before((np.cbrt(moments.third) + error_of_mean) ** 3)
        self._largest = sum_before(moments.largest)
        self._no_overflow = np.cumprod(np.append(1, moments.chance_to_fit[order]))[:-1]
        # If all sizes so far leave this reserve unused, then each item had the room that it needed to start.
        reserve = np.maximum.accumulate(np.maximum(model.needs - model.smallest, 0)[order])
        self._usable = model.capacity - reserve

    def chance_to_fit(self, places: Array, sizes: Array) -> Array:
        """Return, for each pair of a place and a size, at most the chance that the item there starts and fits."""
        from scipy.special import ndtr

        room = self._usable[places] - sizes
        spare = room - self._most_mean[places]
        z = spare / np.where(spare > 0, self._most_deviation[places], self._least_deviation[places])
        normal_error = _BERRY_ESSEEN * self._most_third[places] / self._least_deviation[places] ** 3
        berry_esseen = ndtr(z) - normal_error - self.relative_error
        cantelli = np.maximum(z, 0) ** 2 / (1 + z**2)
        certain = self._largest[places] <= room
        return np.maximum.reduce([berry_esseen, cantelli, certain]) * self._no_overflow[places]


def reward_increments(model: Model) -> Array:
    """Return `[sizes]`, by how much g rises from the size before up to each size, where the item may start.

    Without stakes these are the model's gains. With stakes they add up to a step function that is nowhere above g.
    """
    if model.overruns is None:
        return model.gains * model.fits
    first_sizes = model.offsets[:-1]
    grains = np.maximum(model.sizes, model.needs[model.owner])
    possible = grains <= model.capacity
    levels = np.where(possible, model.immediate(model.owner, np.minimum(grains, model.capacity)), 0)
    increments = np.diff(levels, prepend=0)
    increments[first_sizes] = levels[first_sizes]
    return np.where(possible, increments, 0)
