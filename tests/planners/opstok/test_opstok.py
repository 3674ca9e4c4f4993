import numpy as np
import pytest

import planners
import skp_env
from planners import Budget, OpStoK, StOPK
from planners.opstok import search
from skp_env import InputError, Instance, Item, State
from skp_env.base import threads
from tests.reference import brute_force

PAPER = skp_env.load("paper")
SETTINGS = {"epsilon": 0.5, "delta": 0.2, "psi": lambda b: b}
STOP_TEST = Instance(10, [Item("a", 9, 100), Item("b", {1: 0.15, 11: 0.85}, 10), Item("c", {1: 0.01, 10: 0.99}, 12)])
DROPPING = Instance(5, [Item("a", 3, 9), Item("b", 5, 5), Item("c", 5, 5)])


@pytest.mark.parametrize("seed", range(10))
def test_the_papers_experiment(seed):
    tight = OpStoK(seed=seed, **SETTINGS).plan(PAPER)
    assert tight.status == "certified" and tight.policies <= 200 and tight.samples <= 2_500_000
    assert tight.lower <= 4.40 <= brute_force(PAPER, tight.policy) <= tight.upper
    assert 12_000 <= OpStoK(seed=seed, variant="published", **SETTINGS).plan(PAPER).policies <= 20_000


@pytest.mark.parametrize(("instance", "printed", "optimum"), [(STOP_TEST, 100, 101.5), (DROPPING, 5, 9)])
@pytest.mark.parametrize("seed", range(3))
def test_the_printed_algorithm_goes_wrong_where_tight_does_not(instance, printed, optimum, seed):
    assert brute_force(instance) == optimum
    published = OpStoK(epsilon=1, seed=seed, variant="published").search(instance)
    plan = published.plan()
    assert published.returned.value(published.run.model()) == printed
    assert plan.status == "stopped" and plan.lower <= printed and plan.upper >= optimum
    tight = OpStoK(epsilon=1, seed=seed).plan(instance)
    assert tight.status == "certified" and brute_force(instance, tight.policy) == optimum


def test_the_result_does_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr(threads, "_LEAST_WORK", 1)
    plans = []
    for count in 1, 5:
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        plans.append(OpStoK(variant="published", **SETTINGS).plan(PAPER, budget=Budget(policies=3000)))
    assert plans[0].trace == plans[1].trace


def test_default_psi_and_epsilon():
    # By ratio: all of b (2 for 6), then half of a (3 of 6, for 6).
    instance = Instance(5, [Item("a", [6, 7], 99), Item("c", [4, 9], [1, 4]), Item("b", [2, 3], [5, 6])])
    plan = OpStoK().plan(instance, budget=Budget(samples=0))
    assert (plan.settings["epsilon"], plan.upper) == pytest.approx((0.9, 9))


def test_plans_from_mid_episode():
    state = State(4.7, ["purple"])
    plan = OpStoK(epsilon=0.2).plan(PAPER, state)
    assert plan.status == "certified" and plan.state == state
    assert plan.lower <= brute_force(PAPER, plan.policy, state) <= brute_force(PAPER, state=state) <= plan.upper < 3.1


@pytest.mark.parametrize(
    ("psi", "cause"),
    [
        (lambda b: b - 1, "negative"),
        (lambda b: 20 - b, "must not fall"),
        (lambda b: float("nan"), "finite"),
        (lambda b: b / 2, "item 'orange' paid"),
        (lambda b: 0, "item 'orange' paid"),
        (lambda b: 3, "2 items together paid"),
    ],
)
def test_a_false_psi_is_refused(psi, cause):
    with pytest.raises(InputError, match=cause):
        OpStoK(psi=psi).plan(PAPER)


def test_far_too_large_an_instance_stops_at_the_default_budget_with_a_usable_policy(monkeypatch):
    monkeypatch.setattr(search, "DEFAULT_POLICIES", 20_000)
    instance = skp_env.load("near-50")
    plan = OpStoK().plan(instance)
    assert (plan.status, plan.policies) == ("stopped", 20_000)
    assert plan.note.startswith(
        "Stopped at the default budget of 20,000 policies. "
        "Its tree has depth 1, so most of the time it plays its greedy fallback on the sample means. "
        "OpStoK cannot expect to certify"
    )
    assert plan.lower <= 365 < planners.evaluate(plan.policy, instance, episodes=2000).mean < 390 <= plan.upper


def test_a_stopped_search_bounds_its_policy_from_all_the_pools():
    found = OpStoK(**SETTINGS).search(PAPER, budget=Budget(policies=50))
    plan = found.plan()
    assert plan.status == "stopped" and found.incumbents[-1][1].lower < plan.lower <= brute_force(PAPER, plan.policy)


@pytest.mark.parametrize("policies", [5, 6, 12, 30])
def test_a_stopped_search_keeps_the_best_tree_and_is_no_worse_than_greedy(policies):
    found = OpStoK(**SETTINGS).search(PAPER, budget=Budget(policies=policies))
    plan, model = found.plan(), found.run.model()
    assert np.diff([best.tree.value(model) for _, best in found.incumbents]).min() > -0.05
    assert brute_force(PAPER, plan.policy) >= 4.336


def test_off_its_tree_a_policy_takes_the_nearest_lower_capacity():
    policy = OpStoK(**SETTINGS).plan(PAPER).policy
    assert [policy.next_item(left, ["red"]) for left in (4.1, 4, 3.9, 2.1, 2)] == [
        "yellow",
        "yellow",
        "purple",
        "orange",
        None,
    ]


def test_stop_k_certifies_only_if_little_can_be_left_at_its_greatest_depth():
    snug = Instance(6, [Item("a", [2, 3], 2), Item("b", [2, 4], [1, 3]), Item("c", 2, 1), Item("d", [3, 5], 3)])
    plan = StOPK(epsilon=0.5).plan(snug)
    assert plan.status == "certified" and brute_force(snug, plan.policy) >= brute_force(snug) - 0.5
    plan = StOPK(**SETTINGS).plan(PAPER)
    assert plan.status == "stopped" and "Ψ(B − d*θ) = 0.88" in plan.note
    assert np.all(np.diff([plan.lower, brute_force(PAPER, plan.policy), plan.upper]) > 0)
