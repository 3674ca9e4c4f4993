"""Assignments against brute force: every way to hand the cases out, with totals in exact fractions."""

import datetime
from dataclasses import replace
from functools import cache
from itertools import combinations, product

import numpy as np
import pytest

import planners
from planners.booking.rooms import covers, packing, proof, search
from skp_env import InputError, Instance, Item
from skp_env.problem.listing import ListedRow, Listing
from tests.planners.booking import brute

MONDAY = datetime.date(2026, 5, 4)


class Week:
    """A random instance with a waiting list and a timetable, and its rules worked out plainly."""

    def __init__(self, seed, count=7):
        rng = np.random.default_rng([seed, 1])
        self.instance = brute.random_instance(seed, count)
        self.names = [item.name for item in self.instance.items]
        self.rooms = [
            {
                "room": f"r{k}",
                "date": MONDAY + datetime.timedelta(int(rng.integers(3))),
                "capacity": round(self.instance.capacity * rng.choice([0.3, 0.5, 0.5, 0.8]), 1),
                "team": rng.choice(["", "", "a", "b"]),
            }
            for k in range(rng.integers(2, 4))
        ]

        def sometimes_a_date(chance):
            return MONDAY + datetime.timedelta(int(rng.integers(-1, 4))) if rng.random() < chance else ""

        rules = seed % 4 > 0
        self.rows = {
            name: {
                "team": rng.choice(["", "", "a", "b"]) if rules else "",
                "must": "yes" if rng.random() < 0.1 * rules else "",
                "due": sometimes_a_date(0.15 * rules),
                "earliest": sometimes_a_date(0.1 * rules),
            }
            for name in self.names
        }

    def book(self, **options):
        rows = {
            name: ListedRow(f"line {line}", tuple(map(str, row.values())))
            for line, (name, row) in enumerate(self.rows.items(), 2)
        }
        listing = Listing("waiting.csv", ("team", "must", "due", "earliest"), "line 1", rows)
        return planners.book(replace(self.instance, listing=listing), rooms=self.rooms, match="team", **options)

    @cache  # noqa: B019
    def figures(self, room, names):
        in_room = object.__new__(type(self.instance))
        vars(in_room).update(vars(self.instance), capacity=self.rooms[room]["capacity"])
        return brute.figures(in_room, names)

    def keeps_to_the_limit(self, room, names):
        return brute.allowed(self.instance, self.figures(room, frozenset(names))[1])

    @cache  # noqa: B019
    def rooms_for(self, name):
        row = self.rows[name]
        rooms = {
            k: room["date"]
            for k, room in enumerate(self.rooms)
            if (row["team"] == room["team"] or "" in (row["team"], room["team"]))
            and room["date"] >= (row["earliest"] or room["date"])
            and self.keeps_to_the_limit(k, [name])
        }
        last = row["due"] or datetime.date.max
        if last < min(room["date"] for room in self.rooms):
            last = min(rooms.values(), default=last)
        return [k for k, date in rooms.items() if date <= last]

    @property
    def musts(self):
        last = max(room["date"] for room in self.rooms)
        return {name for name, row in self.rows.items() if row["must"] or (row["due"] and row["due"] <= last)}

    def best_value(self):
        """None if the musts cannot all be booked."""
        best = {frozenset(): 0.0}
        for room in range(len(self.rooms)):
            grown = {}
            for booked, value in best.items():
                free = [name for name in self.names if name not in booked and room in self.rooms_for(name)]
                for names in (frozenset(c) for count in range(len(free) + 1) for c in combinations(free, count)):
                    if self.keeps_to_the_limit(room, names):
                        total = value + self.figures(room, names)[0]
                        grown[booked | names] = max(grown.get(booked | names, -np.inf), total)
            best = grown
        return max((value for booked, value in best.items() if self.musts <= booked), default=None)

    def check(self, found, best):
        booked = [name for room in found.rooms for name in room.items]
        assert sorted(booked + found.unbooked) == sorted(self.names) and self.musts <= set(booked)
        for k, room in enumerate(found.rooms):
            assert all(k in self.rooms_for(name) for name in room.items) and self.keeps_to_the_limit(k, room.items)
            true_figures = self.figures(k, frozenset(room.items))
            assert (room.value, room.overrun, room.overtime) == pytest.approx(true_figures, abs=1e-7)
        assert found.value <= best + 1e-7 and best <= found.upper + 1e-7


@pytest.mark.parametrize("seed", range(60))
def test_the_best_assignment_is_found_and_proved(seed):
    week = Week(seed)
    best = week.best_value()
    if best is None:
        with pytest.raises(InputError, match=r"waiting\.csv: .*line \d.* to be booked"):
            week.book()
        return
    found = week.book()
    week.check(found, best)
    assert found.status == "exact" and found.value == pytest.approx(best, abs=1e-6)


@cache
def feasible_weeks(seeds):
    weeks = ((week, week.best_value()) for week in map(Week, seeds))
    return [(week, best) for week, best in weeks if best is not None]


@pytest.mark.parametrize(("repriced_from", "compiled_steps"), [(10, 0), (2, 0), (2, 10**6)])
def test_the_proof_finds_the_best_without_the_help_of_the_heuristics(monkeypatch, repriced_from, compiled_steps):
    monkeypatch.setattr(search._PartSearch, "_exchange_cases", lambda *arguments, **options: None)
    monkeypatch.setattr(search._PartSearch, "_dive", lambda *arguments: None)
    monkeypatch.setattr(search.ListPool, "_climb", lambda *arguments: None)
    monkeypatch.setattr(packing, "_REPRICED_FROM", repriced_from)
    monkeypatch.setattr(packing, "_STEPS_PER_NODE", compiled_steps)
    for week, best in feasible_weeks(range(100, 140)):
        found = week.book()
        week.check(found, best)
        assert found.status == "exact" and found.value == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_compiled_search_finds_every_cheap_cover_once(seed):
    rng = np.random.default_rng(seed)
    uses = np.vstack([np.eye(3, 4, dtype=int), rng.integers(1, 3, (5, 4)) * (rng.random((5, 4)) < 0.5)])
    uses = uses[uses.any(axis=1)]
    costs = rng.random(len(uses)) * (rng.random(len(uses)) < 0.8)
    left = rng.integers(1, 3, 4)
    counts = np.array(list(product(range(3), repeat=len(uses))))
    expected = counts[(counts @ uses == left).all(axis=1) & (counts @ costs < 2)]
    result = covers.cheap_covers(uses, costs, left, budget=2, most_steps=10**6)
    found = [np.bincount(cover, minlength=len(uses)).tolist() for cover in result.found]
    assert result.is_complete and sorted(found) == expected.tolist()
    assert not covers.cheap_covers(uses, costs, left, budget=2, most_steps=0).is_complete


@pytest.mark.parametrize("compiled_steps", [0, 300])
def test_rooms_that_are_short_of_time_get_the_best_assignment_under_a_rate(monkeypatch, compiled_steps):
    """Here the linear programme books parts of cases, and the search branches on those."""
    monkeypatch.setattr(search._PartSearch, "_exchange_cases", lambda *arguments, **options: None)
    monkeypatch.setattr(search._PartSearch, "_dive", lambda *arguments: None)
    monkeypatch.setattr(packing, "_REPRICED_FROM", 2)
    monkeypatch.setattr(packing, "_STEPS_PER_NODE", compiled_steps)
    for seed in range(8):
        rng = np.random.default_rng(seed)
        sizes = rng.integers(8, 30, (6, 2))[[0, 0, 1, 1, 2, 3, 4, 5]]
        items = [Item(f"i{k}", pair.tolist(), pair.mean()) for k, pair in enumerate(sizes)]
        capacity = int(sizes.mean(axis=1).sum() / 3.6)
        values = []
        for subset in product([False, True], repeat=8):
            totals = np.array([sum(each) for each in product(*sizes[list(subset)])])
            values.append(totals.mean() - 3 * np.maximum(totals - capacity, 0).mean())
        rooms_of_cases = np.array(list(product(range(4), repeat=8)))
        best = sum(np.array(values)[(rooms_of_cases == room) @ 2 ** np.arange(7, -1, -1)] for room in range(3)).max()
        found = planners.book(Instance(capacity, items, overtime_rate=3), rooms=3)
        assert found.status == "exact" and (found.value, found.upper) == pytest.approx((best, best))


def test_the_bound_is_true_at_any_prices_and_on_any_grid(monkeypatch):
    rng = np.random.default_rng(0)
    bounds = []

    def bound_at_random_prices(self, pool, work):
        problem = self._problem
        pool.generate(rounds=10, tolerance=0)
        for noise in 0, 0.05, 1:
            gains = pool.prices.gains * rng.lognormal(0, noise, len(problem.counts))
            gains = np.where(problem.cases.must, gains, np.minimum(gains, problem.cases.rewards))
            monkeypatch.setattr(proof, "_GRAINS", [int(rng.choice([4, 16, 64, 512]))])
            monkeypatch.setattr(proof, "_LEVELS", [int(rng.choice([2, 8, 64]))])
            monkeypatch.setattr(proof, "_BANDS", [int(rng.choice([1, 3, 8]))])
            self._prover.bound(pool.prices._replace(gains=gains), np.inf)
        bounds.append(self.incumbent._unseen < problem.all_rewards)
        return []

    monkeypatch.setattr(search._PartSearch, "_plan", bound_at_random_prices)
    monkeypatch.setattr(proof, "_LONG_LIST", 4)
    for week, best in feasible_weeks(range(200, 240)):
        week.check(week.book(), best)
    assert sum(bounds) > 10


def test_a_search_without_time_has_an_assignment_and_a_true_bound():
    for week, best in feasible_weeks(range(300, 340, 4)):
        week.check(week.book(max_seconds=0), best)


@pytest.mark.parametrize("seed", range(5))
def test_one_room_gets_the_best_single_list(seed):
    instance = replace(brute.random_instance(seed, 9), capacity=20)
    found = planners.book(instance, rooms=1)
    assert found.status == "exact" and found.value == pytest.approx(brute.best_value(instance))
