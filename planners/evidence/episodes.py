"""Episodes on a problem: rehearsed on estimates, or played on rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planners.evaluation.actor import Actor
from planners.evaluation.rollouts import run_episodes
from planners.evidence.draws import Rows, lengths_of, paying
from planners.evidence.estimates import EstimatedModel
from planners.halting import Halted, heed
from planners.policies import NONE, Policy
from planners.problem import Problem
from skp_env.base.arrays import Array

Source = Callable[[Array, Array], tuple[Array, Array]]
"""From a problem's items and the numbers of their episodes to a draw of each: its size in ticks, and its reward."""

_MOST_FLAGS = 2_000_000
"""Episodes × items in one batch. More use more memory, and fewer more calls."""

SIMULATED_EPISODES = 250


class OutOfRows(Exception):
    """An episode needs a row that there is not."""


def batch_limit(problem: Problem) -> int:
    return max(_MOST_FLAGS // len(problem.used), 2)


def play(problem: Problem, policy: Policy, episodes: int, source: Source, halted: Halted) -> Array:
    """The totals of so many episodes."""
    ranges, position = problem.ranges, np.zeros(len(problem.used), np.intp)
    position[problem.items] = np.arange(problem.count)

    def draw(items: Array, live: Array) -> tuple[Array, Array]:
        heed(halted)
        (sizes, rewards), played = np.zeros((2, len(items))), items != NONE
        sizes[played], rewards[played] = source(position[items[played]], live[played])
        return sizes, rewards

    start = problem.capacity * problem.step + problem.slack
    return run_episodes(Actor(policy, ranges), start, problem.used, episodes, draw).totals


class PlayStatistics(NamedTuple):
    """A policy played on estimates: each item's chance of play, and the mean and the variance of the total.

    `totals` has each reward at its mean.
    """

    plays: Array
    mean: float
    variance: float
    totals: Array

    @property
    def length(self) -> float:
        """Of an episode, in draws."""
        return max(float(self.plays.sum()), 1.0)


def simulate_play(
    estimate: EstimatedModel, policy: Policy, halted: Halted, episodes: int = SIMULATED_EPISODES
) -> PlayStatistics:
    """Every policy meets the same draws, so that two can be compared closely."""
    problem = estimate.problem
    episodes = min(episodes, batch_limit(problem))
    edges, plays = problem.owner + problem.running(estimate.chances), np.zeros(problem.count)
    luck, lengths = np.random.default_rng(0).random((problem.count, episodes)), lengths_of(problem)

    def source(items: Array, live: Array) -> tuple[Array, Array]:
        np.add.at(plays, items, 1 / episodes)
        sizes = np.searchsorted(edges, items + luck[items, live], side="right")
        sizes = np.clip(sizes, problem.offsets[items], problem.offsets[items + 1] - 1)
        return lengths[sizes], estimate.rewards[sizes]

    totals = play(problem, policy, episodes, source, halted)
    noise = plays @ problem.total(estimate.chances * estimate.variances)
    # So few episodes may miss a rare large reward, which its item's own variance does not.
    gains = estimate.gains * paying(problem)
    rare = (plays * (problem.total(gains * estimate.rewards) - problem.total(gains) ** 2)).max(initial=0)
    return PlayStatistics(plays, float(totals.mean()), float(max(totals.var(), rare) + noise), totals)


class Queues:
    """Hands out each item's rows in order, each once. `more` is asked for as many further rows as are missing."""

    def __init__(self, rows: Rows, more: Callable[[Array], Rows]) -> None:
        self._rows, self._more, self._ends = rows, more, np.cumsum(rows.counts)
        self.left = rows.counts

    def take(self, items: Array) -> tuple[Array, Array]:
        """A size and a share for each of `items`, in which an item may come many times."""
        wanted, order = np.bincount(items, minlength=len(self.left)), np.argsort(items, kind="stable")
        items = items[order]
        turn = np.arange(len(items)) - np.searchsorted(items, items)
        held = turn < self.left[items]
        index = (self._ends[items] - self.left[items] + turn)[held]
        sizes, shares = np.empty(len(items), np.intp), np.empty(len(items))
        sizes[order[held]], shares[order[held]] = self._rows.sizes[index], self._rows.shares[index]
        if not held.all():
            _, sizes[order[~held]], shares[order[~held]] = self._more(np.maximum(wanted - self.left, 0))
        self.left = np.maximum(self.left - wanted, 0)
        return sizes, shares


Rehearsal = PlayStatistics
rehearse = simulate_play
REHEARSALS = SIMULATED_EPISODES
