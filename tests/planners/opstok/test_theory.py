import math

import numpy as np
import pytest

import skp_env
from planners import OpStoK
from planners.opstok.bound import M1, M2, READS
from planners.opstok.theory import Theory
from skp_env import Instance, Item
from tests.reference import brute_force, random_instance

PAPER = skp_env.load("paper")


def test_the_number_of_policies_is_n_d():
    theory = Theory(PAPER, epsilon=0.5, variant="published")
    depths = np.bincount([policy.depth for policy in theory.policies()])
    assert depths[1:].tolist() == [theory.policy_count(d) for d in (1, 2, 3)] == [6, 150, 38_400]


def test_facts_by_hand():
    theory = Theory(Instance(4, [Item("a", [1, 5], 6), Item("b", 2, 1)]), epsilon=1, psi=lambda b: 6 * b)
    found = sorted((p.depth, p.value, p.potential, *p.plays) for p in theory.policies())
    assert found == [(1, 1, 12, 0, 1), (1, 3, 9, 1, 0), (2, 3.5, 0, 1, 0.5), (2, 4, 0, 1, 1)]


def test_only_some_policies_are_critical():
    theory = Theory(PAPER, epsilon=0.5, delta=0.2, psi=lambda b: b)
    values = [policy.value for policy in theory.critical() if policy.potential == 0]
    assert max(values) == pytest.approx(brute_force(PAPER)) and min(values) >= max(values) - 0.5
    assert len(theory.critical()) < len(theory.policies())


def test_m2_is_the_least_that_meets_the_theorem():
    theory = Theory(PAPER, epsilon=0.5, delta=0.2, psi=lambda b: b)
    policy = next(p for p in theory.policies() if p.depth == 2 and p.potential == 0)
    delta, (m1, m2) = 0.1 / 3 / 150, theory.rollouts(policy)
    n = math.ceil(256 * 49 * math.log(8 / delta) / 0.25)
    assert m1 == math.ceil(8 * 49 * math.log(2 / delta) / 0.25)
    assert [m / math.log(4 * n / (m * delta)) >= 32 * 49 / 0.25**2 for m in (m2 - 1, m2)] == [False, True]


@pytest.mark.parametrize("seed", range(25))
def test_real_runs_keep_to_the_theory(seed):
    instance = PAPER if seed < 2 else random_instance(seed)
    search = OpStoK(delta=0.05, seed=seed).search(instance)
    plan = search.plan()
    theory = Theory(instance, epsilon=search.epsilon, delta=0.05)
    assert all(theory.is_critical(theory.facts(tree)) for tree in search.expanded)
    bounded, results = theory.bounded_in(search), np.vstack([rows for _, _, rows in search.batches])
    assert (results[:, [M1, M2]] <= [theory.rollouts(policy) for policy in bounded]).all()
    assert results[:, READS].sum() <= theory.reads_bound(bounded)
    assert plan.samples <= theory.calls_bound(bounded)


def test_the_sums_as_printed_leave_out_children_that_are_not_critical():
    instance = Instance(1, [Item("good", 1, 1), *Item("bad", 1, 0.1).copies(9)])
    search, theory = OpStoK(epsilon=0.3).search(instance), Theory(instance, epsilon=0.3)
    samples = search.plan().samples
    reads, bounded = sum(rows[:, READS].sum() for _, _, rows in search.batches), theory.bounded_in(search)
    assert theory.reads_bound(theory.critical()) < reads <= theory.reads_bound(bounded)
    assert theory.calls_bound(theory.critical(), printed=True) < samples <= theory.calls_bound(bounded)
