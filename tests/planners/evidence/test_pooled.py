"""The pooled upper bound, against its formula and against brute force."""

import numpy as np
import pytest

from planners.evidence import pooled, pooled_kernels
from planners.evidence.draws import Draws, Sums
from planners.evidence.estimates import estimate
from planners.run import Run
from skp_env import Instance, Item, State
from tests.reference import brute_force, never, random_instance, staked_instance


def opened(instance, seed, state=None):
    run = Run("", {}, instance, state, None, supports=set(instance.options))
    simulator, problem = run.simulator(seed)
    return problem, Draws(run, simulator, problem)


def one_round(bound, problem, draws, count, weight):
    guess = estimate(problem, draws.sums)
    bound.prepare(guess, draws.sums.draws)
    rows = draws.take(np.full(problem.count, count))
    bound.add(Sums.of(problem, rows), weight)
    return guess, rows


def plain_terms(problem, table, guess, rows, weight):
    """η times the mean of z, for each item and capacity, draw by draw."""
    stakes, terms = problem.ranges.stakes, np.full((problem.count, problem.capacity + 1), -np.inf)
    lengths = problem.ranges.lengths[problem.ranges.spans(problem.items)]

    def excess(size, reward, b):
        beyond = lengths[size] - b * problem.step - problem.slack
        if beyond > 0:
            return stakes.pays * reward - stakes.cost - stakes.rate * beyond - table[b]
        return reward + table[b - problem.sizes[size]] - table[b]

    for item, (count, highest) in enumerate(zip(rows.counts, problem.reward_high, strict=True)):
        own, sizes, bet = problem.owner[rows.sizes] == item, np.flatnonzero(problem.owner == item), weight / count
        for b in range(problem.needs[item], problem.capacity + 1):
            centre = sum(guess.chances[size] * excess(size, guess.rewards[size], b) for size in sizes)
            centre = max(centre, max(excess(size, highest, b) for size in sizes) - pooled_kernels.MOST_AT_RISK / bet)
            drawn = np.array([excess(*row, b) for row in zip(rows.sizes[own], rows.shares[own] * highest, strict=True)])
            terms[item, b] = weight * np.mean(centre - np.log(1 - bet * (drawn - centre)) / bet)
    return terms


@pytest.mark.parametrize("make", [random_instance, staked_instance])
def test_two_rounds_are_never_below_the_formula_and_close_to_it(make):
    for seed in range(20):
        problem, draws = opened(make(seed, 5), seed)
        bound, total, terms = pooled.Pooled(problem, (1, problem.capacity), 0.1, never), np.log(10), 0
        for count, weight in (3, 0.2), (8, 0.7):
            bound.upper = np.inf
            guess, rows = one_round(bound, problem, draws, count, weight)
            terms += plain_terms(problem, bound._table, guess, rows, weight)
            total += weight * bound._table[-1]
        formula = (total + np.maximum(terms.max(axis=1), 0).sum()) / 0.9
        assert formula <= bound.upper <= 1.03 * formula, seed


def test_the_curvature_is_bounded_from_above():
    for u in -1e4, -3, -0.1, -0.099, -1e-3, 1e-3, 0.099, 0.1, 0.8:
        true = (-np.log1p(-u) - u) / u**2
        assert true * (1 - 1e-12) <= pooled_kernels.curvature(u) <= true * 1.003


@pytest.mark.parametrize(("factor", "straight"), [(1, False), (3, False), (1, True), (2, True)])
def test_with_no_noise_left_the_bound_holds_on_any_grid(factor, straight):
    for seed in range(60):
        instance = (staked_instance if seed % 3 else random_instance)(seed, 4)
        state = State(round(instance.capacity * 0.77, 3)) if seed % 4 == 0 else None
        problem, draws = opened(instance, seed, state)
        if problem.count:
            guess, index = estimate(problem, draws.sums), instance.table.spans(problem.items)
            counts = 1e15 * instance.table.probabilities[index]
            shares = 1e15 * instance.table.gains[index] / np.maximum(problem.reward_high, 1e-9)[problem.owner]
            sums = Sums(np.full(problem.count, 1e15), counts, shares, shares**2 / counts, shares / counts)
            reach = problem.sizes[problem.fits].max(initial=0) if straight else problem.capacity
            bound = pooled.Pooled(problem, (factor, reach // factor), 0.5, never)
            bound.prepare(estimate(problem, sums) if seed % 2 else guess, sums.draws)
            bound.add(sums, 1e6)
            assert brute_force(instance, state=state) <= bound.upper < np.inf, seed


def test_it_fails_no_more_often_than_allowed_where_it_has_nothing_to_spare():
    """All items fit, so the table is exact and every failure of the martingale shows."""
    instance, failures = Instance(10, [Item(str(k), 1, [0, 1]) for k in range(10)]), 0
    for seed in range(40):
        problem, draws = opened(instance, seed)
        bound = pooled.Pooled(problem, (1, problem.capacity), 0.5, never)
        one_round(bound, problem, draws, 40, 3)
        failures += bound.upper < 5
    assert 2 <= failures <= 20
