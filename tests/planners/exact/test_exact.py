import math
from itertools import product

import numpy as np
import pytest

import planners
import skp_env
from planners import Budget, Exact
from planners.exact import certain, dense, reachable
from planners.exact.solution import Cost, grouped
from planners.problem import Model
from skp_env import InputError, Instance, Item, State
from skp_env.base import threads
from tests.reference import brute_force, model_of, never, random_instance


@pytest.mark.parametrize("path", [dense, reachable])
def test_each_path_agrees_with_brute_force(path, monkeypatch):
    monkeypatch.setattr(reachable, "_CHUNK", 5)
    monkeypatch.setattr(threads, "_LEAST_WORK", 2000)
    for seed in range(150):
        instance = random_instance(seed, 6)
        value, policy = path.solve(*grouped(model_of(instance)), never)
        assert [value, brute_force(instance, policy)] == pytest.approx([brute_force(instance)] * 2), seed


@pytest.mark.parametrize("seed", range(30))
def test_both_ways_to_solve_certain_sizes_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(0, 30, 9)
    rewards = sizes + 5 if seed % 2 else rng.integers(0, 20, 9)
    model = model_of(Instance(60, [Item(str(k), *pair) for k, pair in enumerate(zip(sizes, rewards, strict=True))]))
    best = max(rewards @ take for take in product([0, 1], repeat=9) if sizes @ take <= 60)
    ranked = model.select(model.by_ratio())
    for chosen in certain._by_table(ranked, never), certain._by_list(ranked, never, math.inf):
        assert ranked.gains[chosen].sum() == best and ranked.sizes[chosen].sum() <= ranked.capacity


@pytest.mark.parametrize(("name", "optimum"), [("paper", 4.4254), ("near-14", 136.4524), ("heavy-14", 177.3630)])
def test_known_optima(name, optimum):
    plan = Exact().plan(skp_env.load(name))
    assert plan.lower == plan.upper == pytest.approx(optimum, abs=5e-5)


def test_the_path_is_chosen_by_the_instance():
    rng = np.random.default_rng(0)
    cases = {
        "everything fits": Instance(500, [Item(str(k), [1, 2], k) for k in range(200)]),
        "all sizes are certain": Instance(100, [Item(str(k), rng.random(), rng.random()) for k in range(1000)]),
        "dense table, identical items counted": Instance(80, Item("a", [1, 3], 2).copies(300)),
        "reachable states": Instance(3, [Item(str(k), 1 + rng.random(2), rng.random()) for k in range(70)]),
    }
    for path, instance in cases.items():
        plan = Exact().plan(instance)
        assert plan.note == f"Solved exactly: {path}."
        assert planners.evaluate(plan.policy, instance).mean == pytest.approx(plan.lower)


def test_duplicates_need_no_memory():
    assert Exact().plan(Instance(26, Item("a", 1, 1).copies(52))).lower == 26


def test_the_table_is_optimal_off_its_own_path_too():
    instance = skp_env.load("adaptive")
    policy = Exact().plan(instance).policy
    for state in State(13.5, ["a"]), State(19, ["e", "f"]), State(7):
        assert brute_force(instance, policy, state) == pytest.approx(brute_force(instance, state=state))


@pytest.mark.parametrize("name", ["near-50", "near-1000"])
def test_what_will_not_fit_is_refused_with_the_estimate_and_the_way_out(name):
    with pytest.raises(InputError, match=r"needs (about .* GB|more memory).*Bracket"):
        Exact().plan(skp_env.load(name))


def test_twenty_items_at_200_ticks_are_within_the_limit():
    model, starts = grouped(model_of(skp_env.load(skp_env.generate(20, "near", 1), capacity=200)))
    assert dense.cost(model, starts).within(Cost(1e9, 1e11, math.inf))


@pytest.mark.parametrize("seed", range(20))
def test_the_estimate_of_reachable_states_is_from_above(seed, monkeypatch):
    model, starts = grouped(model_of(skp_env.load(skp_env.generate(9, "near", seed), capacity=60 + seed)))
    layers, grow = [], reachable._grow
    monkeypatch.setattr(reachable, "_grow", lambda *args: layers.append(grow(*args)) or layers[-1])
    reachable.solve(model, starts, never)
    assert 40 * sum(len(layer.left) for layer in layers) <= reachable.cost(model, starts).bytes


@pytest.mark.parametrize("remaining", [0, 1])
def test_the_estimate_counts_the_sets_of_items_that_may_take_no_room(remaining):
    items = [copy for k in range(6) for copy in Item(f"{k}", [0, 1, 5], 1 + k).copies(3)]
    table = Instance(10, items).table
    model, starts = grouped(Model.at_state(table, *table.locate(State(remaining))))
    # Every count of every kind can be reached with all the room still left.
    assert reachable.cost(model, starts).bytes >= 40 * 4**6


def test_out_of_time_it_returns_true_bounds():
    plan = Exact().plan(skp_env.load("near-14"), budget=Budget(seconds=0))
    assert plan.status == "stopped" and plan.lower <= 136.45 < 136.46 <= plan.upper
