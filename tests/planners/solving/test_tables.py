"""Each bound that Bracket uses at scale, on instances small enough for brute force, with and without stakes."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import skp_env
from planners import Exact, evaluate
from planners.exact.solution import Cost
from planners.solving import fluid, grids
from planners.solving.bounds import Bounds
from planners.solving.classes import AllPolicies, Chains, Window
from planners.solving.moments import Moments
from planners.solving.upper import prices, worths
from planners.solving.upper.counters import Counters, MassGroup
from planners.solving.upper.recursion import PriceRecursion
from skp_env import Instance, Item
from tests.reference import brute_force, model_of, never, random_instance, staked_instance


@cache
def cases():
    instances = [random_instance(seed, 6) for seed in range(40)] + [staked_instance(seed, 6) for seed in range(54)]
    return [(each, model, brute_force(each)) for each in instances if (model := model_of(each)).count]


def any_counters(model, rng):
    group = rng.integers(-1, 3, model.count)
    members = [np.flatnonzero(group == k) for k in range(3) if k in group]
    return Counters(model.count, [MassGroup.of(model, items, rng.integers(1, 4, len(items))) for items in members])


@pytest.mark.parametrize("factor", [1, 2, 3])
def test_a_table_policy_earns_its_value_also_on_coarse_ticks(factor):
    for instance, model, optimum in cases()[factor::4]:
        count, whole = model.count, AllPolicies.of(model)
        complete = [whole, Window(count, count), Chains(count, count), Chains(1, 1, flagged=tuple(range(1, count)))]
        partial = [Window(1, count), Window(2, max(count - 1, 1)), Chains(min(2, count), count, True)]
        for kind in *complete, *partial, Chains(2, 3, flagged=(0,)):
            value, policy = kind.solve(model, factor, never)
            assert value <= brute_force(instance, policy) + 1e-9, kind
            assert factor > 1 or kind not in complete or value == pytest.approx(optimum)
        assert whole.upper_bound(model, factor, never) >= optimum - 1e-9


@pytest.mark.parametrize("factor", [1, 2, 3])
def test_any_prices_with_any_counters_bound_the_optimum(factor):
    rng = np.random.default_rng(factor)
    for _, model, optimum in cases():
        counters, charged = any_counters(model, rng), rng.normal(0, 2, model.count)
        charged[counters.free] = np.abs(charged[counters.free])
        assert PriceRecursion(model.coarsened(factor, up=False), counters, never).bound(charged) >= optimum - 1e-12


def test_the_bounds_without_a_table_enclose_the_optimum():
    for instance, model, optimum in cases():
        value, policy = Moments(model).solution(model.by_ratio())
        assert value <= brute_force(instance, policy) + 1e-12
        assert min(fluid.best_line(model).bound, fluid.survival_bound(model)) >= optimum - 1e-12


@pytest.mark.parametrize("groups", [1, 2, 3])
def test_any_worths_bound_the_optimum(groups):
    rng = np.random.default_rng(groups)
    for _, model, optimum in cases()[groups::2]:
        relaxed = worths.Worths(model.coarsened(1 + groups % 2, up=False), min(groups, model.count), never)
        relaxed.start_at(rng.normal(0, 1, (relaxed.counters.rows, 1, model.count)))
        assert relaxed.bound() >= optimum - 1e-12
        relaxed.search(30, 100)
        assert relaxed.bound() >= optimum - 1e-12


def test_worths_come_close_to_the_optimum_on_heavy_tails():
    model = model_of(skp_env.load("heavy-14"))
    one, more = worths.bounds(model, fluid.best_line(model), 50, Cost(1e8, 3e8), never)
    assert 177.36 < more < one < 1.01 * 177.36


def test_a_flag_for_every_item_or_masses_that_tell_all_sets_apart_give_the_optimum():
    for _, model, optimum in cases()[::4]:
        items = np.arange(model.count)
        for groups in [MassGroup.of(model, one) for one in items[:, None]], [MassGroup.of(model, items, 64 + 2**items)]:
            assert PriceRecursion(model, Counters(model.count, groups), never).bound(items / 2) == pytest.approx(
                optimum
            )


@pytest.mark.parametrize("stakes", [{}, {"overrun_cost": 3, "overtime_rate": 0.01, "overrun_pays": True}])
def test_the_price_recursion_agrees_with_value_iteration_across_its_blocks(stakes):
    items = [Item("a", [0, 3, 700], 4), Item("b", [520, 801], 90), Item("c", [31, 33, 97], 5)]
    model = model_of(Instance(1300, items, **stakes))
    charged, grains = 0.3 * model.mean_rewards, np.arange(model.capacity + 1)
    table, rewards = np.zeros(len(grains)), [model.immediate(np.full(len(grains), k), grains) for k in range(3)]
    for _ in range(200):
        for item in range(3):
            rest = grains[:, None] - model.sizes[model.span(item)]
            onward = np.where(rest >= 0, table[np.maximum(rest, 0)], 0) @ model.probabilities[model.span(item)]
            table = np.maximum(table, (rewards[item] - charged[item] + onward) * (grains >= model.needs[item]))
    assert PriceRecursion(model, Counters(3), never).values(charged)[0] == pytest.approx(table)


@pytest.mark.parametrize("seed", range(4))
def test_the_gradient_agrees_with_differences(seed):
    model = model_of(skp_env.load(skp_env.generate(7, "coin" if seed % 2 else "near", seed), overrun_cost=seed))
    counters, charged = any_counters(model, np.random.default_rng(seed)), 0.5 * model.mean_rewards
    relaxed = PriceRecursion(model, counters, never)
    base, _, gradient = relaxed.soft_bound(charged, 2.0)
    slopes = [(relaxed.soft_bound(charged + 1e-5 * unit, 2.0)[0] - base) / 1e-5 for unit in np.eye(model.count)]
    assert slopes == pytest.approx(gradient, abs=1e-3)


def test_an_interpolated_grid_keeps_the_mean_sizes_and_the_rewards_at_its_grains():
    model = model_of(skp_env.load(skp_env.generate(20, "near", 1), capacity=700, overtime_rate=0.1))
    coarse, items = grids.interpolated(model, 7), np.arange(20)
    assert 7 * coarse.mean_sizes == pytest.approx(model.mean_sizes)
    assert coarse.immediate(items, 3) == pytest.approx(model.immediate(items, 21))


def test_masses_tighten_the_bound_on_heavy_tails():
    model = model_of(skp_env.load("heavy-14"))
    pricing, limit = prices.PriceBounds(model, fluid.best_line(model), 6, never), Cost(1e8, 1e9)
    plain = pricing.with_flags([], 50, limit)
    assert 177.36 < pricing.with_masses([], 50, limit) < 0.97 * plain < np.inf


@pytest.mark.parametrize("chance", [0.5, 0.02])
def test_the_bounds_without_a_table_are_close_for_many_small_items(chance):
    model = model_of(Instance(3000, Item("a", {1: 1 - chance, 4: chance}, 1).copies(4000)))
    k = np.arange(1, 4001)
    optimum = stats.binom.cdf((3000 - k) // 3, k, chance).sum()
    assert 0.99 * optimum < Moments(model).earned(k - 1) <= optimum <= fluid.best_line(model).bound < 1.01 * optimum


@pytest.mark.parametrize("family", skp_env.catalog.families.FAMILIES)
@pytest.mark.parametrize("grains", [300, 10_000])
def test_the_whole_search_without_the_exact_solver(family, grains, monkeypatch):
    monkeypatch.setattr(Bounds, "solve_exactly", lambda _: False)
    instance = skp_env.generate(12, family, 3)
    bounds = Bounds(model_of(instance), Cost(1e8, 2000 * grains, grains), never)
    bounds.improve(lambda _: False)
    assert bounds.lower.value <= evaluate(bounds.lower.policy, instance).mean + 1e-9
    assert Exact().plan(instance).lower <= bounds.upper + 1e-9
