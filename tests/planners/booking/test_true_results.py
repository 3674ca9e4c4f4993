"""What `book` prints is true of the user's own instance, on every path and however the instance is written."""

import csv
import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import skp_env
from planners.booking import book, candidates, local, search, shortlist, solver, starts, totals
from planners.booking.problem import BookingProblem
from planners.run import Watcher, watch
from skp_env import Instance, Item
from tests.planners.booking import brute

PATHS = {
    "too many items to search": {(solver, "_MOST_SEARCHED"): 0},
    "a core of the items": {(solver, "_MOST_SEARCHED"): 0, (solver, "_CORE_ITEMS"): 1},
    "too many kinds to compare": {(candidates, "_MOST_KINDS_COMPARED"): 0},
    "exchanges of pairs": {(solver, "_MOST_SEARCHED"): 0, (local, "_THOROUGH_FROM"): 0, (local, "_PAIR_GRAINS"): 9},
    "a long list": {
        (solver, "_MOST_SEARCHED"): 0,
        (local, "_ALWAYS_TRIED"): 0,
        (local, "_LAST_ITEMS"): 1,
        (local, "_WIDEST_ITEMS"): 0,
        (local, "_LEAST_GRAINS"): 8,
    },
    "coarse grids": {(shortlist, "GRIDS"): (4, 16, 64), (totals, "_sums_to_list"): lambda items: np.inf},
    "coarse grids and tiny chances": {
        (shortlist, "GRIDS"): (4, 16, 64),
        (totals, "_sums_to_list"): lambda items: np.inf,
        (BookingProblem, "rare_chances_matter"): True,
    },
    "the sieve": {(search, "_SIEVE_AFTER"): 0, (search, "_EXACT_BELOW"): 9, (search, "_GRAINS"): 9},
}


def take_path(monkeypatch, name):
    for (module, constant), value in PATHS[name].items():
        monkeypatch.setattr(module, constant, value)
    monkeypatch.setattr(shortlist.Shortlist.offer, "__defaults__", (shortlist.GRIDS[0], np.inf))


def check_by_playing(instance, found):
    value, overrun, overtime = brute.figures(instance, found.items)
    best = brute.best_value(instance)
    noise = 1e-9 * best + 1e-300
    assert brute.allowed(instance, overrun)
    assert found.value <= value + noise and best <= found.upper + noise
    assert overrun <= found.overrun * (1 + 1e-9) and overtime <= found.overtime * (1 + 1e-9)
    if found.status == "exact":
        assert value == pytest.approx(best, rel=1e-6, abs=0)


def with_rare_outcomes(seed):
    """Chances from 1e-30 to 1e-17 decide, by the limit or by a vast cost."""
    rng = np.random.default_rng(seed)
    items = []
    for k in range(6):
        sizes = {int(rng.integers(1, 3)): 0.5, 3: 0.5, int(rng.integers(5, 16)): 10.0 ** -rng.integers(17, 31)}
        items.append(Item(f"i{k}", sizes, rng.uniform(1, 2)))
    return Instance(14, items, **[{"max_overrun": 3e-22}, {"overrun_cost": 1e22}][seed % 2])


@pytest.mark.parametrize("path", PATHS)
def test_every_path_prints_what_its_list_does(monkeypatch, path):
    take_path(monkeypatch, path)
    for seed in range(300, 306):
        for instance in brute.random_instance(seed, 6), with_rare_outcomes(seed):
            check_by_playing(instance, book(instance))


@pytest.mark.parametrize("seed", range(6))
def test_a_halt_at_any_moment_leaves_true_figures(monkeypatch, seed):
    take_path(monkeypatch, "coarse grids")
    instance = brute.random_instance(seed, 6)
    for calls in 0, 8, 20, 45, 100:
        counter = itertools.count()
        found = solver.best_list(BookingProblem.of(instance), halted=lambda: next(counter) >= calls)  # noqa: B023
        value, overrun, _ = brute.figures(instance, [instance.table.names[item] for item in found.items])
        assert brute.allowed(instance, overrun)
        assert found.value - 1e-9 <= value <= brute.best_value(instance) + 1e-9 <= found.upper + 2e-9


def rewritten(instance, *, reward=1.0, size=1):
    def item(old):
        sizes = dict(zip((old.size.values * size).round(12), old.size.probabilities, strict=True))
        return Item(old.name, sizes, old.reward.expectation() * reward)

    factors = {"overrun_cost": reward, "overtime_rate": reward / size, "setup": size, "capacity": size}
    scaled = {key: getattr(instance, key) * by for key, by in factors.items() if getattr(instance, key) is not None}
    return replace(instance, items=[item(old) for old in instance.items], **scaled)


def contents(instance, found):
    """The booked items without their names."""
    items = {item.name: item for item in instance.items}
    return [(items[name].size.values.tolist(), items[name].reward.expectation()) for name in found.items]


@pytest.mark.parametrize("path", [None, "too many items to search"])
@pytest.mark.parametrize("seed", range(9))
def test_a_booking_does_not_depend_on_how_the_instance_is_written(monkeypatch, seed, path):
    if path:
        take_path(monkeypatch, path)
    instance = brute.random_instance(400 + seed)
    found = book(instance)

    order = np.random.default_rng(seed).permutation(len(instance.items))
    renamed = [replace(instance.items[item], name=f"job #{place + 1}") for place, item in enumerate(order)]
    shuffled = replace(instance, items=renamed)
    again = book(shuffled)
    assert contents(shuffled, again) == contents(instance, found)
    assert (again.value, again.upper, again.status) == (found.value, found.upper, found.status)

    for reward, size in (6e-9, 1), (7e11, 1), (1, 60), (1, 0.1):
        scaled = book(rewritten(instance, reward=reward, size=size))
        assert scaled.items == found.items
        assert (scaled.value / reward, scaled.overrun) == pytest.approx((found.value, found.overrun))

    # Without a limit, an item that never fits may still be worth booking.
    limited = instance if instance.max_overrun is not None else replace(instance, max_overrun=0.5)
    padded = replace(limited, items=[*Item("vast", [1e3, 1234.5], 1e9).copies(200), *limited.items])
    assert book(padded) == book(limited)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_ties_are_judged_in_the_rewards_own_unit(unit):
    items = [Item("a", {4: 0.9, 8: 0.1}, 6 * unit), Item("b", 5, 4 * unit)]
    found = book(Instance(10, items, max_overrun=0.25))
    assert (found.items, found.status) == (["b", "a"], "exact")
    assert found.value == pytest.approx(10 * unit, rel=1e-12, abs=0)


def test_a_must_that_pays_much_does_not_hide_the_other_items():
    items = [Item("m", 1, 1e11), Item("a", 6, 7), Item("b", 5, 5), Item("c", 5, 5)]
    assert book(Instance(11, items, max_overrun=0), ["m"]).value == 1e11 + 10


def test_tiny_chances_are_not_lost_in_a_sum():
    items = [Item("m", 5, 1), Item("i", {1: 1, 6: 1e-18}, 2), Item("j", {1: 1, 6: 1e-30}, 1.999)]
    found = book(Instance(10, items, max_overrun=1e-20), ["m"])
    assert (sorted(found.items), found.status) == (["j", "m"], "exact")
    assert found.value == pytest.approx(2.999)


def test_a_tiny_limit_is_met_by_a_list_too_long_to_write_out():
    rng = np.random.default_rng(0)
    items = [Item(f"i{k}", rng.uniform(1, 2, 8).round(6).tolist(), 1) for k in range(160)]
    largest = sorted(item.size.values[-1] for item in items)
    instance = Instance(round(sum(largest[:60])), items, max_overrun=1e-20)
    found = book(instance, quick=True)
    assert found.value > 61 and 0 < found.overrun <= 1e-20
    assert book(instance, found.items).items == found.items


@pytest.mark.parametrize("stakes", [{"overrun_cost": 1}, {"overtime_rate": 1}, {"max_overrun": 0.9}])
def test_a_list_of_musts_alone_is_booked(stakes):
    instance = Instance(10, [Item("a", [4, 8], 6), Item("b", [3, 5], 4)], **stakes)
    found = book(instance, ["a", "b"])
    assert (found.items, found.status, found.overrun) == (["b", "a"], "exact", 0.5)
    assert found.value == pytest.approx(brute.figures(instance, found.items)[0])


def test_copies_beyond_those_that_can_be_booked_do_not_stop_the_proof():
    kinds = [Item("a", [3, 7], 5), Item("b", [4, 5], 4.4), Item("c", [1, 9], 5.5)]
    found = book(Instance(17, [copy for kind in kinds for copy in kind.copies(2000)], max_overrun=0.13))
    few = Instance(17, [copy for kind in kinds for copy in kind.copies(4)], max_overrun=0.13)
    assert found.status == "exact" and found.value == pytest.approx(book(few).value)
    assert brute.figures(few, found.items)[:2] == pytest.approx((found.value, found.overrun))


@pytest.mark.parametrize("seed", range(2))
def test_more_candidates_do_not_make_the_list_worse(seed):
    rng = np.random.default_rng(seed)
    rows = [rng.lognormal(np.log(rng.uniform(30, 150)), rng.uniform(0.1, 0.4), 12).round() for _ in range(320)]
    items = [Item(f"i{k}", sizes.tolist(), sizes.mean()) for k, sizes in enumerate(rows)]
    values = []
    for count in 30, 160, 320:
        problem = BookingProblem.of(Instance(400, items[:count], max_overrun=0.1))
        values.append(solver.best_list(problem, solver.QUICK_WORK).value)
    assert values[1] >= 0.99 * values[0] and values[2] >= 0.99 * max(values)


@pytest.mark.parametrize("stakes", [{"max_overrun": 0.1}, {"overtime_rate": 20}])
def test_with_no_time_many_items_still_get_a_greedy_list(stakes):
    instance = replace(skp_env.generate(1000, "near", 0), **stakes)
    with watch(Watcher(interrupted=True)):
        interrupted = book(instance)
    for found, reason in (book(instance, max_seconds=0), "budget of 0"), (interrupted, "Interrupted"):
        assert found.status == "stopped" and reason in found.note and "cut short" in found.note
        assert "No item" not in found.note and found.value > 0.93 * found.upper


def test_starts_after_a_halt_are_close_to_the_full_ones(monkeypatch):
    monkeypatch.setattr(starts, "_MOST_SUMS", 16)
    table = skp_env.generate(260, "near", 0).table
    hurried, full = (starts.schedule(table, np.arange(260), lambda halt=halt: halt) for halt in (True, False))
    assert hurried != full
    assert np.allclose([start[1:] for start in hurried], [start[1:] for start in full], rtol=0.005)


@pytest.mark.parametrize("seed", range(8))
def test_other_rewards_get_their_own_best_list_and_bound(seed):
    instance = brute.random_instance(500 + seed, 6)
    rewards = np.random.default_rng(seed).uniform(-2, 6, 6)
    found = solver.best_list(BookingProblem.of(instance).with_rewards(rewards), solver.QUICK_WORK)
    items = [replace(item, reward=max(reward, 0)) for item, reward in zip(instance.items, rewards, strict=True)]
    best = brute.best_value(replace(instance, items=items))
    assert found.proved and found.value == pytest.approx(best) and best <= found.upper <= best + 1e-6


def test_a_longer_real_waiting_list_books_no_worse(public, tmp_path):
    log = public / "or-utilization" / "cases.csv"
    with log.open(newline="") as file:
        waiting = [row["CPT Description"] for row in csv.DictReader(file)][-172:]
    columns = {"item_column": "CPT Description", "start_column": "Wheels In", "end_column": "Wheels Out"}
    options = {"capacity": "8h", "unit": "minutes", "setup": "30m", "max_overrun": 0.1, "reward": "size"}
    values = []
    for count in 150, 172:
        items = tmp_path / f"{count}.csv"
        with items.open("w", newline="") as file:
            csv.writer(file).writerows([("item", "count"), *Counter(waiting[:count]).items()])
        values.append(book(skp_env.load(log, items=items, **columns, **options)).value)
    assert values[1] >= values[0] == pytest.approx(381.5)
