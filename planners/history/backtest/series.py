"""Statistics of a figure that is measured once in each run, where neighbouring runs may be alike."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array

_STANDARD_ERRORS = NormalDist().inv_cdf(0.975)
"""A 95% interval reaches this many standard errors to each side."""

_NOISE = 1e-9
"""Figures that differ by less than this share are equal: the same rewards were summed in another order."""


class Interval(NamedTuple):
    """A 95% interval for a mean. It is infinite where there is only one run."""

    low: float
    high: float


def difference(first: Array, second: Array) -> Array:
    """Return first − second, with 0 where only the rounding of floats parts them."""
    return np.where(np.isclose(first, second, rtol=_NOISE, atol=0), 0.0, first - second)


def lags(runs: int) -> int:
    """Return L = ⌈∛runs⌉, the greatest distance at which two runs are taken to be alike.

    >>> lags(27), lags(28)
    (3, 4)
    """
    # The float cube root of a cube may lie just above the true one, so `math.ceil` would be wrong.
    root = round(runs ** (1 / 3))
    return root if root**3 >= runs else root + 1


def _autocovariances(series: Array) -> tuple[Array, float]:
    """Return the autocovariances of series / unit at the lags 0 to L, and that unit.

    The unit keeps the squares of tiny figures from vanishing.
    """
    count = len(series)
    centred = difference(series, series.mean())
    unit = float(abs(centred).max()) or 1.0
    scaled = centred / unit
    products = [scaled[lag:] @ scaled[: max(count - lag, 0)] for lag in range(lags(count) + 1)]
    return np.array(products) / count, unit


def interval(series: Array) -> Interval:
    """Return Newey and West's interval for the mean of a series, with Bartlett's weights."""
    if len(series) < 2:
        return Interval(-math.inf, math.inf)
    covariances, unit = _autocovariances(series)
    weights = 1 - np.arange(len(covariances)) / len(covariances)
    long_run_variance = max(2 * weights @ covariances - covariances[0], 0)
    half_width = _STANDARD_ERRORS * unit * math.sqrt(long_run_variance / len(series))
    mean = float(series.mean())
    return Interval(mean - half_width, mean + half_width)


def persistence(series: Array) -> float:
    """Return the sum of the first L autocorrelations, times √(runs / L).

    That is about standard normal if the runs are independent, and large if good and bad runs come in spells.
    """
    covariances, _ = _autocovariances(series)
    if not covariances[0]:
        return 0.0
    return float(covariances[1:].sum() / covariances[0]) * math.sqrt(len(series) / lags(len(series)))


def correlations(owners: Array, runs: Array, sizes: Array) -> Array:
    """Return for each run the mean correlation of two of its sizes, taken as ranks within their items.

    An item whose size is constant is left out, and so is a run with fewer than two other rows.

    Args:
        owners, runs, sizes: `[rows]`, the item, the run and the size of each row.
    """
    scores = _rank_scores(owners, sizes)
    varies = ~np.isnan(scores)
    runs = runs[varies]
    scores = scores[varies]
    rows = np.bincount(runs)
    # The square of a sum, less the sum of the squares, is the sum of the products over all ordered pairs.
    products = np.bincount(runs, scores) ** 2 - np.bincount(runs, scores**2)
    pairs = rows * (rows - 1)
    return products[pairs > 0] / pairs[pairs > 0]


def _rank_scores(owners: Array, sizes: Array) -> Array:
    """Return each row's rank within its item, scaled to mean 0 and variance 1.

    Rows that tie get their mean rank. If all of an item's rows tie, they get NaN.
    """
    order = np.lexsort((sizes, owners))
    owners = owners[order]
    sizes = sizes[order]
    differs_from_previous = (owners[1:] != owners[:-1]) | (difference(sizes[1:], sizes[:-1]) != 0)
    ties = np.cumsum(np.append(False, differs_from_previous))
    ranks = _group_means(ties, np.arange(len(order)))
    ranks -= _group_means(owners, ranks)
    spread = np.sqrt(_group_means(owners, ranks**2))
    scores = np.empty(len(order))
    scores[order] = ranks / np.where(spread > 0, spread, np.nan)
    return scores


def _group_means(groups: Array, values: Array) -> Array:
    """Return for each value the mean of its group."""
    return np.bincount(groups, values)[groups] / np.bincount(groups)[groups]
