"""The model of a size: log(size + c) = a + b · log(estimate + c) + the effect of each level + error.

A level is one value of a column, such as one item or one surgeon. "The log" is the table of past rows.
"""

import math
from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import LARGEST_NUMBER
from skp_env.forecast.regression import Regression
from skp_env.forecast.spread import Spread, WeightedValues, joined
from skp_env.problem.item import Outcomes

_BAND_WIDTH = math.log(2)
"""Estimates are similar if they lie in one band, whose ends differ by this on the log scale."""

_MOST_DEVIATIONS = 4
"""A borrowed error is at most this many of the case's standard deviations, unless the log holds a larger one."""

_BEYOND_LARGEST = 2
_BEYOND_CENTRE = 10
"""A size is capped at the higher of two: these multiples of the largest logged size, and of the case's typical one."""

_MOST_DECIMALS = 9
"""Logged sizes that need this many decimals are taken not to be rounded at all."""

_FLOAT_RANGE_IN_DIGITS = 300
"""A float reaches about this many digits on either side of the decimal point."""

_USUAL_SHARE = 0.9
"""A forecast is rounded as this share of the logged sizes are. A total of round sizes can just equal the capacity."""

_FEWEST_DIGITS = 2
_MOST_DIGITS = 4
"""A size keeps between these numbers of digits, but no more decimals than the log has. More slow the planners."""


class KnownBefore(NamedTuple):
    """What is known of some cases before they are done.

    Attributes:
        levels: `[cases, columns]`, a whole number for each case's item, and then one for each further column.
        estimates: `[cases]`, with NaN where there is none.
    """

    levels: Array
    estimates: Array

    def select(self, cases: Array) -> "KnownBefore":
        """Keep only these cases, which are given as a mask or by position."""
        return KnownBefore(self.levels[cases], self.estimates[cases])


class PastRows(NamedTuple):
    """The rows that a forecast learns from. The arrays are `[rows]`, and only the ratios of the weights matter."""

    known: KnownBefore
    sizes: Array
    rewards: Array
    weights: Array

    def select(self, rows: Array) -> "PastRows":
        """Keep only these rows, which are given as a mask or by position."""
        return PastRows(self.known.select(rows), self.sizes[rows], self.rewards[rows], self.weights[rows])


class SizeModel:
    """The model, fitted to some rows. If it `uses_estimates`, every row and every case must have one.

    Attributes:
        rows: The rows of the fit.
        shift: The model's c. It is 0 unless a size or an estimate is 0.
        deviation: The standard deviation of the errors.
    """

    def __init__(self, rows: PastRows, uses_estimates: bool) -> None:
        # The weights are scaled to add up to the number of equal rows that would give as sure a mean (Kish's formula).
        weights = rows.weights / rows.weights.max()
        self.rows = rows._replace(weights=weights * weights.sum() / (weights @ weights))
        self.uses_estimates = uses_estimates
        known, sizes, rewards, weights = self.rows
        self._all_sizes_are_positive = bool(sizes.all())
        self.shift = 0.0
        if not self._all_sizes_are_positive or (uses_estimates and not known.estimates.all()):
            self.shift = float(np.median(sizes[sizes > 0])) / 4 if sizes.any() else 1.0
        self._usual_decimals = _decimals_of(sizes, _USUAL_SHARE)
        self._all_decimals = _decimals_of(sizes, 1)
        self._log_of_largest = float(self.log_sizes(sizes).max())

        # The regression draws its slope towards 0, so it is fitted to b − 1.
        numbers = self._log_estimates(known)
        targets = self.log_sizes(sizes) - numbers
        self._middle = float(np.median(numbers))
        self.regression = Regression(known.levels, numbers, targets, weights)

        # The fit has seen its own residuals, so they are too small by the factor √(1 − leverage).
        fitted, variances = self.regression.predict(known.levels, numbers)
        self._residuals = targets - fitted
        self._row_variances = variances
        errors = self._residuals / np.sqrt(np.maximum(1 - weights * variances, 1e-6))
        self.deviation = math.sqrt(np.average(errors**2, weights=weights))
        self._largest_error = float(np.abs(errors * np.sqrt(1 + variances)).max())
        self._spread = Spread(WeightedValues(errors, weights, rewards), self.bands(known), known.levels[:, 0])

        item_of_row = self.regression.place_among_seen(0, known.levels[:, 0])
        item_means = np.bincount(item_of_row, weights * rewards) / np.bincount(item_of_row, weights)
        # The further entry at the end serves an item that has no rows.
        self._mean_rewards = np.append(item_means, np.average(rewards, weights=weights))

    def centres(self, cases: KnownBefore) -> tuple[Array, Array]:
        """Return `[cases]` the fitted log(size + c), and its variance as a multiple of that of the errors."""
        numbers = self._log_estimates(cases)
        fitted, variances = self.regression.predict(cases.levels, numbers)
        return fitted + numbers, variances

    def bands(self, cases: KnownBefore) -> Array:
        """Return `[cases]` a whole number that cases with similar estimates share.

        Without estimates, the typical size of a case's item stands in for one, as short items have larger relative
        errors.
        """
        if self.uses_estimates:
            expected = self._log_estimates(cases) - self._middle
        else:
            expected = np.append(self.regression.effects[0], 0)[self.regression.place_among_seen(0, cases.levels[:, 0])]
        return np.rint(expected / _BAND_WIDTH).astype(np.int64)

    def mean_rewards(self, cases: KnownBefore) -> Array:
        """Return `[cases]` the mean logged reward of each case's item, or of all rows if the item has none."""
        return self._mean_rewards[self.regression.place_among_seen(0, cases.levels[:, 0])]

    def log_sizes(self, sizes: Array) -> Array:
        """Return log(size + c)."""
        return np.log(sizes + self.shift)

    def sizes(self, log_sizes: Array) -> Array:
        """Undo `log_sizes`. No size is below 0."""
        return np.maximum(np.exp(np.minimum(log_sizes, math.log(LARGEST_NUMBER) - 1)) - self.shift, 0)

    def forecast(self, cases: KnownBefore, pays: list[float | str]) -> list[Outcomes]:
        """Return each case's outcomes. What it `pays` is a number, or "size", or "logged" for the rows' own rewards."""
        centres, variances = self.centres(cases)
        bands = self.bands(cases).tolist()
        mean_rewards = self.mean_rewards(cases)
        forecasts = []
        for case, pay in enumerate(pays):
            own_rows, borrowed = self._spread.of_case(bands[case], int(cases.levels[case, 0]))
            own = self._own(own_rows, variances[case])
            borrowed = self._borrowed(borrowed, variances[case], mean_rewards[case])
            # A logged reward stays with its row, so the own rows are then not merged with the borrowed ones.
            parts = [own, borrowed] if pay == "logged" else [joined(own, borrowed)]
            sized = [self._as_sizes(part, centres[case]) for part in parts]
            forecasts.append(self.outcomes(sized, centres[case], pay))
        return forecasts

    def outcomes(self, parts: list[WeightedValues], centre: float, pay: float | str) -> Outcomes:
        """Round distributions of sizes as the log's sizes are, and make them the outcomes of one case."""
        digits_before_point = math.floor(min(centre / math.log(10), _FLOAT_RANGE_IN_DIGITS)) + 1
        decimals = max(self._usual_decimals, _FEWEST_DIGITS - digits_before_point)
        decimals = min(decimals, self._all_decimals, max(_MOST_DIGITS - digits_before_point, 0))
        # Where no logged size is 0, rounding must not make one.
        least = 10.0**-decimals if self._all_sizes_are_positive else 0
        rounded = []
        for part in parts:
            sizes = np.maximum(part.values.round(decimals), least)
            part = part._replace(values=sizes)
            rounded.append(part if pay == "logged" else part.merged(sizes))
        sizes, weights, rewards = joined(*rounded)
        if pay != "logged":
            rewards = sizes if pay == "size" else np.full(len(sizes), pay)
        return Outcomes(sizes, np.maximum(rewards, 0), weights / weights.sum(), adjusted=("forecast",))

    def _own(self, rows: Array, variance: float) -> WeightedValues:
        """Return the errors of the rows that are like a case whose centre has this variance.

        If the case is just like those rows, their sizes are a fair sample of its own, and come back as they were. So
        they are widened only as far as the case's variance exceeds the row's, as it does with a new surgeon.
        """
        widening = np.sqrt(1 + np.maximum(variance - self._row_variances[rows], 0))
        return WeightedValues(widening * self._residuals[rows], self.rows.weights[rows], self.rows.rewards[rows])

    def _borrowed(self, errors: WeightedValues, variance: float, reward: float) -> WeightedValues:
        """Widen the errors of other rows for all that is not known of a case's centre. Each pays `reward`."""
        widening = math.sqrt(1 + variance)
        # Widening a long tail for a case that is little known would give absurd sizes.
        limit = max(self._largest_error, _MOST_DEVIATIONS * self.deviation * widening)
        widened = (widening * errors.values).clip(-limit, limit)
        return WeightedValues(widened, errors.weights, np.full(len(widened), reward))

    def _as_sizes(self, errors: WeightedValues, centre: float) -> WeightedValues:
        """Turn errors around a centre into about 200 sizes."""
        highest = max(self._log_of_largest + math.log(_BEYOND_LARGEST), centre + math.log(_BEYOND_CENTRE))
        return errors._replace(values=self.sizes(np.minimum(centre + errors.values, highest))).condensed()

    def _log_estimates(self, cases: KnownBefore) -> Array:
        if not self.uses_estimates:
            return np.zeros(len(cases.estimates))
        # An estimate of 0 has no logarithm if c is 0, and then counts as the log's smallest.
        stand_in = 0 if self.shift else self.rows.known.estimates.min()
        return self.log_sizes(np.where(cases.estimates > 0, cases.estimates, stand_in))


def _decimals_of(sizes: Array, share: float) -> int:
    """Return how many decimals it takes to write this share of the sizes."""
    for decimals in range(_MOST_DECIMALS):
        if (np.abs(sizes.round(decimals) - sizes) <= 1e-12 * sizes).mean() >= share:
            return decimals
    return _FLOAT_RANGE_IN_DIGITS
