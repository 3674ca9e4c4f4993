"""Every class and bound against exact fractions, with no tolerance beyond that of the last digits of a table's value.

Rewards are at scales from 1e-300 to 1e100, chances go down to 1e-9, and sums of sizes are within a tick of fitting.
"""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

from planners import Auto
from planners.exact.solution import Cost
from planners.policies import NONE
from planners.solving import PROVING, blocks, fluid
from planners.solving.bounds import Bounds
from planners.solving.classes import AllPolicies, Chains, Window
from planners.solving.moments import Moments
from planners.solving.upper import envelope, worths
from planners.solving.upper.prices import PriceBounds
from skp_env import InputError, Instance, Item
from tests.reference import model_of, never

SEEDS = range(60)
LIMIT = Cost(1e8, 3e6, 1e5)


def awkward(seed):
    rng = np.random.default_rng(seed)
    scale, part = float(rng.choice([1e-300, 1e-170, 1, 1e100])), int(rng.choice([2, 7, 10**6, 10**12]))
    capacity, items = 4 * part, []
    sizes = [0, 1, part - 1, part, part + 1, 2 * part, 3 * part - 1, capacity, capacity + 1, 2 * capacity]
    for k in range(rng.integers(2, 6)):
        values = np.unique(rng.choice(sizes, rng.integers(1, 4)))
        chances = rng.choice([1e-9, 1e-5, 0.3, 1], len(values))
        reward = scale * rng.choice([1e-9, 1e-4, 1]) * rng.uniform(0.5, 1)
        items.append(Item(f"i{k}", {"values": values, "probabilities": chances / chances.sum()}, reward))
    stakes = {"overrun_cost": scale * rng.choice([1e-9, 0.5, 1e8]), "overtime_rate": scale / part * rng.random()}
    stakes = {key: min(value, 1e100) for key, value in stakes.items() if rng.random() < 0.3}
    try:
        instance = Instance(capacity, items, overrun_pays=bool(rng.random() < 0.2), **stakes)
    except InputError:
        return awkward(seed + 100_003)
    return instance if model_of(instance).count else awkward(seed + 100_003)


def in_fractions(instance, policy=None):
    """v*, or the value of `policy`, from the numbers as given."""
    cost, rate = Fraction(instance.overrun_cost or 0), Fraction(instance.overtime_rate or 0)

    def start(k, left, used):
        item, total = instance.items[k], 0
        reward, chances = Fraction(item.reward.expectation()), [Fraction(p) for p in item.size.probabilities]
        for size, chance in zip(item.size.values.astype(int).tolist(), chances, strict=True):
            fits = size <= left
            paid = reward + best(left - size, used | {k}) if fits else reward * instance.overrun_pays
            total += chance * (paid if fits else paid - cost - rate * (size - left))
        return total / sum(chances)

    @cache
    def best(left, used):
        unused = set(range(len(instance.items))) - used
        legal = [k for k in unused if instance.items[k].size.low <= left or (instance.overrun_pays and left > 0)]
        if policy is None:
            return max([0, *(start(k, left, used) for k in legal)])
        flags, ticks = np.isin(np.arange(len(instance.items)), list(used)), round(left * instance.table.per_unit)
        chosen = int(policy.choose(np.array([ticks]), flags[None])[0])
        return 0 if chosen == NONE else start(chosen, left, used)

    return best(int(instance.capacity), frozenset())


def last_digits(instance, value):
    """What `Run.certify` adds at the least: a share of the value, and under stakes one of the rewards that cancel."""
    gross = (
        max(item.reward.expectation() for item in instance.items) + (instance.overtime_rate or 0) * instance.capacity
    )
    return 1e-12 * abs(value) + 1e-13 * gross * instance.table.stops + 1e-315


@pytest.mark.parametrize("seed", SEEDS)
def test_no_bound_is_false(seed):
    instance = awkward(seed)
    model, optimum = model_of(instance), in_fractions(instance)
    count, factor, line = model.count, model.capacity // 12 + 1, fluid.best_line(model)
    kinds = Window(1, count), Window(2, count), Chains(2, count, True, (0,)), AllPolicies.of(model)
    lowers = [Moments(model).solution(model.by_ratio()), *(kind.solve(model, factor, never) for kind in kinds)]
    if count > 2:
        pairs = np.array_split(np.arange(1, count), (count - 1) // 2)
        lowers.append(blocks.solve_blocks(model, pairs, [0], factor // 3 + 1, 3, never))
    for value, policy in lowers:
        assert value - last_digits(instance, value) <= in_fractions(instance, policy)

    pricing, gap = PriceBounds(model, line, 2, never), line.bound / 3
    uppers = [line.bound, fluid.survival_bound(model), kinds[-1].upper_bound(model, factor, never)]
    uppers += [
        pricing.with_flags([], gap, LIMIT),
        pricing.with_flags([0], gap, LIMIT),
        pricing.with_masses([0], gap, LIMIT),
    ]
    uppers += worths.bounds(model, line, np.inf, Cost(1e8, 2e7), never)
    uppers += [envelope.bound(model, [0, 1][:flags], Cost(1e8, 1e8), never) for flags in (1, 2)]
    assert all(upper + last_digits(instance, upper) >= optimum for upper in uppers)


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_the_plan_holds_to_the_last_digit_without_the_exact_solver(seed, monkeypatch):
    monkeypatch.setattr(Bounds, "solve_exactly", lambda _: False)
    monkeypatch.setattr("planners.solving.known.PROVING", replace(PROVING, limit=LIMIT))
    instance = awkward(seed)
    plan = Auto().plan(instance)
    assert plan.lower <= in_fractions(instance, plan.policy) <= in_fractions(instance) <= plan.upper
    assert "crossed" not in plan.note


@pytest.mark.parametrize("scale", [1e-300, 1e-170, 1e90])
def test_the_bounds_scale_with_the_rewards(scale):
    def scaled(by):
        items = [Item(f"i{k}", {k % 5: 0.7, 9 + k: 0.3}, by * (3 + k * k % 11)) for k in range(24)]
        bounds = Bounds(model_of(Instance(60, items)), Cost(1e8, 3e7, 1e5), never)
        bounds.improve(lambda _: False)
        return bounds.lower.value / by, bounds.upper / by

    assert scaled(scale) == pytest.approx(scaled(1), rel=2e-3)


def test_an_overflow_of_one_in_a_billion_counts_among_many_items():
    model = model_of(Instance(5000, Item("a", {1: 1 - 1e-9, 9000: 1e-9}, 1).copies(4000)))
    fits = 1 - Fraction(1, 10**9)
    optimum = fits * (1 - fits**4000) / (1 - fits)
    assert 3999.99 < Moments(model).earned(np.arange(4000)) <= optimum <= fluid.survival_bound(model) < 3999.993
