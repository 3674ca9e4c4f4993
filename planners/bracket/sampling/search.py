"""Bracket from samples: forecast what further draws would give, draw, tighten the bounds, and repeat."""

import math
from dataclasses import replace

import numpy as np

from planners.bracket.sampling import allocation, schedule
from planners.bracket.sampling.confidence import Crossed, Intervals
from planners.bracket.sampling.draws import Draws, Sums, rescaled
from planners.bracket.sampling.estimates import estimate
from planners.bracket.sampling.forecast import Outlook
from planners.bracket.sampling.models import Itemwise, Study
from planners.bracket.sampling.pooled import Pooled, choose_grid
from planners.bracket.sampling.schedule import Horizon, Position, Round
from planners.bracket.sampling.trials import Trials
from planners.bracket.solving import fluid
from planners.bracket.solving.bounds import FULL, QUICK
from planners.bracket.solving.known import Tolerance
from planners.exact.solution import Halt, Solution, heed
from planners.plan import Budget, Plan
from planners.problem import Model, Problem
from planners.run import Run
from planners.tally import DEFAULT_SLOW_SAMPLES
from skp_env import Simulator
from skp_env.base.arrays import Array
from skp_env.base.errors import quoted

DEFAULT_SAMPLES = 500_000_000

_FEW_ITEMS, _FEW_THAT_FIT, _FEW_DOUBTFUL = 8, 2, 3
"""With no more than so many, too few errors add up for the pooled bound to be worth a share of delta."""

_NEAR_THE_FLOOR = 1.2
"""The search gives up at this many times the gap that the estimates themselves leave."""

_STUDY_GROWTH, _SUSPECT_GROWTH, _ITEMWISE_GROWTH = 6, 1.5, 4
"""By how much the samples grow between two studies, between two if the floor may be the obstacle, and between two
solutions from the items' own intervals while the pooled bound decides. Less is more current, and slower."""

_SLICE = 1 << 16
"""Draws that are held at once, unless there are very many items."""

_LAST_ROUND = 0.92
"""Of what is left of the budget. The rest is for the draws that the trial turns out to need."""


def shares_of_delta(guess: Model) -> tuple[float, float, float]:
    """For the items' intervals, the trials and the pooled bound. `guess` rests on the ranges, and on no draw."""
    largest = np.maximum(guess.sizes[guess.offsets[1:] - 1], 1)
    doubts = (2 - guess.smallest / largest) * guess.reward_high - guess.reward_low
    evenly_doubtful = doubts.sum() ** 2 > _FEW_DOUBTFUL * (doubts @ doubts)
    many = guess.count > _FEW_ITEMS and fluid.filling(guess) > _FEW_THAT_FIT and evenly_doubtful
    return (0.3, 0.42, 0.28) if many else (0.85, 0.15, 0.0)


def plan(run: Run, delta: float, seed: int | None, tolerance: Tolerance) -> Plan:
    simulator, problem = run.simulator(seed)
    run.set_defaults(Budget(samples=DEFAULT_SAMPLES if simulator.batched else DEFAULT_SLOW_SAMPLES))
    if not problem.count:
        return run.certify(problem.with_model(np.zeros(0), np.zeros(0)).in_order(), 0.0, 0.0, 0.0)
    search, note = Search(run, simulator, problem, delta, tolerance), ""
    try:
        note = search.go()
    except Halt:
        search.offer_trial()
    except Crossed as item:
        search.forget()
        note = (
            f"The bounds on item {quoted(item.args[0])} crossed, so one of them is wrong. "
            "Those given follow from the declared ranges alone."
        )
    policy, unit = replace(search.lower.policy, ranges=problem.ranges), search.unit
    note = "" if search.done else note or run.halted()
    return run.certify(policy, search.lower.value * unit, search.upper * unit, tolerance(search.upper * unit), note)


class Search:
    """Its figures are in units of the highest reward. Whenever it is halted, `lower` and `upper` are true."""

    study: Study
    itemwise: Itemwise

    def __init__(self, run: Run, simulator: Simulator, problem: Problem, delta: float, tolerance: Tolerance) -> None:
        ranges, self.unit = rescaled(problem.ranges, problem.items, problem.floor)
        self.problem = replace(problem, ranges=ranges)
        self._run, self._tolerance = run, lambda upper: tolerance(upper * self.unit) / self.unit
        self.draws = Draws(run, simulator, self.problem)
        self.estimate = estimate(self.problem, self.draws.sums)
        self._risks = [delta * share for share in shares_of_delta(self.estimate.model)]
        self.trials = Trials(run, self.problem, self.draws, self._risks[1])
        self.forget()
        self.pooled: Pooled | None = None
        self._limit, self._pooling = QUICK, False
        self._level: tuple[Study, float] | None = None
        """A study, and the price table's bound on its estimates."""

    def forget(self) -> None:
        """Fall back on the bounds that need no draw."""
        self.lower = Solution(self.trials.floor, self.estimate.model.in_order())
        self.upper = float(self.problem.psi(self.problem.capacity))

    @property
    def gap(self) -> float:
        return self.upper - self.lower.value

    @property
    def tolerance(self) -> float:
        return self._tolerance(self.upper)

    @property
    def done(self) -> bool:
        return self.gap <= self.tolerance

    def go(self) -> str:
        """Search until the tolerance is met, or return why not."""
        run = self._run
        self._prepare()
        while run.policies_left > 0:
            self._tighten()
            if self.done:
                return ""
            floor = self.study.bounds.gap
            # The size of the tables is a cause of the gap once the draws are not.
            if not self.trials.running and self.study.bounds.limit == QUICK and self._enlarge_tables(2):
                self._study()
            elif floor > 0.9 * self.tolerance and self.gap <= _NEAR_THE_FLOOR * floor:
                return self._no_use()
            elif note := self._draw() if run.samples_left >= 1 else self._end_at_budget():
                return note
        return run.hit("policies")

    def _prepare(self) -> None:
        heed(self._run.halted)
        precision = self.upper / max(self.tolerance, 1e-9 * self.upper, 1e-300)
        likely = min(50 * precision**2, 6 * self._run.samples_left / self.problem.count)
        self.itemwise = Itemwise(Intervals(self.problem, self._risks[0], likely))
        if self._risks[2]:
            self.pooled = Pooled(self.problem, choose_grid(self.estimate.model), self._risks[2], self._run.halted)
        self._study()

    def _no_use(self) -> str:
        floor = self.study.bounds.gap * self.unit
        return f"More samples cannot help: the estimates themselves leave a gap of {floor:.3g}."

    def _new_study(self) -> Study:
        heed(self._run.halted)
        return Study(self.estimate, self._run.samples, self._limit, self._run.halted)

    def _study(self) -> None:
        self.study = self._new_study().solve(self._tolerance, self.upper)

    def _enlarge_tables(self, within: float) -> bool:
        """Allow larger tables, if the gap is `within` so many times the floor. Returns whether it did."""
        floor = self.study.bounds.gap
        needed = floor > self.tolerance / 2 and self.gap <= within * floor
        self._limit = FULL if needed else self._limit
        return needed

    def _offer(self, solution: Solution) -> None:
        if solution.value >= self.lower.value:
            self.lower = solution

    def offer_trial(self) -> None:
        if (trial := self.trials.current) and trial.episodes:
            self._offer(Solution(trial.lower, trial.policy))

    def _bound_items(self) -> None:
        heed(self._run.halted)
        self.itemwise.solve_low(self.draws, self.study)
        self._offer(self.itemwise.low.lower)
        self.itemwise.solve_high()
        self.upper = min(self.upper, self.itemwise.upper)

    def _tighten(self) -> None:
        """Bring the bounds and the study up to date, as far as that is worth its time."""
        run, itemwise, floor = self._run, self.itemwise, self.study.bounds.gap
        if not self.done and (not self._pooling or run.samples >= _ITEMWISE_GROWTH * itemwise.samples):
            self._bound_items()
        run.policies += 1
        suspect = floor > self.tolerance / 2 and self.gap <= 2 * floor and not self.trials.running
        growth = _SUSPECT_GROWTH if suspect else _STUDY_GROWTH
        if not self.done and run.samples >= growth * max(self.study.samples, 1):
            self._study()
        if not self.done and not self._pooling and self._worth_sharpening():
            itemwise.sharpen()
            self.upper = min(self.upper, itemwise.upper)
        run.record(*(value * self.unit for value in (self.lower.value, self.upper, self.study.bounds.lower.value)))

    def _worth_sharpening(self) -> bool:
        """Whether the costly upper bounds may end the search, or close much of the gap."""
        hoped = self.itemwise.sharpened(self.study)
        useful = hoped - self.lower.value <= 1.03 * self.tolerance or self.gap < 10 * self.study.bonus
        return useful and hoped < self.upper

    def _outlook(self) -> tuple[Outlook | None, float]:
        """And how far the estimates' value has risen since the study. An unused pooled bound is tried once a study."""
        new = not self._level or self._level[0] is not self.study
        if not self.pooled or self._run.samples_left < self.problem.count or not (new or self._pooling):
            return None, 0.0
        outlook = self.pooled.prepare(self.estimate, self.draws.sums.draws)
        if new or not self._level:
            self._level = self.study, outlook.level
        return outlook, outlook.level - self._level[1]

    def _draw(self) -> str:
        """One round. Returns why there can be no other, if so."""
        run, trials, means = self._run, self.trials, self.study.bounds
        outlook, drift = self._outlook()
        running = trials.running and (trials.running, trials.began)
        known = self.study, self.itemwise, outlook, drift, trials.fresh(self.study), running
        position = Position(run.samples, run.limit("samples"), self.upper, *known)
        horizon = position.horizon(max(self._tolerance(means.upper), (1 + _NEAR_THE_FLOOR) / 2 * means.gap))
        self._choose_trial(horizon)

        wanted, last = self._round_size(horizon, position.scale)
        self._pooling = horizon.pooled and wanted >= self.problem.count
        if outlook and self._pooling:
            round_ = schedule.pooled_round(outlook, wanted, horizon.samples - run.samples, trials.running)
            round_ = round_._replace(episodes=round_.episodes or trials.interim_episodes(wanted, self.lower.value))
        else:
            shares = self.itemwise.shares_of_gap()
            if not shares.any() and not trials.running:
                return self._no_use()
            round_ = self._itemwise_round(shares, wanted)
        trials.expect(round_.episodes * max((horizon.samples - run.samples) / max(wanted, 1), 1))
        before = run.samples
        self._carry_out(round_)
        if run.samples == before or (last and trials.final):
            return self._end_at_budget()
        self.estimate = estimate(self.problem, self.draws.sums)
        return ""

    def _choose_trial(self, horizon: Horizon) -> None:
        """Fix the policy when its time has come. Until then, an interim trial follows each study."""
        trials, samples = self.trials, self._run.samples
        if samples >= 0.95 * horizon.fixing and not (trials.running and horizon.keeps(trials.began)):
            if horizon.by_trial or (horizon.end == "budget" and self._trial_earns_more(horizon)):
                self._enlarge_tables(math.inf)
                trials.begin(self._new_study().solve_policy(self._tolerance), final=True)
        elif trials.running and samples < _STUDY_GROWTH * trials.began:
            return
        elif (trials.running or (horizon.pooled and horizon.by_trial)) and trials.began < self.study.samples:
            trials.begin(self.study, final=False)

    def _trial_earns_more(self, horizon: Horizon) -> bool:
        """Whether the estimates' policy is clearly the better one, and the samples left would say something of it."""
        if schedule.futile(self.trials.fresh(self.study), horizon.samples):
            return False
        if self.study.samples < self._run.samples:
            self._study()
        return self.study.beats(self.lower.policy)

    def _round_size(self, horizon: Horizon, scale: int) -> tuple[int, bool]:
        """And whether it is the last. It is only part of what is missing, since the allocation is yet to improve."""
        run, count, running = self._run, self.problem.count, self.trials.running
        slowest, fastest = (0.08, 0.5) if horizon.pooled else (0.04, 0.3 if scale < 20_000 and count <= 20 else 1.0)
        growth = fastest if horizon.end == "budget" else np.clip(0.6 * (horizon.samples / scale - 1), slowest, fastest)
        wanted = max(float(growth) * scale, 2 * count)
        awaited = not running and (horizon.by_trial or horizon.end == "budget")
        if awaited and run.samples < 0.95 * horizon.fixing < run.samples + 1.4 * wanted:
            wanted = max(horizon.fixing - run.samples, 1)
        elif (1.4 if horizon.end == "budget" else 1) * wanted >= run.samples_left:
            return int(run.samples_left * (_LAST_ROUND if running else 1)), True
        return math.ceil(wanted), False

    def _itemwise_round(self, shares: Array, wanted: int) -> Round:
        trial, left = self.trials.running, self._run.samples_left
        share = schedule.ITEMWISE_SHARE if trial else 0.0
        counts = allocation.allocate(self.draws.sums.draws, shares, wanted, left - share * wanted)
        return Round(counts, 0.0, math.ceil(share * wanted / trial.rehearsal.length) if trial else 0)

    def _carry_out(self, round_: Round) -> None:
        counts, weight, episodes = round_
        sums, slices = Sums.of(self.problem), int(counts.sum()) // max(_SLICE, 32 * len(counts)) + 1
        for k in range(slices):
            before, after = counts * k // slices, counts * (k + 1) // slices
            rows = self.draws.take(after - before)
            if weight:
                sums.add(rows)
            self.trials.play(rows, episodes * (k + 1) // slices - episodes * k // slices, int((counts - after).sum()))
        self.offer_trial()
        if weight and self.pooled:
            self.pooled.add(sums, weight)
            self.upper = min(self.upper, self.pooled.upper)

    def _end_at_budget(self) -> str:
        """Short of the tolerance, the better policy is returned even if another has the better bound."""
        self.trials.spend_the_rest()
        self.offer_trial()
        if self._run.policies_left > 0 and not self.done:
            larger = not self.trials.final and self.study.bounds.limit == QUICK and self._enlarge_tables(10)
            if larger:
                self._study()
            if larger or self._run.trace[-1].samples < self._run.samples:
                self._tighten()
        if not self.done and self.trials.final and (trial := self.trials.current):
            self.lower = Solution(trial.lower, trial.policy)
        elif not self.done and self._run.samples and schedule.futile(self.trials.fresh(self.study), self._run.samples):
            self.estimate = estimate(self.problem, self.draws.sums)
            study = self._new_study().solve_policy(self._tolerance)
            if study.beats(self.lower.policy):
                self.lower = Solution(self.trials.floor, study.policy)
        return self._run.hit("samples")
