"""The order of a booked list, and when each item will start."""

from typing import NamedTuple

import numpy as np

from planners.booking.running import GRAINS_PER_ITEM, Running
from planners.booking.totals import Sizes, add
from skp_env.base.arrays import Array
from skp_env.problem.table import Table

_LEVELS = np.array([0.5, 0.9])

_MOST_SUMS = 2**18
"""Start times are listed one by one while an item makes at most so many sums. After that they go on a grid."""

_MOST_GRAINS, _GRID_WORK = 2**18, 2**24
"""Of that grid, and those times the items. More make the times more precise, and take longer."""


class Start(NamedTuple):
    """When a booked item starts: by `median` on half of all days, and by `p90` on nine in ten."""

    item: str
    median: float
    p90: float


def schedule(table: Table, picks: Array) -> list[Start]:
    """The least variable items go first, which makes the variance of every start as small as it can be."""
    chosen = np.flatnonzero(picks).tolist()
    items = {item: (table.values[table.span(item)], table.probabilities[table.span(item)]) for item in chosen}
    means = {item: sizes @ chances for item, (sizes, chances) in items.items()}
    spreads = {item: float(np.sqrt((sizes - means[item]) ** 2 @ chances)) for item, (sizes, chances) in items.items()}
    # To twelve digits of the capacity, so that equal spreads are not told apart by rounding.
    order = sorted(chosen, key=lambda item: (np.rint(spreads[item] * table.per_unit), means[item]))
    in_ticks = [(np.rint(items[item][0] * table.per_unit), items[item][1]) for item in order[:-1]]
    times = _quantiles(in_ticks)
    return [
        Start(table.names[item], *(time / table.per_unit).tolist()) for item, time in zip(order, times, strict=False)
    ]


def _at_levels(totals: Array, chances: Array) -> Array:
    return totals[np.minimum(np.searchsorted(np.cumsum(chances), _LEVELS - 1e-9), len(totals) - 1)]


def _quantiles(items: list[Sizes]) -> list[Array]:
    """Of the total of no item, of the first, of the first two and so on."""
    listed, times = (np.zeros(1), np.ones(1)), [np.zeros(len(_LEVELS))]
    budget = 8 * _MOST_SUMS
    for item in items:
        sums = len(listed[0]) * len(item[0])
        budget -= sums
        if sums > _MOST_SUMS or budget < 0:
            break
        listed = add(listed, item)
        times.append(_at_levels(*listed))
    rest = items[len(times) - 1 :]
    if rest:
        running = _grid(items).plus(*listed)
        for item in rest:
            running = running.plus(*item)
            times.append(_at_levels(running.totals, running.chances))
    return times


def _grid(items: list[Sizes]) -> Running:
    """One that reaches past the 90th percentile of the total, which Cantelli's inequality and the union bound limit."""
    means = [sizes @ chances for sizes, chances in items]
    variance = sum((sizes - mean) ** 2 @ chances for (sizes, chances), mean in zip(items, means, strict=True))
    rare = 1 - 0.05 / len(items)
    usual = sum(sizes[np.searchsorted(np.cumsum(chances), rare)] for sizes, chances in items)
    cap = 1.01 * min(sum(means) + 3 * np.sqrt(variance), usual) + 1
    grain = cap / max(min(_GRID_WORK // len(items), _MOST_GRAINS), GRAINS_PER_ITEM * len(items))
    sizes = np.concatenate([sizes for sizes, _ in items])
    step = np.gcd.reduce(sizes[sizes <= cap].astype(np.int64)) if cap < 2**53 else 0
    return Running(max(grain, float(step)), cap)
