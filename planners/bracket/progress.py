"""The best bounds of a search so far, and the solving that keeps them up to date."""

import math

from planners.bracket.models import Itemwise, Study
from planners.evidence.confidence import Intervals
from planners.evidence.draws import Draws
from planners.evidence.estimates import estimate
from planners.evidence.trial import Trial, least_total
from planners.exact.solution import Solution
from planners.halting import heed
from planners.problem import Problem
from planners.run import Run
from planners.solving import Tolerance
from planners.solving.bounds import FULL, QUICK

STUDY_GROWTH, _SUSPECT_GROWTH, _ITEMWISE_GROWTH = 6, 1.5, 4
"""By how much the samples grow between two studies, between two if the floor may be the obstacle, and between two
solutions from the items' own intervals while the pooled bound decides. Less is more current, and slower."""


class Progress:
    """Its figures are in a `unit` of reward. Whenever it is halted, `lower` and `upper` are true."""

    study: Study
    itemwise: Itemwise

    def __init__(self, run: Run, problem: Problem, unit: float, draws: Draws, tolerance: Tolerance) -> None:
        self._run, self.problem, self.unit, self._draws, self._tolerance = run, problem, unit, draws, tolerance
        self.estimate, self._limit = estimate(problem, draws.sums), QUICK
        self.forget()

    def forget(self) -> None:
        """Fall back on the bounds that need no draw."""
        self.lower = Solution(least_total(self.problem), self.estimate.model.in_order())
        self.upper = float(self.problem.psi(self.problem.capacity))

    def tolerance_at(self, upper: float) -> float:
        return self._tolerance(upper * self.unit) / self.unit

    @property
    def tolerance(self) -> float:
        return self.tolerance_at(self.upper)

    @property
    def gap(self) -> float:
        return self.upper - self.lower.value

    @property
    def done(self) -> bool:
        return self.gap <= self.tolerance

    def offer(self, solution: Solution) -> None:
        if solution.value >= self.lower.value:
            self.lower = solution

    def offer_trial(self, trial: Trial | None) -> None:
        if trial and trial.episodes:
            self.offer(Solution(trial.lower, trial.policy))

    def begin(self, risk: float) -> None:
        """Set up the items' own intervals, with this risk, and the first study."""
        precision = self.upper / max(self.tolerance, 1e-9 * self.upper, 1e-300)
        likely = min(50 * precision**2, 6 * self._run.samples_left / self.problem.count)
        self.itemwise = Itemwise(Intervals(self.problem, risk, likely))
        self.renew_study()

    def renew_estimate(self) -> None:
        self.estimate = estimate(self.problem, self._draws.sums)

    def renew_study(self) -> None:
        self.study = self._unsolved().solve(self.tolerance_at, self.upper)

    def best_policy(self) -> Study:
        """A study of the latest estimates that is only for its policy."""
        return self._unsolved().solve_policy(self.tolerance_at)

    def _unsolved(self) -> Study:
        heed(self._run.halted)
        return Study(self.estimate, self._run.samples, self._limit, self._run.halted)

    def allow_larger_tables(self, within: float = math.inf) -> bool:
        """If their size is a cause of the gap, and that is `within` so many times the floor. Returns whether so."""
        floor = self.study.bounds.gap
        needed = floor > self.tolerance / 2 and self.gap <= within * floor
        self._limit = FULL if needed else self._limit
        return needed

    def enlarge_study(self, within: float) -> bool:
        """Study again with larger tables, if that is called for and new. Returns whether it did."""
        larger = self.study.bounds.limit == QUICK and self.allow_larger_tables(within)
        if larger:
            self.renew_study()
        return larger

    def tighten(self, pooling: bool, policy_fixed: bool) -> None:
        """Bring the bounds and the study up to date, as far as that is worth its time."""
        run, floor = self._run, self.study.bounds.gap
        if not self.done and (not pooling or run.samples >= _ITEMWISE_GROWTH * self.itemwise.samples):
            self._bound_items()
        run.policies += 1
        suspect = floor > self.tolerance / 2 and self.gap <= 2 * floor and not policy_fixed
        if not self.done and run.samples >= (_SUSPECT_GROWTH if suspect else STUDY_GROWTH) * max(self.study.samples, 1):
            self.renew_study()
        if not self.done and not pooling and self._worth_sharpening():
            self.itemwise.sharpen()
            self.upper = min(self.upper, self.itemwise.upper)
        run.record(*(value * self.unit for value in (self.lower.value, self.upper, self.study.bounds.lower.value)))

    def _bound_items(self) -> None:
        heed(self._run.halted)
        self.itemwise.solve_low(self._draws, self.study)
        self.offer(self.itemwise.low.lower)
        self.itemwise.solve_high()
        self.upper = min(self.upper, self.itemwise.upper)

    def _worth_sharpening(self) -> bool:
        """Whether the costly upper bounds may end the search, or close much of the gap."""
        hoped = self.itemwise.sharpened(self.study)
        useful = hoped - self.lower.value <= 1.03 * self.tolerance or self.gap < 10 * self.study.bonus
        return useful and hoped < self.upper
