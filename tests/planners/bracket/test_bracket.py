import tracemalloc
from statistics import median

import numpy as np
import pytest

import skp_env
from planners import Auto, Bracket, Budget, Exact, Greedy, evaluate
from planners.bracket import best
from planners.run import Watcher, watch
from skp_env import Instance, Item, State


@pytest.mark.parametrize(("epsilon", "most"), [(0.5, 1000), (0.1, 10_000)])
def test_certifies_the_papers_instance_from_few_samples(epsilon, most):
    plans = [Bracket(epsilon=epsilon, delta=0.2, seed=seed).plan(skp_env.load("paper")) for seed in range(5)]
    assert all(plan.status == "certified" and plan.lower <= 4.42535 <= plan.upper for plan in plans)
    assert median(plan.samples for plan in plans) <= most


def test_memory_does_not_grow_with_the_samples():
    def peak(samples):
        tracemalloc.start()
        plan = Bracket(epsilon=1e-6).plan(skp_env.load("paper"), budget=Budget(samples=samples))
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert plan.samples > 0.7 * samples
        return used

    peak(100)
    assert peak(8_000_000) < 1.5 * peak(1_000_000)


@pytest.mark.parametrize("name", ["near-14", "heavy-14"])
def test_a_small_budget_gives_a_good_policy(name):
    instance = skp_env.load(name)
    plans = [Bracket(delta=0.2, seed=seed).plan(instance, budget=Budget(samples=1000)) for seed in range(3)]
    assert median(evaluate(plan.policy, instance).mean for plan in plans) >= 0.98 * Exact().plan(instance).lower
    assert plans[0].note == "Stopped at the budget of 1,000 samples."


def test_stops_by_itself_when_samples_cannot_help(monkeypatch):
    monkeypatch.setattr(best, "LARGE_TABLE", best.SMALL_TABLE._replace(work=4e8))
    plan = Bracket().plan(skp_env.load("heavy-50"))
    assert plan.status == "stopped" and plan.note.startswith("More samples cannot help") and plan.samples < 1e8


def test_nothing_uncertain_needs_no_sample():
    plan = Bracket().plan(Instance(6.5, [Item(str(size), size, size) for size in (1, 2, 4)]))
    assert (plan.status, plan.samples, plan.lower) == ("certified", 0, pytest.approx(6))


@pytest.mark.parametrize(
    ("name", "ratio"),
    [("near-50", 0.995), ("near-200", 0.997), ("heavy-50", 0.968), ("heavy-200", 0.984), ("heavy-1000", 0.995)],
)
def test_known_model(name, ratio):
    """The default effort leaves the gaps of docs/results/known-model.md."""
    instance = skp_env.load(name)
    plan = Bracket(known_model=True).plan(instance)
    assert plan.lower / plan.upper >= ratio and plan.samples == 0
    assert name != "heavy-50" or plan.lower == pytest.approx(459.1, abs=0.1)
    played = evaluate(plan.policy, instance, episodes=4000)
    assert plan.lower <= played.mean + 2 * (played.high - played.mean)
    assert played.low <= plan.upper


def test_an_interrupt_keeps_the_best_so_far():
    def report(point):
        watcher.interrupted = point.samples > 200

    watcher = Watcher(report)
    with watch(watcher):
        plan = Bracket(epsilon=1e-6).plan(skp_env.load("paper"))
    assert (plan.status, plan.note) == ("stopped", "Interrupted.") and 3 < plan.lower < 4.42535 < plan.upper


def beside_greedy(instance, state=None):
    plan = Auto(gap=0.02).plan(instance, state)
    ours, greedy = (evaluate(each.policy, instance, state, episodes=400) for each in (plan, Greedy().plan(instance)))
    assert ours.mean >= greedy.mean
    assert 0.98 * plan.upper <= plan.lower <= ours.high + (ours.high - ours.mean) and ours.low <= plan.upper
    return plan


def test_auto_with_millions_of_ticks_and_hundreds_of_sizes():
    rng = np.random.default_rng(0)
    items = [Item(str(k), rng.integers(1e5, 1e6, 300), rng.uniform(1, 5)) for k in range(40)]
    beside_greedy(Instance(9e6, items))


def test_auto_does_not_waste_the_capacity_on_thousands_of_short_items():
    rng = np.random.default_rng(0)
    plan = beside_greedy(Instance(5000, [Item(str(k), rng.lognormal(0, 0.5, 4), 1) for k in range(5000)]))
    assert plan.lower > 4500


def test_auto_from_mid_episode():
    beside_greedy(skp_env.load("near-200"), State(700, ["i3", "i150"]))


def test_the_theme_park(public):
    columns = {"item_column": "attraction_name", "size_column": "wait_minutes_actual_avg"}
    instance = skp_env.load(
        public / "theme-park" / "waits.csv", capacity=240, reward=1, skip_incomplete=True, **columns
    )
    plan = Auto().plan(instance)
    assert 0.98 * plan.upper <= plan.lower <= 8.6525 and plan.upper >= 8.652
