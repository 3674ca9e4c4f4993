"""How long the search on draws will last, which bounds will decide it, and what to draw next.

All of this is projection, and no bound rests on it.

The itemwise bounds come from each item's own confidence intervals. The pooled bound is an upper bound for all items
together, in which their errors mostly cancel. A trial plays one fixed policy on draws that had no part in choosing it,
which bounds its value from below. The guide is the latest estimate of the model that has been solved.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from planners.bracket.allocation import allocate
from planners.bracket.models import ItemwiseBounds, SolvedEstimate
from planners.evidence.projection import PooledProjection
from planners.evidence.trial import Trial
from skp_env.base.arrays import Array

Reason = Literal["tolerance", "budget", "far"]
"""Why the search is expected to end: it meets the tolerance, it spends the budget, or neither is in sight."""

_POLICY_FIXED_AT: dict[Reason, float] = {"tolerance": 0.3, "budget": 2 / 3, "far": math.inf}
"""The share of all samples after which the policy is fixed. Later gives a better policy, and earlier a closer bound."""

_NEARLY_DUE = 0.95
"""The policy is fixed at this share of its due samples, since what little is missing is not worth a round."""

_TOO_EARLY = 2.5
"""A policy that was fixed this many times too early is replaced."""

_FURTHEST_PROJECTION = 30
"""No projection reaches beyond this many times the samples so far. With more, the early bounds would be wider."""

_BISECTIONS = 6
"""This many halvings place the end of the search within about 5%."""

_POOLED_GROWTH = 0.08, 0.5
_CHEAP_GROWTH = 0.04, 0.3
_COSTLY_GROWTH = 0.04, 1.0
"""The least and the most share that a round adds to the samples: under the pooled bound, and for models that are cheap
and costly to solve. Smaller rounds overshoot less, and take more time."""

_CHEAP_SAMPLES = 20_000
_CHEAP_ITEMS = 20
"""A round counts as cheap below this many samples, with at most this many items."""

_SHARE_OF_MISSING = 0.6
"""A round draws this share of the samples that seem to be missing, since the allocation is yet to improve."""

_STRETCH = 1.4
"""A round may be this many times larger, if it then reaches the budget or the fixing of the policy."""

_LAST_ROUND_SHARE = 0.92
"""The last round takes this share of what is left. The rest is for the draws that the trial turns out to need."""

_LONG_TRIAL = 2e6
"""To play a draw takes several times as long as to make it, so a trial of more samples must halve the error."""

_POOLED_TRIAL_SHARES = 0.5, 0.7, 0.85
"""The shares of a pooled round's draws that the trial may play. More narrow its bound, and fewer the upper one."""

_ITEMWISE_TRIAL_SHARE = 0.6
"""The share of an itemwise round's draws that the trial plays."""


class ExpectedEnd(NamedTuple):
    """How the search is expected to end.

    Attributes:
        samples: The number of samples in all.
        by_pooled: Whether the pooled bound will give the upper bound, and not the itemwise one.
        by_trial: Whether a trial will give the lower bound, and not the itemwise one.
    """

    samples: float
    reason: Reason
    by_pooled: bool = False
    by_trial: bool = False

    @property
    def samples_to_fix_policy(self) -> float:
        """The number of samples after which the policy should be fixed, and its final trial begin."""
        return _POLICY_FIXED_AT[self.reason] * self.samples

    def is_time_to_fix(self, samples: float) -> bool:
        """Return whether the policy should be fixed after this many samples."""
        return samples >= _NEARLY_DUE * self.samples_to_fix_policy

    def keeps_policy(self, fixed_at: float) -> bool:
        """Return whether a policy that was fixed after this many samples is good enough."""
        return fixed_at * _TOO_EARLY >= self.samples_to_fix_policy


class DrawRound(NamedTuple):
    """One round of draws.

    Attributes:
        counts: `[items]`, how often to draw each item.
        weight: The weight η of these draws in the pooled bound, or 0 to leave them out of it.
        episodes: How many episodes the current trial plays on them.
    """

    counts: Array
    weight: float
    episodes: int


@dataclass(frozen=True, kw_only=True)
class SearchState:
    """Where the search stands, as far as projections need it.

    Attributes:
        samples: The number of draws so far.
        budget: The most draws that are allowed in all.
        upper: The least upper bound so far.
        pooled: The projection of the pooled bound, if that is under consideration.
        drift: How far the estimate's value has risen since the guide was solved.
        new_trial: A final trial of the guide's policy, which has not begun.
        running_trial: The final trial that is under way, if there is one.
        trial_began: The number of samples at which that began.
    """

    samples: int
    budget: float
    upper: float
    guide: SolvedEstimate
    itemwise: ItemwiseBounds
    pooled: PooledProjection | None
    drift: float
    new_trial: Trial
    running_trial: Trial | None
    trial_began: int

    @property
    def _items(self) -> int:
        return self.guide.estimate.problem.count

    @property
    def _base_samples(self) -> int:
        """The samples so far, but at least one for each item. Growth is reckoned from this."""
        return max(self.samples, self._items)

    def expected_end(self, goal: float) -> ExpectedEnd:
        """Project when the gap will be down to `goal`, if that is in sight and within the budget."""
        furthest = min(self.budget, _FURTHEST_PROJECTION * self._base_samples)
        gap, end = self._project(furthest, "tolerance")
        if gap > goal:
            if furthest < self.budget:
                return end._replace(reason="far")
            _, end = self._project(furthest, "budget")
            return end

        too_few = float(self._base_samples)
        for _ in range(_BISECTIONS):
            gap, nearer = self._project(min(math.sqrt(too_few * end.samples), furthest), "tolerance")
            if gap <= goal:
                end = nearer
            else:
                too_few = nearer.samples
        return end

    def round_size(self, end: ExpectedEnd, *, policy_fixed: bool) -> tuple[int, bool]:
        """Return the number of draws in the next round, and whether that round is the last of the budget."""
        base = self._base_samples
        if end.by_pooled:
            least_growth, most_growth = _POOLED_GROWTH
        elif base < _CHEAP_SAMPLES and self._items <= _CHEAP_ITEMS:
            least_growth, most_growth = _CHEAP_GROWTH
        else:
            least_growth, most_growth = _COSTLY_GROWTH
        to_budget = end.reason == "budget"
        if to_budget:
            growth = most_growth
        else:
            growth = float(np.clip(_SHARE_OF_MISSING * (end.samples / base - 1), least_growth, most_growth))
        wanted = max(growth * base, 2 * self._items)

        trial_awaited = not policy_fixed and (end.by_trial or to_budget) and not end.is_time_to_fix(self.samples)
        if trial_awaited and end.is_time_to_fix(self.samples + _STRETCH * wanted):
            return math.ceil(max(end.samples_to_fix_policy - self.samples, 1)), False

        left = self.budget - self.samples
        stretched = _STRETCH * wanted if to_budget else wanted
        if stretched >= left:
            return int(left * _LAST_ROUND_SHARE if policy_fixed else left), True
        return math.ceil(wanted), False

    def _project(self, samples: float, reason: Reason) -> tuple[float, ExpectedEnd]:
        """Return the gap to expect after this many samples in all, and which bounds will then decide it."""
        end = ExpectedEnd(samples, reason)
        further = samples - self.samples
        itemwise_lower, itemwise_upper = self.itemwise.projected(self.guide, samples)
        itemwise_lower += self.drift
        itemwise_upper += self.drift

        if self.running_trial and end.keeps_policy(self.trial_began):
            trial = self.running_trial
            trial_drift = 0.0
            trial_samples = further
        else:
            trial = self.new_trial
            trial_drift = self.drift
            trial_samples = min(further, samples - end.samples_to_fix_policy)
        episodes = trial_samples / trial.expected.length

        pooled_upper = math.inf
        pooled_trial_share = _POOLED_TRIAL_SHARES[1]
        if self.pooled and further >= len(self.pooled.means):
            needed_by_trial = np.maximum(pooled_trial_share * episodes * trial.expected.plays, 1)
            pooled_upper = self.pooled.best_allocation(further, needed_by_trial).upper
        by_pooled = pooled_upper < itemwise_upper

        trial_share = pooled_trial_share if by_pooled else _ITEMWISE_TRIAL_SHARE
        trial_lower = trial.projected_lower(episodes * trial_share) + trial_drift
        value = trial.expected.mean + trial_drift
        halves_the_error = value - trial_lower <= (value - itemwise_lower) / 2
        if trial is self.new_trial and trial_samples > _LONG_TRIAL and not halves_the_error:
            trial_lower = -math.inf

        gap = min(itemwise_upper, pooled_upper, self.upper) - max(itemwise_lower, trial_lower)
        return gap, end._replace(by_pooled=by_pooled, by_trial=trial_lower > itemwise_lower)


def is_futile(trial: Trial, budget: float) -> bool:
    """Return whether a trial, on its part of such a budget, would prove no more than a tenth of the policy's value."""
    episodes = _ITEMWISE_TRIAL_SHARE * (1 - _POLICY_FIXED_AT["budget"]) * budget / trial.expected.length
    return trial.projected_lower(episodes) - trial.floor <= (trial.expected.mean - trial.floor) / 10


def itemwise_round(draws: Array, shares: Array, wanted: int, left: float, trial: Trial | None) -> DrawRound:
    """Return a round of about `wanted` draws for the items' own intervals.

    Args:
        draws: `[items]`, the number of draws so far.
        shares: `[items]`, each item's share of the gap.
        left: What is left of the budget. The trial may need draws of its own, so those are held back from it.
    """
    if trial is None:
        return DrawRound(allocate(draws, shares, wanted, left), weight=0.0, episodes=0)
    played = _ITEMWISE_TRIAL_SHARE * wanted
    episodes = math.ceil(played / trial.expected.length)
    return DrawRound(allocate(draws, shares, wanted, left - played), weight=0.0, episodes=episodes)


def pooled_round(pooled: PooledProjection, wanted: int, remaining: float, trial: Trial | None) -> DrawRound:
    """Return a round of `wanted` draws for the pooled bound. They serve the trial too, so they include its items.

    Args:
        remaining: The draws that are expected from here to the end. The round is an even part of their best use.
    """
    items = len(pooled.means)
    rounds = max(remaining / wanted, 1)
    if trial is None:
        episodes = 0.0
        allocation = pooled.best_allocation(wanted * rounds, np.full(items, float(rounds)))
    else:
        options = []
        for share in _POOLED_TRIAL_SHARES:
            episodes = share * wanted * rounds / trial.expected.length
            allocation = pooled.best_allocation(wanted * rounds, np.maximum(episodes * trial.expected.plays, rounds))
            options.append((allocation.upper - trial.projected_lower(episodes), episodes, allocation))
        _, episodes, allocation = min(options, key=lambda option: option[0])

    # Each item gets one draw. Rounding the running total shares out the rest so that they add up exactly.
    extra = np.cumsum(np.maximum(allocation.counts / rounds - 1, 1e-9))
    extra_so_far = np.rint(extra / extra[-1] * (wanted - items)).astype(np.int64)
    counts = 1 + np.diff(extra_so_far, prepend=0)
    return DrawRound(counts, allocation.weight / rounds, math.ceil(episodes / rounds))
