import hashlib
from collections import Counter
from functools import cache
from statistics import fmean

import numpy as np
import pytest

import planners
import skp_env
from planners.bench.hard.judge import RULES
from planners.registry import create
from skp_env import InputError
from skp_env.catalog import DATA
from skp_env.catalog.suites import SUITES, known_values
from tests import reference

TARGETS = {"hard-8": 0.8, "hard-14": 0.8, "hard-50": 0.88, "hard-8-stakes": 0.65, "hard-14-stakes": 0.65}
DIGESTS = {
    "hard-8": "5cae41e8217606d5",
    "hard-14": "0e8dfdd5f03e1fb8",
    "hard-50": "cdcc1b7a427b8641",
    "hard-8-stakes": "8181529e2c68d549",
    "hard-14-stakes": "d432418c6e7d85c3",
    "hard-8-train": "b60332a52faea56f",
    "hard-8-stakes-train": "bee0502025573b6f",
}

suite = cache(skp_env.suite)


def rows_of(instance):
    return [[(int(size), r, p) for size, r, p in reference.outcomes(item)] for item in instance.items]


def best_rule(instance):
    return max(planners.evaluate(create(rule).plan(instance).policy, instance).mean for rule in RULES)


def plain_optima(instances):
    """v* of instances with equally many items, by a dynamic programme over [instance, used items, capacity left]."""
    count, left = len(instances[0].items), np.arange(32)
    sizes, rewards, chances = np.zeros((3, len(instances), count, 2, 1, 1))
    for k, instance in enumerate(instances):
        for item, rows in enumerate(rows_of(instance)):
            for outcome, row in enumerate(rows):
                sizes[k, item, outcome], rewards[k, item, outcome], chances[k, item, outcome] = row
    cost = instances[0].overrun_cost or 0
    values = np.zeros((len(instances), 1 << count, 32))
    sets = np.arange(1 << count)
    for used_items in range(count - 1, -1, -1):
        for item in range(count):
            used = sets[(np.bitwise_count(sets) == used_items) & (sets >> item & 1 == 0)]
            total = 0
            for outcome in range(2):
                rest = left - sizes[:, item, outcome].astype(int)
                later = np.take_along_axis(values[:, used | 1 << item], rest.clip(0), axis=2)
                total += chances[:, item, outcome] * np.where(rest >= 0, rewards[:, item, outcome] + later, -cost)
            values[:, used] = np.maximum(values[:, used], total)
    return [values[k, 0, int(instance.capacity)] for k, instance in enumerate(instances)]


def play_chances(instance, policy):
    """Each item's chance to be played, by following every episode."""
    rows, chances = rows_of(instance), np.zeros(len(instance.items))
    states = {(int(instance.capacity), (False,) * len(rows)): 1.0}
    while states:
        observations = [[left / instance.capacity, *used] for left, used in states]
        following = Counter()
        for ((left, used), chance), item in zip(states.items(), policy.predict(observations)[0], strict=True):
            if item == len(rows) or used[item] or rows[item][0][0] > left:
                continue
            chances[item] += chance
            for size, _, p in rows[item]:
                if size <= left and chance * p > 1e-7:
                    following[left - size, (*used[:item], True, *used[item + 1 :])] += chance * p
        states = following
    return chances


@pytest.mark.parametrize("name", SUITES)
def test_a_suite_never_changes(name):
    text = (DATA / f"{name}.jsonl").read_text("utf-8")
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == DIGESTS[name]


@pytest.mark.parametrize("name", SUITES)
def test_a_suite_has_the_stated_shape_and_no_rare_outcome(name):
    instances = suite(name)
    assert len(instances) == (1000 if name.endswith("train") else 20)
    assert [instance.name for instance in instances] == [known.name for known in known_values(name)]
    for instance in instances:
        assert len(instance.items) == int(name.split("-")[1])
        assert instance.overrun_cost == (100 if "stakes" in name else None)
        assert instance.table.probabilities.min() >= 0.05 - 1e-12 and instance.table.reward_high.max() <= 100


def test_no_instance_occurs_twice_even_with_its_items_in_another_order():
    instances = [instance for name in SUITES for instance in suite(name)]
    assert len({str(sorted(rows_of(instance))) for instance in instances}) == len(instances)


@pytest.mark.parametrize("name", [name for name in SUITES if name != "hard-50"])
def test_every_stored_optimum_is_that_of_a_plain_dynamic_programme(name):
    known = known_values(name)
    assert all(one.exact for one in known)
    # The plain programme is slow at 14 items, so there the next test checks the rest against Exact.
    count = 2 if "14" in name else len(known)
    assert plain_optima(suite(name)[:count]) == pytest.approx([one.lower for one in known[:count]], rel=1e-9)


@pytest.mark.parametrize("name", [name for name in TARGETS if name != "hard-50"])
def test_the_rules_fall_as_far_short_as_is_stored_and_the_optimum_plays_half_of_the_items(name):
    for index, (instance, known) in enumerate(zip(suite(name), known_values(name), strict=True)):
        # The search for a fixed order takes half a second at 14 items.
        if "8" in name or index % 7 == 0:
            assert best_rule(instance) / known.lower == pytest.approx(known.best_rule, abs=1e-4)
        optimal = planners.Exact().plan(instance)
        assert optimal.lower == pytest.approx(known.lower, rel=1e-9)
        chances = play_chances(instance, optimal.policy)
        assert 2 * (chances >= 0.00999).sum() >= len(chances)
    assert fmean(known.best_rule for known in known_values(name)) <= TARGETS[name]


def test_the_bounds_of_the_largest_suite_hold_a_policy_that_plays_half_of_the_items():
    known = known_values("hard-50")
    for instance, one in zip(suite("hard-50"), known, strict=True):
        plan = planners.Auto(gap=0.08).plan(instance)
        value = planners.evaluate(plan.policy, instance).mean
        assert 0.97 * one.lower <= value <= one.upper and one.lower <= min(plan.upper, one.upper)
        assert 2 * (play_chances(instance, plan.policy) >= 0.005).sum() >= 50
    assert fmean(one.best_rule for one in known) <= TARGETS["hard-50"]
    # The search for a fixed order takes two seconds here, so the rules are run again on one instance only.
    assert best_rule(suite("hard-50")[0]) / known[0].lower == pytest.approx(known[0].best_rule, abs=1e-3)


@pytest.mark.parametrize("name", ["hard-8", "hard-8-stakes"])
def test_a_training_suite_is_about_as_hard_as_its_test_suite_and_of_the_same_kinds(name):
    test, train = known_values(name), known_values(f"{name}-train")
    assert fmean(one.best_rule for one in train) == pytest.approx(fmean(one.best_rule for one in test), abs=0.02)
    assert {one.kind for one in train} >= {one.kind for one in test} > {"holding back"}
    for instance, known in list(zip(suite(f"{name}-train"), train, strict=True))[::50]:
        assert best_rule(instance) / known.lower == pytest.approx(known.best_rule, abs=1e-4)


def test_an_unknown_suite_is_refused_with_a_hint_and_a_list_can_be_changed_safely():
    for name in "hard8", None, ["hard-8"]:
        with pytest.raises(InputError, match=r"unknown suite .*Known: hard-8, "):
            skp_env.suite(name)
    skp_env.suite("hard-8").clear()
    assert len(skp_env.suite("hard-8")) == 20
