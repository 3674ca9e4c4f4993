"""A lower bound from playing one policy on draws that it was not chosen by.

The pessimistic model adds up the errors of all the items in an episode. Played out, those errors mostly cancel.
"""

import math

import numpy as np

from planners.evidence.episodes import PlayStatistics
from planners.policies import Policy
from planners.problem import Problem
from skp_env.base.arrays import Array

_MOST_STAKED = 0.9
"""Of the wealth, on one episode. Nearer to 1 gains more from few episodes, and loses more by one that pays least."""

_TRUST = 20
"""For how many real episodes the rehearsal counts when bets are set."""


def least_total(problem: Problem) -> float:
    """What every episode of any of our policies pays.

    Without a stop action one goes on until less is left than the largest size, or until no item is. It cannot get
    there more cheaply than the fractional knapsack of lowest rewards and largest sizes.
    """
    if problem.ranges.stops:
        return problem.floor
    largest = problem.sizes[problem.offsets[1:] - 1]
    sizes, rewards = largest[largest > 0], problem.reward_low[largest > 0]
    order = np.argsort(rewards / sizes, kind="stable")
    taken, paid = (np.append(0.0, np.cumsum(column[order], dtype=float)) for column in (sizes, rewards))
    return float(np.interp(problem.capacity - largest.max(), taken, paid))


class Trial:
    """With probability 1 − risk, `lower` is at all times at most the value of `policy`. No total is below `floor`."""

    def __init__(self, policy: Policy, rehearsal: PlayStatistics, risk: float, floor: float) -> None:
        self.policy, self.rehearsal, self.risk, self.floor = policy, rehearsal, risk, floor
        self.expected = rehearsal
        self.lower, self.episodes = floor, 0
        self._staked, self._won = 0.0, math.log(risk)
        self._moments = np.zeros(2)
        """The sum of the totals' distances from the rehearsal's mean, and of their squares."""

    def add(self, totals: Array, horizon: float) -> None:
        """Count further episodes, of about `horizon` in all. Each one's bet and centre rest on earlier totals only."""
        distance = totals - self.rehearsal.mean
        moments = np.cumsum(np.column_stack([self._moments, [distance, distance**2]]), axis=1)
        before = self.episodes + np.arange(len(totals))
        centres, variances = self._guess(moments[:, :-1], before)
        bets = self._bets(centres, variances, np.maximum(horizon, before + 1))
        staked = self._staked + np.cumsum(bets)
        won = self._won + np.cumsum(bets * centres + np.log1p(bets * (totals - centres)))
        self.lower = max(self.lower, float((won / staked).max()))
        self._staked, self._won, self._moments = float(staked[-1]), float(won[-1]), moments[:, -1]
        self.episodes += len(totals)

    def projected_lower(self, episodes: float) -> float:
        """About what `lower` will be after so many more."""
        if episodes < 1:
            return self.lower
        mean, variance = self._guess(self._moments, self.episodes)
        bet = self._bets(mean, variance, self.episodes + episodes)
        won = self._won + episodes * bet * (mean - bet * variance / 2)
        return max(self.lower, float(won / (self._staked + episodes * bet)))

    forecast = projected_lower

    def _guess(self, moments: Array, episodes: Array | int) -> tuple[Array, Array]:
        """The mean and the variance of a total."""
        shift = moments[0] / (episodes + _TRUST)
        square = (moments[1] + _TRUST * self.rehearsal.variance) / (episodes + _TRUST)
        return self.rehearsal.mean + shift, np.maximum(square - shift**2, 0)

    def _bets(self, mean: Array, variance: Array, horizon: Array | float) -> Array:
        best = np.sqrt(-2 * math.log(self.risk) / (horizon * variance + 1e-200))
        # The second term keeps the rounding of a total that lies at the floor from counting for anything.
        return np.minimum(best, _MOST_STAKED / (np.abs(mean - self.floor) + 1e-9 * abs(self.floor) + 1e-100))
