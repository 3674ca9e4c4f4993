"""`auto` on the shapes that plain windows and prices do badly on, and how far it goes."""

from dataclasses import replace

import numpy as np
import pytest

import skp_env
from planners import Auto, Budget, Exact, evaluate
from planners.exact.solution import Cost
from planners.run import Watcher, watch
from planners.solving import PROVING, copies, known, weighty
from planners.solving.bounds import Bounds
from planners.solving.moments import Moments
from skp_env import Instance, Item, State
from tests.reference import model_of, never

SMALL = Cost(1e8, 1e7, 1e5)


def with_long_shot(count, capacity):
    items = [Item(f"i{k}", [1, 2], 1 + k / count) for k in range(count)]
    return Instance(capacity, [Item("long shot", [1, 5 * capacity], capacity), *items])


def test_a_long_shot_is_kept_for_the_end():
    instance = with_long_shot(300, 100)
    plan = Auto(gap=0.005).plan(instance)
    assert plan.status == "certified" and plan.lower > 173
    assert plan.policy.next_item(100) == "i299"
    assert plan.policy.next_item(1, [f"i{k}" for k in range(234, 300)]) == "long shot"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("stakes", [{}, {"overrun_cost": 15, "overtime_rate": 0.02}])
def test_weighty_items_are_found(seed, stakes):
    instance = skp_env.load(skp_env.generate(100, "weighty", seed), **stakes)
    plan = Auto(gap=0.015).plan(instance)
    scored = evaluate(plan.policy, instance, episodes=2000)
    assert plan.status == "certified" and plan.lower < 2 * scored.high - scored.mean


def test_without_a_table_a_long_shot_still_goes_last():
    model = model_of(with_long_shot(3000, 2000))
    bounds = Bounds(model, SMALL, never, in_blocks=False)
    bounds.try_flags()
    assert bounds.recipe is None and bounds.gap < 0.02 * bounds.upper
    assert Moments(model).earned(model.by_ratio()) < 0.8 * bounds.upper
    assert weighty.weighty_items(model) == [0]


def test_flaky_items_go_by_their_risk():
    plan = Auto().plan(skp_env.generate(300, "flaky"))
    assert plan.lower == pytest.approx(plan.upper, rel=1e-4)


def test_effort_follows_the_request(monkeypatch):
    monkeypatch.setattr(known, "PROVING", replace(PROVING, limit=SMALL))
    instance = skp_env.generate(24, "near", 1)
    quick, asked = Auto().plan(instance), Auto(gap=1e-4).plan(instance)
    assert quick.status == "stopped" and "--gap" in quick.note and "--max-seconds" in quick.note
    assert quick.lower <= asked.lower < asked.upper < quick.upper and "--max-seconds" in asked.note
    assert len(asked.trace) > len(quick.trace) > 2
    timed = Auto(gap=0.999 * (1 - asked.lower / asked.upper)).plan(instance, budget=Budget(seconds=600))
    assert timed.status == "certified"


@pytest.mark.parametrize("options", [{}, {"max_overrun": 0.1}])
def test_an_interruption_at_any_report_leaves_true_bounds(options, monkeypatch):
    monkeypatch.setattr(known, "PROVING", replace(PROVING, limit=SMALL))
    monkeypatch.setattr(Bounds, "solve_exactly", lambda _: False)
    instance = skp_env.load(skp_env.generate(10, "weighty", 1), **options)
    optimum = Exact().plan(instance)
    whole_search = []
    with watch(Watcher(whole_search.append)):
        assert Auto(gap=1e-6).plan(instance).note != "Interrupted."
    # The last point is reported by the finished plan.
    assert len(whole_search) >= 3
    for reports in range(1, min(len(whole_search), 4)):
        points = []

        def report(point, points=points, reports=reports):
            points.append(point)
            watcher.interrupted = len(points) >= reports

        with watch(Watcher(report)) as watcher:
            plan = Auto(gap=1e-6).plan(instance)
        assert plan.lower <= evaluate(plan.policy, instance).mean and optimum.lower <= plan.upper
        assert plan.note == "Interrupted."


def test_a_spent_budget_names_its_flag():
    plan = Auto().plan(skp_env.load("heavy-50"), budget=Budget(seconds=0))
    assert plan.lower < 459 and plan.upper > 474 and "larger --max-seconds" in plan.note


def many_copies(capacity, **options):
    items = Item("a", np.arange(0, 199), 3).copies(3000) + Item("b", np.arange(2, 400, 2), 7).copies(3000)
    instance = Instance(capacity, items, **options)
    assert instance.table.kinds is not None
    return instance


@pytest.mark.parametrize("options", [{}, {"overrun_cost": 5}])
def test_copies_that_no_episode_reaches_are_left_out(options):
    instance = many_copies(500, **options)
    few = Instance(500, instance.items[:60] + instance.items[3000:3060], **options)
    assert np.count_nonzero(~copies.out_of_reach(instance.table, *instance.table.locate(None))) < 100
    for state in None, State(300, ["a", "b", "b"]):
        plan = Auto().plan(instance, state)
        assert plan.status == "exact" and plan.lower == pytest.approx(Exact().plan(few, state).lower)


def test_so_they_are_under_a_limit_on_overruns():
    instance = many_copies(100, max_overrun=0.2)
    plan = Auto(gap=0.2).plan(instance)
    few = Exact().plan(Instance(100, instance.items[:20] + instance.items[3000:3020], max_overrun=0.2))
    assert (plan.lower, plan.upper) == pytest.approx((few.lower, few.upper), rel=1e-3)


def test_one_item_of_each_kind_gives_the_bounds_of_all():
    instance = many_copies(800_000)
    multiplied_out, plan = Bounds(model_of(instance), SMALL, never), Auto(gap=0.05).plan(instance)
    assert copies.too_many(instance.table, copies.out_of_reach(instance.table, *instance.table.locate(None)))
    assert (plan.lower, plan.upper) == pytest.approx((multiplied_out.lower.value, multiplied_out.upper), rel=1e-4)
    assert plan.policy.next_item(800_000, ["b"]) == instance.items[3001].name


def test_the_best_of_too_many_copies_still_get_a_table(monkeypatch):
    instance, state = many_copies(500, overrun_cost=5), State(500, ["b"])
    optimum = Auto().plan(instance, state).lower
    monkeypatch.setattr(copies, "too_many", lambda *_: True)
    plan = Auto().plan(instance, state)
    assert plan.lower == pytest.approx(optimum) and plan.upper > optimum
