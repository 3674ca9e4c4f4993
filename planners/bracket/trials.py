"""The trials of the search on draws, one after another, and how they share their risk and the draws.

A *trial* plays one fixed policy on fresh draws, and bounds its value from below. The *final* trial is meant to give
the plan's lower bound. An *interim* trial is short, and serves only if the search is cut off before then.

A bound's risk is the chance that it is wrong.
"""

import math

import numpy as np

from planners.bracket.models import SolvedEstimate
from planners.evidence.draws import Draws, Rows, lengths_of
from planners.evidence.episodes import OutOfRows, Queues, batch_limit, play
from planners.evidence.trial import Trial, least_total
from planners.problem import Problem
from planners.run import Run
from skp_env.base.arrays import Array

_FINAL_RISK = 0.9
"""A final trial takes this share of the risk that is left. The rest is kept in case it has to be replaced."""

_INTERIM_RISK = 0.01
"""An interim trial takes this share of the risk that is left."""

_INTERIM_SHARE = 0.3
"""An interim trial plays this share of a round's draws. More narrow its bound, and take time."""

_MOST_INTERIM_EPISODES = 1000
"""An interim trial plays no more episodes than this."""

_SHARE_PER_BATCH = 0.6
"""Where the budget may run out, a batch has this share of the episodes that are left, so that less is lost with it."""

_SHARE_OF_THE_REST = 0.7
"""At the end of the budget, each batch is expected to take this share of the samples that are left."""


class Trials:
    """A sequence of trials, whose bounds all hold together with probability 1 − risk.

    Attributes:
        floor: The least that an episode can pay.
        current: The latest trial.
        began: The number of samples at which it began.
        final: Whether it is a final trial.
    """

    def __init__(self, run: Run, problem: Problem, draws: Draws, risk: float) -> None:
        self._run = run
        self._problem = problem
        self._draws = draws
        self._risk_left = risk
        self._lengths = lengths_of(problem)
        self._expected_episodes = 0.0
        self._can_go_on = False
        self.floor = least_total(problem)
        self.current: Trial | None = None
        self.began = 0
        self.final = False

    @property
    def running(self) -> Trial | None:
        """The current trial, if it is final and can go on."""
        return self.current if self.final and self._can_go_on else None

    def preview(self, candidate: SolvedEstimate, *, final: bool = True) -> Trial:
        """Return the trial that `begin` would start, without spending any risk on it."""
        risk = self._risk_left * (_FINAL_RISK if final else _INTERIM_RISK)
        return Trial(candidate.solved.policy, candidate.expected_play, risk, self.floor)

    def begin(self, candidate: SolvedEstimate, *, final: bool) -> None:
        """End the current trial, and start one of the candidate's policy."""
        self.current = self.preview(candidate, final=final)
        self.began = self._run.samples
        self.final = final
        self._can_go_on = True
        self._risk_left -= self.current.risk
        # An interim trial lasts for about three times the samples so far. A final one is told more by `expect`.
        episodes = 3 * _INTERIM_SHARE * self.began / candidate.expected_play.length
        self._expected_episodes = min(episodes, _MOST_INTERIM_EPISODES)

    def interim_episodes(self, samples: int, lower: float) -> int:
        """Return an interim trial's episodes in a round of `samples` draws, or 0 if it cannot pass `lower`."""
        if not self.current or self.final or self.current.projected_lower(self._expected_episodes) <= lower:
            return 0
        affordable = int(_INTERIM_SHARE * samples / self.current.expected.length)
        return max(min(affordable, _MOST_INTERIM_EPISODES - self.current.episodes), 0)

    def expect(self, episodes: float) -> None:
        """Note that the running trial will get about this many more episodes, which sets the size of its bets."""
        if self.running:
            self._expected_episodes = self.running.episodes + episodes

    def play(self, rows: Rows, episodes: int, reserved: int = 0) -> None:
        """Play episodes of the current trial on `rows`, and on further draws where those run out.

        A batch that the budget cuts short ends its trial, since to skip it would favour short episodes.

        Args:
            reserved: This many samples of the budget must be left for the rest of the round.
        """
        run = self._run
        trial = self.current
        highest_rewards = self._problem.reward_high

        def draw_more(counts: Array) -> Rows:
            if counts.sum() > run.samples_left - reserved:
                raise OutOfRows
            return self._draws.take(counts)

        queues = Queues(rows, draw_more)

        def source(items: Array, _: Array) -> tuple[Array, Array]:
            sizes, shares = queues.take(items)
            return self._lengths[sizes], shares * highest_rewards[items]

        while trial and self._can_go_on and episodes:
            budget_is_tight = run.samples_left - reserved < episodes * trial.expected.length / 2
            batch = math.ceil(episodes * _SHARE_PER_BATCH) if budget_is_tight else episodes
            batch = min(batch, batch_limit(self._problem))
            try:
                trial.add(play(self._problem, trial.policy, batch, source, run.halted), self._expected_episodes)
            except OutOfRows:
                self._can_go_on = False
            episodes -= batch

    def spend_the_rest(self) -> None:
        """Give the running trial what is left of the budget."""
        run = self._run
        no_rows = self._draws.take(np.zeros(self._problem.count, np.int64))
        while self.running and run.samples_left >= 1:
            samples_before = run.samples
            episodes = int(_SHARE_OF_THE_REST * run.samples_left / self.running.expected.length)
            self.play(no_rows, max(episodes, 1))
            if run.samples == samples_before:
                # The policy stops at once, so it would never use up the budget.
                self._can_go_on = False
