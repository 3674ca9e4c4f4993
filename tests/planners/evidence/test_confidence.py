"""Each item's own intervals."""

import numpy as np
import pytest
from scipy import special, stats

from planners.evidence import confidence
from planners.evidence.draws import GRID, Draws
from planners.run import Run
from tests.reference import random_instance, staked_instance

SEEDS = range(40)


def opened(seed):
    """Every other instance has stakes."""
    instance = staked_instance(seed // 2, 6) if seed % 2 else random_instance(seed, 6)
    run = Run("", {}, instance, None, None, supports=set(instance.options))
    simulator, problem = run.simulator(seed)
    return instance, problem, Draws(run, simulator, problem)


def test_clopper_pearson_agrees_with_scipy():
    for hits in 0, 1, 17, 40:
        expected = stats.binomtest(hits, 40, alternative="greater").proportion_ci(0.99).low
        assert confidence.clopper_pearson(np.array(hits), np.array(40), np.array(0.01)) == pytest.approx(
            expected, rel=1e-3
        )


@pytest.mark.parametrize("chance", [0.02, 0.5, 0.97])
def test_bernstein_holds_at_all_times_and_is_near_the_normal_width(chance):
    draws = np.random.default_rng(0).random((400, 2000)) < chance
    n = np.arange(1, 2001)
    mean = draws.cumsum(axis=1) / n
    low = confidence.bernstein(mean, mean * (1 - mean), n, np.array(0.2))
    assert (low > chance).any(axis=1).mean() <= 0.2
    assert np.median(mean[:, -1] - low[:, -1]) < 4 * np.sqrt(chance * (1 - chance) / 2000)


def test_delta_is_not_overspent():
    for seed in SEEDS:
        intervals = confidence.Intervals(opened(seed)[1], 0.1, 10.0 ** (seed % 9))
        spent = (
            intervals._f_risk[intervals._f_is_needed].sum() * intervals._grid_weights.sum() + intervals._g_risk.sum()
        )
        assert 2 * spent <= 0.1 * (1 + 1e-12)


def test_clopper_pearson_where_scipys_inverse_is_wrong():
    low = confidence.clopper_pearson(np.array([1000]), np.array([178_397_956]), np.array([1e-7]))[0]
    assert 0.9e-7 < stats.binom.sf(999, 178_397_956, low) <= 1e-7


@pytest.mark.parametrize("error", [3.0, 0.1, np.nan])
def test_clopper_pearson_does_not_depend_on_the_inverse(monkeypatch, error):
    arguments = np.array([0, 1, 17, 40]), np.array(40), np.array(0.01)
    right, inverse = confidence.clopper_pearson(*arguments), special.betaincinv
    monkeypatch.setattr(special, "betaincinv", lambda *given: error * inverse(*given))
    assert confidence.clopper_pearson(*arguments) == pytest.approx(right, rel=1e-3)


def test_counts_on_the_grid_are_those_of_the_first_draws():
    _, problem, draws = opened(4)
    rng, taken = np.random.default_rng(0), []
    for _ in range(12):
        taken.append(draws.take(rng.integers(0, 9, problem.count)))
        for item, checked in enumerate(draws.on_grid[0]):
            sizes = np.concatenate([rows.sizes[problem.owner[rows.sizes] == item] for rows in taken])
            assert checked == max(GRID[len(sizes) >= GRID], default=0)
            first = np.bincount(sizes[:checked], minlength=len(problem.sizes))
            assert np.array_equal(draws.on_grid[1][problem.span(item)], first[problem.span(item)])


@pytest.mark.parametrize(("count", "width"), [(2, np.inf), (11, np.inf), (20_000, 0.1)])
def test_the_two_models_enclose_the_true_one_and_close_in_on_it(count, width):
    for seed in SEEDS:
        instance, problem, draws = opened(seed)
        table, intervals = instance.table, confidence.Intervals(problem, 1e-4, count)
        draws.take(np.full(problem.count, count))
        intervals.update(draws)
        index = table.spans(problem.items)
        truth = problem.with_model(table.probabilities[index], table.gains[index])
        items, grains = (axis.ravel() for axis in np.indices((problem.count, problem.capacity + 1)))
        models = intervals.pessimistic().model, truth, intervals.optimistic().model
        fitting = [model.fitting_sum(model.probabilities, items, grains) for model in models]
        pay = np.array([model.immediate(items, grains) for model in models])
        for rises in np.diff(fitting, axis=0), np.diff(pay, axis=0) / (problem.reward_high.max() - problem.floor or 1):
            assert rises.min() >= -1e-9 and rises.max() <= width, seed
