"""Estimates that borrow from the other items."""

import numpy as np

import skp_env
from planners.evidence.draws import Draws
from planners.evidence.estimates import estimate
from planners.run import Run
from planners.tally import sample_model
from skp_env import Instance, Item


def models(instance, count):
    """The true one, ours, and the sample means."""
    run = Run("", {}, instance, None, None)
    simulator, problem = run.simulator(0)
    draws = Draws(run, simulator, problem)
    draws.take(np.full(problem.count, count))
    sums = draws.sums
    means = sample_model(problem, sums.draws, sums.counts, sums.shares * problem.reward_high[problem.owner])
    return run.model(), estimate(problem, sums).model, means


def errors(instance, count):
    truth, *guesses = models(instance, count)
    return [np.sum((guess.gains - truth.gains) ** 2) for guess in guesses]


def test_items_that_are_alike_help_each_other():
    ours, plain = errors(skp_env.load("heavy-50"), 10)
    assert ours < plain / 5


def test_items_that_are_not_alike_do_no_harm():
    rng = np.random.default_rng(0)
    items = [Item(str(k), {1: p, 2: 1 - p}, {0: q, 1: 1 - q}) for k, (p, q) in enumerate(rng.beta(0.3, 0.3, (60, 2)))]
    ours, plain = errors(Instance(20, items), 10)
    assert ours < 1.15 * plain


def test_an_odd_item_keeps_its_own_figures():
    items = [Item("odd", {1: 0.9, 2: 0.1}, {0: 0.1, 1: 0.9}), *Item("usual", [1, 2], [0, 1]).copies(100)]
    truth, ours, _ = models(Instance(20, items), 200)
    assert abs(ours.mean_rewards[0] - truth.mean_rewards[0]) < 0.06 and abs(ours.probabilities[0] - 0.9) < 0.06
