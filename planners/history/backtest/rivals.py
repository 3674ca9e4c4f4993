"""The simple rules, which do what people do without a planner: go down a list, and pass over what may not fit."""

import numpy as np

from planners.evaluation.kernels import play_compiled
from planners.history.backtest.result import Track
from planners.policies import Policy
from skp_env.base.arrays import Array
from skp_env.problem.table import Table

NAMES = ("as-logged", "shortest", "ratio")
"""The rules, which differ in the order of their list."""

QUANTILES = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 1])
"""How cautious a rule may be. It starts an item only if this quantile of the item's size fits in what is left."""

_NOISE = 1e-9
"""Figures that differ by less than this share are taken as equal, since only the rounding of floats parts them."""


def orders(table: Table) -> list[Array]:
    """Return the order of the items for each of `NAMES`. Ties stay in the order logged, which is the table's."""
    as_logged = np.arange(len(table.names))
    index = table.spans(as_logged)
    firsts = np.cumsum(table.counts) - table.counts
    mean_sizes = np.add.reduceat(table.probabilities[index] * table.values[index], firsts)
    mean_rewards = np.add.reduceat(table.gains[index], firsts)
    ratios = np.divide(mean_rewards, mean_sizes, out=np.full(len(mean_sizes), np.inf), where=mean_sizes > 0)

    size_ranks = _ranks(mean_sizes)
    shortest_first = np.argsort(size_ranks, kind="stable")
    highest_ratio_first = np.lexsort((size_ranks, -_ranks(ratios)))
    return [as_logged, shortest_first, highest_ratio_first]


def _ranks(values: Array) -> Array:
    """Return the rank of each value. Values that are equal but for the rounding of floats share one."""
    distinct, index = np.unique(values, return_inverse=True)
    really_rises = distinct[1:] * (1 - _NOISE) > distinct[:-1]
    return np.append(0, np.cumsum(really_rises))[index]


def cutoffs(table: Table) -> Array:
    """Return `[quantiles, items]`: each of `QUANTILES` of each item's size, in ticks."""
    cumulative = np.cumsum(table.probabilities)
    first = table.starts
    last = table.starts + table.counts - 1
    before_item = cumulative[first] - table.probabilities[first]
    index = np.searchsorted(cumulative, before_item + QUANTILES[:, None] - _NOISE)
    # The quantile 1 is the longest row, however little an old row still weighs.
    index[-1] = last
    return table.ticks[index.clip(first, last)]


def play(table: Table, ticks: Array, rewards: Array) -> Array:
    """Return `[2, rules, quantiles]`: the value of each rule at each quantile, and then 1 where it overran.

    Args:
        table: What the rules know of the items.
        ticks: `[items]`, the real sizes.
        rewards: `[items]`, the real rewards.
    """
    # With few rows many quantiles are the same, and those are played once.
    distinct_cutoffs, index = np.unique(cutoffs(table), axis=0, return_inverse=True)
    remaining, used = table.locate(None)
    results = np.empty((2, len(NAMES), len(distinct_cutoffs)))
    for rule, order in enumerate(orders(table)):
        for setting, item_cutoffs in enumerate(distinct_cutoffs):
            policy = Policy(table.ranges(), order, cutoffs=item_cutoffs)
            # The compiled code is used even for few items, since numpy takes ten times as long over one episode.
            totals, overtimes = play_compiled(policy, table.stakes, remaining, used, ticks[:, None], rewards[:, None])
            results[0, rule, setting] = totals[0]
            results[1, rule, setting] = overtimes[0] > 0
    return results[:, :, index.ravel()]


def tuned(values: Array, overruns: Array, max_overrun: float | None) -> tuple[Track, Array]:
    """Let a rule take, in each run, the setting that did best in the runs before. Return its results and its settings.

    A setting must also have kept to `max_overrun` in those runs. Of equal settings the rule takes the boldest, and
    if there is none it takes the most cautious.

    Args:
        values: `[runs, settings]`, what the rule earned at each setting, from the boldest to the most cautious.
        overruns: `[runs, settings]`, 1 where it overran.
    """
    runs = np.arange(len(values))
    earned_before = _sums_of_earlier_rows(values)
    allowed_share = 1 if max_overrun is None else max_overrun + _NOISE
    is_allowed = _sums_of_earlier_rows(overruns) <= allowed_share * runs[:, None]
    # The first run has no record to go by.
    is_allowed[0] = False

    most = np.where(is_allowed, earned_before, -np.inf).max(axis=1, keepdims=True)
    is_best = is_allowed & (earned_before >= most - _NOISE * abs(most))
    most_cautious = values.shape[1] - 1
    chosen = np.where(is_allowed.any(axis=1), is_best.argmax(axis=1), most_cautious)
    return Track(values[runs, chosen], overruns[runs, chosen]), chosen


def _sums_of_earlier_rows(figures: Array) -> Array:
    sums = np.zeros_like(figures)
    sums[1:] = figures[:-1].cumsum(axis=0)
    return sums
