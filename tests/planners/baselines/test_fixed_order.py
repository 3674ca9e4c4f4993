from fractions import Fraction

import pytest

import planners
import skp_env
from planners.ordering import fixed_order
from skp_env import Instance, Item, State
from tests import reference


def passing_value(instance, names):
    """What an order earns if the player passes over each item that may not start, or with stakes does not pay."""
    rows = {item.name: reference.outcomes(item, instance.setup) for item in instance.items}

    def value(left, waiting):
        for name in waiting:
            if not reference.may_start(rows[name], left, instance.max_risk, instance.overrun_pays):
                continue
            now = sum(
                p * (r if size <= left else reference.overrun_reward(instance, size, r, left))
                for size, r, p in rows[name]
            )
            if reference.has_stop(instance) and now <= 1e-12:
                continue
            rest = [other for other in waiting if other != name]
            return now + sum(p * value(left - size, rest) for size, _, p in rows[name] if size <= left)
        return 0.0

    return value(Fraction(reference.exact(instance.capacity)), names)


@pytest.mark.parametrize("make", [reference.random_instance, reference.staked_instance])
def test_it_plays_the_order_of_skp_order_and_never_earns_less(make):
    gains = 0
    for seed in range(40):
        instance = make(seed, 5)
        if instance.max_overrun is not None:
            continue
        plan = planners.FixedOrder().plan(instance)
        listed = fixed_order(plan)
        names = [instance.items[item].name for item in plan.policy.order]
        assert names[: len(listed.order)] == listed.order
        value = planners.evaluate(plan.policy, instance).mean
        assert value == pytest.approx(passing_value(instance, names))
        if not instance.table.stops:
            assert value >= listed.value - 1e-9
        gains += value > listed.value + 1e-6
    assert gains


def test_it_passes_over_an_item_that_does_not_pay_and_plans_from_a_state():
    items = [Item("first", {1: 0.5, 6: 0.5}, 50), Item("long", {3: 0.5, 8: 0.5}, 20), Item("short", 1, 1)]
    instance = Instance(10, items, overrun_cost=30)
    policy = planners.FixedOrder().plan(instance).policy
    assert policy.next_item(4, ["first"]) in ("short", None) and policy.next_item(3, ["first", "short"]) is None
    later = planners.FixedOrder().plan(instance, State(9, ["first"]))
    assert planners.evaluate(later.policy, instance, State(9, ["first"])).mean == pytest.approx(21)


def test_it_is_far_ahead_of_the_greedy_rules_where_tails_are_heavy():
    instance = skp_env.load("heavy-14")
    optimum = planners.Exact().plan(instance).lower
    ordered = planners.evaluate(planners.FixedOrder().plan(instance).policy, instance).mean
    greedy = planners.evaluate(planners.AdaptiveGreedy().plan(instance).policy, instance).mean
    assert ordered > 0.9 * optimum and greedy < 0.81 * optimum
