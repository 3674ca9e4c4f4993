"""The choice of the items whose further draws will narrow the itemwise bounds most. No bound rests on this.

The itemwise bounds come from each item's own confidence intervals. A grain is one step of the grid on which a model
counts sizes and capacity.
"""

import heapq

import numpy as np

from planners.evidence.draws import GRID, lengths_of
from planners.evidence.estimates import EstimatedModel
from planners.problem import Model
from planners.solving import fluid
from skp_env.base.arrays import Array
from skp_env.problem import rules

_LEAST_CHANCE = 0.002
"""Each item counts as played with at least this share of the mean chance, so that all are drawn now and then."""

_SHARES_LEFT = np.array([0.1, 0.4, 1])
"""The cost of an overrun is averaged over the moments at which these shares of the capacity are left."""


def shares_of_gap(
    pessimistic: EstimatedModel, optimistic: EstimatedModel, model: Model, chances_of_play: Array, value: float
) -> Array:
    """Return `[items]`, about how much of the gap each item causes: its uncertainty times its chance to be played.

    Args:
        model: The model whose marginal rate turns an uncertain size into an uncertain reward.
        chances_of_play: `[items]`.
        value: About the optimum. It gives a rate to go by where all items fit, and the marginal rate is 0.
    """
    problem = optimistic.problem
    rate = max(fluid.marginal_rate(model), 0.5 * value / max(problem.capacity, 1))
    lengths = lengths_of(problem)
    ticks_left = _SHARES_LEFT * problem.ticks_at(problem.capacity)
    overrun_rewards = [rules.step(left, lengths, 0.0, model.ranges.stakes)[1] for left in ticks_left]
    # A size that cannot fit stands as capacity + 1 grains, so an overflow is charged for all the room.
    value_of_size = sum(overrun_rewards) / len(ticks_left) - rate * problem.sizes
    worst = problem.total(pessimistic.chances * value_of_size + pessimistic.gains)
    best = problem.total(optimistic.chances * value_of_size + optimistic.gains)
    return (chances_of_play + _LEAST_CHANCE * chances_of_play.mean()) * np.maximum(best - worst, 0)


def allocate(draws: Array, shares: Array, wanted: float, most: float) -> Array:
    """Return `[items]`, further draws that bring each item to a count on GRID, where its intervals are updated.

    An item's share of the gap falls as 1/√n, so its next draw is worth share / n. The best item goes first.

    Args:
        draws: `[items]`, the number of draws so far.
        shares: `[items]`, from `shares_of_gap`.
        wanted: About how many draws to allocate in all.
        most: The number of draws that must not be exceeded.
    """
    counts = draws.copy()
    spent = 0
    # The heap gives its least entry first, so it holds minus the gain of each item's next draw.
    heap = [(-shares[item] / max(draws[item], 0.5), item) for item in np.flatnonzero(shares > 0).tolist()]
    heapq.heapify(heap)
    while heap and spent < wanted:
        priority, item = heapq.heappop(heap)
        next_point = np.searchsorted(GRID, counts[item], side="right")
        if next_point == len(GRID) or spent + GRID[next_point] - counts[item] > most:
            continue
        spent += GRID[next_point] - counts[item]
        heapq.heappush(heap, (priority * (max(counts[item], 0.5) / GRID[next_point]) ** 1.5, item))
        counts[item] = GRID[next_point]
    return counts - draws
