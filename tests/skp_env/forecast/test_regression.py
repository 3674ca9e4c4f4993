"""The ridge regression, against its plain twin on a dense matrix."""

import numpy as np
import pytest

from skp_env import InputError
from skp_env.forecast import regression
from skp_env.forecast.regression import Regression


def made_up(seed, counts, deviations, rows=300):
    rng = np.random.default_rng(seed)
    levels = np.column_stack([rng.integers(count, size=rows) for count in counts])
    numbers = rng.normal(size=rows)
    targets = 2 + 0.3 * numbers + rng.normal(0, 0.5, rows)
    for column, (count, deviation) in enumerate(zip(counts, deviations, strict=True)):
        targets += rng.normal(0, deviation, count)[levels[:, column]]
    return levels, numbers, targets, rng.uniform(0.2, 1, rows)


def dense(levels, numbers, counts, mean_number):
    """One column for every level, also for those that have no row."""
    one_hot = [np.eye(count + 1)[levels[:, column]] for column, count in enumerate(counts)]
    return np.column_stack([np.ones(len(numbers)), numbers - mean_number, *one_hot])


@pytest.mark.parametrize("counts", [(7,), (4, 30), (12, 3, 5)])
def test_fitted_values_and_variances_are_those_of_the_dense_equations(counts, monkeypatch):
    monkeypatch.setattr(regression, "_SLOPE_VARIANCE", 1e12)
    levels, numbers, targets, weights = made_up(1, counts, [0.4] * len(counts))
    fit = Regression(levels, numbers, targets, weights)

    mean_number = np.average(numbers, weights=weights)
    design = dense(levels, numbers, counts, mean_number)
    penalties = np.concatenate([[0, 0], np.repeat(fit._penalties, np.add(counts, 1))])
    inverse = np.linalg.inv(design.T * weights @ design + np.diag(penalties))
    coefficients = inverse @ design.T @ (weights * targets)

    # The first cases have a new level in one column each.
    cases = levels[:20].copy()
    cases[np.arange(len(counts)), np.arange(len(counts))] = counts
    asked = dense(cases, 2 * numbers[:20], counts, mean_number)
    fitted, variances = fit.predict(cases, 2 * numbers[:20])
    assert fitted == pytest.approx(asked @ coefficients)
    assert variances == pytest.approx(np.diag(asked @ inverse @ asked.T))


def test_the_penalties_are_the_ratios_of_the_true_variances():
    levels, numbers, targets, _ = made_up(2, (400, 300, 50), [0.5, 0.25, 0], rows=20_000)
    first, second, useless = Regression(levels, numbers, targets, np.ones(20_000))._penalties
    assert first == pytest.approx(1, rel=0.2)
    assert second == pytest.approx(4, rel=0.2)
    assert useless > 1000


def test_too_many_levels_are_refused_at_once():
    levels = np.column_stack([np.arange(4000), np.arange(4000)])
    with pytest.raises(InputError, match="4,000, 4,000 different values"):
        Regression(levels, np.zeros(4000), np.zeros(4000), np.ones(4000))
