"""The promise that every planner in the registry must keep, against brute force."""

import random
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest

import planners
import skp_env
from planners import Budget, registry
from planners.evidence import confidence
from planners.opstok import search
from skp_env import Instance, Item, State
from tests.reference import brute_force, outcome, random_instance

INSTANCES = 120
TRAINED = [name for name, entry in registry.PLANNERS.items() if entry.path.startswith("rl:")]
CASES = [(name, {}) for name in registry.PLANNERS if name not in TRAINED]
CASES += [("opstok", {"variant": "published"}), ("bracket", {"known_model": True})]
BUDGETS = [
    Budget(samples=200_000, policies=500),
    Budget(samples=20_000),
    Budget(samples=300),
    Budget(samples=7),
    Budget(samples=0),
    Budget(samples=50_000, policies=3),
    Budget(samples=1000, policies=0),
    Budget(seconds=0),
]


@cache
def problem(seed):
    """Every fifth starts in mid-episode."""
    instance = random_instance(seed)
    state = State(round(instance.capacity * 0.63, 3), ["i0"]) if seed % 5 == 4 else None
    return instance, state, brute_force(instance, state=state)


def create(name, seed, **settings):
    if registry.accepts(name, "delta"):
        settings = {"delta": 0.002, "epsilon": 1.0} | settings
    return registry.create(name, seed, **settings)


def violations(name, settings=None, alter=lambda plan: plan, instances=INSTANCES):
    for seed in range(instances):
        (instance, state, optimum), budget = problem(seed), BUDGETS[seed % 11 % len(BUDGETS)]
        if not registry.PLANNERS[name].bounds:
            limits = (min(200 if limit is None else limit, 200) for limit in (budget.samples, budget.policies))
            budget = Budget(*limits, budget.seconds)
        plan = alter(create(name, seed, **settings or {}).plan(instance, state, budget))
        value = brute_force(instance, plan.policy, state)
        assert plan.planner == name and value <= optimum + 1e-9
        assert budget.samples is None or plan.samples <= budget.samples
        assert budget.policies is None or plan.policies <= budget.policies
        if not registry.PLANNERS[name].bounds:
            assert (plan.status, plan.lower, plan.upper) == ("heuristic", None, None)
            continue
        if plan.status != "stopped":
            tolerance = 0 if plan.status == "exact" else plan.settings.get("epsilon") or 0.01 * plan.upper
            assert plan.upper - plan.lower <= tolerance
        if not plan.lower - 1e-12 <= value <= optimum + 1e-12 <= plan.upper + 2e-12:
            yield seed


@pytest.mark.parametrize(("name", "settings"), CASES)
def test_lower_value_optimum_upper(name, settings):
    assert list(violations(name, settings)) == []


AMOUNTS = {
    "overrun_cost": [0, 1, 6],
    "overtime_rate": [0.3, 4],
    "overrun_pays": [True],
    "max_overrun": [0, 0.1, 0.4],
    "setup": [0.2, 1],
}
COMBINATIONS = [keys for count in range(1, 6) for keys in combinations(AMOUNTS, count)]


@cache
def staked_problem(seed, keys):
    """Every third starts in mid-episode. The optimum ignores max_overrun."""
    try:
        instance = replace(random_instance(seed), **{key: AMOUNTS[key][seed % len(AMOUNTS[key])] for key in keys})
    except skp_env.InputError:
        return staked_problem(seed + 1, keys)
    state = State(round(instance.capacity * 0.63, 3), ["i0"]) if seed % 3 == 2 else None
    return instance, state, brute_force(instance, state=state)


def cases_with_stakes(name, settings, repeats):
    declared = [keys for keys in COMBINATIONS if registry.supported(name, settings).issuperset(keys)]
    return [staked_problem(7 * k + repeat, keys) for k, keys in enumerate(declared) for repeat in range(repeats)]


@pytest.mark.parametrize(("name", "settings"), [case for case in CASES if registry.supported(*case)])
def test_the_same_under_every_combination_of_stakes_that_a_planner_declares(name, settings):
    entry = registry.PLANNERS[name]
    knows = entry.told == "model" or settings.get("known_model")
    for seed, (instance, state, optimum) in enumerate(cases_with_stakes(name, settings, 3 if entry.bounds else 1)):
        budget = Budget(samples=[3000, 200, 0][seed % 3], seconds=0 if seed % 11 == 10 else None)
        plan = create(name, seed, **settings).plan(instance, state, budget)
        value, chance, _ = outcome(instance, plan.policy, state)
        assert value <= optimum + 1e-9 and plan.samples <= budget.samples
        if knows:
            assert value >= -1e-9 and (instance.max_overrun is None or chance <= instance.max_overrun + 1e-9)
        if entry.bounds:
            # tests/planners/evaluation/test_limit.py holds the upper bound to the optimum within max_overrun.
            assert plan.lower - 1e-12 <= value <= (optimum if instance.max_overrun is None else value) + 1e-12
            assert (optimum if instance.max_overrun is None else value) <= plan.upper + 1e-12


@pytest.mark.parametrize("name", registry.PLANNERS)
def test_an_option_that_a_planner_does_not_declare_is_refused_by_name(name):
    refused = registry.OPTIONS - registry.PLANNERS[name].supports
    assert name not in ("opstok", "stop-k", "dean") or refused == set(AMOUNTS) == set(skp_env.problem.instance.OPTIONS)
    for option in refused:
        with pytest.raises(skp_env.InputError, match=f"{name} cannot plan with {option} .*can: auto, exact"):
            create(name, 0).plan(skp_env.load("paper", **{option: AMOUNTS[option][0]}))


@pytest.mark.parametrize("name", TRAINED)
def test_trained_policies_are_legal_and_within_budget(name):
    assert list(violations(name, instances=8)) == []
    for instance, state, optimum in cases_with_stakes(name, {}, 1):
        plan = create(name, 0).plan(instance, state, Budget(samples=40))
        assert brute_force(instance, plan.policy, state) <= optimum + 1e-9


@pytest.mark.parametrize("name", ["opstok", "stop-k", "bracket"])
@pytest.mark.parametrize("side", ["lower", "upper"])
def test_the_check_fails_when_a_bound_is_moved_inwards(name, side):
    def narrow(plan):
        return replace(plan, **{side: (plan.lower + plan.upper) / 2})

    assert next(violations(name, alter=narrow), None) is not None


def test_the_check_fails_when_the_confidence_is_taken_out(monkeypatch):
    monkeypatch.setattr(search, "log_inverse_delta", lambda *_: -0.69)
    monkeypatch.setattr(confidence, "clopper_pearson", lambda hits, n, risk: hits / n)
    assert next(violations("opstok"), None) is not None
    assert next(violations("bracket"), None) is not None


@pytest.mark.parametrize("name", registry.PLANNERS)
def test_a_seed_repeats_its_plan_and_touches_no_global_state(name, tmp_path):
    instance, before = skp_env.load("paper"), (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002
    first, second = (create(name, 3).plan(instance, budget=Budget(samples=300)) for _ in range(2))
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before  # noqa: NPY002
    second.save(tmp_path / "plan.skp")
    second = planners.load(tmp_path / "plan.skp")
    for key in "status", "lower", "upper", "samples", "policies", "settings", "trace", "state", "instance", "note":
        assert getattr(first, key) == getattr(second, key)
    np.testing.assert_equal(first.policy.arrays(), second.policy.arrays())


@pytest.mark.parametrize("name", registry.PLANNERS)
@pytest.mark.parametrize("state", [State(0.5), State(5, ["a", "b"]), State(5, ended=True)])
def test_planning_where_nothing_can_start(name, state):
    instance = Instance(5, [Item("a", [1, 2], 1), Item("b", 3, 1)])
    plan = create(name, 0).plan(instance, state, Budget(samples=50))
    assert plan.upper in (None, 0) and planners.evaluate(plan.policy, instance, state).mean == 0
    assert plan.policy.next_item(5, ["a"]) == "b"


@pytest.mark.parametrize("name", [name for name in registry.PLANNERS if name not in TRAINED])
def test_no_planner_starts_an_item_that_is_likely_to_overrun(name):
    instance = Instance(10, [Item("long shot", {1: 0.5, 20: 0.5}, 100), Item("safe", 5, 1)], max_risk=0.2)
    policy = create(name, 0).plan(instance, budget=Budget(samples=200)).policy
    assert (policy.next_item(10), policy.next_item(5, ["safe"])) == ("safe", None)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("opstok", {"epsilon": 0}),
        ("opstok", {"delta": 1}),
        ("opstok", {"variant": "loose"}),
        ("opstok", {"psi": 3}),
        ("bracket", {"gap": 2}),
        ("bracket", {"epsilon": float("nan")}),
        ("bracket", {"delta": 0}),
        ("dean", {"kappa": -1}),
    ],
)
def test_a_bad_setting_is_named(name, settings):
    with pytest.raises(skp_env.InputError, match=next(iter(settings))):
        registry.create(name, **settings)
