"""Every path to a plan on a known model: its policy is played by `tests.reference`, and checked against the plan.

Limits and thresholds are lowered, so that small instances take the paths that are meant for huge ones.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from planners import Auto, Budget, PlugIn
from planners.exact import dense
from planners.exact.solution import Cost
from planners.solving import PROVING, blocks, copies, known
from planners.solving.bounds import Bounds
from planners.solving.classes import AllPolicies, Chains, Window
from skp_env import Instance, Item, State
from skp_env.problem import tabulate
from tests.reference import outcome

OPTIONS = [
    {},
    {"overrun_cost": 4},
    {"overtime_rate": 0.5, "overrun_pays": True},
    {"max_risk": 0.4, "setup": 1},
    {"max_overrun": 0.1},
    {"max_overrun": 0.3, "overrun_cost": 1, "overrun_pays": True},
]


def drawn(seed, scale=1):
    """Five different items, of which about three fit. The seed also picks one of OPTIONS."""
    rng = np.random.default_rng(seed)
    items = []
    for k in range(5):
        sizes = rng.choice(np.arange(1, 17), 2, replace=False) * scale
        chance = rng.uniform(0.2, 0.8)
        items.append(Item(f"i{k}", {sizes[0]: chance, sizes[1]: 1 - chance}, rng.uniform(1, 9)))
    return Instance(24 * scale, items, **OPTIONS[seed % len(OPTIONS)])


def with_copies(seed, count):
    """One item and `count` copies of two others, on millions of ticks. At most three fit, and a fourth may overrun."""
    rng = np.random.default_rng(seed)
    items = []
    for name, number in ("a", 1), ("b", count), ("c", count):
        items += Item(name, rng.integers(2_600_000, 6_000_000, 2), rng.uniform(1, 9)).copies(number)
    options = dict(OPTIONS[seed % len(OPTIONS)])
    if "overtime_rate" in options:
        options["overtime_rate"] /= 1e6
    return Instance(10_000_000, items, **options)


def best_known(instance, state=None):
    """The optimum. Under max_overrun, the best value among the optima at several prices that keep to the limit."""
    if instance.max_overrun is None:
        return outcome(instance, state=state)[0]
    values = [0.0]
    for price in 0, 4, 15, 1000:
        value, risk, _ = outcome(replace(instance, overrun_cost=(instance.overrun_cost or 0) + price), state=state)
        if risk <= instance.max_overrun:
            values.append(value + price * risk)
    return max(values)


def check(plan, instance, optimum, state=None):
    """Play the plan's policy, and hold its value and its chance of overrunning to what the plan says."""
    value, risk, _ = outcome(instance, plan.policy, state)
    assert plan.lower - 1e-9 <= value <= plan.upper + 1e-9
    assert optimum <= plan.upper + 1e-9
    assert risk <= (instance.max_overrun or 1) + 1e-12
    assert "crossed" not in plan.note
    if plan.status == "exact":
        assert plan.lower == plan.upper


@pytest.fixture
def no_exact_solver(monkeypatch):
    small = Cost(1e8, 3e5, 1e5)
    monkeypatch.setattr(Bounds, "solve_exactly", lambda _: False)
    monkeypatch.setattr(known, "PROVING", replace(PROVING, limit=small, limit_at_a_price=small))


@pytest.mark.parametrize("kind", ["counts", "lookup"])
def test_the_exact_paths(kind, monkeypatch):
    if kind == "lookup":
        monkeypatch.setattr(dense, "cost", lambda *_: Cost(np.inf, np.inf, np.inf))
    kinds = Counter()
    for seed in range(18):
        instance = drawn(seed)
        state = State(19, ["i1"]) if seed >= 12 else None
        plan = Auto().plan(instance, state)
        check(plan, instance, best_known(instance, state), state)
        assert plan.status == "exact" or instance.max_overrun
        kinds[plan.policy.kind] += 1
    assert kinds[kind] >= 15


CLASSES = {
    "window of 1": ("window", lambda model: Window(1, model.count)),
    "short window of 3": ("window", lambda model: Window(min(3, model.count), min(4, model.count))),
    "chains": ("chains", lambda model: Chains(2, model.count, by_reward=True)),
    "flags": ("chains", lambda model: Chains(1, model.count, flagged=(0,) if model.count > 1 else ())),
    "all policies": ("counts", AllPolicies.of),
}


@pytest.mark.parametrize("factor", [1, 2])
@pytest.mark.parametrize("name", CLASSES)
def test_each_class_of_table(name, factor, no_exact_solver, monkeypatch):
    kind, make_class = CLASSES[name]

    def try_only_this_class(bounds, *_):
        bounds.try_recipe((make_class(bounds.model), factor))

    for step in "try_first_window", "improve_policy":
        monkeypatch.setattr(Bounds, step, try_only_this_class)
    kinds = Counter()
    for seed in range(6 * factor, 6 * factor + 6):
        instance = drawn(seed)
        plan = Auto(gap=0.9).plan(instance)
        check(plan, instance, best_known(instance))
        kinds[plan.policy.kind] += 1
    assert kinds[kind]


def test_blocks(no_exact_solver, monkeypatch):
    def try_only_blocks(bounds, *_):
        small = np.arange(1, bounds.model.count)
        bounds.lower = blocks.solve_blocks(bounds.model, np.array_split(small, 2), [0], 1, 2, bounds.halted)

    monkeypatch.setattr(Bounds, "improve_policy", try_only_blocks)
    monkeypatch.setattr(known, "_no_worse_than_greedy", lambda run, model, solved, *_: solved)
    for seed in 0, 1, 2, 3, 6, 7, 8, 9:
        instance = drawn(seed)
        plan = Auto(gap=0.9).plan(instance)
        check(plan, instance, best_known(instance))
        assert plan.policy.kind == "chains" and plan.lower > 0


@pytest.mark.parametrize("scale", [1, 1_000_003])
def test_the_whole_search_by_tables(scale, no_exact_solver):
    for seed in range(20, 26):
        instance = drawn(seed, scale)
        # One size is a tick off, so that the large sizes have no common divisor and need a coarse grid.
        instance = replace(instance, items=[*instance.items[:4], Item("odd", [3 * scale + 1, 9 * scale], 5)])
        check(Auto().plan(instance), instance, best_known(instance))


@pytest.mark.parametrize("path", ["exact", "tables", "by kind"])
def test_many_copies(path, monkeypatch, request):
    monkeypatch.setattr(tabulate, "_SHARED_FROM", 1)
    if path == "tables":
        request.getfixturevalue("no_exact_solver")
    if path == "by kind":
        monkeypatch.setattr(copies, "too_many", lambda *_: True)
    kinds = Counter()
    for seed in range(9):
        instance = with_copies(seed, 60)
        # The state has used a copy from the middle, which is not the one that the policy would have begun with.
        state = State(8_000_000, [instance.items[3].name]) if seed >= 6 else None
        assert copies.out_of_reach(instance.table, *instance.table.locate(state)).sum() > 100
        plan = Auto().plan(instance, state)
        check(plan, instance, best_known(with_copies(seed, 4), state), state)
        kinds[plan.policy.kind] += 1
    assert path != "exact" or kinds["lookup"] >= 6


@pytest.mark.parametrize("options", [{"max_overrun": 0.01}, {"overrun_cost": 1}, {}])
def test_copies_that_never_fit_do_not_change_the_policy(options):
    """b comes first. If it is short then a is sure to fit, and otherwise the other b is: (11 + 10) / 2."""
    sizes = {"a": [5_100_001, 5_100_003], "b": [4_850_003, 4_950_001]}
    rewards = {"a": 6, "b": 5}
    items = [Item("a", sizes["a"], 6), *Item("b", sizes["b"], 5).copies(2)]
    items += Item("huge", 20_000_000 + np.arange(1001), 1).copies(1001)
    instance = Instance(10_000_000, items, **options)
    assert instance.table.kinds is not None
    plan = Auto().plan(instance)

    def play(left, used):
        name = plan.policy.next_item(left, used)
        if name is None:
            return 0.0
        assert max(sizes[name[0]]) <= left
        return rewards[name[0]] + np.mean([play(left - size, [*used, name]) for size in sizes[name[0]]])

    assert (plan.status, plan.lower, play(10_000_000, [])) == ("exact", pytest.approx(10.5), 10.5)


@pytest.mark.parametrize("seed", [4, 5, 10, 11])
def test_a_search_under_a_limit_that_has_no_time_still_takes_what_is_safe(seed):
    instance = drawn(seed)
    plan = Auto().plan(instance, budget=Budget(seconds=0))
    check(plan, instance, best_known(instance))
    assert plan.lower > 1


def test_plug_in_comes_close_from_many_draws():
    for seed in range(6):
        instance = drawn(seed)
        value, risk, _ = outcome(instance, PlugIn().plan(instance).policy)
        assert value >= 0.97 * best_known(instance)
        assert risk <= (instance.max_overrun or 1) + 0.01


def changed(instance, seed, reward_scale=1, size_scale=1):
    """The instance with its items renamed, reordered and scaled, and with two more that can never fit."""
    items = []
    for k in np.random.default_rng(seed).permutation(len(instance.items)):
        item = instance.items[k]
        sizes = dict(zip(item.size.values * size_scale, item.size.probabilities, strict=True))
        items.append(Item(f"job #{len(items) + 1}", sizes, item.reward.expectation() * reward_scale))
    if not instance.overrun_pays:
        items.insert(2, Item("huge", [25 * size_scale, 99 * size_scale], 1000 * reward_scale))
        items.insert(0, Item("vast", 1000 * size_scale, reward_scale))
    scales = {"overrun_cost": reward_scale, "overtime_rate": reward_scale / size_scale, "setup": size_scale}
    options = {key: getattr(instance, key) * scale for key, scale in scales.items() if getattr(instance, key)}
    return replace(instance, capacity=instance.capacity * size_scale, items=items, **options)


@pytest.mark.parametrize("path", ["exact", "tables"])
def test_names_order_scales_and_items_that_never_fit_change_nothing(path, request):
    if path == "tables":
        request.getfixturevalue("no_exact_solver")
    for seed in range(30, 36):
        instance = drawn(seed)
        plain = Auto().plan(instance)
        for reward_scale, size_scale in (1, 1), (1e-9, 0.25), (3e7, 1000):
            plan = Auto().plan(changed(instance, seed, reward_scale, size_scale))
            bounds = (plan.lower / reward_scale, plan.upper / reward_scale)
            assert bounds == pytest.approx((plain.lower, plain.upper), rel=1e-6), (seed, reward_scale)
            assert plan.status == plain.status
