"""What people do without a planner: go down a list, and pass over what is unlikely to fit."""

import numpy as np

from planners.evaluation.kernels import play_compiled
from planners.history.backtest.result import Track
from planners.policies import Policy
from skp_env.base.arrays import Array
from skp_env.problem.table import Table

NAMES = "as-logged", "shortest", "ratio"
QUANTILES = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 1])

_NOISE = 1e-9


def orders(table: Table) -> list[Array]:
    """The order of each of `NAMES`. Ties stay in the order logged, which is the table's."""
    logged = np.arange(len(table.names))
    index, firsts = table.spans(logged), np.cumsum(table.counts) - table.counts
    sizes = np.add.reduceat(table.probabilities[index] * table.values[index], firsts)
    rewards = np.add.reduceat(table.gains[index], firsts)
    ratios = np.divide(rewards, sizes, out=np.full(len(sizes), np.inf), where=sizes > 0)
    shortest = _ranks(sizes)
    return [logged, np.argsort(shortest, kind="stable"), np.lexsort((shortest, -_ranks(ratios)))]


def _ranks(values: Array) -> Array:
    """Values that are equal but for float noise share a rank."""
    distinct, index = np.unique(values, return_inverse=True)
    return np.append(0, np.cumsum(distinct[1:] * (1 - _NOISE) > distinct[:-1]))[index]


def cutoffs(table: Table) -> Array:
    """A row for each of `QUANTILES`: each item's least size, in ticks, that it keeps to with at least that chance."""
    through = np.cumsum(table.probabilities)
    first, last = table.starts, table.starts + table.counts - 1
    found = np.searchsorted(through, through[first] - table.probabilities[first] + QUANTILES[:, None] - _NOISE)
    # However far an old row has faded, it is still the longest.
    found[-1] = last
    return table.ticks[found.clip(first, last)]


def played(table: Table, sizes: Array, rewards: Array) -> Array:
    """The value and the overrun of each rule at each quantile, in that order of axes, on a size and a reward each."""
    distinct, quantiles = np.unique(cutoffs(table), axis=0, return_inverse=True)
    results = np.empty((2, len(NAMES), len(distinct)))
    for rule, order in enumerate(orders(table)):
        for k, row in enumerate(distinct):
            policy = Policy(table.ranges(), order, cutoffs=row)
            # Compiled even for few items, where numpy takes ten times as long over a single episode.
            totals, beyond = play_compiled(policy, table.stakes, *table.locate(None), sizes[:, None], rewards[:, None])
            results[:, rule, k] = totals[0], beyond[0] > 0
    return results[:, :, quantiles.ravel()]


def tuned(values: Array, overruns: Array, max_overrun: float | None) -> tuple[Track, Array]:
    """What a rule earns if each run takes the quantile that did best before it, and those quantiles.

    The arguments have a row for each run, and a column for each of `QUANTILES`.
    """
    earlier = np.arange(len(values))
    totals, counts = (np.vstack([0 * each[:1], each[:-1].cumsum(axis=0)]) for each in (values, overruns))
    kept = counts <= (1 if max_overrun is None else max_overrun + _NOISE) * earlier[:, None]
    kept[0] = False
    best = np.where(kept, totals, -np.inf).max(axis=1, keepdims=True)
    chosen = np.where(kept.any(axis=1), (kept & (totals >= best - _NOISE * abs(best))).argmax(axis=1), -1)
    return Track(values[earlier, chosen], overruns[earlier, chosen]), QUANTILES[chosen]
