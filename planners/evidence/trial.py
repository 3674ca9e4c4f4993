"""A lower bound from a trial, in which one policy is played on draws that had no part in choosing it.

The pessimistic model adds up the errors of all the items in an episode. Played out, those errors mostly cancel.
docs/theory/sampling.md proves the bound under "The trial".

A bound's risk is the chance that it is wrong.
"""

import math

import numpy as np

from planners.evidence.episodes import PlayStatistics
from planners.policies import Policy
from planners.problem import Problem
from skp_env.base.arrays import Array

_MOST_STAKED = 0.9
"""The largest θ·(m − floor). Nearer to 1 gains more from few episodes, and loses more by one that pays the floor."""

_WEIGHT_OF_EXPECTATION = 20
"""For how many real episodes the expected mean and variance count when bets are set. More adapt more slowly."""


def least_total(problem: Problem) -> float:
    """Return a total reward that every episode reaches, whichever of our policies plays it.

    Without a stop action a policy goes on until less is left than the largest size, or until no item is left. It
    cannot get there more cheaply than the fractional knapsack of lowest rewards and largest sizes.
    """
    if problem.ranges.stops:
        return problem.floor
    largest = problem.sizes[problem.offsets[1:] - 1]
    sizes = largest[largest > 0]
    rewards = problem.reward_low[largest > 0]
    order = np.argsort(rewards / sizes, kind="stable")
    filled = np.append(0.0, np.cumsum(sizes[order], dtype=float))
    paid = np.append(0.0, np.cumsum(rewards[order], dtype=float))
    return float(np.interp(problem.capacity - largest.max(), filled, paid))


class Trial:
    """The trial of one policy. With probability 1 − risk, `lower` is at all times at most the policy's value.

    Args:
        expected: How the policy is expected to play. It sets the first bets, and the bound is true even if it is wrong.
        floor: The least that an episode can pay.
    """

    def __init__(self, policy: Policy, expected: PlayStatistics, risk: float, floor: float) -> None:
        self.policy = policy
        self.expected = expected
        self.risk = risk
        self.floor = floor
        self.lower = floor
        self.episodes = 0
        # The theorem's bound is the ratio of these two sums.
        self._numerator = math.log(risk)
        self._sum_of_bets = 0.0
        # These are the sum of the totals' distances from the expected mean, and the sum of their squares.
        self._moments = np.zeros(2)

    def add(self, totals: Array, horizon: float) -> None:
        """Count further episodes. Each one's bet and centre rest on earlier totals only.

        Args:
            totals: `[episodes]`, their total rewards.
            horizon: About how many episodes the trial will have in all.
        """
        distances = totals - self.expected.mean
        moments = np.cumsum(np.column_stack([self._moments, [distances, distances**2]]), axis=1)
        episodes_before = self.episodes + np.arange(len(totals))
        centres, variances = self._mean_and_variance(moments[:, :-1], episodes_before)
        bets = self._bets(centres, variances, np.maximum(horizon, episodes_before + 1))

        sums_of_bets = self._sum_of_bets + np.cumsum(bets)
        numerators = self._numerator + np.cumsum(bets * centres + np.log1p(bets * (totals - centres)))
        self.lower = max(self.lower, float((numerators / sums_of_bets).max()))
        self._sum_of_bets = float(sums_of_bets[-1])
        self._numerator = float(numerators[-1])
        self._moments = moments[:, -1]
        self.episodes += len(totals)

    def projected_lower(self, episodes: float) -> float:
        """Return about what `lower` will be after this many more episodes. This is a guess, and no bound."""
        if episodes < 1:
            return self.lower
        mean, variance = self._mean_and_variance(self._moments, self.episodes)
        bet = self._bets(mean, variance, self.episodes + episodes)
        numerator = self._numerator + episodes * bet * (mean - bet * variance / 2)
        return max(self.lower, float(numerator / (self._sum_of_bets + episodes * bet)))

    def _mean_and_variance(self, moments: Array, episodes: Array | int) -> tuple[Array, Array]:
        """Estimate the mean and the variance of a total, from the `moments` of this many episodes."""
        weight = episodes + _WEIGHT_OF_EXPECTATION
        shift = moments[0] / weight
        mean_square = (moments[1] + _WEIGHT_OF_EXPECTATION * self.expected.variance) / weight
        return self.expected.mean + shift, np.maximum(mean_square - shift**2, 0)

    def _bets(self, mean: Array, variance: Array, horizon: Array | float) -> Array:
        """Return the bets θ that give the closest bound after `horizon` episodes, as far as the floor allows."""
        best = np.sqrt(-2 * math.log(self.risk) / (horizon * variance + 1e-200))
        # The second term keeps the rounding of a total that lies at the floor from counting for anything.
        largest_loss = np.abs(mean - self.floor) + 1e-9 * abs(self.floor) + 1e-100
        return np.minimum(best, _MOST_STAKED / largest_loss)
