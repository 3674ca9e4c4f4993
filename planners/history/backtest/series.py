"""Statistics of a figure that is measured once a run, where neighbouring runs are alike."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array

_Z = NormalDist().inv_cdf(0.975)

_NOISE = 1e-9
"""Figures that differ by less than this share are equal: the same rewards were summed in another order."""


class Interval(NamedTuple):
    """A 95% interval for a mean. It is infinite where there is only one run."""

    low: float
    high: float


def difference(first: Array, second: Array) -> Array:
    """first − second, with 0 where only float noise parts them."""
    return np.where(np.isclose(first, second, rtol=_NOISE, atol=0), 0.0, first - second)


def lags(runs: int) -> int:
    """⌈∛runs⌉, in integers, since the float cube root of a cube may be just above it."""
    root = round(runs ** (1 / 3))
    return root + (root**3 < runs)


def _autocovariances(series: Array) -> tuple[Array, float]:
    """At the lags 0 to L; and the unit that they are in, which keeps the squares of tiny figures from vanishing."""
    centred, count = difference(series, series.mean()), len(series)
    unit = float(abs(centred).max()) or 1.0
    scaled = centred / unit
    return np.array([scaled[lag:] @ scaled[: max(count - lag, 0)] for lag in range(lags(count) + 1)]) / count, unit


def interval(series: Array) -> Interval:
    """Newey and West's interval for the mean, with Bartlett's weights."""
    if len(series) < 2:
        return Interval(-math.inf, math.inf)
    (covariances, unit), mean = _autocovariances(series), float(series.mean())
    weights = 1 - np.arange(len(covariances)) / len(covariances)
    half = _Z * unit * math.sqrt(max(2 * weights @ covariances - covariances[0], 0) / len(series))
    return Interval(mean - half, mean + half)


def persistence(series: Array) -> float:
    """The first L autocorrelations, summed, times √(runs / L): about standard normal if runs are independent."""
    covariances, _ = _autocovariances(series)
    if not covariances[0]:
        return 0.0
    return float(covariances[1:].sum() / covariances[0]) * math.sqrt(len(series) / lags(len(series)))


def correlations(owners: Array, runs: Array, sizes: Array) -> Array:
    """For each run, the mean correlation of two of its sizes, as ranks within their items.

    An item whose size is constant is left out, and so is a run with fewer than two other rows.
    """
    scores = _rank_scores(owners, sizes)
    varies = ~np.isnan(scores)
    rows, sums, squares = (np.bincount(runs[varies], scores[varies] ** power) for power in range(3))
    paired = rows > 1
    return (sums**2 - squares)[paired] / (rows * (rows - 1))[paired]


def _rank_scores(owners: Array, sizes: Array) -> Array:
    """Each row's rank in its item, with ties averaged, scaled to mean 0 and variance 1. NaN if all of them tie."""
    order = np.lexsort((sizes, owners))
    owner, size = owners[order], sizes[order]
    ties = np.cumsum(np.append(False, (owner[1:] != owner[:-1]) | (difference(size[1:], size[:-1]) != 0)))
    ranks = _group_means(ties, np.arange(len(order)))
    ranks -= _group_means(owner, ranks)
    spread = np.sqrt(_group_means(owner, ranks**2))
    scores = np.empty(len(order))
    scores[order] = ranks / np.where(spread > 0, spread, np.nan)
    return scores


def _group_means(groups: Array, values: Array) -> Array:
    """For each value, the mean of its group."""
    return np.bincount(groups, values)[groups] / np.bincount(groups)[groups]
