"""The best bounds of the search on draws so far, and the solving that keeps them up to date.

The itemwise bounds come from each item's own confidence intervals. The pooled bound is an upper bound for all items
together, in which their errors mostly cancel. A trial plays one fixed policy on draws that had no part in choosing it,
which bounds its value from below.
"""

import math
from dataclasses import replace

from planners.bracket.models import ItemwiseBounds, SolvedEstimate
from planners.evidence.confidence import Intervals
from planners.evidence.draws import Draws
from planners.evidence.estimates import estimate
from planners.evidence.trial import Trial, least_total
from planners.exact.solution import Solution
from planners.halting import heed
from planners.problem import Problem
from planners.run import Run
from planners.solving import ONE_ROUND, THOROUGH, Effort, Tolerance
from planners.solving.efforts import LARGE_TABLE, SMALL_TABLE

GROWTH_BETWEEN_ESTIMATES = 6
"""The estimate is solved again when the samples have grown this many times. Less is more current, and slower."""

_GROWTH_NEAR_THE_LEAST_GAP = 1.5
"""This replaces that growth while the gap of the estimate's own tables may be what holds the search up."""

_GROWTH_BETWEEN_ITEMWISE = 4
"""While the pooled bound decides, the itemwise bounds are updated only when the samples have grown this many times."""

_SHARE_OF_TOLERANCE = 1 / 20
"""The estimate is solved to within this share of the tolerance, which leaves the rest for the errors of sampling."""

_SHARE_OF_SAMPLING_ERROR = 1 / 10
"""Nor is it solved more closely than this share of the distance from its upper bound to the instance's."""


class BestSoFar:
    """The best bounds on the instance so far. Whenever the search is halted, they hold at the stated confidence.

    Attributes:
        unit: The unit of reward in which all figures here are given.
        lower: The policy with the highest lower bound.
        upper: The least upper bound.
        estimate: The model that is estimated from all draws so far.
        guide: An estimate that was solved, and may be some rounds old. It guides the choice of tables and draws.
        itemwise: The bounds from the items' own intervals.
    """

    guide: SolvedEstimate
    itemwise: ItemwiseBounds

    def __init__(self, run: Run, problem: Problem, unit: float, draws: Draws, tolerance: Tolerance) -> None:
        self._run = run
        self._draws = draws
        self._tolerance = tolerance
        self._limit = SMALL_TABLE
        self.problem = problem
        self.unit = unit
        self.estimate = estimate(problem, draws.sums)
        self.forget_draws()

    def forget_draws(self) -> None:
        """Fall back on the bounds that follow from the declared ranges alone."""
        self.lower = Solution(least_total(self.problem), self.estimate.model.in_order())
        self.upper = float(self.problem.psi(self.problem.capacity))

    def tolerance_at(self, upper: float) -> float:
        """Return the widest gap that counts as certified if this is the upper bound."""
        return self._tolerance(upper * self.unit) / self.unit

    @property
    def tolerance(self) -> float:
        """The widest gap that counts as certified at the present upper bound."""
        return self.tolerance_at(self.upper)

    @property
    def gap(self) -> float:
        """The distance between the bounds."""
        return self.upper - self.lower.value

    @property
    def done(self) -> bool:
        """Whether the bounds are within the tolerance."""
        return self.gap <= self.tolerance

    def offer(self, solution: Solution) -> None:
        """Keep a policy if its lower bound is the highest so far."""
        if solution.value >= self.lower.value:
            self.lower = solution

    def offer_trial(self, trial: Trial | None) -> None:
        """Offer a trial's policy, if the trial has played any episode."""
        if trial and trial.episodes:
            self.offer(Solution(trial.lower, trial.policy))

    def begin(self, risk: float) -> None:
        """Set up the items' intervals, which may be wrong with a total chance of `risk`, and solve the first guide."""
        precision = self.upper / max(self.tolerance, 1e-9 * self.upper, 1e-300)
        # The intervals spend most of their risk near this number of draws of an item. A poor guess only widens them.
        likely_draws = min(50 * precision**2, 6 * self._run.samples_left / self.problem.count)
        self.itemwise = ItemwiseBounds(Intervals(self.problem, risk, likely_draws))
        self.renew_guide()

    def renew_estimate(self) -> None:
        """Estimate the model from all draws so far."""
        self.estimate = estimate(self.problem, self._draws.sums)

    def renew_guide(self) -> None:
        """Solve the latest estimate for both its bounds."""

        def tolerance(upper: float) -> float:
            sampling_error = self.upper - upper
            return max(_SHARE_OF_TOLERANCE * self.tolerance_at(upper), _SHARE_OF_SAMPLING_ERROR * sampling_error)

        self.guide = self._solve_estimate(ONE_ROUND, tolerance)

    def solve_for_policy(self) -> SolvedEstimate:
        """Solve the latest estimate for its best policy alone. The result's upper bound may be loose."""
        return self._solve_estimate(THOROUGH, lambda upper: _SHARE_OF_TOLERANCE * self.tolerance_at(upper))

    def _solve_estimate(self, effort: Effort, tolerance: Tolerance) -> SolvedEstimate:
        heed(self._run.halted)
        effort = replace(effort, limit=self._limit)
        return SolvedEstimate.of(self.estimate, self._run.samples, effort, tolerance, self._run.halted)

    def _tables_hold_up(self, within: float) -> bool:
        """Return whether the tables, and not the samples, are what keeps the search's gap wide.

        That is so if the guide's own gap is over half the tolerance, and the search's gap is at most `within` times
        the guide's.
        """
        return self.guide.gap > self.tolerance / 2 and self.gap <= within * self.guide.gap

    def allow_larger_tables(self, within: float = math.inf) -> bool:
        """Raise the limit on tables if their size holds the search up, and return whether it does."""
        needed = self._tables_hold_up(within)
        if needed:
            self._limit = LARGE_TABLE
        return needed

    def enlarge_guide(self, within: float) -> bool:
        """Solve the guide again with larger tables if its small ones hold the search up. Return whether it did."""
        if self.guide.limit != SMALL_TABLE or not self.allow_larger_tables(within):
            return False
        self.renew_guide()
        return True

    def tighten(self, *, pooling: bool, policy_fixed: bool) -> None:
        """Bring the bounds and the guide up to date, as far as that is worth its time, and record the bounds.

        Args:
            pooling: Whether the pooled bound is expected to decide, so that the itemwise bounds matter less.
            policy_fixed: Whether the final trial has begun, so that a newer guide cannot change the policy.
        """
        run = self._run
        itemwise_due = not pooling or run.samples >= _GROWTH_BETWEEN_ITEMWISE * self.itemwise.samples
        if itemwise_due and not self.done:
            self._update_itemwise()
        run.policies += 1

        near_the_least_gap = not policy_fixed and self._tables_hold_up(within=2)
        growth = _GROWTH_NEAR_THE_LEAST_GAP if near_the_least_gap else GROWTH_BETWEEN_ESTIMATES
        if run.samples >= growth * max(self.guide.samples, 1) and not self.done:
            self.renew_guide()

        if not self.done and not pooling and self._costly_upper_pays():
            self.itemwise.tighten_upper()
            self.upper = min(self.upper, self.itemwise.upper)
        run.record(self.lower.value * self.unit, self.upper * self.unit, self.guide.solved.lower * self.unit)

    def _update_itemwise(self) -> None:
        heed(self._run.halted)
        self.itemwise.solve_pessimistic(self._draws, self.guide)
        self.offer(self.itemwise.pessimistic.lower)
        self.itemwise.solve_optimistic(self.guide)
        self.upper = min(self.upper, self.itemwise.upper)

    def _costly_upper_pays(self) -> bool:
        """Return whether the costly upper bounds may end the search, or close a tenth of the gap."""
        expected = self.itemwise.expected_upper(self.guide)
        may_end = expected - self.lower.value <= 1.03 * self.tolerance
        closes_much = self.gap < 10 * self.guide.solved.gain_of_tables
        return expected < self.upper and (may_end or closes_much)
