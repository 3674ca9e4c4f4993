"""The order of a booked list, and when each of its items will start."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from planners.booking.problem import Sizes
from planners.booking.running import GRAINS_PER_ITEM, RunningTotal
from planners.booking.totals import add
from planners.halting import Halted, never
from skp_env.base.arrays import Array
from skp_env.problem.table import Table

_LEVELS = np.array([0.1, 0.5, 0.9])
"""The quantiles that are computed. A `Start` holds the last two."""

_MOST_SUMS = 2**18
"""Start times are listed exactly while an item makes at most this many sums. After that they go on a grid."""

_MOST_GRAINS = 2**18
"""That grid has at most this many grains. More make the times more precise, and take longer."""

_MOST_SHARES = 64
"""Several lists share those sums and grains, but they are cut into at most this many shares."""

_GRID_WORK = 2**24
"""The grains times the items are kept to about this, so that a long list gets a coarser grid."""

_NORMAL_FROM = 200
"""If time is up, the starts after this many items come from the normal approximation, which takes no time."""


class Start(NamedTuple):
    """When a booked item starts: by `median` on half of all days, and by `p90` on nine in ten."""

    item: str
    median: float
    p90: float


def schedule(table: Table, items: Array, halted: Halted = never, lists: int = 1) -> list[Start]:
    """Put the items with these indices in order, and return their starts.

    The least variable items go first, which makes the variance of every start as small as it can be.

    Args:
        lists: The number of lists that the caller will ask about. With many, each is put on a coarser grid.
    """
    distributions = {}
    ranks = {}
    for item in items.tolist():
        span = table.span(item)
        ticks = np.rint(table.lengths[span])
        chances = table.probabilities[span]
        mean = ticks @ chances
        variance = (ticks - mean) ** 2 @ chances
        distributions[item] = ticks, chances
        # To seven digits, figures that differ only by rounding tie. The reward then decides, not the position.
        ranks[item] = float(f"{variance:.7g}"), float(f"{mean:.7g}"), -table.gains[span].sum()
    order = sorted(ranks, key=ranks.__getitem__)

    times = _quantiles([distributions[item] for item in order[:-1]], halted, lists)
    starts = []
    for item, time in zip(order, times, strict=False):
        _, median, p90 = (time / table.per_unit).tolist()
        starts.append(Start(table.names[item], median, p90))
    return starts


def spreads(table: Table, items: list[int], lists: int) -> Array:
    """Return [items + 1, 3] the 10th, 50th and 90th percentile of each start in this order, and then of the end."""
    spans = map(table.span, items)
    distributions = [(np.rint(table.lengths[span]), table.probabilities[span]) for span in spans]
    return np.array(_quantiles(distributions, never, lists)) / table.per_unit


def _at_levels(totals: Array, chances: Array) -> Array:
    """Return the quantiles `_LEVELS` of a distribution."""
    places = np.searchsorted(np.cumsum(chances), _LEVELS - 1e-9)
    return totals[np.minimum(places, len(totals) - 1)]


def _quantiles(items: list[Sizes], halted: Halted, lists: int) -> list[Array]:
    """Return the quantiles of the total of no item, of the first, of the first two, and so on up to all."""
    times = [np.zeros(len(_LEVELS))]
    exact = np.zeros(1), np.ones(1)
    shares = min(lists, _MOST_SHARES)
    most_sums = _MOST_SUMS // shares
    sums_left = 8 * most_sums
    for item in items:
        sums = len(exact[0]) * len(item[0])
        sums_left -= sums
        if sums > most_sums or sums_left < 0:
            break
        exact = add(exact, item)
        times.append(_at_levels(*exact))
    if len(times) > len(items):
        return times

    means = np.array([sizes @ chances for sizes, chances in items])
    variances = np.array([(sizes - mean) ** 2 @ chances for (sizes, chances), mean in zip(items, means, strict=True)])
    total = _empty_total(items, means.sum(), variances.sum(), _MOST_GRAINS // shares).plus(*exact)
    for item in items[len(times) - 1 :]:
        if len(times) > _NORMAL_FROM and halted():
            break
        total = total.plus(*item)
        times.append(_at_levels(total.totals, total.chances))

    normal = np.cumsum(means)[:, None] + np.sqrt(np.cumsum(variances))[:, None] * ndtri(_LEVELS)
    return times + list(np.maximum(normal[len(times) - 1 :], times[-1]))


def _empty_total(items: list[Sizes], mean: float, variance: float, most_grains: int) -> RunningTotal:
    """Return a total of nothing, on a grid that reaches past the 90th percentile of the sum of the items."""
    by_cantelli = mean + 3 * np.sqrt(variance)
    level = 1 - 0.05 / len(items)
    by_union_bound = sum(sizes[np.searchsorted(np.cumsum(chances), level)] for sizes, chances in items)
    cap = 1.01 * min(by_cantelli, by_union_bound) + 1
    grains = max(min(_GRID_WORK // len(items), most_grains), GRAINS_PER_ITEM * len(items))
    all_sizes = np.concatenate([sizes for sizes, _ in items])
    step = np.gcd.reduce(all_sizes[all_sizes <= cap].astype(np.int64)) if cap < 2**53 else 0
    return RunningTotal(grain=max(cap / grains, float(step)), cap=cap)
