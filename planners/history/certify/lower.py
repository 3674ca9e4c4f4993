"""A policy from a log's first rows, and its trial on the others."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.bracket.models import Study
from planners.evidence.draws import Rows
from planners.evidence.episodes import OutOfRows, PlayStatistics, Queues, batch_limit, play
from planners.evidence.trial import Trial
from planners.halting import Halted
from planners.history.certify.guess import Guess, estimate_of, guess
from planners.history.certify.log import Log
from planners.policies import Policy
from planners.problem import Problem
from planners.solving import fluid, grids
from planners.solving.bounds import QUICK
from skp_env.base.arrays import Array

PILOT = 0.25
"""The share of the rows that chooses the policy. More give a better policy, and fewer a closer bound on it."""

_GRAINS_PER_ITEM, _LEAST_GRAINS = 60, 400
"""The policy's grid. A finer one costs time, and only fits the pilot's very sizes."""

_THIN = 2.5
"""Items whose rows would run out within this many times the first are set aside together."""

_MOST_TRIES = 6
_BATCH_GROWTH = 20
"""A batch that may lack a row is at most this part of the episodes so far, since it is then lost."""


class Candidate(NamedTuple):
    """A policy that plays no item before its cutoff, and how many episodes the rows of each kind will last it."""

    problem: Problem
    policy: Policy
    rehearsal: PlayStatistics
    lasts: Array

    @property
    def episodes(self) -> float:
        return float(self.lasts.min())


def uses_by_kind(log: Log, problem: Problem, rehearsal: PlayStatistics) -> Array:
    """The mean number of rows of each kind that an episode takes."""
    return np.bincount(log.kinds[problem.items], rehearsal.plays, len(log.copies))


def smallest_needs(log: Log, counts: Array) -> Array:
    """What each kind needs to start, as far as its first rows show. That is never less than all its rows show."""
    rows = log.rows.part(0, counts)
    smallest = np.minimum.reduceat(log.lengths[rows.sizes], rows.starts)
    return np.minimum(smallest, 1) if log.ranges.stakes.pays else smallest


def candidate(log: Log, guessed: Guess, needs: Array, rows: Array, halted: Halted) -> Candidate:
    """The best policy for a guess, if each kind has so many `rows` for the trial."""
    estimate = estimate_of(log, guessed, needs)
    problem, model = estimate.problem, estimate.model
    if problem.count:
        factor = grids.at_most(model, max(_GRAINS_PER_ITEM * fluid.filling(model), _LEAST_GRAINS))
        study = Study(estimate, 0, QUICK, halted, factor)
        study.solve_policy(lambda upper: upper / np.sqrt(np.median(rows) + 1))
        policy, rehearsal = study.policy, study.rehearsal
    else:
        policy, rehearsal = model.in_order(), PlayStatistics(np.zeros(0), 0.0, 0.0, np.zeros(0))
    cutoffs = problem.ranges.needs if policy.cutoffs is None else np.maximum(policy.cutoffs, problem.ranges.needs)
    uses = uses_by_kind(log, problem, rehearsal)
    lasts = np.divide(rows, uses, out=np.full(len(uses), float(rows.sum())), where=uses > 0)
    return Candidate(problem, replace(policy, cutoffs=cutoffs), rehearsal, lasts)


def choose(log: Log, risk: float, halted: Halted) -> tuple[Candidate, Array]:
    """The policy with the highest promised bound plus value, and the kinds that it sets aside for lack of rows.

    It rests on the pilot's rows and on how many others there are, but not on what those hold.
    """
    pilot, never = log.first(PILOT), log.ranges.capacity + 1
    guessed, needs, rows = guess(log, pilot), smallest_needs(log, pilot), log.rows.counts - pilot
    aside, tried = np.zeros(len(rows), bool), []
    for _ in range(_MOST_TRIES):
        found = candidate(log, guessed, np.where(aside, never, needs), rows, halted)
        tried.append(
            (Trial(found.policy, found.rehearsal, risk, log.floor).projected_lower(found.episodes), found, aside)
        )
        plenty = (rows / np.maximum(log.copies, 1))[log.copies > 0].max()
        if found.rehearsal.mean <= max(bound for bound, *_ in tried) or found.episodes * 1.5 >= plenty:
            break
        aside = aside | (found.lasts <= min(_THIN * found.episodes, plenty / 1.5))
    return max(tried, key=lambda option: option[0] + option[1].rehearsal.mean)[1:]


def run_trial(log: Log, chosen: Candidate, trial: Trial, halted: Halted) -> None:
    """Play no row twice, and end at the first batch for which a row is missing. To skip it would favour some rows."""
    pilot, (problem, policy, *_) = log.first(PILOT), chosen
    kinds, highest = log.kinds[problem.items], problem.reward_high

    def no_more(_: Array) -> Rows:
        raise OutOfRows

    def source(items: Array, _: Array) -> tuple[Array, Array]:
        sizes, shares = queues.take(kinds[items])
        return log.lengths[sizes], shares * highest[items]

    queues = Queues(log.rows.part(pilot, log.rows.counts - pilot), no_more)
    try:
        while chosen.rehearsal.plays.any() and trial.episodes < 2 * chosen.episodes + 10:
            sure = int((queues.left[kinds] // log.copies[kinds]).min())
            batch = min(max(sure, trial.episodes // _BATCH_GROWTH, 1), batch_limit(problem))
            trial.add(play(problem, policy, batch, source, halted), max(chosen.episodes, 1))
    except OutOfRows:
        return
