"""Bracket from samples: draw, bound the items, carry those bounds to all policies, and repeat."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from planners.bracket import allocation
from planners.bracket.bounds import FULL, QUICK, Bounds, Recipe
from planners.bracket.confidence import Intervals
from planners.bracket.known import Tolerance
from planners.exact.solution import Halt, Solution, fallback_order
from planners.plan import Budget, Plan
from planners.policies import Policy
from planners.run import Run
from planners.tally import DEFAULT_SLOW_SAMPLES, Tally
from skp_env.distributions import Array

DEFAULT_SAMPLES = 500_000_000

_NEAR_THE_FLOOR = 1.2


@dataclass
class _Study:
    """What solving the sample means as if true has shown, at some number of samples."""

    samples: int
    floor: float
    """The gap that is left with no uncertainty at all."""
    recipe: Recipe | None
    bonus: float
    """How much more than the fluid upper bound the costly ones give."""


class Search:
    def __init__(self, run: Run, delta: float, seed: int | None, tolerance: Tolerance) -> None:
        simulator, self.problem = run.simulator(seed)
        run.set_defaults(Budget(samples=DEFAULT_SAMPLES if simulator.batched else DEFAULT_SLOW_SAMPLES))
        self.run, self.delta, self._tolerance = run, delta, tolerance
        self.tally, self.rng, self.limit = Tally(run, simulator, self.problem), np.random.default_rng(seed), QUICK
        self.lower = Solution(0.0, Policy(self.problem.ranges, fallback_order(self.tally.model())))
        self.upper = float(self.problem.psi(self.problem.capacity))
        self._unclaimed = 0.0
        """What the costly upper bounds would take off the gap."""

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
        intervals = Intervals(
            self.problem, self.delta, min(100 * precision**2, 6 * run.samples_left / self.problem.count)
        )
        study = self._study()
        while run.policies_left > 0:
            stakes = self._bound(intervals, study)
            if self.gap <= self.tolerance:
                return ""
            suspect = self.gap <= 2 * study.floor and study.floor > self.tolerance / 2
            if run.samples >= (1.5 if suspect else 6) * max(study.samples, 1):
                study = self._study()
            counts = allocation.allocate(self.tally.draws, stakes, self._wanted(study), run.samples_left)
            items = np.flatnonzero(counts > self.tally.draws)
            # The tables are a cause of the gap once the draws are not, or are over.
            limiting = study.floor > self.tolerance / 2 and self.gap <= (2 if len(items) else 10) * study.floor
            if limiting and self.limit == QUICK:
                self.limit = FULL
                study = self._study()
                continue
            if not stakes.any() or (study.floor > 0.9 * self.tolerance and self.gap <= _NEAR_THE_FLOOR * study.floor):
                return f"More samples cannot help: the sample means themselves leave a gap of {study.floor:.3g}."
            if not len(items):
                return run.hit("samples")
            for item in items.tolist():
                if not self.tally.draw(item, int(counts[item] - self.tally.draws[item])):
                    raise Halt
            intervals.update(self.tally, items)
        return run.hit("policies")

    def _study(self) -> _Study:
        bounds = Bounds(self.tally.model(), self.limit, self.run.halted)
        fluid = bounds.upper
        bounds.improve(lambda now: now.gap <= self._tolerance(now.upper) / 20)
        return _Study(self.run.samples, bounds.gap, bounds.recipe, fluid - bounds.upper)

    def _bound(self, intervals: Intervals, study: _Study) -> Array:
        """Solve both models, and return each item's stake in the gap that is left."""
        low, high = (
            Bounds(model, self.limit, self.run.halted) for model in (intervals.pessimistic(), intervals.optimistic())
        )
        if not low.solve_exactly():
            low.try_recipe(study.recipe or low.first_window())
        self.run.policies += 1
        if low.lower.value >= self.lower.value:
            self.lower = low.lower
        # The costly upper bounds are worth their time where they may end the search or take much off the gap.
        gap, self._unclaimed = high.upper - self.lower.value, study.bonus
        worthwhile = study.bonus > 0 and (gap - 1.2 * study.bonus <= self.tolerance or gap < 10 * study.bonus)
        if not high.solve_exactly() and worthwhile:
            high.improve_upper()
        if high.exact or worthwhile:
            self._unclaimed = 0.0
        self.upper = min(self.upper, high.upper)
        self.run.record(min(self.lower.value, self.upper), self.upper)

        chance = allocation.chance_of_play(low.model, low.lower.policy, self.rng)
        chance += allocation.chance_of_play(high.model, high.lower.policy if high.exact else None, self.rng)
        return (chance + 0.002 * chance.mean()) * allocation.widths(low.model, high.model, self.upper)

    def _wanted(self, study: _Study) -> float:
        """How many draws to add: part of what the 1/√n law says is missing, since the allocation is yet to improve."""
        goal = max(self.tolerance - study.floor, (_NEAR_THE_FLOOR - 1) * study.floor / 2, 1e-12 * self.upper)
        missing = (max(self.gap - self._unclaimed - study.floor, 0) / goal) ** 2 - 1
        samples = self.run.samples
        fastest = 0.3 if samples < 20_000 and self.problem.count <= 20 else 1.0
        return max(float(np.clip(0.6 * missing, 0.04, fastest)) * samples, 2 * self.problem.count)
