import itertools
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import binom

import skp_env
from planners.booking import book, search, sieve, solver
from planners.run import Watcher, watch
from skp_env import InputError, Instance, Item
from tests.planners.booking import brute

DAY = Instance(10, [Item("hip", [4, 8], 6), Item("knee", [3, 5], 4), Item("eye", 2, 1.5)], max_overrun=0.25)


def check_against_brute_force(seed):
    instance = brute.random_instance(seed)
    must = [item.name for item in instance.items[: max(seed % 4 - 1, 0)]]
    best = brute.best_value(instance, must)
    if best is None:
        with pytest.raises(InputError, match="cannot be booked"):
            book(instance, must)
        return
    found = book(instance, must)
    value, overrun, overtime = brute.figures(instance, found.items)
    assert found.status == "exact" and set(must) <= set(found.items) and brute.allowed(instance, overrun)
    assert [found.value, found.upper, value] == pytest.approx([best] * 3, abs=1e-8)
    assert [found.overrun, found.overtime] == pytest.approx([overrun, overtime], abs=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_the_list_is_the_best_of_all(seed):
    check_against_brute_force(seed)


@pytest.fixture
def crude(monkeypatch):
    """No list to start from, and every grid and table so small that all rounding and merging comes into play."""
    monkeypatch.setattr(solver, "offer_good_lists", lambda *_: None)
    for name, value in {"_GRAINS": 12, "_EXACT_BELOW": 12, "_BOUND_ROWS": 3, "_TAIL_ENTRIES": 60, "_BATCH": 3}.items():
        monkeypatch.setattr(search, name, value)
    monkeypatch.setattr(search, "_SIEVE_AFTER", 0)
    monkeypatch.setattr(sieve, "_GRAINS", 300)
    monkeypatch.setattr(sieve, "_FREQUENCIES", 8)


@pytest.mark.parametrize("seed", range(100, 118))
def test_the_search_alone_finds_it_however_crude_its_tables(crude, seed):
    check_against_brute_force(seed)


@pytest.mark.parametrize("seed", range(200, 208))
def test_a_search_that_runs_out_of_work_keeps_true_bounds(crude, monkeypatch, seed):
    instance = brute.random_instance(seed)
    monkeypatch.setattr(solver, "DEFAULT_WORK", (8 + seed % 4 * 2) * 1e6)
    found, best = book(instance), brute.best_value(instance)
    assert found.value <= brute.figures(instance, found.items)[0] + 1e-9 <= best + 2e-9 <= found.upper + 3e-9


def test_a_day_worked_out_by_hand():
    # All three fit only as 4 + 3 + 2; hip and knee overrun half the time; hip and eye always fit.
    assert (book(DAY).items, book(DAY).value) == (["eye", "hip"], 7.5)
    found = book(replace(DAY, max_overrun=0.75, overrun_cost=1, overtime_rate=0.2))
    assert (found.items, found.overrun, found.overtime) == (["eye", "knee", "hip"], 0.75, (1 + 3 + 5) / 4)
    assert found.value == pytest.approx(11.5 - 0.75 - 0.45)
    assert found.starts == [("eye", 0, 0), ("knee", 2, 2), ("hip", 5, 7)]


@pytest.mark.parametrize("seed", range(3))
def test_of_lists_that_tie_the_safest_is_booked(seed):
    rng = np.random.default_rng(seed)
    items = [Item(f"i{k}", rng.integers(1, 12, 3).tolist(), 1 + k % 2) for k in range(7)]
    instance = Instance(25, items, max_overrun=0.6)
    found = book(instance)
    assert found.value - 1e-3 * found.overrun == pytest.approx(
        brute.best_value(replace(instance, overrun_cost=1e-3)), abs=1e-9
    )


def test_an_env_is_booked_like_its_instance():
    assert book(gym.make("StochasticKnapsack-v0", instance=DAY)) == book(DAY)


def test_thirty_items_are_proved_and_no_neighbour_is_better():
    instance = replace(skp_env.generate(30, "near", 3), max_overrun=0.1, overtime_rate=1)
    found = book(instance)
    assert found.status == "exact" and found.value == pytest.approx(brute.figures(instance, found.items)[0])
    for item in instance.items[:4]:
        value, overrun, _ = brute.figures(instance, set(found.items) ^ {item.name})
        assert value < found.value or not brute.allowed(instance, overrun)


def test_a_thousand_copies_get_the_binomial_answer_and_a_close_bound():
    found = book(Instance(600, Item("case", [1, 2], 1).copies(1000), max_overrun=0.1))
    count = max(n for n in range(300, 600) if binom.sf(600 - n, n, 0.5) <= 0.1)
    assert found.value == count and count <= found.upper < 1.01 * count and found.status == "certified"
    assert found.overrun == pytest.approx(binom.sf(600 - count, count, 0.5))
    assert found.starts[-1][1:] == tuple(count - 1 + binom.ppf([0.5, 0.9], count - 1, 0.5))


@pytest.mark.parametrize(("chance", "limit", "booked"), [(1e-30, 0, 0), (1e-30, 1e-31, 0), (1e-30, 1e-30, 1)])
def test_a_rare_overrun_is_not_lost(chance, limit, booked):
    items = [Item("safe", [1, 2], 1), Item("risky", {1: 1 - chance, 50: chance}, 5)]
    assert len(book(Instance(10, items, max_overrun=limit)).items) == 1 + booked


def test_an_item_past_the_capacity_is_booked_if_it_pays_for_its_overtime():
    found = book(Instance(10, [Item("long", 12.5, 9), Item("short", 4, 1)], overtime_rate=1))
    assert (found.items, found.value, found.overrun, found.overtime) == (["long"], 6.5, 1, 2.5)


def test_setup_counts_in_the_starts():
    assert book(replace(DAY, capacity=20, setup=1)).starts == [("eye", 0, 0), ("knee", 3, 3), ("hip", 7, 9)]


def test_booking_everything_comes_with_advice():
    flat = replace(DAY, max_overrun=None, overrun_cost=1)
    assert len(book(flat).items) == 3 and "overtime_rate" in book(flat).note
    assert book(replace(flat, capacity=15)).note == book(replace(flat, overrun_cost=100)).note == ""


def test_an_empty_list_is_explained():
    found = book(Instance(10, [Item("a", [1, 20], 1)], max_overrun=0.1))
    assert (found.items, found.value, found.status) == ([], 0, "exact") and "No item" in found.note


def test_a_repeated_must_takes_the_next_copy():
    instance = Instance(4, [*Item("eye", 2, 1).copies(3), Item("hip", 4, 9)], max_overrun=0)
    assert book(instance, ["eye", "eye"]).items == ["eye", "eye #2"]
    assert book(instance, "hip").items == ["hip"]


@pytest.mark.parametrize(
    ("instance", "arguments", "message"),
    [
        (DAY, {"must": ["hip", "knee", "eye"]}, r"'knee' cannot be booked beside 'hip' .* is 0.75 \(75%\)"),
        (replace(DAY, capacity=7), {"must": ["eye", "hip"]}, r"'hip' cannot be booked within .* is 0.5 "),
        (replace(DAY, capacity=4, max_overrun=0), {"must": ["knee"]}, r"'knee' .* with it is 0.5 "),
        (DAY, {"must": ["hipp"]}, "Did you mean 'hip'"),
        (DAY, {"must": ["hip", "hip"]}, "'hip' is given as a must more often"),
        (DAY, {"must": 3}, "must is a list"),
        (DAY, {"max_seconds": -1}, "seconds must not be negative"),
        (replace(DAY, max_overrun=None, overrun_pays=True), {}, "max_overrun .* overrun_cost .* overtime_rate"),
        (replace(DAY, items=[Item.from_function("f", max, sizes=[1], reward_range=(0, 1))]), {}, "'f' is a function"),
        (replace(DAY, items=DAY.items[0].copies(10_001)), {}, "at most 10,000"),
    ],
)
def test_bad_input_is_named(instance, arguments, message):
    with pytest.raises(InputError, match=message):
        book(instance, **arguments)


def test_an_interrupted_search_gives_a_list_and_true_bounds():
    instance = replace(skp_env.generate(20, "heavy", 1), max_overrun=0.2)
    best, reports = book(instance).value, itertools.count()
    watcher = Watcher(lambda _: setattr(watcher, "interrupted", next(reports) > 2))
    with watch(watcher):
        interrupted = book(instance)
    for found, note in (interrupted, "Interrupted"), (book(instance, max_seconds=0), "budget of 0"):
        assert found.status == "stopped" and note in found.note and found.overrun <= 0.2
        assert 0 < found.value <= best + 1e-9 <= found.upper < np.inf
