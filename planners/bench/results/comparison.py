"""Statistics over many instances, after Agarwal et al., "Deep Reinforcement Learning at the Edge of the Statistical
Precipice" (NeurIPS 2021).

An instance's reference is its optimum v*, or else an upper bound on that. Scores are given as shares of it.
"""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from skp_env import InputError
from skp_env.base.arrays import Array
from skp_env.base.errors import quoted

_RESAMPLES = 2000
"""The number of bootstrap resamples. More make the ends of an interval steadier, and the report slower."""

_TIE_DECIMALS = 9
"""Shares that agree to this many decimals are a tie: equal policies differ in the last bits of their values."""


class Statistic(NamedTuple):
    """A statistic and the ends of its 95% interval. The ends are None if there is only one seed."""

    value: Any
    low: Any
    high: Any


class _Stratum(NamedTuple):
    """An agent's runs on one instance, and the bootstrap's resamples of them.

    Attributes:
        shares: [runs].
        counts: [1 + resamples, runs]. How often each resample holds each run. Row 0 holds every run once.
    """

    shares: Array
    counts: Array

    @property
    def weights(self) -> Array:
        return self.counts / len(self.shares)


class Comparison:
    """Agents' shares of the reference on the same instances, at one budget.

    Intervals come from a stratified bootstrap, which draws the runs again within each instance. So they show what other
    seeds would give on these instances, not what other instances would.

    Args:
        shares: For each agent, a list for each instance, which has the share of each run.

    Attributes:
        agents: The agents that have a share on every instance. Any other might have failed on the hardest ones.
        extremes: The lowest and the highest share of those agents.
    """

    def __init__(self, shares: Mapping[str, Sequence[Sequence[float]]]) -> None:
        self._strata = {agent: _resample(agent, rows) for agent, rows in shares.items() if rows and all(rows)}
        self.agents = list(self._strata)
        every = [share for agent in self.agents for row in shares[agent] for share in row]
        self.extremes = min(every, default=0.0), max(every, default=0.0)

    def _of(self, agent: str) -> list[_Stratum]:
        if agent not in self._strata:
            raise InputError(f"{quoted(agent)} has no share on some instance. Those that do: {', '.join(self.agents)}")
        return self._strata[agent]

    def _with_interval(self, resampled: Array, *agents: str) -> Statistic:
        """Summarise a statistic that has been computed for the runs as they are, in row 0, and for each resample."""
        value = resampled[0].tolist()
        if all(len(stratum.shares) == 1 for agent in agents for stratum in self._of(agent)):
            return Statistic(value, None, None)
        low, high = np.quantile(resampled[1:], [0.025, 0.975], axis=0).tolist()
        return Statistic(value, low, high)

    def mean(self, agent: str) -> Statistic:
        """Return the agent's mean share on each instance, averaged over the instances."""
        means = [stratum.weights @ stratum.shares for stratum in self._of(agent)]
        return self._with_interval(np.mean(means, axis=0), agent)

    def interquartile_mean(self, agent: str) -> Statistic:
        """Return the mean share of the middle half of all the agent's runs."""
        from scipy.stats import trim_mean

        resamples = []
        for stratum in self._of(agent):
            rows = len(stratum.counts)
            resamples.append(np.tile(stratum.shares, rows).repeat(stratum.counts.ravel()).reshape(rows, -1))
        return self._with_interval(trim_mean(np.hstack(resamples), 0.25, axis=1), agent)

    def profile(self, agent: str, thresholds: Any) -> Statistic:
        """Return the performance profile: for each threshold, the fraction of runs whose share is above it."""
        strata = self._of(agent)
        above = sum(stratum.weights @ np.greater.outer(stratum.shares, thresholds) for stratum in strata)
        return self._with_interval(np.divide(above, len(strata)), agent)

    def improvement(self, agent: str, rival: str) -> Statistic:
        """Return the probability that a run of `agent` beats one of `rival` on an instance. A tie counts half."""
        chances = []
        for ours, theirs in zip(self._of(agent), self._of(rival), strict=True):
            wins = (1 + np.sign(np.subtract.outer(ours.shares, theirs.shares))) / 2
            chances.append((ours.weights @ wins * theirs.weights).sum(axis=1))
        return self._with_interval(np.mean(chances, axis=0), agent, rival)


def _resample(agent: str, rows: Sequence[Sequence[float]]) -> list[_Stratum]:
    """Draw the bootstrap's resamples of an agent's runs, instance by instance."""
    # The name is the seed, so agents are resampled independently, and no agent's interval depends on its rivals.
    rng = np.random.default_rng(zlib.crc32(agent.encode(errors="replace")))
    strata = []
    for row in rows:
        counts = rng.multinomial(len(row), np.full(len(row), 1 / len(row)), 1 + _RESAMPLES)
        counts[0] = 1
        strata.append(_Stratum(np.sort(row).round(_TIE_DECIMALS), counts))
    return strata
