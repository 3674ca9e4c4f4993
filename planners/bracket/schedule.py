"""How long the search will last, which bounds will decide it, and what to draw next. No bound rests on this."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from planners.bracket.allocation import allocate
from planners.bracket.models import Itemwise, Study
from planners.evidence.forecast import Outlook
from planners.evidence.trial import Trial
from skp_env.base.arrays import Array

End = Literal["tolerance", "budget", "far"]

_FIXED_AT: dict[End, float] = {"tolerance": 0.3, "budget": 2 / 3, "far": math.inf}
"""The share of all samples after which the policy is fixed. Later gives a better policy, and earlier a closer bound."""

_STALE = 2.5
"""A policy that was fixed this many times too early is replaced."""

_SIGHT = 30
"""No forecast reaches beyond this many times the samples so far. With more, the early bounds would be wider."""

_GROWTH = {"pooled": (0.08, 0.5), "quick": (0.04, 0.3), "slow": (0.04, 1.0)}
"""The least and the most that a round adds to the samples: for the pooled bound, and for models that are quick and
slow to solve. Smaller rounds overshoot less, and take more time."""

_STRETCH = 1.4
"""A round may be so much larger, if it then reaches the budget or the fixing of the policy."""

_LAST_ROUND = 0.92
"""Of what is left of the budget. The rest is for the draws that the trial turns out to need."""

_LONG_TRIAL = 2e6
"""Samples. To play a draw takes several times as long as to make it, so a longer trial must halve the error."""

_POOLED_SHARES = 0.5, 0.7, 0.85
_ITEMWISE_SHARE = 0.6
"""Of a round's draws, how many the trial plays. More narrow its bound, and fewer the upper one."""


class Horizon(NamedTuple):
    """After how many samples the search will end and why, and whether the pooled bound and the trial will decide."""

    samples: float
    end: End
    pooled: bool
    by_trial: bool

    @property
    def fixing(self) -> float:
        """After how many samples the policy should be fixed."""
        return _FIXED_AT[self.end] * self.samples

    def is_due(self, samples: float) -> bool:
        """Whether it is time to fix the policy. What little is missing is not worth a round."""
        return samples >= 0.95 * self.fixing

    def keeps(self, fixed_at: float) -> bool:
        """Whether a policy that was fixed after so many samples is good enough."""
        return fixed_at * _STALE >= self.fixing


class Round(NamedTuple):
    """How often to draw each item, the weight η of those draws in the pooled bound, and how many episodes to play."""

    counts: Array
    weight: float
    episodes: int


@dataclass(frozen=True)
class Position:
    """Where the search stands.

    `fresh` is a trial of the study's policy that has not begun. `running` is the one that is meant to be the last,
    with the samples after which it began. `drift` is how far the estimates' value has risen since the study.
    """

    samples: int
    budget: float
    upper: float
    study: Study
    itemwise: Itemwise
    outlook: Outlook | None
    drift: float
    fresh: Trial
    running: tuple[Trial, int] | None

    @property
    def scale(self) -> int:
        """The samples so far, or one for each item."""
        return max(self.samples, self.study.estimate.problem.count)

    def horizon(self, goal: float) -> Horizon:
        """When the gap will be down to `goal`, if that is in sight and within the budget."""
        short, enough = float(self.scale), min(self.budget, _SIGHT * self.scale)
        gap, horizon = self._gap_at(enough, "tolerance")
        if gap > goal:
            return self._gap_at(enough, "budget")[1] if enough == self.budget else horizon._replace(end="far")
        for _ in range(6):
            gap, nearer = self._gap_at(min(math.sqrt(short * horizon.samples), enough), "tolerance")
            short, horizon = (short, nearer) if gap <= goal else (nearer.samples, horizon)
        return horizon

    def round_size(self, horizon: Horizon, policy_fixed: bool) -> tuple[int, bool]:
        """And whether it is the last. It is only part of what is missing, since the allocation is yet to improve."""
        count, scale, left = self.study.estimate.problem.count, self.scale, self.budget - self.samples
        quick = scale < 20_000 and count <= 20
        slowest, fastest = _GROWTH["pooled" if horizon.pooled else "quick" if quick else "slow"]
        growth = fastest if horizon.end == "budget" else np.clip(0.6 * (horizon.samples / scale - 1), slowest, fastest)
        wanted = max(float(growth) * scale, 2 * count)
        awaited = not policy_fixed and (horizon.by_trial or horizon.end == "budget")
        if awaited and not horizon.is_due(self.samples) and horizon.is_due(self.samples + _STRETCH * wanted):
            wanted = max(horizon.fixing - self.samples, 1)
        elif (_STRETCH if horizon.end == "budget" else 1) * wanted >= left:
            return int(left * (_LAST_ROUND if policy_fixed else 1)), True
        return math.ceil(wanted), False

    def _gap_at(self, samples: float, end: End) -> tuple[float, Horizon]:
        horizon, more = Horizon(samples, end, False, False), samples - self.samples
        lower, upper = (bound + self.drift for bound in self.itemwise.forecast(self.study, samples))
        if self.running and horizon.keeps(self.running[1]):
            trial, drift, played = self.running[0], 0.0, more
        else:
            trial, drift, played = self.fresh, self.drift, min(more, samples - horizon.fixing)
        episodes, pooled = played / trial.rehearsal.length, math.inf
        if self.outlook and more >= len(self.outlook.means):
            least = np.maximum(_POOLED_SHARES[1] * episodes * trial.rehearsal.plays, 1)
            pooled = self.outlook.prospect(more, least).upper
        tried = trial.forecast(episodes * (_POOLED_SHARES[1] if pooled < upper else _ITEMWISE_SHARE)) + drift
        mean = trial.rehearsal.mean + drift
        if trial is self.fresh and played > _LONG_TRIAL and mean - tried > (mean - lower) / 2:
            tried = -math.inf
        gap = min(upper, pooled, self.upper) - max(lower, tried)
        return gap, horizon._replace(pooled=pooled < upper, by_trial=tried > lower)


def futile(trial: Trial, budget: float) -> bool:
    """Whether a trial would prove next to nothing on its part of such a budget."""
    episodes = _ITEMWISE_SHARE * (1 - _FIXED_AT["budget"]) * budget / trial.rehearsal.length
    return trial.forecast(episodes) - trial.floor <= (trial.rehearsal.mean - trial.floor) / 10


def itemwise_round(draws: Array, shares: Array, wanted: int, left: float, trial: Trial | None) -> Round:
    """For the items' own intervals, by their `shares` of the gap. The trial's draws come out of what is `left`."""
    played = _ITEMWISE_SHARE * wanted if trial else 0.0
    counts = allocate(draws, shares, wanted, left - played)
    return Round(counts, 0.0, math.ceil(played / trial.rehearsal.length) if trial else 0)


def pooled_round(outlook: Outlook, wanted: int, remaining: float, trial: Trial | None) -> Round:
    """The first `wanted` of the best `remaining` draws. They serve the trial too, so they include its items."""
    count, rounds = len(outlook.means), max(remaining / wanted, 1)
    options = []
    for share in _POOLED_SHARES if trial else (0.0,):
        episodes = share * wanted * rounds / trial.rehearsal.length if trial else 0.0
        least = np.maximum(episodes * trial.rehearsal.plays if trial else np.zeros(count), rounds)
        prospect = outlook.prospect(wanted * rounds, least)
        options.append((prospect.upper - (trial.forecast(episodes) if trial else 0), episodes, prospect))
    _, episodes, prospect = min(options, key=lambda option: option[0])
    extra = np.cumsum(np.maximum(prospect.counts / rounds - 1, 1e-9))
    counts = 1 + np.diff(np.rint(extra / extra[-1] * (wanted - count)).astype(np.int64), prepend=0)
    return Round(counts, prospect.weight / rounds, math.ceil(episodes / rounds))
