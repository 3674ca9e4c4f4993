"""What a log's first rows suggest of each item, in the form that `planners.evidence` works on.

No bound rests on a guess being right.

A tick is the unit in which all of an instance's sizes are whole numbers. A kind is an item together with its declared
copies.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.evidence.draws import Rows, Sums
from planners.evidence.estimates import EstimatedModel, effects_of, variances_of
from planners.history.certify.rows import ShuffledLog
from planners.problem import Problem
from skp_env.base.arrays import Array

_BORROWED_ROWS = 6
"""How many rows of its own it is worth to an item that its sizes may scatter as all items' do.

With fewer, a policy fits the very sizes of its few rows. With more, it is slow to see an item that is unlike the rest.
"""

_BORROWED_SIZES = 8
"""How many quantiles stand for that scatter. More describe it better, and make the model slower to solve."""


class Guess(NamedTuple):
    """A distribution for each kind of item, as weighted outcomes. Every array is `[outcomes]`.

    Attributes:
        kinds: The kind that the outcome belongs to.
        lengths: Its size in ticks.
        chances: Its chance.
        means: The mean of its reward, as a share of the kind's highest.
        variances: The variance of that share.
    """

    kinds: Array
    lengths: Array
    chances: Array
    means: Array
    variances: Array


def guess(log: ShuffledLog, counts: Array) -> Guess:
    """Guess from the first `counts[k]` rows of each kind k, and from no other row.

    A kind's outcomes are its own rows, and a few that it borrows: its median size times the scatter of all sizes.
    """
    rows = log.rows.part(0, counts)
    all_kinds = np.arange(len(counts))
    kinds = rows.owners
    lengths = log.lengths[rows.sizes]

    # Each kind's mean reward is drawn towards the mean of all, as far as the noise explains the difference.
    own_means = np.bincount(kinds, rows.shares) / counts
    noise = variances_of(kinds, 1 - 1 / counts[kinds], (rows.shares - own_means[kinds]) ** 2, len(counts))
    effects = effects_of(all_kinds, own_means - own_means.mean(), counts / noise, len(counts))
    means = np.clip(own_means.mean() + effects, 0, 1)
    shifted_shares = np.clip(rows.shares + (means - own_means)[kinds], 0, 1)

    borrowers = np.repeat(all_kinds, _BORROWED_SIZES)
    chance_of_a_row = 1 / (counts + _BORROWED_ROWS)
    return Guess(
        kinds=np.append(kinds, borrowers),
        lengths=np.append(lengths, _borrowed_lengths(rows, lengths, log.remaining)),
        chances=np.append(chance_of_a_row[kinds], chance_of_a_row[borrowers] * _BORROWED_ROWS / _BORROWED_SIZES),
        means=np.append(shifted_shares, means[borrowers]),
        variances=np.append(np.zeros(len(kinds)), noise[borrowers]),
    )


def _borrowed_lengths(rows: Rows, lengths: Array, remaining: int) -> Array:
    """Return each kind's median size times some quantiles of size / median over all rows, kind after kind."""
    kinds = rows.owners
    medians = lengths[np.lexsort((lengths, kinds))][rows.starts + rows.counts // 2]
    ratios = np.divide(lengths, medians[kinds], out=np.ones(len(kinds)), where=medians[kinds] > 0)
    scatter = np.quantile(ratios, (np.arange(_BORROWED_SIZES) + 0.5) / _BORROWED_SIZES)
    # The borrowed sizes keep to the grid of the logged ones, which keeps the tables small.
    step = int(np.gcd.reduce(lengths[lengths <= remaining])) or 1
    borrowed = np.rint(np.outer(medians, scatter).ravel() / step) * step
    return np.minimum(borrowed, remaining + 1).astype(np.int64)


class ListedSizes:
    """A `problem` in which each kind of item has a given list of sizes, and the way from rows to its arrays.

    Args:
        kinds, lengths: `[sizes]`, the kind and the ticks of each size. They may repeat.
        needs: `[kinds]`, the fewest ticks with which each kind may start.
        grain: Sizes are rounded down to a multiple of this many ticks.
        reach: A size that fits is rounded down to at most this many ticks.
    """

    def __init__(
        self, log: ShuffledLog, kinds: Array, lengths: Array, needs: Array, grain: int = 1, reach: float = np.inf
    ) -> None:
        self._log = log
        self._grain = grain
        self._reach = int(min(reach, log.remaining))
        self._keys = np.unique(self._key(kinds, lengths))
        ticks = self._keys.imag.astype(np.int64)
        ranges = replace(
            log.ranges,
            offsets=np.searchsorted(self._keys.real, np.arange(len(needs) + 1)),
            ticks=ticks,
            values=ticks / log.ranges.per_unit,
            needs=needs[log.kinds],
            kinds=log.kinds,
        )
        self.problem = Problem.at(ranges, log.remaining, log.used)

    def _key(self, kinds: Array, lengths: Array) -> Array:
        """Return kind + i · rounded size. Complex numbers sort by both parts in turn, and hold both exactly."""
        rounded = np.minimum(lengths, self._reach) // self._grain * self._grain
        too_long = self._log.ranges.capacity + 1
        return kinds + 1j * np.where(lengths <= self._log.remaining, rounded, too_long)

    def _by_size(self, index: Array, values: Array, combine: np.ufunc = np.add) -> Array:
        """Add up `values` by their `index` among the keys, for each size of the problem. Copies get their kind's."""
        totals = np.zeros(len(self._keys))
        combine.at(totals, index, values)
        return totals[self.problem.ranges.spans(self.problem.items)]

    def estimate(self, guessed: Guess) -> EstimatedModel:
        """Return a guess as a model of the problem, which must list all of the guess's sizes."""
        index = np.searchsorted(self._keys, self._key(guessed.kinds, guessed.lengths))
        chances = self._by_size(index, guessed.chances)
        gains = self._by_size(index, guessed.chances * guessed.means)
        squares = self._by_size(index, guessed.chances * (guessed.means**2 + guessed.variances))
        divisor = np.maximum(chances, 1e-100)
        variances = np.maximum(squares / divisor - (gains / divisor) ** 2, 0)
        highest = self.problem.reward_high[self.problem.owner]
        return EstimatedModel(self.problem, chances, gains=gains * highest, variances=variances * highest**2)

    def sums(self, rows: Rows) -> Sums:
        """Return the sums of some of the log's rows. The problem must list all of their sizes."""
        index = np.searchsorted(self._keys, self._key(rows.owners, self._log.lengths[rows.sizes]))
        return Sums(
            draws=rows.counts[self._log.kinds[self.problem.items]],
            counts=self._by_size(index, np.ones(len(index))),
            shares=self._by_size(index, rows.shares),
            squares=self._by_size(index, rows.shares**2),
            largest=self._by_size(index, rows.shares, np.maximum),
        )


def estimate_of(log: ShuffledLog, guessed: Guess, needs: Array) -> EstimatedModel:
    """Return a guess as a model with just its own sizes, in which kind k may start with `needs[k]` ticks left."""
    return ListedSizes(log, guessed.kinds, guessed.lengths, needs).estimate(guessed)
