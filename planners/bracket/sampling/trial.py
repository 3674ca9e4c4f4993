"""A lower bound from playing one policy on fresh draws.

The pessimistic model adds up the errors of all the items in an episode. Played out, those errors mostly cancel.
"""

import math

import numpy as np

from planners.bracket.sampling.confidence import bernstein
from planners.evaluation.actor import Actor
from planners.evaluation.rollouts import run_episodes
from planners.exact.solution import Halt, heed
from planners.policies import Policy
from planners.problem import Problem
from planners.run import Run
from planners.tally import batch_size
from skp_env import Simulator
from skp_env.base.arrays import Array

_MOST_FLAGS = 2_000_000


def episodes_needed(variance: float, most: float, error: float, risk: float) -> float:
    """About how many episodes bring the bound within `error`, if a total has this variance and is at most `most`."""
    level = math.log(15 / risk)
    return level * (2 * variance / error**2 + most / error)


class Trial:
    """With probability 1 − risk, `lower` is at all times at most the value of `policy`."""

    def __init__(self, run: Run, simulator: Simulator, problem: Problem, policy: Policy, risk: float) -> None:
        self._run, self._simulator, self._problem, self.policy, self._risk = run, simulator, problem, policy, risk
        self._most = float(problem.psi(problem.capacity))
        self._longest = int(np.searchsorted(np.cumsum(np.sort(problem.smallest)), problem.capacity, side="right")) + 1
        self._sums = np.zeros(3)
        self.lower = 0.0

    def go_on(self, goal: float, samples: float) -> None:
        """Play until `lower` reaches `goal`, or for about so many samples."""
        run, until = self._run, self._run.samples + samples
        while self.lower < goal and run.samples < until:
            batch = min(
                max(self._sums[0] // 10, 200), batch_size(self._simulator), _MOST_FLAGS // len(self._problem.used)
            )
            episodes = int(min(batch, run.samples_left / self._longest))
            totals = self._play(episodes) if episodes else None
            if totals is None:
                return
            shares = totals / self._most
            self._sums += np.array([episodes, shares.sum(), shares @ shares])
            n, mean, square = self._sums / [1, self._sums[0], self._sums[0]]
            bound = bernstein(mean, np.maximum(square - mean**2, 0) + 1e-11, n, np.array(self._risk))
            self.lower = max(self.lower, float(bound) * self._most)

    def _play(self, episodes: int) -> Array | None:
        """The totals, with each step's draws asked for item by item. None if the clock or the user ended it."""
        actor = Actor(self.policy, self._problem.ranges)
        try:
            return run_episodes(actor, self._run.remaining, self._problem.used, episodes, self._draw).totals
        except Halt:
            return None

    def _draw(self, items: Array, _: Array) -> tuple[Array, Array]:
        heed(self._run.halted)
        ranges, (sizes, rewards) = self._problem.ranges, np.zeros((2, len(items)))
        for item in np.unique(items[items >= 0]).tolist():
            playing = np.flatnonzero(items == item)
            index, rewards[playing] = self._simulator.sample(item, len(playing))
            sizes[playing] = ranges.lengths[ranges.span(item)][index]
        return sizes, rewards
