from dataclasses import replace

import numpy as np
import pytest

import skp_env
from planners import Auto, Exact, Greedy, OpStoK, evaluate, registry
from planners.display.advice import advise
from planners.evaluation.tracing import on_plan
from skp_env import Instance, Item, State, StochasticKnapsackEnv
from tests.planners.history.logs import lognormal_log
from tests.reference import brute_force, staked_instance


@pytest.fixture(scope="module")
def large():
    return Auto(gap=0.006).plan(skp_env.load("near-50"))


def own_states(plan, seed):
    env, states = StochasticKnapsackEnv(plan.instance), []
    (observation, _), ended = env.reset(seed=seed), False
    while not ended:
        states.append(plan.instance.table.locate(env.state))
        observation, _, ended, _, _ = env.step(plan.policy.predict(observation)[0])
    return states


def test_every_state_that_the_policy_reaches_is_on_the_plan(large):
    paper, heavy = skp_env.load("paper"), skp_env.load("heavy-50")
    others = Auto(gap=0.1).plan(heavy), Greedy().plan(replace(heavy, overrun_cost=30))
    for plan in large, OpStoK().plan(paper), Greedy().plan(paper), registry.create("random").plan(paper), *others:
        assert all(on_plan(plan, *state) for seed in range(2) for state in own_states(plan, seed))


def test_the_last_steps_of_a_long_plan_are_on_it():
    plan = Auto(gap=0.05).plan(lognormal_log(300, 10, 0.8))
    assert all(on_plan(plan, *state) for seed in range(3) for state in own_states(plan, seed)[-3:])


def test_a_way_too_long_to_follow_is_judged_by_its_end():
    plan = Greedy().plan(Instance(6000, [Item(f"i{k}", [1, 5], 1 + k / 3000) for k in range(3000)]))
    remaining, used = own_states(plan, 0)[-5]
    assert on_plan(plan, remaining, used)
    used[plan.policy.order[1000]] = False
    assert not on_plan(plan, remaining, used)


def test_a_departure_is_planned_again(large):
    instance, worst = large.instance, large.instance.items[large.policy.order[-1]]
    state = State(instance.capacity - worst.size.low, [worst.name])
    fresh, advice = Auto().plan(instance, state), advise(large, state.remaining, state.used)
    assert evaluate(large.policy, instance, state).mean < 0.99 * fresh.lower
    assert advice.replanned and advice.item == fresh.policy.next_item(state.remaining, state.used)


def test_the_right_items_in_an_impossible_time_are_off_the_plan(large):
    remaining, used = own_states(large, 0)[4]
    assert on_plan(large, remaining, used) and not on_plan(large, large.instance.table.capacity, used)


def test_advice_for_any_remaining_capacity():
    plan = Exact().plan(Instance(10, [Item("a", {4: 0.75, 9: 0.25}, 5), Item("b", 3, 1), Item("huge", 12, 50)]))
    assert advise(plan, 5.5, ["b"])[:3] == ("a", 0.75, False)
    assert advise(plan, 2.9)[:3] == (None, None, False)
    assert advise(plan, 12)[:3] == ("huge", 1, True)
    assert advise(plan, 11, ["a", "b"])[:3] == (None, None, False)


def test_a_repeated_item_is_named_once_for_each_use():
    plan = Exact().plan(Instance(10, Item("plank", [1, 5], 1).copies(3)))
    assert [advise(plan, 5, ["plank"] * k).item for k in range(4)] == ["plank", "plank #2", "plank #3", None]


def test_it_stops_exactly_where_nothing_is_to_be_gained():
    stops = 0
    for seed in range(36):
        instance = staked_instance(seed)
        plan = Exact().plan(instance)
        for remaining in np.linspace(0, instance.capacity, 5)[1:] if instance.table.stops else ():
            state = instance.table.state(*instance.table.locate(State(remaining)))
            advice = advise(plan, state.remaining)
            assert (advice.item is None) == (brute_force(instance, state=state) <= 1e-12)
            stops += advice.passed is not None
    assert stops > 3


def test_it_plans_again_at_the_plans_own_price_for_risk():
    # Only the price tells that a risk of 30% is too much. With a fresh limit of 40% it would be taken.
    items = [Item("first", {5: 0.7, 20: 0.3}, 100), Item("second", {2: 0.7, 20: 0.3}, 1), Item("safe", 1, 0.5)]
    plan = Greedy().plan(Instance(10, items, max_overrun=0.4))
    advice = advise(plan, 3, ["first"])
    assert (advice.item, advice.replanned) == ("safe", True)
    advice = advise(plan, 2.5, ["first", "safe"])
    assert advice.item is None and advice.passed[:3] == ("second", pytest.approx(0.7), pytest.approx(0.3))
