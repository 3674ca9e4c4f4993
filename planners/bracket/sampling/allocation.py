"""Where the next draws narrow the gap most. Nothing here bears on whether the bounds are true."""

import heapq

import numpy as np

from planners.bracket.sampling.confidence import GRID
from planners.bracket.solving import fluid
from planners.bracket.solving.bounds import Bounds
from planners.evaluation.actor import Actor
from planners.evaluation.rollouts import run_episodes
from planners.policies import Policy
from planners.problem import Model
from skp_env.base.arrays import Array

_EPISODES = 256
_MOST_SIMULATED_ITEMS = 40


def chance_of_play(low: Bounds, high: Bounds, rng: np.random.Generator) -> Array:
    """About how likely each item is to be played, on the pessimistic and the optimistic model alike."""
    few = len(low.model.used) <= _MOST_SIMULATED_ITEMS
    first = _simulated(low.model, low.lower.policy, rng) if few else _by_ratio(low.model)
    second = _simulated(high.model, high.lower.policy, rng) if few and high.exact else _by_ratio(high.model)
    return (first + second) / 2


def _by_ratio(model: Model) -> Array:
    order = model.by_ratio()
    means = model.mean_sizes[order]
    spread = np.sqrt(np.cumsum(model.size_variances[order]) + means.mean() ** 2 + 1)
    chance = np.empty(model.count)
    chance[order] = (1 + np.tanh(0.8 * (model.capacity - np.cumsum(means) + means / 2) / spread)) / 2
    return chance


def _simulated(model: Model, policy: Policy, rng: np.random.Generator) -> Array:
    position = np.zeros(len(model.used), int)
    position[model.items] = np.arange(model.count)
    edges = model.owner + model.running(model.probabilities)
    plays, sizes = np.zeros(model.count), np.append(model.sizes, model.capacity + 1) * model.step

    def draw(items: Array, _: Array) -> tuple[Array, Array]:
        item = position[items]
        plays[:] += np.bincount(item[items >= 0], minlength=model.count)
        size = np.searchsorted(edges, item + rng.random(len(item)), side="right")
        return sizes[np.where(size < model.offsets[item + 1], size, -1)], np.zeros(len(item))

    run_episodes(Actor(policy, model.ranges), model.capacity * model.step + model.slack, model.used, _EPISODES, draw)
    return plays / _EPISODES


def stakes(pessimistic: Model, optimistic: Model, chance: Array, value: float) -> Array:
    """Each item's share of the gap: its uncertainty, with capacity at its marginal price, times its chance of play."""
    rate = max(fluid.marginal_rate(optimistic), 0.5 * value / max(optimistic.capacity, 1))
    rewards = optimistic.mean_rewards - pessimistic.mean_rewards
    # An overflow loses what is left, which is a whole grain more than the last size that fits.
    room = pessimistic.mean_sizes_within(pessimistic.capacity + 1) - optimistic.mean_sizes_within(
        optimistic.capacity + 1
    )
    return (chance + 0.002 * chance.mean()) * np.maximum(rewards + rate * room, 0)


def allocate(draws: Array, stake: Array, wanted: float, most: float) -> Array:
    """New counts on GRID that add about `wanted` draws, and at most `most`.

    An item's stake falls as 1/√n, so the next draw is worth stake / n.
    """
    counts, spent = draws.copy(), 0
    heap = [(-stake[i] / max(draws[i], 0.5), i) for i in np.flatnonzero(stake > 0).tolist()]
    heapq.heapify(heap)
    while heap and spent < wanted:
        worth, item = heapq.heappop(heap)
        point = np.searchsorted(GRID, counts[item], side="right")
        if point < len(GRID) and spent + GRID[point] - counts[item] <= most:
            spent += GRID[point] - counts[item]
            heapq.heappush(heap, (worth * (max(counts[item], 0.5) / GRID[point]) ** 1.5, item))
            counts[item] = GRID[point]
    return counts
