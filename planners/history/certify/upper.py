"""The pooled upper bound, on a log's rows.

The true sizes are unknown, so any item may start with any capacity left, and its smallest size may be 0.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from planners.evidence.pooled import Pooled, choose_grid
from planners.evidence.projection import PooledProjection
from planners.halting import Halted
from planners.history.certify.guess import Guess, Layout, estimate_of, guess
from planners.history.certify.log import Log
from skp_env.base.arrays import Array

_MOST_TERMS = 1.5e7
"""The first guess's sizes × grains. There are few rounds, so each can afford more than one of Bracket's."""

_ROUNDS = 0.1, 0.25, 0.5, 1.0
"""The shares of the rows at which rounds end. The first rows only give a guess, and so does each round to the next."""

_LEAST_FIRST_ROWS = 3
"""A first guess from fewer rows for the median item is not worth its round."""


class Upper:
    """With probability 1 − risk, every bound that `rounds` yields is at least the true optimum."""

    def __init__(self, log: Log, risk: float, halted: Halted) -> None:
        typical = np.median(log.rows.counts[log.copies > 0])
        self._shares = _ROUNDS if typical * _ROUNDS[0] >= _LEAST_FIRST_ROWS else (_ROUNDS[1], 1.0)
        self._log, self._risk, self._ends = log, risk, [log.first(share) for share in self._shares]
        self._guesses = [guess(log, end) for end in self._ends]
        guide = estimate_of(log, self._guesses[0], np.zeros(len(log.copies), np.int64)).model
        factor, last = choose_grid(guide, _MOST_TERMS)
        self._grain, self._last = guide.step * factor, last
        self._all = self._layout(self._guesses)
        self._pooled = Pooled(self._all.problem, (1, last), risk, halted)
        self._kinds = log.kinds[self._all.problem.items]

    def _layout(self, guesses: Sequence[Guess]) -> Layout:
        """With the sizes of some guesses. A grain stands for all the ticks in it, whatever divisor those have."""
        log, grain, zeros = self._log, self._grain, np.zeros(len(self._log.copies), np.int64)
        kinds = np.concatenate([np.arange(len(zeros)), *(each.kinds for each in guesses)])
        lengths = np.concatenate([zeros, *(each.lengths for each in guesses)])
        layout = Layout(log, kinds, lengths, zeros, grain, (self._last + 1) * grain - 1)
        problem, capacity = layout.problem, log.remaining // grain
        sizes = np.where(problem.fits, problem.sizes * problem.step // grain, capacity + 1)
        layout.problem = replace(problem, step=grain, slack=grain - 1, capacity=capacity, sizes=sizes)
        return layout

    def _outlook(self, k: int) -> PooledProjection:
        """The table comes from a layout of its own, which does not even list the sizes of later rows."""
        guessed = self._guesses[k]
        model = self._layout([guessed]).estimate(guessed).model
        return self._pooled.prepare(self._all.estimate(guessed), self._ends[k][self._kinds], model)

    def rounds(self) -> Iterator[float]:
        log, copies = self._log, self._log.copies[self._kinds]
        for k, (begin, end) in enumerate(pairwise(self._ends)):
            weight = self._outlook(k).best_weight(np.maximum(log.rows.counts - begin, 0.1)[self._kinds] / copies)
            share = (self._shares[k + 1] - self._shares[k]) / (1 - self._shares[k])
            self._pooled.add(self._all.sums(log.rows.part(begin, end - begin)), weight * share, copies)
            yield self._pooled.upper

    def outlook_by_kind(self) -> tuple[PooledProjection, Array]:
        """For a new certificate from rows like all these, with the copies of a kind as one item; and those kinds."""
        outlook, (kinds, first) = self._outlook(-1), np.unique(self._kinds, return_index=True)
        copies = self._log.copies[kinds]
        columns = outlook.means[first] * copies, outlook.variances[first] * copies**2, outlook.draws[first]
        fresh = -math.log(self._risk), 0.0, np.zeros(len(kinds))
        return PooledProjection(*fresh, outlook.start, *columns, outlook.highest[first] * copies), kinds

    @property
    def share_used(self) -> float:
        """Of the rows, how many count in the bound."""
        return 1 - self._shares[0]
