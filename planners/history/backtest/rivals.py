"""The simple rules, which do what people do without a planner: go down a list, and pass over what may not fit."""

import numpy as np

from planners.history.backtest.runs import LoggedRun, quantile_places
from skp_env.base.arrays import Array
from skp_env.problem.table import Table

NAMES = ("as-logged", "shortest", "ratio")
"""The rules, which differ in the order of their list."""

QUANTILES = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 1])
"""How cautious a rule may be. It starts an item only if this quantile of the item's size fits in what is left."""

_NOISE = 1e-9
"""Figures that differ by less than this share are taken as equal, since only the rounding of floats parts them."""


def means(table: Table) -> tuple[Array, Array]:
    """Return `[items]` the mean sizes and the mean rewards."""
    index = table.spans(np.arange(len(table.names)))
    firsts = np.cumsum(table.counts) - table.counts
    sizes = np.add.reduceat(table.probabilities[index] * table.values[index], firsts)
    return sizes, np.add.reduceat(table.gains[index], firsts)


def orders(table: Table) -> dict[str, Array]:
    """Return the order of the items for each of `NAMES`. Ties stay in the order logged, which is the table's."""
    sizes, rewards = means(table)
    return {
        "as-logged": np.arange(len(sizes)),
        "shortest": np.argsort(_ranks(sizes), kind="stable"),
        "ratio": by_ratio(rewards, sizes),
    }


def by_ratio(rewards: Array, sizes: Array) -> Array:
    """Order items by falling reward per size, and then by rising size."""
    ratios = np.divide(rewards, sizes, out=np.full(len(sizes), np.inf), where=sizes > 0)
    return np.lexsort((_ranks(sizes), -_ranks(ratios)))


def _ranks(values: Array) -> Array:
    """Return the rank of each value. Values that are equal but for the rounding of floats share one."""
    distinct, index = np.unique(values, return_inverse=True)
    really_rises = distinct[1:] * (1 - _NOISE) > distinct[:-1]
    return np.append(0, np.cumsum(really_rises))[index]


def play(run: LoggedRun, order: Array) -> Array:
    """Go down the cases in this order with each of `QUANTILES`, and return `[quantiles, figures]`."""
    table = run.instance.table
    needs = np.maximum(table.ticks[quantile_places(table, QUANTILES)], table.needs)
    left = np.full(len(QUANTILES), float(table.capacity))
    is_started = np.empty((len(order), len(QUANTILES)), bool)
    for place, case in enumerate(order.tolist()):
        is_started[place] = needs[:, case] <= left
        left -= is_started[place] * run.ticks[case]
    return np.array([run.played(order[started]) for started in is_started.T])


def tuned(values: Array, overruns: Array, known: Array, max_overrun: float | None) -> Array:
    """Return `[runs]` the setting that a rule takes in each run: the one that did best in the runs that it knows.

    A setting must also have kept to `max_overrun` in those runs. Of equal settings the rule takes the boldest, and
    if there is none it takes the most cautious.

    Args:
        values: `[runs, settings]`, what the rule earned at each setting, from the boldest to the most cautious.
        overruns: `[runs, settings]`, 1 where it overran.
        known: `[runs]`, how many of the first runs were over when each began.
    """
    earned_before = _running_sums(values)[known]
    allowed_share = 1 if max_overrun is None else max_overrun + _NOISE
    is_allowed = _running_sums(overruns)[known] <= allowed_share * known[:, None]
    # The first runs have no record to go by.
    is_allowed[known == 0] = False

    most = np.where(is_allowed, earned_before, -np.inf).max(axis=1, keepdims=True)
    is_best = is_allowed & (earned_before >= most - _NOISE * abs(most))
    most_cautious = values.shape[1] - 1
    return np.where(is_allowed.any(axis=1), is_best.argmax(axis=1), most_cautious)


def _running_sums(figures: Array) -> Array:
    """Return in row k the sum of the first k rows."""
    sums = np.zeros_like(figures)
    sums[1:] = figures[:-1].cumsum(axis=0)
    return sums
