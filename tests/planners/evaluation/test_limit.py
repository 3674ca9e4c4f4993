from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

import planners
import skp_env
from planners import Budget, Exact, Greedy, evaluate, registry
from planners.evaluation import risk
from planners.evaluation.limit import Priced, within_limit
from planners.problem import greedy_policy
from planners.solving.classes import Chains, Window
from skp_env import Instance, Item
from tests import reference
from tests.reference import model_of, never, outcome, staked_instance


def best_within(instance):
    """The best of all policies that toss no coin, from the undominated (chance, value) pairs of each state."""
    rows = {item.name: reference.outcomes(item, instance.setup) for item in instance.items}

    def undominated(pairs):
        kept = []
        for pair in sorted(pairs, key=lambda pair: (pair[0], -pair[1])):
            kept += [pair] * (not kept or pair[1] > kept[-1][1])
        return kept

    @cache
    def pairs(left, used):
        found = [(0.0, 0.0)]
        for name in rows.keys() - used:
            own = [(0.0, 0.0)] * reference.may_start(rows[name], left, instance.max_risk, instance.overrun_pays)
            for size, reward, p in rows[name]:
                if size <= left:
                    then = [(r, reward + v) for r, v in pairs(left - size, used | {name})]
                else:
                    then = [(1, reference.overrun_reward(instance, size, reward, left))]
                own = undominated((a + p * r, b + p * v) for a, b in own for r, v in then)
            found += own
        return undominated(found)

    start = Fraction(instance.capacity).limit_denominator(1000)
    return max(v for r, v in pairs(start, frozenset()) if r <= instance.max_overrun + 1e-12)


@pytest.mark.parametrize("name", ["exact", "auto"])
def test_the_bounds_enclose_the_best_policy_that_keeps_to_the_limit(name):
    statuses = set()
    for seed in range(60):
        instance = staked_instance(seed, 4, max_overrun=[0, 0.05, 0.2, 0.5, 1][seed % 5])
        plan = registry.create(name).plan(instance)
        value, chance, _ = outcome(instance, plan.policy)
        assert chance <= instance.max_overrun + 1e-9 and plan.lower == pytest.approx(value, abs=1e-7)
        assert plan.lower - 1e-12 <= value <= best_within(instance) + 1e-12 <= plan.upper + 1e-9
        statuses.add(plan.status)
    assert {"exact", "stopped"} <= statuses


def test_a_limit_by_hand(tmp_path):
    instance = Instance(10, [Item("gamble", {5: 0.8, 20: 0.2}, 10), Item("sure", 8, 3)], max_overrun=0.1)
    plan = Exact().plan(instance)
    # Half of the time the gamble, worth 8, and else the sure 3: a policy that tosses a coin earns 5.5.
    assert (plan.status, plan.lower, plan.upper) == ("stopped", pytest.approx(3), pytest.approx(5.5))
    assert "toss coins" in plan.note and plan.overrun_price >= 25
    plan.save(tmp_path / "plan.skp")
    again = planners.load(tmp_path / "plan.skp").priced_instance
    assert (again.max_overrun, again.overrun_cost) == (None, plan.overrun_price)
    assert Exact().plan(replace(instance, max_overrun=0.2)).upper == pytest.approx(8)


@pytest.mark.parametrize("name", ["greedy", "plug-in", "uct", "random"])
def test_baselines_keep_to_it_and_still_earn(name):
    instance = skp_env.load("near-14", max_overrun=0.1)
    scored = evaluate(registry.create(name).plan(instance, budget=Budget(samples=20_000)).policy, instance)
    assert scored.overflow <= (0.1 if name in ("greedy", "random") else 0.115)
    assert scored.mean >= (30 if name == "random" else 110)


def policies(instance):
    model = model_of(instance)
    yield Greedy().plan(instance).policy
    for factor in (1, 2, 3) if model.count else ():
        for kind in Window(1, model.count), Window(2, model.count), Chains(min(2, model.count), model.count):
            policy = kind.solve(model, factor, never).policy
            yield from (policy, risk.without_fallback(policy))


@pytest.mark.parametrize("method", ["any", "in turn", "whatever"])
def test_each_way_to_compute_the_chance_errs_on_the_safe_side(method, monkeypatch):
    if method != "any":
        monkeypatch.setattr(risk, "_on_grains", lambda *_: None)
        monkeypatch.setattr(risk, "exact_value", lambda *_: None)
        monkeypatch.setattr(risk, "_MOST_GRAINS", 4)
    if method == "whatever":
        monkeypatch.setattr(risk, "_in_turn", lambda *_, **__: None)
    informative = 0
    for seed in range(35):
        instance = staked_instance(seed, 5, overrun_cost=4)
        for policy in policies(instance):
            value, chance, _ = outcome(instance, policy)
            found = risk.assess(policy, instance.table, *instance.table.locate(None))
            assert found.value <= value + 1e-9 and chance <= found.risk + 1e-12
            assert method != "any" or list(found) == pytest.approx([value, chance])
            informative += 0 < found.risk < 0.9
    assert informative > 20


def test_thousands_of_short_items_on_fine_ticks_can_be_kept_from_any_overrun():
    rng = np.random.default_rng(0)
    instance = Instance(1000, [Item(str(k), rng.lognormal(0, 0.5, 3), 1) for k in range(1500)], max_overrun=0)
    table = instance.table
    found = within_limit(table, *table.locate(None), 0, lambda each: Priced(greedy_policy(each)), steps=5, work=2e6)
    scored = evaluate(found.policy, instance, episodes=200)
    assert scored.overflow == 0 and scored.mean > 950
