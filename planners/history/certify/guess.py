"""What some of the rows suggest of each item, in the form that Bracket's parts work on. No bound rests on a guess."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.evidence.draws import Rows, Sums
from planners.evidence.estimates import EstimatedModel, effects_of, variances_of
from planners.history.certify.log import Log
from planners.problem import Problem
from skp_env.base.arrays import Array

_BORROWED_ROWS = 6
"""How many rows of its own it is worth to an item that its sizes may scatter as all items' do. With fewer, a policy
fits the very sizes of a small pilot; with more, it is slow to see an item that is unlike the others."""

_BORROWED_SIZES = 8


class Guess(NamedTuple):
    """Weighted rows: each one's kind, size in ticks and chance, and its reward's mean and variance as shares."""

    kinds: Array
    lengths: Array
    chances: Array
    means: Array
    variances: Array


def guess(log: Log, counts: Array) -> Guess:
    """From the first `counts` rows of each kind, and from no other."""
    rows, count = log.rows.part(0, counts), len(counts)
    kinds, lengths = np.repeat(np.arange(count), counts), log.lengths[rows.sizes]

    own = np.bincount(kinds, rows.shares) / counts
    noise = variances_of(kinds, 1 - 1 / counts[kinds], (rows.shares - own[kinds]) ** 2, count)
    means = np.clip(own.mean() + effects_of(np.arange(count), own - own.mean(), counts / noise, count), 0, 1)

    medians = lengths[np.lexsort((lengths, kinds))][rows.starts + counts // 2]
    ratios = np.divide(lengths, medians[kinds], out=np.ones(len(kinds)), where=medians[kinds] > 0)
    scatter = np.quantile(ratios, (np.arange(_BORROWED_SIZES) + 0.5) / _BORROWED_SIZES)
    step = int(np.gcd.reduce(lengths[lengths <= log.remaining])) or 1
    borrowed = np.minimum(np.rint(np.outer(medians, scatter).ravel() / step) * step, log.remaining + 1)
    borrowers = np.repeat(np.arange(count), _BORROWED_SIZES)

    each = 1 / (counts + _BORROWED_ROWS)
    return Guess(
        np.append(kinds, borrowers),
        np.append(lengths, borrowed.astype(np.int64)),
        np.append(each[kinds], each[borrowers] * _BORROWED_ROWS / _BORROWED_SIZES),
        np.append(np.clip(rows.shares + (means - own)[kinds], 0, 1), means[borrowers]),
        np.append(np.zeros(len(kinds)), noise[borrowers]),
    )


class Layout:
    """A problem whose items have the given sizes, each rounded down to `grain` ticks and, if it fits, to `reach`.

    Kind k may start with `needs[k]` ticks left.
    """

    def __init__(
        self, log: Log, kinds: Array, lengths: Array, needs: Array, grain: int = 1, reach: float = np.inf
    ) -> None:
        self._log, self._grain, self._reach = log, grain, int(min(reach, log.remaining))
        self._keys = np.unique(self._key(kinds, lengths))
        ticks, offsets = self._keys.imag.astype(np.int64), np.searchsorted(self._keys.real, np.arange(len(needs) + 1))
        values = ticks / log.ranges.per_unit
        ranges = replace(
            log.ranges, offsets=offsets, ticks=ticks, values=values, needs=needs[log.kinds], kinds=log.kinds
        )
        self.problem = Problem.at(ranges, log.remaining, log.used)

    def _key(self, kinds: Array, lengths: Array) -> Array:
        """Complex numbers sort by their first part and then their second, and each part holds its integer exactly."""
        rounded = np.minimum(lengths, self._reach) // self._grain * self._grain
        return kinds + 1j * np.where(lengths <= self._log.remaining, rounded, self._log.ranges.capacity + 1)

    def _totals(self, kinds: Array, lengths: Array, *columns: Array, combine: np.ufunc = np.add) -> Array:
        totals, index = (
            np.zeros((len(columns), len(self._keys))),
            np.searchsorted(self._keys, self._key(kinds, lengths)),
        )
        for total, column in zip(totals, columns, strict=True):
            combine.at(total, index, column)
        return totals[:, self.problem.ranges.spans(self.problem.items)].copy()

    def estimate(self, guessed: Guess) -> EstimatedModel:
        kinds, lengths, chances, means, variances = guessed
        chance, gain, square = self._totals(kinds, lengths, chances, chances * means, chances * (means**2 + variances))
        highest, given = self.problem.reward_high[self.problem.owner], np.maximum(chance, 1e-100)
        return EstimatedModel(
            self.problem, chance, gain * highest, np.maximum(square / given - (gain / given) ** 2, 0) * highest**2
        )

    def sums(self, rows: Rows) -> Sums:
        """Every copy gets its kind's."""
        where = np.repeat(np.arange(len(rows.counts)), rows.counts), self._log.lengths[rows.sizes]
        counts, shares, squares = self._totals(*where, np.ones(len(rows.shares)), rows.shares, rows.shares**2)
        largest = self._totals(*where, rows.shares, combine=np.maximum)[0]
        return Sums(rows.counts[self._log.kinds[self.problem.items]], counts, shares, squares, largest)


def estimate_of(log: Log, guessed: Guess, needs: Array) -> EstimatedModel:
    return Layout(log, guessed.kinds, guessed.lengths, needs).estimate(guessed)
