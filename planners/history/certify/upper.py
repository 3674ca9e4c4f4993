"""A certificate's upper bound, which is the pooled bound of `planners.evidence` on a log's rows.

The true sizes are unknown. So any item may start with any capacity left, and its smallest size may be 0.

A tick is the unit in which all of an instance's sizes are whole numbers. A model counts in grains, each of which is a
fixed number of ticks. A kind is an item together with its declared copies.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from planners.evidence.pooled import Pooled, choose_grid
from planners.evidence.projection import PooledProjection
from planners.halting import Halted, heed
from planners.history.certify.guess import Guess, ListedSizes, estimate_of, guess
from planners.history.certify.rows import ShuffledLog
from skp_env.base.arrays import Array

_MOST_TERMS = 1.5e7
"""The first guess's sizes × grains. There are few rounds, so each can afford more than one of Bracket's."""

_ROUND_ENDS = (0.1, 0.25, 0.5, 1.0)
"""The shares of the rows at which rounds end. The first rows only give a guess, and so does each round to the next."""

_ROUND_ENDS_FOR_FEW_ROWS = (0.25, 1.0)
"""The same, for a log whose first tenth is too short for a guess."""

_LEAST_FIRST_ROWS = 3
"""A first guess from fewer rows of the median item is not worth its round."""

_LOWER_COSTS = (4.0, 1.0, 0.0)
"""The costs of an overrun that are tried in place of a higher one, in highest rewards. Each takes one more table."""


class LogUpperBound:
    """With probability 1 − risk, every bound that `rounds` yields is at least the true optimum."""

    def __init__(self, log: ShuffledLog, risk: float, halted: Halted) -> None:
        self.log = log
        self._risk = risk
        self._halted = halted
        typical_rows = np.median(log.rows.counts[log.copies > 0])
        has_enough_rows = typical_rows * _ROUND_ENDS[0] >= _LEAST_FIRST_ROWS
        self._shares = _ROUND_ENDS if has_enough_rows else _ROUND_ENDS_FOR_FEW_ROWS
        self._ends = [log.first(share) for share in self._shares]
        self._guesses = [guess(log, end) for end in self._ends]

        first_model = estimate_of(log, self._guesses[0], needs=np.zeros(len(log.copies), np.int64)).model
        factor, self._last_grain = choose_grid(first_model, _MOST_TERMS)
        self._grain = first_model.step * factor
        self._all_sizes = self._on_the_grid(self._guesses)
        self._pooled = Pooled(self._all_sizes.problem, (1, self._last_grain), risk, halted)
        self._kinds = log.kinds[self._all_sizes.problem.items]

    def _on_the_grid(self, guesses: Sequence[Guess]) -> ListedSizes:
        """List the sizes of some guesses, and a size of 0 for every kind, rounded down to the bound's grid.

        Smaller sizes can only raise the optimum, so an upper bound on the rounded problem holds for the true one.
        """
        log = self.log
        grain = self._grain
        zeros = np.zeros(len(log.copies), np.int64)
        kinds = np.concatenate([np.arange(len(zeros)), *(each.kinds for each in guesses)])
        lengths = np.concatenate([zeros, *(each.lengths for each in guesses)])
        listed = ListedSizes(log, kinds, lengths, needs=zeros, grain=grain, reach=(self._last_grain + 1) * grain - 1)

        # A grain stands for all the ticks in it, whatever common divisor the listed sizes happen to have.
        problem = listed.problem
        capacity = log.remaining // grain
        sizes = np.where(problem.fits, problem.sizes * problem.step // grain, capacity + 1)
        listed.problem = replace(problem, step=grain, slack=grain - 1, capacity=capacity, sizes=sizes)
        return listed

    def _prepare(self, number: int) -> PooledProjection:
        """Fix a round's table and centres from the guess of that number."""
        guessed = self._guesses[number]
        # The table comes from a problem of its own, which does not even list the sizes of later rows.
        model = self._on_the_grid([guessed]).estimate(guessed).model
        return self._pooled.prepare(self._all_sizes.estimate(guessed), self._ends[number][self._kinds], model)

    def _rows_left(self, number: int) -> Array:
        """Return for each item its share of the rows that are not yet counted when that round begins."""
        rows = np.maximum(self.log.rows.counts - self._ends[number], 0.1)
        return rows[self._kinds] / self.log.copies[self._kinds]

    def at_cost(self, cost: float) -> "LogUpperBound":
        """Return a new bound for the same rows, with another cost of an overrun."""
        heed(self._halted)
        return LogUpperBound(self.log.with_cost(cost), self._risk, self._halted)

    def projected(self) -> float:
        """Return about what the bound will be in the end, going by the first guess alone."""
        projection = self._prepare(0)
        rows = self._rows_left(0)
        bound, _ = projection.expected(projection.best_weight(rows), rows)
        return float(bound)

    def rounds(self) -> Iterator[float]:
        """Count the rows round by round, and yield the bound after each."""
        log = self.log
        copies = log.copies[self._kinds]
        for number in range(len(self._ends) - 1):
            begin = self._ends[number]
            end = self._ends[number + 1]
            # The round gets its share of the weight that would be best for all the rows that are left.
            share = (self._shares[number + 1] - self._shares[number]) / (1 - self._shares[number])
            weight = self._prepare(number).best_weight(self._rows_left(number)) * share
            self._pooled.add(self._all_sizes.sums(log.rows.part(begin, end - begin)), weight, copies)
            yield self._pooled.upper

    def projection_by_kind(self) -> tuple[PooledProjection, Array]:
        """Return what to expect of a new bound from rows like all of these, and the kinds that its arrays are for.

        The copies of a kind count as one item in it.
        """
        by_item = self._prepare(-1)
        kinds, firsts = np.unique(self._kinds, return_index=True)
        copies = self.log.copies[kinds]
        projection = PooledProjection(
            constant=-math.log(self._risk),
            weight=0.0,
            peaks=np.zeros(len(kinds)),
            start=by_item.start,
            means=by_item.means[firsts] * copies,
            variances=by_item.variances[firsts] * copies**2,
            draws=by_item.draws[firsts],
            highest=by_item.highest[firsts] * copies,
        )
        return projection, kinds

    @property
    def share_used(self) -> float:
        """The share of the rows that count in the bound. The others give the first guess."""
        return 1 - self._shares[0]


def most_promising(true_bound: LogUpperBound) -> LogUpperBound:
    """Return the bound itself, or the one for a lower cost of overruns if the first rows promise that it is closer.

    A lower cost can only raise the optimum, so each of them bounds the true one. A high cost makes the rows' terms
    scatter so widely that its own bound is the worst. The choice sees no row that counts in the bound.
    """
    log = true_bound.log
    lower_costs = [times * float(log.highest.max()) for times in _LOWER_COSTS]
    others = [true_bound.at_cost(cost) for cost in lower_costs if cost < log.ranges.stakes.cost]
    if not others:
        return true_bound
    return min([true_bound, *others], key=LogUpperBound.projected)
