"""A certificate's lower bound: a policy from a log's first rows, the pilot, and its trial on the other rows.

A tick is the unit in which all of an instance's sizes are whole numbers. A model counts in grains, each of which is a
fixed number of ticks. A kind is an item together with its declared copies. An item's cutoff is the least capacity with
which a policy starts it. A trial plays one fixed policy on draws that had no part in choosing it, which bounds its
value from below.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners import solving
from planners.evidence.draws import Rows
from planners.evidence.episodes import OutOfRows, PlayStatistics, Queues, batch_limit, expected_play, play
from planners.evidence.trial import Trial
from planners.halting import Halted, heed
from planners.history.certify.guess import Guess, estimate_of, guess
from planners.history.certify.rows import ShuffledLog
from planners.policies import Policy
from planners.problem import Problem
from planners.solving import fluid, grids
from skp_env.base.arrays import Array

PILOT = 0.25
"""The share of the rows that chooses the policy. More give a better policy, and fewer a closer bound on it."""

_GRAINS_PER_ITEM = 60
"""The policy's grid, for each item that fits. A finer one costs time, and only fits the pilot's very sizes."""

_LEAST_GRAINS = 400
"""This many grains take little time, and are allowed even where few items fit."""

_SHARE_OF_NOISE = 0.05
"""The search for a policy ends at a gap of this share of 1 / √rows, which is about the trial's own error."""

_SET_ASIDE_TOGETHER = 2.5
"""Kinds whose rows would run out within this many times the first are set aside together. Less takes more tries."""

_WORTH_SETTING_ASIDE = 1.5
"""A kind is set aside only if the best-measured kind would last this many times as long."""

_MOST_TRIES = 6
"""How many sets of kinds to set aside are tried. Each try solves a model."""

_EPISODES_PER_RISKED_EPISODE = 20
"""A batch that may lack a row is this many times smaller than all played so far. It may be lost, so it is small.

Smaller batches are slower.
"""


class PilotPolicy(NamedTuple):
    """A policy that was made from a guess, and that plays no item before its cutoff.

    Attributes:
        problem: The items that it may play.
        expected: How it plays if the guess is right.
    """

    problem: Problem
    policy: Policy
    expected: PlayStatistics

    def rows_per_episode(self, log: ShuffledLog) -> Array:
        """Return the mean number of rows of each kind that an episode takes."""
        return np.bincount(log.kinds[self.problem.items], self.expected.plays, len(log.copies))

    def episodes_by_kind(self, log: ShuffledLog) -> Array:
        """Return for each kind about how many episodes its rows outside the pilot will last."""
        rows = log.rows.counts - log.first(PILOT)
        uses = self.rows_per_episode(log)
        return np.divide(rows, uses, out=np.full(len(uses), float(rows.sum())), where=uses > 0)

    def new_trial(self, log: ShuffledLog, risk: float) -> Trial:
        """Return a trial of the policy that has not begun."""
        return Trial(self.policy, self.expected, risk, log.floor)


def smallest_needs(log: ShuffledLog, counts: Array) -> Array:
    """Return the ticks that each kind needs to start, by its first `counts` rows. More rows can only lower that."""
    rows = log.rows.part(0, counts)
    smallest = np.minimum.reduceat(log.lengths[rows.sizes], rows.starts)
    if log.ranges.stakes.pays:
        return np.minimum(smallest, 1)
    return smallest


def best_policy(log: ShuffledLog, guessed: Guess, needs: Array, typical_rows: float, halted: Halted) -> PilotPolicy:
    """Return a good policy for a guess.

    Args:
        needs: `[kinds]`, the fewest ticks with which the policy may start each kind.
        typical_rows: How many rows a typical kind has for the trial. With more, a better policy is worth finding.
    """
    estimate = estimate_of(log, guessed, needs)
    model = estimate.model
    if model.count:
        factor = grids.at_most(model, max(_GRAINS_PER_ITEM * fluid.filling(model), _LEAST_GRAINS))
        effort = replace(solving.QUICK, gap=_SHARE_OF_NOISE / np.sqrt(typical_rows + 1))
        # Sizes are rounded up, so the policy counts only on what also fits on the true grid.
        solved = solving.solve(model.coarsened(factor, up=True), effort, halted)
        heed(halted)
        policy = solved.policy
        expected = expected_play(estimate, policy, solved.lower, halted)
    else:
        policy = model.in_order()
        expected = PlayStatistics(plays=np.zeros(0), mean=0.0, variance=0.0, totals=np.zeros(0))

    # The user's instance may let an item start sooner, since it knows the trial's rows too. The cutoffs prevent that.
    cutoffs = model.ranges.needs
    if policy.cutoffs is not None:
        cutoffs = np.maximum(policy.cutoffs, cutoffs)
    return PilotPolicy(estimate.problem, replace(policy, cutoffs=cutoffs), expected)


def choose(log: ShuffledLog, risk: float, halted: Halted) -> tuple[PilotPolicy, Array]:
    """Return the policy to try, and a flag for each kind that it sets aside for lack of rows.

    A trial ends when a kind's rows run out, so it may pay to do without the kinds that have few. The choice is the
    policy with the highest sum of its expected bound and its expected value. It rests on the pilot's rows and on how
    many other rows there are, but not on what those hold.
    """
    pilot = log.first(PILOT)
    guessed = guess(log, pilot)
    needs = smallest_needs(log, pilot)
    out_of_reach = log.ranges.capacity + 1
    trial_rows = log.rows.counts - pilot
    present = log.copies > 0
    enough_episodes = (trial_rows[present] / log.copies[present]).max() / _WORTH_SETTING_ASIDE

    aside = np.zeros(len(needs), bool)
    best_bound = -np.inf
    options = []
    for _ in range(_MOST_TRIES):
        found = best_policy(log, guessed, np.where(aside, out_of_reach, needs), float(np.median(trial_rows)), halted)
        episodes_by_kind = found.episodes_by_kind(log)
        episodes = episodes_by_kind.min()
        bound = found.new_trial(log, risk).projected_lower(episodes)
        options.append((bound + found.expected.mean, found, aside))
        best_bound = max(best_bound, bound)
        if found.expected.mean <= best_bound or episodes >= enough_episodes:
            break
        aside = aside | (episodes_by_kind <= min(_SET_ASIDE_TOGETHER * episodes, enough_episodes))
    _, found, aside = max(options, key=lambda option: option[0])
    return found, aside


def run_trial(log: ShuffledLog, chosen: PilotPolicy, trial: Trial, halted: Halted) -> None:
    """Play the policy on the rows outside the pilot, and add its episodes to `trial`.

    No row is played twice. The trial ends at the first batch of episodes that needs a row which is not there, since to
    skip that batch and go on would favour some rows.
    """
    if not chosen.expected.plays.any():
        return
    kinds = log.kinds[chosen.problem.items]
    highest = log.highest[kinds]
    expected_episodes = float(chosen.episodes_by_kind(log).min())

    def no_more(missing: Array) -> Rows:
        raise OutOfRows

    pilot = log.first(PILOT)
    queues = Queues(log.rows.part(pilot, log.rows.counts - pilot), no_more)

    def source(items: Array, episodes: Array) -> tuple[Array, Array]:
        sizes, shares = queues.take(kinds[items])
        return log.lengths[sizes], shares * highest[items]

    # Episodes far beyond those expected would add little, and a policy that hardly plays would never run out of rows.
    while trial.episodes < 2 * expected_episodes + 10:
        sure_episodes = int((queues.left[kinds] // log.copies[kinds]).min())
        batch = max(sure_episodes, trial.episodes // _EPISODES_PER_RISKED_EPISODE, 1)
        try:
            totals = play(chosen.problem, chosen.policy, min(batch, batch_limit(chosen.problem)), source, halted)
        except OutOfRows:
            return
        trial.add(totals, horizon=max(expected_episodes, 1))
