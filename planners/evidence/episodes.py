"""Episodes of a policy: played on real draws for a trial, or simulated on an estimated model to prepare for one.

A tick is the unit in which all of an instance's sizes are whole numbers. A trial plays one fixed policy on draws that
had no part in choosing it, which bounds its value from below.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planners.evaluation.actor import Actor
from planners.evaluation.rollouts import run_episodes
from planners.evidence.draws import Rows, lengths_of, paying
from planners.evidence.estimates import EstimatedModel
from planners.halting import Halted, heed
from planners.policies import NONE, Policy
from planners.problem import Model, Problem
from planners.solving import fluid
from skp_env.base.arrays import Array

Source = Callable[[Array, Array], tuple[Array, Array]]
"""A function from a problem's items and the numbers of their episodes to a draw of each: its ticks and its reward."""

_MOST_FLAGS = 2_000_000
"""Episodes × items in one batch. More use more memory, and fewer take more calls."""

SIMULATED_EPISODES = 250
"""How many episodes are simulated to learn how a policy plays. More give better bets, and take longer."""

_MOST_SIMULATION_WORK = 1e8
"""Episodes × steps × items, or about a second. With longer episodes a formula for playing by ratio is close enough."""


class OutOfRows(Exception):
    """An episode needs a draw that is not there."""


def batch_limit(problem: Problem) -> int:
    """Return the most episodes that may be played at once."""
    return max(_MOST_FLAGS // len(problem.used), 2)


def play(problem: Problem, policy: Policy, episodes: int, source: Source, halted: Halted) -> Array:
    """Play a policy on the draws that `source` gives, and return each episode's total reward."""
    # A policy names the instance's items, and a source the problem's.
    item_in_problem = np.zeros(len(problem.used), np.intp)
    item_in_problem[problem.items] = np.arange(problem.count)

    def draw(items: Array, live: Array) -> tuple[Array, Array]:
        heed(halted)
        sizes = np.zeros(len(items))
        rewards = np.zeros(len(items))
        played = items != NONE
        sizes[played], rewards[played] = source(item_in_problem[items[played]], live[played])
        return sizes, rewards

    remaining = problem.ticks_at(problem.capacity)
    return run_episodes(Actor(policy, problem.ranges), remaining, problem.used, episodes, draw).totals


class PlayStatistics(NamedTuple):
    """How a policy plays on an estimated model. No bound rests on this.

    Attributes:
        plays: `[items]`, the chance that an episode plays each item.
        mean: The mean of an episode's total reward.
        variance: The variance of that total.
        totals: `[episodes]`, the simulated totals, with each reward at its mean. It is empty if none was simulated.
    """

    plays: Array
    mean: float
    variance: float
    totals: Array

    @property
    def length(self) -> float:
        """The mean number of draws in an episode, and at least 1."""
        return max(float(self.plays.sum()), 1.0)


def simulate_play(
    estimate: EstimatedModel, policy: Policy, halted: Halted, episodes: int = SIMULATED_EPISODES
) -> PlayStatistics:
    """Simulate a policy on an estimated model. All policies meet the same draws, so two can be compared closely."""
    problem = estimate.problem
    episodes = min(episodes, batch_limit(problem))
    lengths = lengths_of(problem)
    # Item i's cumulative chances are laid out from i to i + 1, so that one search draws for all items.
    edges = problem.owner + problem.running(estimate.chances)
    uniforms = np.random.default_rng(0).random((problem.count, episodes))
    plays = np.zeros(problem.count)

    def source(items: Array, live: Array) -> tuple[Array, Array]:
        np.add.at(plays, items, 1 / episodes)
        sizes = np.searchsorted(edges, items + uniforms[items, live], side="right")
        sizes = np.clip(sizes, problem.offsets[items], problem.offsets[items + 1] - 1)
        return lengths[sizes], estimate.rewards[sizes]

    totals = play(problem, policy, episodes, source, halted)
    reward_noise = plays @ problem.total(estimate.chances * estimate.variances)
    # So few episodes may miss a rare large reward, which its item's own variance does not.
    gains = estimate.gains * paying(problem)
    item_variances = problem.total(gains * estimate.rewards) - problem.total(gains) ** 2
    variance = max(totals.var(), (plays * item_variances).max(initial=0)) + reward_noise
    return PlayStatistics(plays=plays, mean=float(totals.mean()), variance=float(variance), totals=totals)


def episode_budget(model: Model) -> float:
    """Return how many episodes on this model can be simulated in about a second."""
    return _MOST_SIMULATION_WORK / (model.count * fluid.filling(model))


def expected_play(estimate: EstimatedModel, policy: Policy, value: float, halted: Halted) -> PlayStatistics:
    """Return how a policy will play: by simulation or, where episodes are too long for that, by a formula.

    Args:
        value: The policy's value by the table that it came from. That is a better mean than the simulated one, unless
            the table's grid is so coarse that the episodes clearly earn more.
    """
    model = estimate.model
    if episode_budget(model) < SIMULATED_EPISODES:
        plays = chance_by_ratio(model)
        reward_variances = model.total(estimate.chances * estimate.variances)
        variances = reward_variances + fluid.marginal_rate(model) ** 2 * model.size_variances
        return PlayStatistics(plays=plays, mean=value, variance=float(plays @ variances), totals=np.zeros(0))
    simulated = simulate_play(estimate, policy, halted)
    standard_error = math.sqrt(simulated.variance / len(simulated.totals))
    return simulated._replace(mean=max(value, simulated.mean - 3 * standard_error))


def chance_by_ratio(model: Model) -> Array:
    """Return about how likely each item is to be played, if the items are played by falling reward per size."""
    order = model.by_ratio()
    means = model.mean_sizes[order]
    room_left = model.capacity - np.cumsum(means) + means / 2
    spread = np.sqrt(np.cumsum(model.size_variances[order]) + means.mean() ** 2 + 1)
    chance = np.empty(model.count)
    # This is close to the normal distribution function, and needs no import of SciPy.
    chance[order] = (1 + np.tanh(0.8 * room_left / spread)) / 2
    return chance


class Queues:
    """A queue of draws for each item, which hands out none twice. `left` is `[items]`, the numbers still waiting.

    Args:
        more: A function that supplies further draws, given how many of each item are missing. It may raise `OutOfRows`.
    """

    def __init__(self, rows: Rows, more: Callable[[Array], Rows]) -> None:
        self._rows = rows
        self._more = more
        self._ends = np.cumsum(rows.counts)
        self.left = rows.counts

    def take(self, items: Array) -> tuple[Array, Array]:
        """Return a size and a reward, as `Rows` holds them, for each of `items`. An item may be named many times."""
        wanted = np.bincount(items, minlength=len(self.left))
        order = np.argsort(items, kind="stable")
        items = items[order]
        place_in_queue = np.arange(len(items)) - np.searchsorted(items, items)
        waiting = place_in_queue < self.left[items]
        index = (self._ends[items] - self.left[items] + place_in_queue)[waiting]

        sizes = np.empty(len(items), np.intp)
        shares = np.empty(len(items))
        sizes[order[waiting]] = self._rows.sizes[index]
        shares[order[waiting]] = self._rows.shares[index]
        if not waiting.all():
            fresh = self._more(np.maximum(wanted - self.left, 0))
            sizes[order[~waiting]] = fresh.sizes
            shares[order[~waiting]] = fresh.shares
        self.left = np.maximum(self.left - wanted, 0)
        return sizes, shares
