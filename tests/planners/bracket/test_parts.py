"""Each bound that Bracket uses at scale, on instances small enough for brute force."""

import numpy as np
import pytest
from scipy import stats

import skp_env
from planners import Budget, Exact, Greedy, evaluate
from planners.bracket.sampling import confidence
from planners.bracket.sampling.trial import Trial
from planners.bracket.solving import fluid, mass, prices
from planners.bracket.solving.bounds import Bounds
from planners.bracket.solving.classes import Chains, Everything, Window
from planners.exact.solution import Cost
from planners.run import Run
from planners.tally import Tally
from skp_env import Instance, Item
from tests.reference import brute_force, model_of, never, order_value, random_instance

SEEDS = range(80)


@pytest.mark.parametrize("factor", [1, 2, 3])
def test_a_table_policy_earns_its_value_also_on_coarse_ticks(factor):
    for seed in SEEDS:
        instance = random_instance(seed, 6)
        model, optimum = model_of(instance), brute_force(instance)
        count, whole = model.count, Everything.of(model)
        kinds = [Window(1, count), Window(2, count), Window(3, max(count - 1, 1)), Window(count, count), whole]
        kinds += [Chains(min(2, count), count), Chains(min(3, count), count, True), Chains(count, count)]
        values = [kind.solve(model, factor, never) for kind in kinds]
        for kind, (value, policy) in zip(kinds, values, strict=True):
            assert value <= brute_force(instance, policy) + 1e-9, (seed, kind)
        assert whole.solve(model, factor, never, up=False).value >= optimum - 1e-9
        if factor == 1:
            assert [values[k].value for k in (3, 4, 7)] == pytest.approx([optimum] * 3)


@pytest.mark.parametrize("work", [1e9, 2000])
def test_prices_bound_the_optimum(work):
    for seed in SEEDS:
        instance = random_instance(seed, 6)
        model, optimum = model_of(instance), brute_force(instance)
        assert fluid.best_prices(model)[0] >= optimum - 1e-9
        assert prices.upper_bound(model, 1.0, work, never) >= optimum - 1e-9
        assert (
            prices._Recursion(model, never).bound(np.random.default_rng(seed).random(model.count) * 5) >= optimum - 1e-9
        )


def test_the_price_recursion_agrees_with_value_iteration_and_its_gradient_with_differences():
    model = model_of(skp_env.generate(6, "coin", 2))
    charged, recursion = 0.6 * model.mean_rewards, prices._Recursion(model, never)
    table = np.zeros(model.capacity + 1)
    for _ in range(60):
        for b in range(len(table)):
            for item in range(model.count):
                rows = zip(*(x[model.span(item)] for x in (model.sizes, model.probabilities, model.gains)), strict=True)
                table[b] = max(table[b], sum(g + p * table[b - c] for c, p, g in rows if c <= b) - charged[item])
    assert recursion.bound(charged) == pytest.approx(charged.sum() + table[-1])
    weights = np.empty((len(table), model.count))
    base, uses = recursion.soft(charged, 2.0, weights)
    slopes = [(recursion.soft(charged + 1e-6 * unit, 2.0, weights)[0] - base) / 1e-6 for unit in np.eye(model.count)]
    assert slopes == pytest.approx(1 - uses, abs=1e-4)


def test_prices_with_masses_bound_the_optimum_whatever_the_prices_and_masses():
    for seed in SEEDS:
        instance, rng = random_instance(seed, 6), np.random.default_rng(seed)
        model, optimum = model_of(instance), brute_force(instance)
        assert optimum - 1e-9 <= mass.upper_bound(model, 1.0, 1e9, never) < np.inf
        any_masses = mass._Recursion(model, rng.integers(1, 5, model.count), never)
        assert any_masses.bound(rng.normal(0, 4, model.count)) >= optimum - 1e-9


def test_masses_that_tell_all_sets_apart_give_the_optimum():
    instance = skp_env.load("adaptive")
    recursion = mass._Recursion(model_of(instance), 64 + 2 ** np.arange(6), never)
    assert recursion.bound(np.zeros(6)) == pytest.approx(brute_force(instance))


def test_the_gradient_with_masses_agrees_with_differences():
    model = model_of(skp_env.generate(6, "near", 2))
    recursion, charged = mass._Recursion(model, mass._masses(model, 4), never), 0.1 * model.mean_rewards
    weights = np.zeros((recursion.count, model.count, model.capacity + 1), np.float32)
    base, gradient = recursion.soft(charged, 2.0, weights)
    slopes = [(recursion.soft(charged + 1e-5 * unit, 2.0, weights)[0] - base) / 1e-5 for unit in np.eye(model.count)]
    assert slopes == pytest.approx(gradient, abs=1e-3)


def test_masses_tighten_the_bound_on_heavy_tails():
    model = model_of(skp_env.load("heavy-14"))
    assert 177.36 < mass.upper_bound(model, 50, 1e10, never) < 0.97 * prices.upper_bound(model, 50, 1e10, never)


def test_the_bound_from_moments_is_below_the_orders_value():
    for seed in SEEDS:
        instance = random_instance(seed, 6)
        model = model_of(instance)
        names = [instance.items[item].name for item in model.items[model.by_ratio()]]
        assert fluid.lower_bound(model, model.by_ratio()).value <= order_value(instance, names) + 1e-9


@pytest.mark.parametrize("chance", [0.5, 0.02])
def test_the_bounds_without_a_table_are_close_for_many_small_items(chance):
    model = model_of(Instance(3000, Item("a", {1: 1 - chance, 4: chance}, 1).copies(4000)))
    k = np.arange(1, 4001)
    optimum = stats.binom.cdf((3000 - k) // 3, k, chance).sum()
    assert (
        0.99 * optimum
        < fluid.lower_bound(model, k - 1).value
        <= optimum
        <= fluid.best_prices(model)[0]
        < 1.01 * optimum
    )


@pytest.mark.parametrize("family", skp_env.catalog.families.FAMILIES)
@pytest.mark.parametrize("grains", [300, 40_000])
def test_the_whole_search_within_limits_too_small_for_the_exact_solver(family, grains):
    instance = skp_env.generate(12, family, 3)
    bounds = Bounds(model_of(instance), Cost(1e8, 60 * grains, grains), never)
    bounds.improve(lambda _: False)
    assert not bounds.exact
    assert bounds.lower.value <= evaluate(bounds.lower.policy, instance).mean + 1e-9 <= bounds.upper
    assert Exact().plan(instance).lower <= bounds.upper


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
