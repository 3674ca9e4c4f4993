import pytest

import skp_env
from planners import Budget, Dean, Greedy
from skp_env import Instance, Item
from tests.reference import brute_force

PAPER = skp_env.load("paper")


@pytest.mark.parametrize(("kappa", "count"), [(1, 0), (0.36, 616), (0.31, 6565), (0, 38_556)])
def test_counts_the_trees_of_the_large_items(kappa, count):
    assert Dean(kappa=kappa).plan(PAPER).policies == count


def test_the_sweep_returns_the_best_split():
    plan = Dean().plan(PAPER)
    assert brute_force(PAPER, plan.policy) == pytest.approx(brute_force(PAPER))
    assert plan.policies == 1 + 4 + 27 + 616 + 6565 + 38_556


def test_with_every_item_small_it_goes_by_ratio():
    policy = Dean(kappa=1).plan(PAPER).policy
    assert policy.order.tolist() == Greedy().plan(PAPER).policy.order.tolist()


@pytest.mark.parametrize(("reward", "first"), [(9, "small"), (11, "large")])
def test_returns_the_better_of_the_small_and_the_large(reward, first):
    instance = Instance(10, [*Item("small", 1, 2).copies(5), Item("large", 10, reward)])
    assert Dean(kappa=0.5).plan(instance).policy.next_item(10) == first


def test_a_large_instance_stops_at_the_budget():
    plan = Dean().plan(skp_env.load("near-50"), budget=Budget(samples=5000, policies=300))
    assert (plan.samples, plan.policies, plan.note) == (5000, 300, "Stopped at the budget of 300 policies.")


def test_greedy_counts_an_overflow_as_the_whole_capacity_and_no_reward():
    # Ratios: 0.5 · 12 / (0.5 · 1 + 0.5 · 10.5) = 1.04, against 1.05 and 1.03.
    items = [Item("risky", [1, 1000], 12), Item("above", 1, 1.05), Item("below", 1, 1.03), Item("free", 0, 0.01)]
    assert Greedy().plan(Instance(10.5, items)).policy.order.tolist() == [3, 1, 0, 2]
