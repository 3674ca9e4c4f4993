"""The distribution of a case's error, as a mixture of the errors of past rows that are more or less like it.

The rows are sorted into nested groups: all rows, those with a similar estimate, and of those the rows of one item.
A group's distribution is its own rows, and that of the group around it counted as some more rows. How many more is
chosen by a leave-one-out score.
"""

from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array

_BORROWED_ROWS = 30, 10, 3
"""The group around a group counts as one of these numbers of rows. The first is the usual one.

Thirty rows supply a long tail. More would swamp the own rows of an item that has many.
"""

_LEAST_GAIN = 1.0
"""Another number is chosen only if it gains this much in the log score, so that luck in a small log does not decide."""

_SCORED_QUANTILES = np.array([0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98])
"""The score asks how well a row's group foretells on which side of each of these quantiles its error falls."""

_TAIL_EDGES = 0.004 * 0.5 ** np.arange(6)
QUANTILE_EDGES = np.concatenate([_TAIL_EDGES[1::-1], np.linspace(0, 1, 191)[1:-1], 1 - _TAIL_EDGES])
"""A distribution is cut at these chances into about 200 slices. Overtime needs the finer ones in the far tail."""


class WeightedValues(NamedTuple):
    """A distribution. All arrays are `[values]`, and `rewards` has what each value pays on average."""

    values: Array
    weights: Array
    rewards: Array

    def scaled(self, factor: float) -> "WeightedValues":
        """Return the same with all weights multiplied."""
        return self._replace(weights=factor * self.weights)

    def merged(self, keys: Array) -> "WeightedValues":
        """Merge the entries that have the same key into one, with their mean value and their mean reward."""
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        totals = np.bincount(groups, self.weights)

        def means(figures: Array) -> Array:
            # Averaging the differences from one member keeps a mean of equal figures exact.
            return figures[firsts] + np.bincount(groups, self.weights * (figures - figures[firsts][groups])) / totals

        return WeightedValues(means(self.values), totals, means(self.rewards))

    def condensed(self) -> "WeightedValues":
        """Merge the entries in each slice of `QUANTILE_EDGES`, if they are more than the slices. The mean is kept."""
        if len(self.values) <= len(QUANTILE_EDGES):
            return self
        order = np.argsort(self.values, kind="stable")
        weights = self.weights[order]
        slices = np.empty(len(order), np.int64)
        slices[order] = np.searchsorted(QUANTILE_EDGES, (weights.cumsum() - weights / 2) / weights.sum())
        return self.merged(slices)


def joined(*parts: WeightedValues) -> WeightedValues:
    """Put several distributions' entries together."""
    return WeightedValues(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


class Spread:
    """The errors of past rows, in nested groups.

    Args:
        rows: Each row's error, weight and reward.
        bands: `[rows]`, a whole number that rows with similar estimates share.
        items: `[rows]`, a whole number for each row's item.
    """

    def __init__(self, rows: WeightedValues, bands: Array, items: Array) -> None:
        self._rows = rows
        self._bands, band_of_row = np.unique(bands, return_inverse=True)
        self._by_band = _RowGroups(band_of_row)
        self._by_item = _RowGroups(items * len(self._bands) + band_of_row)
        self._all = rows.scaled(1 / rows.weights.sum()).condensed()
        self._band_cache: dict[int, WeightedValues] = {}

        # `is_below` is `[rows, quantiles]`, and so are the chances, which leave each row's own error out.
        is_below = rows.values[:, None] <= np.quantile(rows.values, _SCORED_QUANTILES)
        chances = _left_out_chances(np.zeros(len(bands), np.int64), rows.weights, is_below, 0.5, 1)
        self._band_borrows = 0
        if len(self._bands) > 1:
            self._band_borrows, chances = _best_borrowing(band_of_row, rows.weights, is_below, chances)
        self._item_borrows, _ = _best_borrowing(self._by_item.of_rows, rows.weights, is_below, chances)

    def of_case(self, band: int, item: int) -> tuple[Array, WeightedValues]:
        """Return the positions of the rows that are like a case, and what it borrows, weighted as further rows."""
        nearest = int(np.abs(self._bands - band).argmin())
        return self._by_item.rows(item * len(self._bands) + nearest), self._of_band(nearest).scaled(self._item_borrows)

    def _of_band(self, band: int) -> WeightedValues:
        if len(self._bands) == 1:
            return self._all
        if band not in self._band_cache:
            own = WeightedValues(*(array[self._by_band.rows(band)] for array in self._rows))
            mixed = joined(own, self._all.scaled(self._band_borrows))
            self._band_cache[band] = mixed.scaled(1 / mixed.weights.sum()).condensed()
        return self._band_cache[band]


class _RowGroups:
    """Finds the rows that have a key. `of_rows` is `[rows]`, and numbers the keys from 0."""

    def __init__(self, keys: Array) -> None:
        self._order = np.argsort(keys, kind="stable")
        self._sorted_keys = keys[self._order]
        self.of_rows = np.unique(keys, return_inverse=True)[1]

    def rows(self, key: int) -> Array:
        first, end = np.searchsorted(self._sorted_keys, [key, key + 1])
        return self._order[first:end]


def _left_out_chances(groups: Array, weights: Array, is_below: Array, around: Array | float, borrowed: float) -> Array:
    """Return `[rows, quantiles]` the chance of falling below, by the other rows of each row's group and by `around`."""
    return _mixed(*_without_own_row(groups, weights, is_below), around, borrowed)


def _without_own_row(groups: Array, weights: Array, is_below: Array) -> tuple[Array, Array]:
    """Return the weight of the other rows in each row's group that are below each quantile, and of all of them."""
    own = weights[:, None] * is_below
    below = np.column_stack([np.bincount(groups, column) for column in own.T])[groups] - own
    return below, (np.bincount(groups, weights)[groups] - weights)[:, None]


def _mixed(below: Array, total: Array, around: Array | float, borrowed: float) -> Array:
    return ((below + borrowed * around) / (total + borrowed)).clip(1e-9, 1 - 1e-9)


def _best_borrowing(groups: Array, weights: Array, is_below: Array, around: Array) -> tuple[int, Array]:
    """Return how many rows the groups should borrow, and the leave-one-out chances that this gives."""
    below, total = _without_own_row(groups, weights, is_below)
    scores = {}
    for borrowed in _BORROWED_ROWS:
        chances = _mixed(below, total, around, borrowed)
        scores[borrowed] = float(weights @ np.log(np.where(is_below, chances, 1 - chances)).mean(axis=1))
    scores[_BORROWED_ROWS[0]] += _LEAST_GAIN
    best = max(scores, key=scores.__getitem__)
    return best, _mixed(below, total, around, best)
