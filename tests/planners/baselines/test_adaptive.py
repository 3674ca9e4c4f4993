from dataclasses import replace

import numpy as np
import pytest

import planners
import skp_env
from planners import registry
from planners.policies import ratio
from skp_env import InputError, Instance, Item
from tests import reference
from tests.reference import brute_force, random_instance, staked_instance


def ratios(instance, left, used):
    """By name, for the legal items: the rule as it is stated, and the expected net reward."""
    found = {}
    for item in instance.items:
        rows = reference.outcomes(item, instance.setup)
        if item.name not in used and reference.may_start(rows, left, instance.max_risk, instance.overrun_pays):
            net = sum(p * (r if c <= left else reference.overrun_reward(instance, c, r, left)) for c, r, p in rows)
            room = sum(p * float(min(c, left)) for c, _, p in rows)
            found[item.name] = net / room if room else np.inf * (net > 0) if net > 0 else 0, net
    return found


@pytest.mark.parametrize("make", [random_instance, staked_instance])
def test_it_plays_the_highest_ratio_and_stops_when_nothing_pays(make):
    stops = 0
    for seed in range(45):
        instance, rng = make(seed, 6), np.random.default_rng(seed)
        policy, table = registry.create("adaptive-greedy").plan(instance).policy, instance.table
        for ticks in rng.integers(1, table.capacity + 1, 6):
            left, used = ticks / table.per_unit, [name for name in table.names if rng.random() < 0.3]
            found, chosen = ratios(instance, reference.exact(left), used), policy.next_item(left, used)
            if not found or (table.stops and max(net for _, net in found.values()) <= 1e-12):
                stops += bool(found)
                assert chosen is None
            else:
                assert found[chosen][0] == pytest.approx(max(score for score, _ in found.values()))
    assert (stops > 5) == (make is staked_instance)


def test_with_nothing_left_it_takes_the_best_odds_first():
    items = [Item("fills", 1, 100), Item("risky", {0: 0.5, 9: 0.5}, 3), Item("safe", {0: 0.9, 9: 0.1}, 1)]
    assert registry.create("adaptive-greedy").plan(Instance(1, items)).policy.next_item(0, ["fills"]) == "safe"


def test_it_beats_greedy_on_near_14_and_enough_draws_do_as_well():
    instance = skp_env.load("near-14")
    best, fixed, told, drawn = (
        planners.evaluate(registry.create(name).plan(instance).policy, instance).mean
        for name in ("exact", "greedy", "adaptive-greedy", "sample-greedy")
    )
    assert fixed < 0.97 * best and 0.99 * best < told < best and drawn == pytest.approx(told, rel=0.003)


@pytest.mark.parametrize("seed", range(9))
def test_on_certain_items_one_draw_of_each_gives_the_true_rule(seed):
    rng = np.random.default_rng(seed)
    items = [Item(f"i{k}", int(rng.integers(1, 7)), rng.uniform(1, 5)) for k in range(5)]
    instance = Instance(9, items, **reference.STAKES[seed])
    plan = registry.create("sample-greedy").plan(instance, budget=planners.Budget(samples=5))
    told = registry.create("adaptive-greedy").plan(instance)
    assert plan.samples == 5 and brute_force(instance, plan.policy) == brute_force(instance, told.policy)


def test_a_batch_is_its_states_one_by_one_and_masks_are_heeded(monkeypatch):
    instance, rng = skp_env.load("linked-14", overtime_rate=0.3), np.random.default_rng(0)
    policy = registry.create("adaptive-greedy").plan(instance).policy
    observations = instance.table.observe(rng.integers(0, 100, 40), rng.random((40, 14)) < 0.4)
    monkeypatch.setattr(ratio, "_CHUNK", 100)
    actions = policy.predict(observations)[0]
    assert actions.tolist() == [policy.predict(one)[0] for one in observations]
    masks = instance.table.masks(*instance.table.decode(observations)) & (np.arange(15) != actions[:, None])
    assert (policy.predict(observations, action_masks=masks)[0] != actions)[actions < 14].all()


def test_a_damaged_model_is_refused():
    policy = registry.create("adaptive-greedy").plan(skp_env.load("paper")).policy
    with pytest.raises(InputError, match="model"):
        replace(policy, gains=policy.gains[1:])


@pytest.mark.parametrize("limit", [0.02, 0.2])
def test_it_keeps_to_max_overrun_also_once_stored(tmp_path, limit):
    instance = replace(skp_env.generate(8, "near", 1), max_overrun=limit)
    plan = registry.create("adaptive-greedy").plan(instance)
    plan.save(tmp_path / "plan.skp")
    stored = planners.load(tmp_path / "plan.skp").policy
    value, risk, _ = reference.outcome(instance, stored)
    assert risk <= limit and value > 0.85 * planners.Exact().plan(instance).lower and plan.overrun_price > 0
    assert value == brute_force(instance, plan.policy) and stored.cost == plan.overrun_price
