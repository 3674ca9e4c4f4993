import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import planners
import skp_env
from skp_env import InputError, Instance, Item, Simulator, State
from skp_env.distributions.descriptions import parse
from tests.reference import brute_force


def optimum(capacity, *items, **settings):
    return planners.Exact().plan(Instance(capacity, [Item(f"i{k}", *x) for k, x in enumerate(items)], **settings)).lower


@pytest.mark.parametrize("field", ["size", "reward"])
@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (-1, "negative"),
        (math.nan, "finite"),
        (math.inf, "finite"),
        (10**400, "finite"),
        ("3", "number"),
        (True, "number"),
        (None, "missing"),
        ([1, -2], "negative"),
        (np.array([1, np.nan]), "finite"),
        ([], "empty"),
        ({"values": [1, 2], "probabilities": [0.5, 0.4]}, "sum to 0.9"),
        ({"values": [1, 2], "probabilities": [1.5, -0.5]}, "negative"),
        ({"values": [1, 2], "probabilities": [1]}, "2 values but 1"),
        ({"distribution": "normal", "mean": 3, "sd": 1}, "bounded"),
        ({"distribution": "uniform", "low": 0, "high": math.inf}, "finite"),
        ({"distribution": "uniform", "low": 3, "high": 2}, "above high"),
        ({"distribution": "betta", "low": 0, "high": 1}, "Did you mean 'beta'"),
        ({"distribution": "normal", "mean": 900, "sd": 1, "low": 0, "high": 1}, "no probability"),
    ],
)
def test_a_refusal_names_the_item_and_the_field(field, value, cause):
    with pytest.raises(InputError, match=f"item 'swim', {field}: .*{cause}"):
        Item("swim", **{"size": 1, "reward": 1, field: value})


@pytest.mark.parametrize(
    ("capacity", "items", "message"),
    [
        (0, [Item("a", 0, 1)], "capacity must be above 0"),
        (-1, [Item("a", 0, 1)], "capacity must not be negative"),
        (math.inf, [Item("a", 0, 1)], "capacity must be finite"),
        (1, [], "no items"),
        (1, [Item("a", 1, 1), Item("a", 1, 2)], "item 'a', name"),
        (1, [Item("a", 3, 1), Item("b", 2, 1)], "nothing can ever fit.*size, of item 'b'"),
        (1e12, [Item("a", 1e-9, 1), Item("b", 1e12, 1)], "item 'a', size: 1e-09 is too small"),
    ],
)
def test_a_bad_instance_is_refused(capacity, items, message):
    with pytest.raises(InputError, match=message):
        Instance(capacity, items)


def test_records_are_frozen_and_compare_by_value():
    first, second = skp_env.generate(3, "linked", 1), skp_env.generate(3, "linked", 1)
    assert first == second and hash(first) == hash(second) and first != skp_env.generate(3, "linked", 2)
    for record, key in (first, "capacity"), (first.items[0], "name"), (State(1), "remaining"):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(record, key, 2)


@pytest.mark.parametrize(
    ("capacity", "items", "value"),
    [
        (9, [(0, 5), (1, 1)], 6),
        (0.5, [(0, 5), (1, 1)], 5),
        (6.5, [(1, 1), (2, 2), (4, 4)], 6),
        (1, [(0.29, 1), (0.72, 1)], 1),
        (0.3, [(0.1, 1), (0.2, 1)], 2),
        (0.3, [(0.1 + 0.2, 1)], 1),
        (0.3, [(np.array([0.1], np.float32), 1), (0.2, 1)], 2),
        (2, [(2 / 3, 1)] * 3, 3),
        (1, [(0.5, 1), (0.500000001, 1)], 1),
        (2, [(1, 2**62), (1, 2**62)], 2**63),
        (2**62, [(2**60, 1)] * 5, 4),
        (3e-30, [(1e-30, 1)] * 4, 3),
        (2, [({1: 1, 5: 0}, 3), (1e50, 9), (1, 0)], 3),
    ],
)
def test_arithmetic_is_exact(capacity, items, value):
    assert optimum(capacity, *items) == value


@given(st.lists(st.integers(1, 10**6), min_size=2, max_size=6), st.sampled_from([1, 10, 60, 1000, 3600, 10**6]))
def test_an_exact_fit_pays_and_one_tick_less_does_not(counts, denominator):
    items = [(count / denominator, 1) for count in counts]
    assert optimum(sum(counts) / denominator, *items) == len(counts)
    assert optimum((sum(counts) - 1) / denominator, *items) == len(counts) - 1


def truncated(law, low, high):
    mass = law.cdf(high) - law.cdf(low)
    return law.expect(lb=low, ub=high, conditional=True), lambda x: (law.cdf(x) - law.cdf(low)) / mass


@pytest.mark.parametrize(
    ("spec", "law"),
    [
        ({"distribution": "uniform"}, stats.uniform(2, 7)),
        ({"distribution": "beta", "a": 2, "b": 3}, stats.beta(2, 3, 2, 7)),
        ({"distribution": "triangular", "mode": 3}, stats.triang(1 / 7, 2, 7)),
        ({"distribution": "triangular", "mode": 2}, stats.triang(0, 2, 7)),
        ({"distribution": "triangular", "mode": 9}, stats.triang(1, 2, 7)),
        ({"distribution": "normal", "mean": 4, "sd": 3}, stats.norm(4, 3)),
        ({"distribution": "normal", "mean": 8, "sd": 2}, stats.norm(8, 2)),
        ({"distribution": "normal", "mean": -20, "sd": 2}, stats.truncnorm(11, 14.5, -20, 2)),
        ({"distribution": "lognormal", "median": 4, "sigma": 0.7}, stats.lognorm(0.7, scale=4)),
        ({"distribution": "exponential", "mean": 3}, stats.expon(scale=3)),
    ],
)
def test_named_distributions_agree_with_scipy(spec, law):
    ours, (mean, cdf) = parse(spec | {"low": 2, "high": 9}), truncated(law, 2, 9)
    points = np.linspace(2, 9, 15)
    assert ours.expectation() == pytest.approx(mean, rel=1e-6)
    assert ours.cdf(points) == pytest.approx(cdf(points), abs=1e-9)
    assert stats.kstest(ours.sample(np.random.default_rng(0), 4000), cdf).pvalue > 0.001
    sizes, _ = Simulator(Instance(20, [Item("a", ours, 1)], resolution=0.5), 0).draw("a", 4000)
    assert set(sizes) <= set(points[1:])
    assert [np.mean(sizes <= x) for x in points] == pytest.approx(cdf(points), abs=0.03)


def test_rounding_can_cost_more_than_psi_of_the_capacity_lost():
    item = {"distribution": "uniform", "low": 4.9, "high": 5}, 4.9
    instance = Instance(10, [Item("a", *item), Item("b", *item)], resolution=0.3)
    assert (brute_force(instance.rounded_down()), planners.Exact().plan(instance).lower) == (9.8, 4.9)


@pytest.mark.parametrize("resolution", [None, 0.3, 0.07])
def test_the_twins_enclose_the_unrounded_optimum(resolution):
    # Two sizes uniform on [0, 1] fit together in 1 half the time.
    size = {"distribution": "uniform", "low": 0, "high": 1}
    instance = Instance(1, [Item("a", size, 1), Item("b", size, 1)], resolution=resolution)
    low, high = (planners.Exact().plan(each).lower for each in (instance, instance.rounded_down()))
    assert low < 1.5 < high < low + 4 * instance.grid_step


def test_only_a_stated_resolution_rounds_listed_sizes():
    continuous = {"distribution": "uniform", "low": 1, "high": 2}
    items = [Item("a", [0.123456, 0.7], 1), Item("b", continuous, 1)]
    assert Instance(5, items).table.values[:2].tolist() == [0.123456, 0.7]
    assert Instance(5, items, resolution=0.1).table.values[:2].tolist() == [0.2, 0.7]


def test_a_grid_past_the_limit_is_refused():
    with pytest.raises(InputError, match="coarser"):
        Instance(1, [Item("a", {"distribution": "uniform", "low": 0, "high": 1}, 1)], resolution=1e-9)


def test_the_catalog_has_an_instance_against_greedy():
    trap = skp_env.load("greedy-trap")
    assert brute_force(trap, planners.Greedy().plan(trap).policy) <= 0.7 * brute_force(trap)


def test_a_name_is_found_however_its_accents_are_typed():
    table = Instance(1, [Item("x", 1, 1), Item("caf\u00e9", 1, 1), Item("the\u0301", 1, 1)]).table
    assert [table.index(name) for name in ("cafe\u0301", "th\u00e9", "the\u0301")] == [1, 2, 2]
