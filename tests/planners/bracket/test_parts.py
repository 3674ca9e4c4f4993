"""The parts of Bracket that work on draws."""

import numpy as np
import pytest
from scipy import stats

from planners import Budget, Greedy
from planners.bracket.sampling import confidence
from planners.bracket.sampling.trial import Trial
from planners.run import Run
from planners.tally import Tally
from tests.reference import brute_force, model_of, random_instance

SEEDS = range(80)


def test_clopper_pearson_agrees_with_scipy():
    for hits in 0, 1, 17, 40:
        expected = stats.binomtest(hits, 40, alternative="greater").proportion_ci(0.99).low
        assert confidence.clopper_pearson(np.array(hits), np.array(40), np.array(0.01)) == pytest.approx(expected)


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
        model = model_of(random_instance(seed, 6))
        intervals = confidence.Intervals(model, 0.1, 10.0 ** (seed % 9))
        spent = intervals._f_risk[intervals._open].sum() * intervals._grid_weights.sum() + intervals._g_risk.sum()
        assert 2 * spent <= 0.1 * (1 + 1e-12)


@pytest.mark.parametrize("point", [0, 5, 20])
def test_the_two_models_enclose_the_true_one(point):
    for seed in SEEDS:
        run = Run("", {}, random_instance(seed, 6), None, None)
        (simulator, problem), truth = run.simulator(seed), run.model()
        tally, intervals = Tally(run, simulator, problem), confidence.Intervals(problem, 1e-4, 100)
        tally.draw_equally(int(confidence.GRID[point]) * problem.count)
        intervals.update(tally, np.arange(problem.count))
        for key in "probabilities", "gains":
            low, true, high = (
                getattr(model, key) for model in (intervals.pessimistic(), truth, intervals.optimistic())
            )
            assert min(low.min(), high.min()) >= 0
            assert np.diff([problem.running(x) for x in (low, true, high)], axis=0).min() >= -1e-9


def test_a_trial_bounds_its_policy_closely_and_within_the_budget():
    for seed in range(40):
        instance = random_instance(seed, 6)
        policy, run = Greedy().plan(instance).policy, Run("", {}, instance, None, Budget(samples=30_000))
        simulator, problem = run.simulator(seed)
        value, most = brute_force(instance, policy), problem.psi(problem.capacity)
        if most:
            trial = Trial(run, simulator, problem, policy, 1e-3)
            trial.go_on(np.inf, np.inf)
            assert value - 0.04 * most <= trial.lower <= value and 29_990 < run.samples <= 30_000
