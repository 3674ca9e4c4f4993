"""Bracket's search on draws: project what further draws would give, draw them, tighten the bounds, and repeat.

Three kinds of bound share the risk delta. The *itemwise* bounds solve a pessimistic and an optimistic model, made from
each item's own confidence intervals. A *trial* bounds one policy from below by playing it. The *pooled* bound is an
upper bound in which the errors of many items average out. docs/theory/sampling.md has the proofs.

The guide is the latest estimate of the model that has been solved.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.bracket import schedule
from planners.bracket.best import GROWTH_BETWEEN_ESTIMATES, BestSoFar
from planners.bracket.models import SolvedEstimate
from planners.bracket.schedule import DrawRound, ExpectedEnd, SearchState
from planners.bracket.trials import Trials
from planners.evidence.confidence import Crossed
from planners.evidence.draws import Draws, Sums, rescaled
from planners.evidence.pooled import Pooled, choose_grid
from planners.evidence.projection import PooledProjection
from planners.exact.solution import Solution
from planners.halting import Halt, heed
from planners.plan import Budget, Plan
from planners.problem import Model
from planners.run import Run
from planners.solving import Tolerance, fluid
from planners.tally import DEFAULT_SLOW_SAMPLES
from skp_env.base.errors import quoted

DEFAULT_SAMPLES = 500_000_000
"""The most draws from a simulator that draws in batches, where the budget states none."""

_FEW_ITEMS = 8
_FEW_THAT_FIT = 2
_FEW_UNCERTAIN = 3
"""With no more items than these (in all, that fit, or that are uncertain), too few errors average out for the pooled
bound to be worth a share of delta."""

_NEAR_THE_LEAST_GAP = 1.2
"""The search gives up at this many times the gap that the tables leave on the estimate itself."""

_DRAWS_PER_SLICE = 1 << 16
"""A round is drawn in slices of about this many draws, which bounds the memory. Smaller slices take more calls."""

_LEAST_SLICE_PER_ITEM = 32
"""With very many items, a slice has this many draws for each, since each slice makes a pass over all items."""


class RiskShares(NamedTuple):
    """The shares of delta that the three kinds of bound get. They add up to 1."""

    itemwise: float
    trials: float
    pooled: float


def shares_of_delta(guess: Model) -> RiskShares:
    """Share delta out. `guess` must rest on the declared ranges alone, and on no draw."""
    largest = np.maximum(guess.sizes[guess.offsets[1:] - 1], 1)
    uncertainties = (2 - guess.smallest / largest) * guess.reward_high - guess.reward_low
    # (Σ u)² / Σ u² is the effective number of uncertain items.
    many_uncertain = uncertainties.sum() ** 2 > _FEW_UNCERTAIN * (uncertainties @ uncertainties)
    if guess.count > _FEW_ITEMS and fluid.filling(guess) > _FEW_THAT_FIT and many_uncertain:
        return RiskShares(itemwise=0.3, trials=0.42, pooled=0.28)
    return RiskShares(itemwise=0.85, trials=0.15, pooled=0.0)


def plan_from_draws(run: Run, delta: float, seed: int | None, tolerance: Tolerance) -> Plan:
    """Plan from draws alone, with bounds that hold with probability 1 − delta."""
    simulator, problem = run.simulator(seed)
    run.set_defaults(Budget(samples=DEFAULT_SAMPLES if simulator.batched else DEFAULT_SLOW_SAMPLES))
    if not problem.count:
        return run.certify(problem.with_model(np.zeros(0), np.zeros(0)).in_order(), 0.0, 0.0, 0.0)

    # The search works in a unit near the highest reward, so that no square of a reward overflows or vanishes.
    ranges, unit = rescaled(problem.ranges, problem.items, problem.floor)
    scaled = replace(problem, ranges=ranges)
    draws = Draws(run, simulator, scaled)
    best = BestSoFar(run, scaled, unit, draws, tolerance)
    search = SamplingSearch(run, best, draws, delta)
    note = ""
    try:
        note = search.run()
    except Halt:
        best.offer_trial(search.trials.current)
    except Crossed as crossed:
        best.forget_draws()
        note = (
            f"The bounds on item {quoted(crossed.args[0])} crossed, so one of them is wrong. "
            "Those given follow from the declared ranges alone."
        )

    note = "" if best.done else note or run.halted()
    policy = replace(best.lower.policy, ranges=problem.ranges)
    upper = best.upper * unit
    return run.certify(policy, best.lower.value * unit, upper, tolerance(upper), note)


class SamplingSearch:
    """The loop that draws in rounds, and improves `best` with the draws."""

    def __init__(self, run: Run, best: BestSoFar, draws: Draws, delta: float) -> None:
        self._run = run
        self._draws = draws
        self._problem = best.problem
        self._delta = delta
        self._shares = shares_of_delta(best.estimate.model)
        self.best = best
        self.trials = Trials(run, best.problem, draws, delta * self._shares.trials)
        self.pooled: Pooled | None = None
        self._pooling = False
        # These are the guide at which the pooled bound was last considered, and its `level` at that time.
        self._pooled_guide: SolvedEstimate | None = None
        self._pooled_level = 0.0

    def run(self) -> str:
        """Search until the tolerance is met. Return why it was not met, or an empty string."""
        run = self._run
        best = self.best
        heed(run.halted)
        if self._shares.pooled:
            grid = choose_grid(best.estimate.model)
            self.pooled = Pooled(self._problem, grid, self._delta * self._shares.pooled, run.halted)
        best.begin(self._delta * self._shares.itemwise)

        while run.policies_left > 0:
            self._tighten()
            if best.done:
                return ""
            if not self.trials.running and best.enlarge_guide(within=2):
                continue
            least_gap = best.guide.gap
            if least_gap > 0.9 * best.tolerance and best.gap <= _NEAR_THE_LEAST_GAP * least_gap:
                return self._note_that_draws_cannot_help()
            note = self._draw_round() if run.samples_left >= 1 else self._end_at_budget()
            if note:
                return note
        return run.hit("policies")

    def _tighten(self) -> None:
        self.best.tighten(pooling=self._pooling, policy_fixed=bool(self.trials.running))

    def _note_that_draws_cannot_help(self) -> str:
        least_gap = self.best.guide.gap * self.best.unit
        return f"More samples cannot help: the estimates themselves leave a gap of {least_gap:.3g}."

    def _state(self) -> SearchState:
        pooled, drift = self._project_pooled()
        return SearchState(
            samples=self._run.samples,
            budget=self._run.limit("samples"),
            upper=self.best.upper,
            guide=self.best.guide,
            itemwise=self.best.itemwise,
            pooled=pooled,
            drift=drift,
            new_trial=self.trials.preview(self.best.guide),
            running_trial=self.trials.running,
            trial_began=self.trials.began,
        )

    def _project_pooled(self) -> tuple[PooledProjection | None, float]:
        """Return the pooled bound's projection, and how far the estimate's value has risen since the guide was solved.

        While the pooled bound is not in use, it is considered only once for each guide, since that takes a table.
        """
        guide_is_new = self._pooled_guide is not self.best.guide
        if not self.pooled or self._run.samples_left < self._problem.count or not (guide_is_new or self._pooling):
            return None, 0.0
        projection = self.pooled.prepare(self.best.estimate, self._draws.sums.draws)
        if guide_is_new:
            self._pooled_guide = self.best.guide
            self._pooled_level = projection.level
        return projection, projection.level - self._pooled_level

    def _draw_round(self) -> str:
        """Plan one round of draws and carry it out. Return why there can be no other, or an empty string."""
        best = self.best
        trials = self.trials
        state = self._state()
        # If the tolerance is below what the tables allow, the search aims just short of where it will give up.
        reachable_gap = (1 + _NEAR_THE_LEAST_GAP) / 2 * best.guide.gap
        end = state.expected_end(max(best.tolerance_at(best.guide.solved.upper), reachable_gap))
        self._choose_trial(end)

        wanted, is_last = state.round_size(end, policy_fixed=bool(trials.running))
        remaining = end.samples - state.samples
        self._pooling = end.by_pooled and wanted >= self._problem.count
        if state.pooled and self._pooling:
            planned = schedule.pooled_round(state.pooled, wanted, remaining, trials.running)
            if not planned.episodes:
                planned = planned._replace(episodes=trials.interim_episodes(wanted, best.lower.value))
        else:
            shares = best.itemwise.shares_of_gap()
            if not shares.any() and not trials.running:
                return self._note_that_draws_cannot_help()
            draws = self._draws.sums.draws
            planned = schedule.itemwise_round(draws, shares, wanted, self._run.samples_left, trials.running)

        rounds_to_come = max(remaining / max(wanted, 1), 1)
        trials.expect(planned.episodes * rounds_to_come)
        self._carry_out(planned)
        if self._run.samples == state.samples or (is_last and trials.final):
            return self._end_at_budget()
        best.renew_estimate()
        return ""

    def _choose_trial(self, end: ExpectedEnd) -> None:
        """Begin the final trial when its time has come. Until then, an interim trial follows each new guide."""
        best = self.best
        trials = self.trials
        samples = self._run.samples
        has_final_trial = trials.running and end.keeps_policy(trials.began)
        if end.is_time_to_fix(samples) and not has_final_trial:
            if end.by_trial or (end.reason == "budget" and self._trial_earns_more(end)):
                best.allow_larger_tables()
                trials.begin(best.solve_for_policy(), final=True)
            return

        if trials.running:
            # The end has receded since the policy was fixed. Once that policy is old, an interim one replaces it.
            wants_interim = samples >= GROWTH_BETWEEN_ESTIMATES * trials.began
        else:
            wants_interim = end.by_pooled and end.by_trial
        if wants_interim and trials.began < best.guide.samples:
            trials.begin(best.guide, final=False)

    def _trial_earns_more(self, end: ExpectedEnd) -> bool:
        """Return whether the estimate's policy is clearly the better one, and a trial would prove something of it."""
        best = self.best
        if schedule.is_futile(self.trials.preview(best.guide), end.samples):
            return False
        if best.guide.samples < self._run.samples:
            best.renew_guide()
        return best.guide.beats(best.lower.policy)

    def _carry_out(self, planned: DrawRound) -> None:
        """Make a round's draws in slices, and hand each slice to the trial and to the pooled bound."""
        counts = planned.counts
        slices = int(counts.sum()) // max(_DRAWS_PER_SLICE, _LEAST_SLICE_PER_ITEM * len(counts)) + 1
        sums = Sums.of(self._problem)
        for k in range(slices):
            drawn_before = counts * k // slices
            drawn_after = counts * (k + 1) // slices
            rows = self._draws.take(drawn_after - drawn_before)
            if planned.weight:
                sums.add(rows)
            episodes = planned.episodes * (k + 1) // slices - planned.episodes * k // slices
            self.trials.play(rows, episodes, reserved=int((counts - drawn_after).sum()))
        self.best.offer_trial(self.trials.current)
        if planned.weight and self.pooled:
            self.pooled.add(sums, planned.weight)
            self.best.upper = min(self.best.upper, self.pooled.upper)

    def _end_at_budget(self) -> str:
        """Make the most of the last draws, and return the note that the budget is spent."""
        run = self._run
        best = self.best
        self.trials.spend_the_rest()
        best.offer_trial(self.trials.current)
        if run.policies_left > 0 and not best.done:
            enlarged = not self.trials.final and best.enlarge_guide(within=10)
            if enlarged or run.trace[-1].samples < run.samples:
                self._tighten()
        if not best.done:
            self._prefer_the_better_policy()
        return run.hit("samples")

    def _prefer_the_better_policy(self) -> None:
        """Where the tolerance is missed anyway, take the policy that earns more, even if another has a higher bound."""
        best = self.best
        trial = self.trials.current
        if trial and self.trials.final:
            best.lower = Solution(trial.lower, trial.policy)
        elif self._run.samples and schedule.is_futile(self.trials.preview(best.guide), self._run.samples):
            best.renew_estimate()
            candidate = best.solve_for_policy()
            if candidate.beats(best.lower.policy):
                best.lower = Solution(self.trials.floor, candidate.solved.policy)
