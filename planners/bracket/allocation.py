"""Where further draws narrow the items' own intervals to most effect. No bound rests on this."""

import heapq

import numpy as np

from planners.evidence.draws import GRID, lengths_of
from planners.evidence.estimates import Estimate
from planners.problem import Model
from planners.solving import fluid
from skp_env.base.arrays import Array
from skp_env.problem import rules

_LEAST_CHANCE = 0.002
"""Of the mean chance of play. Even an item that neither model plays is drawn now and then."""


def chance_by_ratio(model: Model) -> Array:
    """About how likely each item is to be played, if they are played by ratio."""
    order = model.by_ratio()
    means = model.mean_sizes[order]
    spread = np.sqrt(np.cumsum(model.size_variances[order]) + means.mean() ** 2 + 1)
    chance = np.empty(model.count)
    chance[order] = (1 + np.tanh(0.8 * (model.capacity - np.cumsum(means) + means / 2) / spread)) / 2
    return chance


def shares_of_gap(pessimistic: Estimate, optimistic: Estimate, model: Model, chance: Array, value: float) -> Array:
    """Each item's uncertainty, with capacity at its marginal price in `model`, times its chance of play."""
    problem, ranges = optimistic.problem, model.ranges
    rate = max(fluid.marginal_rate(model), 0.5 * value / max(problem.capacity, 1))
    lengths, full = lengths_of(problem), problem.capacity * problem.step + problem.slack
    # The costs of overruns are spread over the capacities, and so over the sizes, at which they may come.
    costs = (rules.step(left, lengths, 0.0, ranges.stakes)[1] for left in np.array([0.1, 0.4, 1]) * full)
    # An overflow loses what is left, which is a whole grain more than the last size that fits.
    per_size = sum(costs) / 3 - rate * problem.sizes
    worst, best = (problem.total(end.chances * per_size + end.gains) for end in (pessimistic, optimistic))
    return (chance + _LEAST_CHANCE * chance.mean()) * np.maximum(best - worst, 0)


def allocate(draws: Array, shares: Array, wanted: float, most: float) -> Array:
    """Further draws of each item that bring it to a count on GRID: about `wanted` in all, and at most `most`.

    An item's share of the gap falls as 1/√n, so the next draw is worth share / n.
    """
    counts, spent = draws.copy(), 0
    heap = [(-shares[i] / max(draws[i], 0.5), i) for i in np.flatnonzero(shares > 0).tolist()]
    heapq.heapify(heap)
    while heap and spent < wanted:
        worth, item = heapq.heappop(heap)
        point = np.searchsorted(GRID, counts[item], side="right")
        if point < len(GRID) and spent + GRID[point] - counts[item] <= most:
            spent += GRID[point] - counts[item]
            heapq.heappush(heap, (worth * (max(counts[item], 0.5) / GRID[point]) ** 1.5, item))
            counts[item] = GRID[point]
    return counts - draws
