"""The three models that the search solves: the estimates, and the pessimistic and the optimistic one."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from planners.bracket import allocation
from planners.evidence.confidence import Intervals
from planners.evidence.draws import Draws
from planners.evidence.episodes import REHEARSALS, Rehearsal, rehearse
from planners.evidence.estimates import Estimate
from planners.exact.solution import Cost
from planners.halting import Halted
from planners.policies import Policy
from planners.solving import fluid
from planners.solving.bounds import Bounds
from skp_env.base.arrays import Array

_CLEAR_LEAD = 0.002
"""A policy is worth a weaker bound if it earns this share more."""

_REHEARSAL_WORK = 1e8
"""Episodes × steps × items, or about a second. With longer episodes a formula for playing by ratio is close enough."""

_COMPARISONS = 2000
_MOST_REHEARSED_ITEMS = 40


class Study:
    """The estimates after so many samples, solved as if true. Their gap is a floor that no more draws get under."""

    def __init__(self, estimate: Estimate, samples: int, limit: Cost, halted: Halted, factor: int = 1) -> None:
        self.estimate, self.samples = estimate, samples
        self.bounds = Bounds(estimate.model.coarsened(factor, up=True), limit, halted)
        self._cheap = self.bounds.upper

    def solve(self, tolerance: Callable[[float], float], upper: float) -> "Study":
        """Until the gap is small beside the tolerance, or beside the distance to the search's `upper` bound."""
        self.bounds.improve(lambda now: now.gap <= max(tolerance(now.upper) / 20, (upper - now.upper) / 10))
        return self

    def solve_policy(self, tolerance: Callable[[float], float]) -> "Study":
        """For the best policy alone. The gap is then no floor."""
        self.bounds.improve_policy(lambda now: now.gap <= tolerance(now.upper) / 20)
        return self

    @property
    def policy(self) -> Policy:
        return self.bounds.lower.policy

    @property
    def bonus(self) -> float:
        """How much lower than the fluid upper bound the costly ones came."""
        return 0.0 if self.bounds.exact else self._cheap - self.bounds.upper

    @property
    def _episode_work(self) -> int:
        return self.bounds.model.count * fluid.filling(self.bounds.model)

    @cached_property
    def rehearsal(self) -> Rehearsal:
        """Of `policy`. The table's value is the better mean, unless its grid is so coarse that the episodes show it."""
        model = self.estimate.model
        if _REHEARSAL_WORK / self._episode_work < REHEARSALS:
            plays, rate = allocation.chance_by_ratio(model), fluid.marginal_rate(model)
            noise = model.total(self.estimate.chances * self.estimate.variances) + rate**2 * model.size_variances
            return Rehearsal(plays, self.bounds.lower.value, float(plays @ noise), np.zeros(0))
        played = rehearse(self.estimate, self.policy, self.bounds.halted)
        clearly = played.mean - 3 * math.sqrt(played.variance / len(played.totals))
        return played._replace(mean=max(self.bounds.lower.value, clearly))

    def beats(self, rival: Policy) -> bool:
        """Whether `policy` clearly earns more, on the estimates. It is presumed to if episodes are too long to tell."""
        episodes = int(min(_REHEARSAL_WORK / self._episode_work, _COMPARISONS))
        if episodes < 2:
            return True
        ours, theirs = (rehearse(self.estimate, each, self.bounds.halted, episodes) for each in (self.policy, rival))
        lead = ours.totals - theirs.totals
        return bool(lead.mean() - 2 * lead.std() / math.sqrt(len(lead)) > _CLEAR_LEAD * abs(ours.mean))


class Itemwise:
    """The bounds that follow from each item's own intervals, as of so many `samples`."""

    low: Bounds
    high: Bounds

    def __init__(self, intervals: Intervals) -> None:
        self._intervals, self.samples, self.upper = intervals, -1, math.inf

    def solve_low(self, draws: Draws, study: Study) -> None:
        self._intervals.update(draws)
        self.low = Bounds(self._intervals.pessimistic().model, study.bounds.limit, study.bounds.halted)
        if not self.low.solve_exactly():
            self.low.try_recipe(study.bounds.recipe or self.low.first_window())
        self.samples = int(draws.sums.draws.sum())

    def solve_high(self) -> None:
        """Only as far as that is cheap."""
        self.high = Bounds(self._intervals.optimistic().model, self.low.limit, self.low.halted)
        self.high.solve_exactly()
        self.upper = min(self.upper, self.high.upper)

    def sharpen(self) -> None:
        """The costly upper bounds."""
        self.high.improve_upper()
        self.upper = min(self.upper, self.high.upper)

    def sharpened(self, study: Study) -> float:
        """About what `sharpen` would give."""
        return self.upper if self.high.exact else min(self.upper, self.high.upper - study.bonus)

    def forecast(self, study: Study, samples: float) -> tuple[float, float]:
        """About what the bounds will be after so many samples in all, by the 1/√n law."""
        lower, upper, fade = study.bounds.lower.value, study.bounds.upper, math.sqrt(max(self.samples, 1) / samples)
        return lower - max(lower - self.low.lower.value, 0) * fade, upper + max(self.sharpened(study) - upper, 0) * fade

    def shares_of_gap(self) -> Array:
        ends = (
            (self._intervals.pessimistic(), self.low, True),
            (self._intervals.optimistic(), self.high, self.high.exact),
        )
        few = len(self.low.model.used) <= _MOST_REHEARSED_ITEMS
        chances = [
            rehearse(end, bounds.lower.policy, bounds.halted).plays
            if few and solved
            else allocation.chance_by_ratio(bounds.model)
            for end, bounds, solved in ends
        ]
        return allocation.shares_of_gap(ends[0][0], ends[1][0], self.high.model, np.mean(chances, axis=0), self.upper)
