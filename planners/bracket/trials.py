"""The search's trials, one after another, and how they share their risk and the draws."""

import math

import numpy as np

from planners.bracket.models import Study
from planners.evidence.draws import Draws, Rows, lengths_of
from planners.evidence.episodes import OutOfRows, Queues, batch_limit, play
from planners.evidence.trial import Trial, least_total
from planners.problem import Problem
from planners.run import Run
from skp_env.base.arrays import Array

_FINAL_RISK, _INTERIM_RISK = 0.9, 0.01
"""Of the risk that is left, what a trial takes that is meant to be the last, and one that is only for the meantime."""

_INTERIM_SHARE, _INTERIM_EPISODES = 0.3, 1000
"""An interim trial plays this share of the draws, up to so many episodes. It serves a search that is cut short."""


class Trials:
    """With probability 1 − risk, the bounds of all trials hold. `current` is the latest, begun at `began` samples."""

    def __init__(self, run: Run, problem: Problem, draws: Draws, risk: float) -> None:
        self._run, self._problem, self._draws, self._risk = run, problem, draws, risk
        self.floor, self._lengths = least_total(problem), lengths_of(problem)
        self.current: Trial | None = None
        self.began, self.final, self.open = 0, False, False
        self._horizon = 0.0

    @property
    def running(self) -> Trial | None:
        """The current trial, if it is meant to be the last and can go on."""
        return self.current if self.final and self.open else None

    def fresh(self, study: Study, final: bool = True) -> Trial:
        return Trial(study.policy, study.rehearsal, self._risk * (_FINAL_RISK if final else _INTERIM_RISK), self.floor)

    def begin(self, study: Study, final: bool) -> None:
        self.current, self.began, self.final, self.open = self.fresh(study, final), self._run.samples, final, True
        self._risk -= self.current.risk
        self._horizon = min(3 * _INTERIM_SHARE * self.began / study.rehearsal.length, _INTERIM_EPISODES)

    def interim_episodes(self, samples: int, lower: float) -> int:
        """For a round of so many samples. None if the trial will not get past `lower`."""
        if not self.current or self.final or self.current.forecast(self._horizon) <= lower:
            return 0
        affordable = int(_INTERIM_SHARE * samples / self.current.rehearsal.length)
        return max(min(affordable, _INTERIM_EPISODES - self.current.episodes), 0)

    def expect(self, episodes: float) -> None:
        """The running trial will get about so many more."""
        if self.running:
            self._horizon = self.running.episodes + episodes

    def play(self, rows: Rows, episodes: int, reserved: int = 0) -> None:
        """Play on `rows`, and on further draws where those run out, but leave `reserved` samples of the budget.

        A batch that the budget cuts short ends its trial, since to skip it would favour short episodes.
        """
        run, problem, trial = self._run, self._problem, self.current

        def more(counts: Array) -> Rows:
            if counts.sum() > run.samples_left - reserved:
                raise OutOfRows
            return self._draws.take(counts)

        def source(items: Array, _: Array) -> tuple[Array, Array]:
            sizes, shares = queues.take(items)
            return self._lengths[sizes], shares * highest[items]

        queues, highest = Queues(rows, more), problem.reward_high
        while trial and self.open and episodes:
            tight = run.samples_left - reserved < episodes * trial.rehearsal.length / 2
            batch = min(math.ceil(episodes * 0.6) if tight else episodes, batch_limit(problem))
            try:
                trial.add(play(problem, trial.policy, batch, source, run.halted), self._horizon)
            except OutOfRows:
                self.open = False
            episodes -= batch

    def spend_the_rest(self) -> None:
        """Give the running trial what is left of the budget."""
        none = self._draws.take(np.zeros(self._problem.count, np.int64))
        while self.running and self._run.samples_left >= 1:
            before = self._run.samples
            self.play(none, max(int(0.7 * self._run.samples_left / self.running.rehearsal.length), 1))
            self.open &= self._run.samples > before
