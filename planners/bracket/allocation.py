"""Where the next draws narrow the gap most. Nothing here bears on whether the bounds are true."""

import heapq

import numpy as np

from planners.bracket import fluid
from planners.bracket.confidence import GRID
from planners.policies import Policy
from planners.problem import Model
from skp_env.distributions import Array

_EPISODES = 256
_MOST_SIMULATED_ITEMS = 40


def chance_of_play(model: Model, policy: Policy | None, rng: np.random.Generator) -> Array:
    """About how likely each item is to be played: by `policy` on the model, or else in the order by ratio."""
    if policy is not None and len(model.used) <= _MOST_SIMULATED_ITEMS:
        return _simulated(model, policy, rng)
    order = model.by_ratio()
    means = model.mean_sizes[order]
    variances = np.maximum(model.total(model.probabilities * model.sizes.astype(float) ** 2)[order] - means**2, 0)
    spread = np.sqrt(np.cumsum(variances) + means.mean() ** 2 + 1)
    chance = np.empty(model.count)
    chance[order] = (1 + np.tanh(0.8 * (model.capacity - np.cumsum(means) + means / 2) / spread)) / 2
    return chance


def _simulated(model: Model, policy: Policy, rng: np.random.Generator) -> Array:
    position = np.zeros(len(model.used), int)
    position[model.items] = np.arange(model.count)
    edges = model.owner + model.running(model.probabilities)
    left, used, plays = np.full(_EPISODES, model.capacity), np.tile(model.used, (_EPISODES, 1)), np.zeros(model.count)
    while len(left):
        items = policy.choose(left * model.step, used)
        used[np.arange(len(items)), items] = True
        going, item = items >= 0, position[items]
        plays += np.bincount(item[going], minlength=model.count)
        size = np.searchsorted(edges, item + rng.random(len(item)), side="right")
        going &= size < model.offsets[item + 1]
        left = left - model.sizes[np.minimum(size, len(edges) - 1)]
        left, used = left[going & (left >= 0)], used[going & (left >= 0)]
    return plays / _EPISODES


def widths(pessimistic: Model, optimistic: Model, value: float) -> Array:
    """What each item's uncertainty costs one use of it, with capacity at the price that it has at the margin."""
    rate = max(fluid.marginal_rate(optimistic), 0.5 * value / max(optimistic.capacity, 1))
    rewards = optimistic.mean_rewards - pessimistic.mean_rewards
    # An overflow loses what is left, which is a whole cell more than the last size that fits.
    room = pessimistic.mean_sizes_within(pessimistic.capacity + 1) - optimistic.mean_sizes_within(
        optimistic.capacity + 1
    )
    return np.maximum(rewards + rate * room, 0)


def allocate(draws: Array, stakes: Array, wanted: float, most: float) -> Array:
    """New counts on GRID that add about `wanted` draws, and at most `most`.

    An item's stake is its share of the gap. That falls as 1/√n, so the next draw is worth stake / n.
    """
    counts, spent = draws.copy(), 0
    heap = [(-stakes[i] / max(draws[i], 0.5), i) for i in np.flatnonzero(stakes > 0).tolist()]
    heapq.heapify(heap)
    while heap and spent < wanted:
        worth, item = heapq.heappop(heap)
        point = np.searchsorted(GRID, counts[item], side="right")
        if point < len(GRID) and spent + GRID[point] - counts[item] <= most:
            spent += GRID[point] - counts[item]
            heapq.heappush(heap, (worth * (max(counts[item], 0.5) / GRID[point]) ** 1.5, item))
            counts[item] = GRID[point]
    return counts
