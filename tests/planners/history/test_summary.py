from dataclasses import replace

import numpy as np
import pytest

import skp_env
from planners import AdaptiveGreedy, Auto, Exact, Greedy, evaluate
from planners.bounds_text import down, up
from planners.evaluation.estimates import chance_limits
from planners.history.folds import Folds
from planners.history.summary import summarise
from planners.history.validation import cross_validate, unrounded_upper
from skp_env import Instance, Item
from skp_env.problem.item import Outcomes
from tests.planners.history.logs import lognormal_log


def logged(name, sizes, rewards, weights=None, **more):
    return Item(name, outcomes=Outcomes(sizes, rewards, weights, logged=True, **more))


def test_the_summary_by_hand():
    summary = summarise(Exact().plan(Instance(2, [Item("A", [1, 3], 10), Item("B", 2, 4), Item("C", 1.5, 4.5)])))
    assert (summary.first_item, summary.value, summary.margin, summary.spread) == ("A", 5, 0, (0, 10))
    assert (summary.evaluation.overflow, summary.evaluation.overtime) == (0.5, 0.5)
    assert (summary.greedy, summary.gain, summary.validated, summary.unrounded_upper) == (5, 0, None, None)


def test_greedy_is_held_to_the_same_limit():
    instance = Instance(2, [Item("A", [1, 3], 10), Item("B", 2, 4)], max_overrun=0.1)
    summary = summarise(Exact().plan(instance))
    assert (summary.value, summary.greedy, summary.evaluation.overflow) == (4, 4, 0)


def test_what_there_was_no_time_for_is_named():
    summary = summarise(Greedy().plan(skp_env.load("workout", resolution=2)), halted=lambda: True)
    assert summary.skipped == ("cross-validation", "the bound without rounding") and summary.margin > 0


def test_greedy_is_left_out_rather_than_compared_with_half_a_search():
    plan = Greedy().plan(lognormal_log(8, 4, 0.5, max_overrun=0.1))
    assert summarise(plan).gain == 0
    hurried = summarise(plan, halted=lambda: True)
    assert hurried.greedy is None and hurried.skipped[0] == "the comparison with greedy"


def test_a_slow_policy_on_hundreds_of_items_is_scored_on_few_episodes_once_time_is_up():
    plan = AdaptiveGreedy().plan(skp_env.generate(300, "near"))
    hurried = summarise(plan, halted=lambda: True)
    assert 2 <= hurried.evaluation.episodes < 100 and hurried.greedy == pytest.approx(hurried.value, rel=0.05)


def test_the_cost_of_rounding_is_reported():
    size = {"distribution": "uniform", "low": 4.9, "high": 5}
    instance = Instance(10, Item("a", size, 4.9).copies(2), resolution=0.3)
    assert unrounded_upper(Greedy().plan(instance)) == pytest.approx(9.8)
    assert unrounded_upper(Exact().plan(replace(instance, max_overrun=0.1))) >= 9.8


def test_few_rows_promise_too_much_and_cross_validation_does_not():
    rng = np.random.default_rng(0)
    truth = [(f"t{k}", np.arange(1, 20), rng.uniform(8, 12) * np.array([0.2, 1, 1.8])) for k in range(1100)]
    rows = [(name, rng.choice(sizes), rng.choice(rewards)) for name, sizes, rewards in truth for _ in range(3)]
    plan = Greedy().plan(skp_env.from_rows(rows, capacity=1500))
    promised = evaluate(plan.policy, plan.instance, episodes=200).mean
    fresh = evaluate(plan.policy, Instance(1500, [Item(*item) for item in truth]), episodes=200).mean
    assert promised > 1.4 * fresh
    assert cross_validate(plan, promised).value == pytest.approx(fresh, rel=0.1)


def test_with_many_rows_the_promise_holds():
    plan = Auto().plan(lognormal_log(10, 3000, 0.4))
    assert cross_validate(plan, plan.lower).value == pytest.approx(plan.lower, rel=0.01)


def test_a_held_out_row_counts_by_its_weight():
    items = [logged(f"i{k}", [1, 1, 1], [0, 0, 8], [0.125, 0.125, 0.75]) for k in range(300)]
    splits = list(Folds(Instance(300, items)).split(np.random.default_rng(0)))
    assert np.mean([held_out.gains for _, held_out in splits]) == pytest.approx(6, rel=0.02)
    for training, held_out in splits:
        assert training.gains == pytest.approx(np.where(held_out.gains == 8, 0, 8 * 6 / 7))


def test_a_fold_knows_only_its_own_rows():
    item = logged("a", [2, 6], [3, 3], observed_rewards=np.array([1.0, 5.0]))
    instance = Instance(9, [*item.copies(2), Item("b", [1, 4], 2)], max_risk=0.1, setup=1)
    seen = set()
    for training, held_out in Folds(instance).split(np.random.default_rng(0)):
        seen.add((*training.needs / training.per_unit, *training.gains, *held_out.gains))
    assert seen == {(3, 3, 5, 3, 0, 3, 0, 1, 1, 0, 5, 0, 5, 1, 1), (7, 7, 5, 0, 3, 0, 3, 1, 1, 1, 0, 1, 0, 1, 1)}


def test_a_limit_kept_on_few_rows_is_not_kept_on_others():
    plan = Exact().plan(lognormal_log(6, 3, 0.6, max_overrun=0))
    assert cross_validate(plan, plan.lower).overflow > 0.05


def test_a_chance_that_was_never_seen_has_an_upper_limit():
    assert chance_limits(0, 400) == pytest.approx((0, 1 - 0.025 ** (1 / 400)))
    assert chance_limits(0.5, 10) == pytest.approx((0.1871, 0.8129), abs=1e-4)


def test_bounds_are_printed_outwards():
    assert (down(4.4253516), up(4.4253516), down(0.1), up(0.1)) == ("4.42535", "4.42536", "0.1", "0.1")
    assert (down(13549094.5), up(13549094.5), down(0), up(1e-9)) == ("13549000", "13549100", "0", "1e-09")
