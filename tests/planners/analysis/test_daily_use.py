from itertools import permutations

import numpy as np
import pytest

import skp_env
from planners import Auto, Exact, Greedy, OpStoK, evaluate
from planners.analysis.advice import advise, on_plan
from planners.analysis.bounds_text import down, up
from planners.analysis.order import good_order
from planners.analysis.summary import fixed_order, summarise
from planners.analysis.validation import cross_validate, unrounded_upper
from planners.evaluation.orders import order_lower_bound
from skp_env import Instance, Item, State, StochasticKnapsackEnv
from tests.reference import brute_force, model_of, order_value, random_instance


@pytest.fixture(scope="module")
def large():
    return Auto(gap=0.006).plan(skp_env.load("near-50"))


def test_every_state_that_the_policy_reaches_is_on_the_plan(large):
    paper = skp_env.load("paper")
    for plan in large, OpStoK().plan(paper), Greedy().plan(paper), Auto(gap=0.1).plan(skp_env.load("heavy-50")):
        env = StochasticKnapsackEnv(plan.instance)
        for seed in range(3):
            (observation, _), ended = env.reset(seed=seed), False
            while not ended:
                assert on_plan(plan, *plan.instance.table.locate(env.state))
                observation, _, ended, _, _ = env.step(plan.policy.predict(observation)[0])


def test_a_departure_is_planned_again(large):
    instance, worst = large.instance, large.instance.items[large.policy.order[-1]]
    state = State(instance.capacity - worst.size.low, [worst.name])
    fresh, advice = Auto().plan(instance, state), advise(large, state.remaining, state.used)
    assert evaluate(large.policy, instance, state).mean < 0.99 * fresh.lower
    assert advice.replanned and advice.item == fresh.policy.next_item(state.remaining, state.used)


def test_advice_for_any_remaining_capacity():
    plan = Exact().plan(Instance(10, [Item("a", {4: 0.75, 9: 0.25}, 5), Item("b", 3, 1), Item("huge", 12, 50)]))
    assert advise(plan, 5.5, ["b"]) == ("a", 0.75, False)
    assert advise(plan, 2.9) == (None, None, False)
    assert advise(plan, 12) == ("huge", 1, True)
    assert advise(plan, 11, ["a", "b"]) == (None, None, False)


def test_a_repeated_item_is_named_once_for_each_use():
    plan = Exact().plan(Instance(10, Item("plank", [1, 5], 1).copies(3)))
    assert [advise(plan, 5, ["plank"] * k).item for k in range(4)] == ["plank", "plank #2", "plank #3", None]


def test_adapting_beats_the_best_fixed_order():
    small = Instance(1, [Item("a", [0.2, 0.6], 1), Item("b", 0.8, 1), Item("c", [0.4, 0.9], 1)])
    assert fixed_order(Exact().plan(small))[1:] == (1.5, 1.75, 0.25)
    adaptive = skp_env.load("adaptive")
    assert brute_force(adaptive) >= 1.1 * max(order_value(adaptive, names) for names in permutations("abcdef"))


def test_the_order_of_few_items_is_the_best_of_all():
    for seed in range(40):
        instance = random_instance(seed, 5)
        found = fixed_order(Greedy().plan(instance))
        assert sorted(found.order) == sorted(instance.table.names)
        assert found.value == pytest.approx(order_value(instance, found.order))
        if instance.max_risk is None:
            assert found.value == pytest.approx(max(order_value(instance, each) for each in permutations(found.order)))


def test_the_order_of_many_items_improves_on_the_ratio():
    model = model_of(skp_env.load("heavy-14"))
    assert order_lower_bound(model, good_order(model)) > 1.01 * order_lower_bound(model, model.by_ratio())


def test_an_order_is_valued_on_fine_ticks_too():
    rng = np.random.default_rng(0)
    instance = Instance(2, [Item(str(k), rng.random(60 if k == 0 else 3).round(7), k + 1) for k in range(5)])
    found, model = fixed_order(Greedy().plan(instance)), model_of(instance)
    truth = order_value(instance, found.order)
    assert found.value == pytest.approx(truth, rel=0.02)
    assert 0.99 * truth < order_lower_bound(model, np.array(found.order, int)) <= truth + 1e-9


def test_the_summary_by_hand():
    summary = summarise(Exact().plan(Instance(2, [Item("A", [1, 3], 10), Item("B", 2, 4), Item("C", 1.5, 4.5)])))
    assert (summary.first_item, summary.value, summary.spread, summary.overflow) == ("A", 5, (0, 10), 0.5)
    assert (summary.greedy, summary.gain, summary.cross_validated, summary.unrounded_upper) == (5, 0, None, None)


def test_the_cost_of_rounding_is_reported():
    size = {"distribution": "uniform", "low": 4.9, "high": 5}
    assert unrounded_upper(Instance(10, Item("a", size, 4.9).copies(2), resolution=0.3)) == pytest.approx(9.8)


def test_few_rows_promise_too_much_and_cross_validation_does_not():
    promised, validated, fresh = [], [], []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        truth = [(f"t{k}", np.arange(1, 20), rng.uniform(8, 12) * np.array([0.2, 1, 1.8])) for k in range(200)]
        rows = [(name, rng.choice(sizes), rng.choice(rewards)) for name, sizes, rewards in truth for _ in range(3)]
        log = skp_env.from_rows(rows, capacity=600)
        plan = Auto(gap=0.02).plan(log)
        promised.append(plan.lower)
        validated.append(cross_validate(log))
        fresh.append(evaluate(plan.policy, Instance(600, [Item(*item) for item in truth]), episodes=200).mean)
    assert np.mean(promised) > 1.4 * np.mean(fresh)
    assert np.mean(validated) == pytest.approx(np.mean(fresh), rel=0.1)


def test_bounds_are_printed_outwards():
    assert (down(4.4253516), up(4.4253516), down(0.1), up(0.1)) == ("4.42535", "4.42536", "0.1", "0.1")
    assert (down(13549094.5), up(13549094.5), down(0), up(1e-9)) == ("13549000", "13549100", "0", "1e-09")
