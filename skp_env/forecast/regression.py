"""Ridge regression on categorical columns and at most one number, with penalties that are chosen from the data.

A level is one value of a categorical column, such as one surgeon. Each level has an effect, and a column's penalty
draws its effects towards 0. Read as a Bayesian model, a column's effects are normal with the variance σ²/penalty, where
σ² is that of the errors. The penalties maximise the likelihood of the data under that model, by MacKay's iteration.
"""

import numpy as np
from scipy import linalg, sparse

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError

MOST_LEVEL_PAIRS = 20_000_000
"""This limits the count of all levels, times the count outside the column that has most. Memory grows with that."""

_FIRST_PENALTY = 3.0
_PENALTY_RANGE = 1e-4, 1e5
"""With the lowest penalty a level keeps its own mean, and with the highest its column has next to no effect."""

_SLOPE_VARIANCE = 0.25**2
"""The slope is expected to be about this far from 0, squared. The rows overrule that as soon as they are many."""

_INTERCEPT_PENALTY = 1e-9
"""The intercept is free. This only keeps the equations from being singular."""

_MOST_ITERATIONS = 30
_SETTLED = 0.002
"""The iteration ends when no level's shrinkage changes by more than this. Less would only cost time."""


class Regression:
    """The fit of `targets = intercept + slope · numbers + the effect of each level + error`.

    Args:
        levels: `[rows, columns]`, each row's level in each column, as any whole numbers.
        numbers: `[rows]`. They may all be 0.
        targets: `[rows]`.
        weights: `[rows]`. A row counts as that many observations.

    Attributes:
        seen: For each column, the levels that have rows, in rising order.
        effects: For each column, the effect of each of those levels.
        slope: The coefficient of the numbers.
    """

    def __init__(self, levels: Array, numbers: Array, targets: Array, weights: Array) -> None:
        self.seen = [np.unique(column) for column in levels.T]
        counts = [len(seen) for seen in self.seen]
        # The equations of one column's levels are diagonal. Those of the widest are eliminated, which leaves a small
        # dense system for the rest: the intercept, the slope, and the other columns' levels.
        self._widest = int(np.argmax(counts))
        self._others = [column for column in range(len(counts)) if column != self._widest]
        self._starts = 2 + np.cumsum([0, *(counts[column] for column in self._others)])
        if sum(counts) * (sum(counts) - max(counts)) > MOST_LEVEL_PAIRS:
            raise InputError(
                f"the items and the columns of --by have {', '.join(f'{count:,}' for count in counts)} different "
                "values, which is too many for one forecast; leave out a --by column"
            )
        self._mean_number = float(np.average(numbers, weights=weights))
        self._fit(levels, numbers, targets, weights)

    def predict(self, levels: Array, numbers: Array) -> tuple[Array, Array]:
        """Return `[cases]` the fitted values, and their variances as multiples of σ².

        For a row of the fit, that multiple times its weight is its leverage. A level without rows has the effect 0,
        with all the variance that its column's effects have.
        """
        wide, places, values = self._design(levels, numbers)
        is_seen = wide >= 0
        fitted = np.where(is_seen, self._wide_effects[wide], 0) + (values * self._rest[places]).sum(axis=1)

        # This is x'A⁻¹x, with A⁻¹ written in blocks by means of the Schur complement.
        variances = np.zeros(len(fitted))
        for term in range(places.shape[1]):
            covariances = self._rest_inverse[places[:, [term]], places]
            variances += values[:, term] * (covariances * values).sum(axis=1)
        across = (self._across[wide[:, None], places] * values).sum(axis=1)
        variances += np.where(is_seen, self._wide_inverse[wide] - 2 * across, 1 / self._penalties[self._widest])
        for term, column in enumerate(self._others, 2):
            variances += (values[:, term] == 0) / self._penalties[column]
        return fitted, np.maximum(variances, 0)

    def place_among_seen(self, column: int, levels: Array) -> Array:
        """Return the position of each of these levels in `seen[column]`, or -1 for one that has no rows."""
        seen = self.seen[column]
        places = np.searchsorted(seen, levels).clip(max=len(seen) - 1)
        return np.where(seen[places] == levels, places, -1)

    def _design(self, levels: Array, numbers: Array) -> tuple[Array, Array, Array]:
        """Return `[rows]` the level in the widest column, and `[rows, terms]` the rest's places and their values."""
        places = np.zeros((len(numbers), 2 + len(self._others)), np.int64)
        values = np.ones(places.shape)
        places[:, 1] = 1
        values[:, 1] = numbers - self._mean_number
        for term, column in enumerate(self._others, 2):
            found = self.place_among_seen(column, levels[:, column])
            places[:, term] = self._starts[term - 2] + np.maximum(found, 0)
            values[:, term] = found >= 0
        return self.place_among_seen(self._widest, levels[:, self._widest]), places, values

    def _fit(self, levels: Array, numbers: Array, targets: Array, weights: Array) -> None:
        """Solve for the effects and choose the penalties in turn, until the penalties settle."""
        wide, places, values = self._design(levels, numbers)
        row_count, terms = places.shape
        row_starts = np.arange(row_count + 1)
        rest = sparse.csr_array((values.ravel(), places.ravel(), terms * row_starts), (row_count, self._starts[-1]))
        weighted_wide = sparse.csr_array((weights, wide, row_starts)).T
        weighted_rest = (rest * weights[:, None]).T
        self._wide_weights = np.bincount(wide, weights)
        self._cross_products = (weighted_wide @ rest).toarray()
        self._rest_products = (weighted_rest @ rest).toarray()
        self._wide_sums = weighted_wide @ targets
        self._rest_sums = weighted_rest @ targets

        mean = np.average(targets, weights=weights)
        error_variance = max(float(np.average((targets - mean) ** 2, weights=weights)), 1e-12)
        typical_weights = weights.sum() / np.array([len(seen) for seen in self.seen])
        self._penalties = np.full(len(self.seen), _FIRST_PENALTY)
        for iteration in range(1, _MOST_ITERATIONS + 1):
            slope_penalty = error_variance / _SLOPE_VARIANCE
            inverses = self._solve(slope_penalty)
            # A column's degrees of freedom are how many of its effects the data, and not the penalty, decide.
            freedoms = np.array([(1 - each * own).sum() for each, own in zip(self._penalties, inverses, strict=True)])
            freedom = freedoms.sum() + 2 - slope_penalty * self._rest_inverse[1, 1]
            errors = targets - self._wide_effects[wide] - rest @ self._rest
            error_variance = max(float(weights @ errors**2) / max(weights.sum() - freedom, 1e-3), 1e-12)

            squares = np.array([effects @ effects for effects in self.effects])
            penalties = (error_variance * np.maximum(freedoms, 1e-9) / np.maximum(squares, 1e-30)).clip(*_PENALTY_RANGE)
            changes = [size / (size + penalties) - size / (size + self._penalties) for size in (1, typical_weights)]
            if np.abs(changes).max() < _SETTLED or iteration == _MOST_ITERATIONS:
                break
            self._penalties = penalties
        del self._cross_products, self._rest_products

    def _solve(self, slope_penalty: float) -> list[Array]:
        """Solve the normal equations A·x = b at the present penalties. Return each column's part of A⁻¹'s diagonal."""
        rest_penalties = np.repeat(self._penalties[self._others], np.diff(self._starts))
        diagonal = self._wide_weights + self._penalties[self._widest]
        scaled = self._cross_products / diagonal[:, None]
        complement = self._rest_products - self._cross_products.T @ scaled
        complement[np.diag_indices_from(complement)] += [_INTERCEPT_PENALTY, slope_penalty, *rest_penalties]
        self._rest_inverse = _inverse(complement)
        self._across = scaled @ self._rest_inverse
        self._wide_inverse = 1 / diagonal + np.einsum("ij,ij->i", self._across, scaled)
        self._rest = self._rest_inverse @ (self._rest_sums - scaled.T @ self._wide_sums)
        self._wide_effects = self._wide_sums / diagonal - scaled @ self._rest
        self.slope = float(self._rest[1])

        self.effects = np.split(self._rest, self._starts)[1:-1]
        self.effects.insert(self._widest, self._wide_effects)
        inverses = np.split(self._rest_inverse.diagonal(), self._starts)[1:-1]
        inverses.insert(self._widest, self._wide_inverse)
        return inverses


def _inverse(matrix: Array) -> Array:
    """Invert a symmetric matrix that is positive definite, or would be but for rounding."""
    factor, failed = linalg.lapack.dpotrf(matrix, lower=True)
    if failed:
        return linalg.pinvh(matrix)
    lower, _ = linalg.lapack.dpotri(factor, lower=True)
    return lower + np.tril(lower, -1).T
