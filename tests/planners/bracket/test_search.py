"""Bracket from samples as a whole."""

import warnings

import numpy as np
import pytest

import skp_env
from planners import Bracket, Budget, Exact, evaluate
from planners.bracket import search
from planners.evidence import confidence, pooled
from planners.run import Watcher, watch
from skp_env import Instance, Item
from tests.reference import STAKES, brute_force, model_of, random_instance, staked_instance


def test_a_two_percent_gap_on_fifty_items():
    plan = Bracket(gap=0.02, delta=0.2).plan(skp_env.load("near-50"))
    assert plan.status == "certified" and plan.samples <= 150_000
    assert 0.98 * plan.upper <= plan.lower <= evaluate(plan.policy, plan.instance).high and plan.upper >= 387.7


def test_a_small_budget_gives_both_a_narrow_gap_and_a_good_policy():
    plan = Bracket(delta=0.2).plan(skp_env.load("near-14"), budget=Budget(samples=5000))
    value, optimum = evaluate(plan.policy, plan.instance).mean, Exact().plan(plan.instance).upper
    assert 0.86 * plan.upper <= plan.lower <= value and 0.99 * optimum <= value and optimum <= plan.upper
    assert 4980 < plan.samples <= 5000


@pytest.mark.parametrize("budget", [7, 60, 1500])
def test_the_bounds_hold_where_all_three_kinds_are_in_use(monkeypatch, budget):
    monkeypatch.setattr(search, "shares_of_delta", lambda _: search.RiskShares(1e-30, 0.5, 0.5))
    for seed in range(budget % 7, 60, 4):
        instance = (staked_instance if seed % 3 else random_instance)(seed, 6)
        plan = Bracket(delta=0.002, seed=seed).plan(instance, budget=Budget(samples=budget))
        assert plan.lower <= brute_force(instance, plan.policy) + 1e-12, seed
        assert brute_force(instance) <= plan.upper + 1e-12 and plan.samples <= budget, seed


def test_it_certifies_under_every_kind_of_stakes():
    for seed in range(2 * len(STAKES)):
        instance = staked_instance(seed)
        plan = Bracket(epsilon=0.5, delta=0.002, seed=seed).plan(instance, budget=Budget(samples=10**6))
        assert plan.status == "certified" and plan.lower <= brute_force(instance, plan.policy) + 1e-12
        assert brute_force(instance) <= plan.upper + 1e-12


@pytest.mark.parametrize("scale", [1e-170, 1e-300, 1e90])
def test_the_bounds_scale_with_the_rewards(scale):
    def planned(scale):
        items = [Item(str(k), [1, 2 + k % 3], [scale, scale * (2 + k / 7)]) for k in range(9)]
        with warnings.catch_warnings(action="error"):
            return Bracket(gap=0.25).plan(Instance(9, items, overrun_cost=scale))

    plain, scaled = planned(1), planned(scale)
    assert (scaled.lower / scale, scaled.upper / scale) == pytest.approx((plain.lower, plain.upper), rel=1e-6)
    assert (scaled.status, scaled.samples) == ("certified", plain.samples)


def test_rewards_that_lie_very_far_apart():
    instance = Instance(2, [Item("huge", [1, 3], [0, 1e100]), Item("tiny", [1, 2], [0, 1e-300])])
    with warnings.catch_warnings(action="error"):
        plan = Bracket(gap=0.2).plan(instance)
    assert plan.status == "certified" and plan.lower <= 2.5e99 <= plan.upper


@pytest.mark.parametrize("side", ["itemwise", "pooled"])
def test_crossed_bounds_are_reported(monkeypatch, side):
    if side == "pooled":
        monkeypatch.setattr(pooled.Pooled, "add", lambda self, *_: setattr(self, "upper", 0.01))
    else:
        monkeypatch.setattr(confidence, "clopper_pearson", lambda hits, n, risk: np.ones(len(hits)))
    plan = Bracket().plan(skp_env.generate(10), budget=Budget(samples=3000))
    assert plan.status == "stopped" and "crossed" in plan.note


def test_an_interrupt_keeps_an_interim_trials_bound():
    watcher = Watcher(lambda point: setattr(watcher, "interrupted", point.samples > 15_000))
    with watch(watcher):
        plan = Bracket(gap=1e-4).plan(skp_env.generate(10))
    assert plan.note == "Interrupted." and 0.9 < plan.lower / evaluate(plan.policy, plan.instance).mean <= 1


def test_the_shares_of_delta_add_up():
    for instance in skp_env.load("paper"), skp_env.load("near-50"):
        guess = model_of(instance)
        assert sum(search.shares_of_delta(guess)) == pytest.approx(1)
