"""An upper bound for any number of items, from the moments of a list's total.

See "The bound at any number of items" in docs/theory/booking.md.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from planners.booking.problem import BookingProblem
from skp_env.base.arrays import Array

_BERRY_ESSEEN = 0.56
"""The constant of the Berry–Esseen theorem for terms that are independent but not alike."""

_MEAN_CUTS = 1500
"""The cuts along the mean, once overall and once more near the capacity. More lower the bound a little."""

_VARIANCE_CUTS = 200
"""The cuts along the variance. More lower the bound a little, and cost time in proportion."""

_VARIANCE_PRICES = 16
"""The Lagrangian multipliers of each sign that are tried for the variance. They trade like the cuts."""

_ROUNDING = 1e-12
"""Means and chances are lowered by this share, so that rounding cannot make a list look riskier than it is."""


def upper_bound(problem: BookingProblem) -> float:
    """Return a value that no list exceeds.

    The plane of the total's mean and variance is cut into boxes. In each box a list has a highest gain and
    a lowest risk. The bound is that of the best box.
    """
    figures = np.array([problem.rewards, problem.means, problem.variances, problem.absolute_moments(3)])
    rewards, means, variances, thirds = figures[:, problem.optional]
    must_reward, must_mean, must_variance, must_third = figures[:, problem.must].sum(axis=1)

    near_capacity = np.clip(np.linspace(0.5, 1.5, _MEAN_CUTS) * problem.capacity - must_mean, 0, means.sum())
    mean_cuts = np.union1d(np.linspace(0, means.sum(), _MEAN_CUTS), near_capacity)
    low_mean = mean_cuts[:, None]
    high_mean = np.append(mean_cuts[1:], mean_cuts[-1])[:, None]
    variance_cuts = np.append(0, np.geomspace(1e-5, 1, _VARIANCE_CUTS) * variances.sum())
    low_variance = variance_cuts[:-1]
    high_variance = variance_cuts[1:]

    # A price on variance, of either sign, is charged to the items and refunded for the box.
    scale = rewards.sum() / variances.sum() if variances.any() else 0
    prices = np.geomspace(1e-3, 100, _VARIANCE_PRICES) * scale
    gain = np.full((len(low_mean), len(low_variance)), np.inf)
    for price in 0, *prices, *-prices:
        refund = np.maximum(price * low_variance, price * high_variance)
        np.minimum(gain, _fractional_knapsack(rewards - price * variances, means, high_mean) + refund, out=gain)

    overrun, overtime = _least_risk(
        surplus=must_mean + low_mean - problem.capacity,
        low_variance=must_variance + low_variance,
        high_variance=must_variance + high_variance,
        third=must_third + _fractional_knapsack(thirds, variances, high_variance),
        capacity=problem.capacity,
    )
    return float(problem.value(must_reward + gain, overrun, overtime).max())


def cantelli(surplus: Array, variance: Array, capacity: float) -> Array:
    """Return Cantelli's lower bound on the chance of overrunning, if the mean total is `surplus` above the capacity."""
    squared = np.maximum(surplus - _ROUNDING * capacity, 0) ** 2
    spread = squared + variance
    return np.divide(squared, spread, out=np.zeros(spread.shape), where=spread > 0) * (1 - _ROUNDING)


def normal_stop_loss(z: Array) -> Array:
    """Return E (N − z)⁺ for a standard normal N."""
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z)


def _fractional_knapsack(gains: Array, weights: Array, rooms: Array) -> Array:
    """Return, for each of `rooms`, the most that fractions of the items can gain within that weight."""
    weightless = (gains > 0) & (weights == 0)
    weighing = np.flatnonzero((gains > 0) & (weights > 0))
    order = weighing[np.argsort(weights[weighing] / gains[weighing])]
    used = np.append(0, np.cumsum(weights[order]))
    gained = np.append(0, np.cumsum(gains[order]))
    return gains[weightless].sum() + np.interp(rooms, used, gained)


def _least_risk(
    surplus: Array, low_variance: Array, high_variance: Array, third: Array, capacity: float
) -> tuple[Array, Array]:
    """Return the least chance of overrunning and the least mean overtime in each box, as [means, variances].

    Args:
        surplus: [means, 1] The total's mean is at least this far above the capacity.
        low_variance: [variances] Its variance is at least this.
        high_variance: [variances] Its variance is at most this.
        third: [variances] The items' third absolute moments add up to at most this.
        capacity: The capacity, which sets the scale of rounding errors.
    """
    narrow = np.sqrt(np.maximum(low_variance, 1e-30))
    wide = np.sqrt(np.maximum(high_variance, 1e-30))
    error = np.where(low_variance > 0, np.clip(_BERRY_ESSEEN * third / narrow**3, _ROUNDING, 1), 1)
    by_normal = (ndtr(np.minimum(surplus / narrow, surplus / wide)) - error) * (1 - _ROUNDING)
    overrun = np.maximum(cantelli(surplus, high_variance, capacity), by_normal)

    # E(T − B)⁺ is (E T − B)⁺ plus the area of the tail on the far side of B from the mean.
    # In standard deviations, that area is at least the integral of (P(N > t) − error)⁺ from `start` on.
    start = np.minimum(np.abs(surplus) / narrow, 40)
    end = np.maximum(-ndtri(np.minimum(error, 0.5)), start)
    area = np.where(error < 0.5, normal_stop_loss(start) - normal_stop_loss(end) - error * (end - start), 0)
    overtime = np.maximum(surplus - _ROUNDING * capacity, 0) + narrow * np.maximum(area, 0)
    return overrun, overtime
