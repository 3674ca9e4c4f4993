"""Bracket from samples: draw, bound the items, carry those bounds to all policies, and repeat."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from planners.bracket.sampling import allocation
from planners.bracket.sampling.confidence import Intervals
from planners.bracket.sampling.trial import Trial, episodes_needed
from planners.bracket.solving import fluid
from planners.bracket.solving.bounds import FULL, QUICK, Bounds
from planners.bracket.solving.known import Tolerance
from planners.exact.solution import Halt, Solution, ratio_policy
from planners.plan import Budget, Plan
from planners.run import Run
from planners.tally import DEFAULT_SLOW_SAMPLES, Tally
from skp_env.base.arrays import Array

DEFAULT_SAMPLES = 500_000_000

TRIAL_SHARE = 0.1
"""Of delta. The rest is for the items' intervals."""

_TRIAL_ROOM = 0.2
"""Of what the tolerance leaves for sampling error, the part that a trial's lower bound may take."""

_NEAR_THE_FLOOR = 1.2


class _Study(NamedTuple):
    """The sample means solved as if true. Their gap is the floor that no number of draws gets under."""

    samples: int
    bounds: Bounds
    bonus: float
    """How much lower than the fluid upper bound the costly ones came."""


class Search:
    def __init__(self, run: Run, delta: float, seed: int | None, tolerance: Tolerance) -> None:
        self._simulator, self.problem = run.simulator(seed)
        run.set_defaults(Budget(samples=DEFAULT_SAMPLES if self._simulator.batched else DEFAULT_SLOW_SAMPLES))
        self.run, self.delta, self._tolerance = run, delta, tolerance
        self.tally, self.rng, self.limit = Tally(run, self._simulator, self.problem), np.random.default_rng(seed), QUICK
        self.lower = Solution(0.0, ratio_policy(self.tally.model()))
        self.upper = float(self.problem.psi(self.problem.capacity))
        self._trial: Trial | None = None

    @property
    def gap(self) -> float:
        return self.upper - self.lower.value

    @property
    def tolerance(self) -> float:
        return self._tolerance(self.upper)

    def plan(self) -> Plan:
        note = ""
        if self.problem.count:
            with suppress(Halt):
                note = self._search()
        note = "" if self.gap <= self.tolerance else note or self.run.halted()
        return self.run.certify(self.lower.policy, self.lower.value, self.upper, self.tolerance, note)

    def _search(self) -> str:
        run, precision = self.run, self.upper / max(self.tolerance, 1e-9 * self.upper, 1e-300)
        likely = min(50 * precision**2, 6 * run.samples_left / self.problem.count)
        intervals = Intervals(self.problem, (1 - TRIAL_SHARE) * self.delta, likely)
        study = self._study()
        while run.policies_left > 0:
            low, high = self._bound(intervals, study)
            suspect = self.gap <= 2 * study.bounds.gap and study.bounds.gap > self.tolerance / 2
            if self.gap > self.tolerance and run.samples >= (1.5 if suspect else 6) * max(study.samples, 1):
                study = self._study()
            chance = allocation.chance_of_play(low, high, self.rng)
            wanted = self._close_in(study, high, chance)
            run.record(min(self.lower.value, self.upper), self.upper, study.bounds.lower.value)
            if self.gap <= self.tolerance:
                return ""

            stakes, floor = allocation.stakes(low.model, high.model, chance, self.upper), study.bounds.gap
            counts = allocation.allocate(self.tally.draws, stakes, wanted, run.samples_left)
            items = np.flatnonzero(counts > self.tally.draws)
            # The size of the tables is a cause of the gap once the draws are not, or are over.
            if self.limit == QUICK and floor > self.tolerance / 2 and self.gap <= (2 if len(items) else 10) * floor:
                self.limit = FULL
                study = self._study()
                continue
            if not stakes.any() or (floor > 0.9 * self.tolerance and self.gap <= _NEAR_THE_FLOOR * floor):
                return f"More samples cannot help: the sample means themselves leave a gap of {floor:.3g}."
            if not len(items):
                return run.hit("samples")
            for item in items.tolist():
                if not self.tally.draw(item, int(counts[item] - self.tally.draws[item])):
                    raise Halt
            intervals.update(self.tally, items)
        return run.hit("policies")

    def _study(self) -> _Study:
        bounds = Bounds(self.tally.model(), self.limit, self.run.halted)
        cheap = bounds.upper
        bounds.improve(lambda now: now.gap <= self._tolerance(now.upper) / 20)
        return _Study(self.run.samples, bounds, 0.0 if bounds.exact else cheap - bounds.upper)

    def _bound(self, intervals: Intervals, study: _Study) -> tuple[Bounds, Bounds]:
        """Solve the pessimistic and the optimistic model, the latter only where that is cheap."""
        low = Bounds(intervals.pessimistic(), self.limit, self.run.halted)
        if not low.solve_exactly():
            low.try_recipe(study.bounds.recipe or low.first_window())
        self.run.policies += 1
        self._offer(low.lower)
        high = Bounds(intervals.optimistic(), self.limit, self.run.halted)
        high.solve_exactly()
        self.upper = min(self.upper, high.upper)
        return low, high

    def _offer(self, solution: Solution) -> None:
        if solution.value >= self.lower.value:
            self.lower = solution

    def _close_in(self, study: _Study, high: Bounds, chance: Array) -> float:
        """Use the costly upper bounds and the trial where they may end the search. Returns how many draws to add.

        That is part of what the 1/√n law says is missing, since the allocation is yet to improve.
        """
        means, samples = study.bounds, max(self.run.samples, 1)
        upper = self.upper if high.exact else min(self.upper, high.upper - study.bonus)
        room = max(self.tolerance - means.gap, (_NEAR_THE_FLOOR - 1) * means.gap / 2, 1e-12 * self.upper, 1e-150)
        growth = (max(upper - self.lower.value - means.gap, 0) / room) ** 2
        growth_with_trial = (max(upper - means.upper, 0) / room / (1 - _TRIAL_ROOM)) ** 2
        cost = self._trial_cost(means, chance, _TRIAL_ROOM * room)
        saves = samples * (growth - max(growth_with_trial, 1))
        by_trial = means.gap < self.tolerance and cost < min(saves, self.run.samples_left / 2)
        growth = growth_with_trial if by_trial else growth

        if self.gap > self.tolerance and upper < self.upper and (growth <= 1.05 or self.gap < 10 * study.bonus):
            high.improve_upper()
            self.upper = min(self.upper, high.upper)
        if self.gap > self.tolerance and by_trial and growth <= 1.05:
            risk = TRIAL_SHARE * self.delta
            self._trial = self._trial or Trial(self.run, self._simulator, self.problem, means.lower.policy, risk)
            self._trial.go_on(self.upper - self.tolerance * (1 - 1e-6), 1.5 * cost)
            self._offer(Solution(self._trial.lower, self._trial.policy))
        fastest = 0.3 if samples < 20_000 and self.problem.count <= 20 else 1.0
        return max(float(np.clip(0.6 * (growth - 1), 0.04, fastest)) * samples, 2 * self.problem.count)

    def _trial_cost(self, means: Bounds, chance: Array, error: float) -> float:
        """In samples. An item adds the variance of its reward, and that of its size at the price of capacity."""
        model = means.model
        variance = float(
            chance @ (self.tally.reward_variances() + fluid.marginal_rate(model) ** 2 * model.size_variances)
        )
        return float(chance.sum()) * episodes_needed(
            variance, float(model.psi(model.capacity)), error, TRIAL_SHARE * self.delta
        )
