"""Bracket from samples: forecast what further draws would give, draw, tighten the bounds, and repeat."""

from dataclasses import replace

import numpy as np

from planners.bracket import schedule
from planners.bracket.models import Study
from planners.bracket.progress import STUDY_GROWTH, Progress
from planners.bracket.schedule import Horizon, Position, Round
from planners.bracket.trials import Trials
from planners.evidence.confidence import Crossed
from planners.evidence.draws import Draws, Sums, rescaled
from planners.evidence.forecast import Outlook
from planners.evidence.pooled import Pooled, choose_grid
from planners.exact.solution import Solution
from planners.halting import Halt, heed
from planners.plan import Budget, Plan
from planners.problem import Model
from planners.run import Run
from planners.solving import Tolerance, fluid
from planners.tally import DEFAULT_SLOW_SAMPLES
from skp_env.base.errors import quoted

DEFAULT_SAMPLES = 500_000_000

_FEW_ITEMS, _FEW_THAT_FIT, _FEW_DOUBTFUL = 8, 2, 3
"""With no more than so many, too few errors add up for the pooled bound to be worth a share of delta."""

_NEAR_THE_FLOOR = 1.2
"""The search gives up at this many times the gap that the estimates themselves leave."""

_SLICE = 1 << 16
"""Draws that are held at once, unless there are very many items."""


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
    ranges, unit = rescaled(problem.ranges, problem.items, problem.floor)
    scaled = replace(problem, ranges=ranges)
    draws = Draws(run, simulator, scaled)
    best = Progress(run, scaled, unit, draws, tolerance)
    search, note = Search(run, best, draws, delta), ""
    try:
        note = search.go()
    except Halt:
        best.offer_trial(search.trials.current)
    except Crossed as item:
        best.forget()
        note = (
            f"The bounds on item {quoted(item.args[0])} crossed, so one of them is wrong. "
            "Those given follow from the declared ranges alone."
        )
    policy, note = replace(best.lower.policy, ranges=problem.ranges), "" if best.done else note or run.halted()
    return run.certify(policy, best.lower.value * unit, best.upper * unit, tolerance(best.upper * unit), note)


class Search:
    """Draws in rounds, and improves `best` by them."""

    def __init__(self, run: Run, best: Progress, draws: Draws, delta: float) -> None:
        self._run, self.best, self._draws, self._problem = run, best, draws, best.problem
        shares = shares_of_delta(best.estimate.model)
        self._itemwise_risk, trial_risk, self._pooled_risk = (delta * share for share in shares)
        self.trials = Trials(run, best.problem, draws, trial_risk)
        self.pooled: Pooled | None = None
        self._pooling = False
        self._level: tuple[Study, float] | None = None
        """A study, and the price table's bound on its estimates."""

    def go(self) -> str:
        """Search until the tolerance is met, or return why not."""
        run, best = self._run, self.best
        heed(run.halted)
        if self._pooled_risk:
            self.pooled = Pooled(self._problem, choose_grid(best.estimate.model), self._pooled_risk, run.halted)
        best.begin(self._itemwise_risk)
        while run.policies_left > 0:
            best.tighten(self._pooling, bool(self.trials.running))
            if best.done:
                return ""
            if not self.trials.running and best.enlarge_study(within=2):
                continue
            floor = best.study.bounds.gap
            if floor > 0.9 * best.tolerance and best.gap <= _NEAR_THE_FLOOR * floor:
                return self._no_use()
            if note := self._draw() if run.samples_left >= 1 else self._end_at_budget():
                return note
        return run.hit("policies")

    def _no_use(self) -> str:
        floor = self.best.study.bounds.gap * self.best.unit
        return f"More samples cannot help: the estimates themselves leave a gap of {floor:.3g}."

    def _position(self) -> Position:
        run, best, trials = self._run, self.best, self.trials
        running = (trials.running, trials.began) if trials.running else None
        known = best.upper, best.study, best.itemwise, *self._outlook(), trials.fresh(best.study), running
        return Position(run.samples, run.limit("samples"), *known)

    def _outlook(self) -> tuple[Outlook | None, float]:
        """And how far the estimates' value has risen since the study. An unused pooled bound is tried once a study."""
        new = not self._level or self._level[0] is not self.best.study
        if not self.pooled or self._run.samples_left < self._problem.count or not (new or self._pooling):
            return None, 0.0
        outlook = self.pooled.prepare(self.best.estimate, self._draws.sums.draws)
        if new or not self._level:
            self._level = self.best.study, outlook.level
        return outlook, outlook.level - self._level[1]

    def _draw(self) -> str:
        """One round. Returns why there can be no other, if so."""
        best, trials, means, position = self.best, self.trials, self.best.study.bounds, self._position()
        horizon = position.horizon(max(best.tolerance_at(means.upper), (1 + _NEAR_THE_FLOOR) / 2 * means.gap))
        self._choose_trial(horizon)

        (wanted, last), remaining = (
            position.round_size(horizon, bool(trials.running)),
            horizon.samples - position.samples,
        )
        self._pooling = horizon.pooled and wanted >= self._problem.count
        if position.outlook and self._pooling:
            round_ = schedule.pooled_round(position.outlook, wanted, remaining, trials.running)
            round_ = round_._replace(episodes=round_.episodes or trials.interim_episodes(wanted, best.lower.value))
        else:
            shares = best.itemwise.shares_of_gap()
            if not shares.any() and not trials.running:
                return self._no_use()
            draws, left = self._draws.sums.draws, self._run.samples_left
            round_ = schedule.itemwise_round(draws, shares, wanted, left, trials.running)
        trials.expect(round_.episodes * max(remaining / max(wanted, 1), 1))
        self._carry_out(round_)
        if self._run.samples == position.samples or (last and trials.final):
            return self._end_at_budget()
        best.renew_estimate()
        return ""

    def _choose_trial(self, horizon: Horizon) -> None:
        """Fix the policy when its time has come. Until then, an interim trial follows each study."""
        best, trials, samples = self.best, self.trials, self._run.samples
        if horizon.is_due(samples) and not (trials.running and horizon.keeps(trials.began)):
            if horizon.by_trial or (horizon.end == "budget" and self._trial_earns_more(horizon)):
                best.allow_larger_tables()
                trials.begin(best.best_policy(), final=True)
        elif trials.running and samples < STUDY_GROWTH * trials.began:
            return
        elif (trials.running or (horizon.pooled and horizon.by_trial)) and trials.began < best.study.samples:
            trials.begin(best.study, final=False)

    def _trial_earns_more(self, horizon: Horizon) -> bool:
        """Whether the estimates' policy is clearly the better one, and the samples left would say something of it."""
        best = self.best
        if schedule.futile(self.trials.fresh(best.study), horizon.samples):
            return False
        if best.study.samples < self._run.samples:
            best.renew_study()
        return best.study.beats(best.lower.policy)

    def _carry_out(self, round_: Round) -> None:
        counts, weight, episodes = round_
        sums, slices = Sums.of(self._problem), int(counts.sum()) // max(_SLICE, 32 * len(counts)) + 1
        for k in range(slices):
            before, after = counts * k // slices, counts * (k + 1) // slices
            rows = self._draws.take(after - before)
            if weight:
                sums.add(rows)
            self.trials.play(rows, episodes * (k + 1) // slices - episodes * k // slices, int((counts - after).sum()))
        self.best.offer_trial(self.trials.current)
        if weight and self.pooled:
            self.pooled.add(sums, weight)
            self.best.upper = min(self.best.upper, self.pooled.upper)

    def _end_at_budget(self) -> str:
        run, best, trials = self._run, self.best, self.trials
        trials.spend_the_rest()
        best.offer_trial(trials.current)
        if run.policies_left > 0 and not best.done:
            larger = not trials.final and best.enlarge_study(within=10)
            if larger or run.trace[-1].samples < run.samples:
                best.tighten(self._pooling, bool(trials.running))
        if not best.done:
            self._prefer_the_better_policy()
        return run.hit("samples")

    def _prefer_the_better_policy(self) -> None:
        """Short of the tolerance it is returned, even if another has the better bound."""
        best, trial, samples = self.best, self.trials.current, self._run.samples
        if trial and self.trials.final:
            best.lower = Solution(trial.lower, trial.policy)
        elif samples and schedule.futile(self.trials.fresh(best.study), samples):
            best.renew_estimate()
            study = best.best_policy()
            if study.beats(best.lower.policy):
                best.lower = Solution(self.trials.floor, study.policy)
