"""Statistics over many instances, after Agarwal et al., "Deep Reinforcement Learning at the Edge of the Statistical
Precipice" (NeurIPS 2021)."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from skp_env import InputError
from skp_env.base.arrays import Array
from skp_env.base.errors import quoted

_RESAMPLES = 2000
"""More make the ends of an interval steadier, and the report slower."""

_DIGITS = 9
"""Shares that agree to so many decimals are a tie: equal policies differ in the last bits of their values."""


class Estimate(NamedTuple):
    """A statistic and its 95% interval, which one seed does not give."""

    value: Any
    low: Any
    high: Any


class _Stratum(NamedTuple):
    """An agent's shares on one instance, and how often each resample has each. Row 0 is the runs as they are."""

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
        shares: For each agent a list per instance, with a share per run.

    Attributes:
        agents: Those with a share on every instance. Any other would be compared on instances of its own choice.
        extremes: Their lowest share and their highest.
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

    def _estimate(self, statistic: Array, *agents: str) -> Estimate:
        if all(len(stratum.shares) == 1 for agent in agents for stratum in self._of(agent)):
            return Estimate(statistic[0].tolist(), None, None)
        return Estimate(statistic[0].tolist(), *np.quantile(statistic[1:], [0.025, 0.975], axis=0).tolist())

    def mean(self, agent: str) -> Estimate:
        """The mean over the instances of the mean share."""
        return self._estimate(np.mean([part.weights @ part.shares for part in self._of(agent)], axis=0), agent)

    def interquartile_mean(self, agent: str) -> Estimate:
        """The mean share of the middle half of all the agent's runs."""
        from scipy.stats import trim_mean

        drawn = [
            np.tile(part.shares, len(part.counts)).repeat(part.counts.ravel()).reshape(len(part.counts), -1)
            for part in self._of(agent)
        ]
        return self._estimate(trim_mean(np.hstack(drawn), 0.25, axis=1), agent)

    def profile(self, agent: str, thresholds: Any) -> Estimate:
        """The performance profile: for each threshold, the fraction of runs whose share is above it."""
        strata = self._of(agent)
        above = sum(part.weights @ np.greater.outer(part.shares, thresholds) for part in strata)
        return self._estimate(np.divide(above, len(strata)), agent)

    def improvement(self, agent: str, rival: str) -> Estimate:
        """The probability that a run of `agent` beats one of `rival` on one of the instances. A tie counts half."""
        chances = []
        for ours, theirs in zip(self._of(agent), self._of(rival), strict=True):
            wins = (1 + np.sign(np.subtract.outer(ours.shares, theirs.shares))) / 2
            chances.append((ours.weights @ wins * theirs.weights).sum(axis=1))
        return self._estimate(np.mean(chances, axis=0), agent, rival)


def _resample(agent: str, rows: Sequence[Sequence[float]]) -> list[_Stratum]:
    # Seeded by the name, so that agents are resampled independently and each the same in any company.
    rng, strata = np.random.default_rng(zlib.crc32(agent.encode(errors="replace"))), []
    for row in rows:
        counts = rng.multinomial(len(row), np.full(len(row), 1 / len(row)), 1 + _RESAMPLES)
        counts[0] = 1
        strata.append(_Stratum(np.sort(row).round(_DIGITS), counts))
    return strata
