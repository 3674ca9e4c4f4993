import math
from itertools import permutations

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import rankdata, zscore

from planners.history.backtest import series


def test_lags_are_the_cube_root_rounded_up():
    assert [series.lags(n) for n in (1, 2, 8, 9, 27, 28, 64, 125, 292, 1000, 1001)] == [
        1,
        2,
        2,
        3,
        3,
        4,
        4,
        5,
        7,
        10,
        11,
    ]


def test_an_interval_by_hand():
    # Centred: -2, -1, 0, 3. L is 2, and the autocovariances are 14/4, 2/4 and -3/4.
    half = 1.959964 * math.sqrt((14 / 4 + 2 * (2 / 3 * 2 / 4 - 1 / 3 * 3 / 4)) / 4)
    assert series.interval(np.array([1.0, 2, 3, 6])) == pytest.approx((3 - half, 3 + half))
    assert series.persistence(np.array([1.0, 2, 3, 6])) == pytest.approx((2 - 3) / 14 * math.sqrt(4 / 2))


@pytest.mark.parametrize("count", [2, 3, 9, 64, 100])
def test_an_interval_is_the_sum_over_all_pairs(count):
    x, most = np.random.default_rng(count).normal(size=count).cumsum(), series.lags(count)
    pairs = [(i, j) for i in range(count) for j in range(count) if abs(i - j) <= most]
    total = sum((1 - abs(i - j) / (most + 1)) * (x[i] - x.mean()) * (x[j] - x.mean()) for i, j in pairs)
    half = 1.959964 * math.sqrt(total) / count
    assert series.interval(x) == pytest.approx((x.mean() - half, x.mean() + half), rel=1e-6)


def test_tiny_figures_have_the_same_interval_scaled():
    x = np.array([1.0, 2, 3, 6])
    assert np.array(series.interval(x * 1e-170)) * 1e170 == pytest.approx(series.interval(x))


def test_one_run_tells_nothing():
    assert series.interval(np.array([3.0])) == (-math.inf, math.inf)
    assert series.persistence(np.array([3.0])) == 0


def test_float_noise_is_neither_a_difference_nor_a_drift():
    noisy = np.repeat([0.3, 0.1 + 0.2], 50)
    assert not series.difference(noisy, np.full(100, 0.3)).any()
    assert series.persistence(noisy) == 0


def test_correlations_are_the_mean_over_pairs_of_rows():
    rng = np.random.default_rng(0)
    owners, runs = rng.integers(1, 7, 60), rng.integers(0, 20, 60)
    sizes = np.where(owners == 3, 5, rng.integers(0, 4, 60)).astype(float)
    scores = {}
    for item in {1, 2, 4, 5, 6}:
        rows = np.flatnonzero(owners == item)
        scores |= dict(zip(rows, zscore(rankdata(sizes[rows])), strict=True))
    by_run = [[score for row, score in scores.items() if runs[row] == run] for run in range(20)]
    expected = [np.mean([a * b for a, b in permutations(run, 2)]) for run in by_run if len(run) > 1]
    assert 5 < len(expected) < 20
    assert series.correlations(owners, runs, sizes) == pytest.approx(expected)


def test_constant_sizes_have_no_correlations():
    owners, runs = np.tile([0, 1], 10), np.repeat(np.arange(10), 2)
    assert not len(series.correlations(owners, runs, np.repeat([0.3, 0.1 + 0.2], 10)))


def test_false_alarms_are_rare_and_true_ones_common():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(400, 200))
    alike = lfilter([1], [1, -0.5], noise)
    assert 0.01 < np.mean([series.interval(x).high < 0 for x in noise]) < 0.05
    # An interval that took the runs to be independent would cover 74%.
    assert np.mean([low < 0 < high for low, high in map(series.interval, alike)]) > 0.87
    assert np.mean([series.persistence(x) > 3 for x in noise]) < 0.015
    assert np.mean([series.persistence(x) > 3 for x in alike]) > 0.8

    def warns(shared):
        sizes = np.exp(rng.normal(size=(100, 6)) + shared * rng.normal(size=(100, 1)))
        runs, owners = np.indices(sizes.shape).reshape(2, -1)
        return series.interval(series.correlations(owners, runs, sizes.ravel())).low > 0

    assert np.mean([warns(0) for _ in range(300)]) < 0.035
    assert np.mean([warns(0.5) for _ in range(50)]) > 0.9
