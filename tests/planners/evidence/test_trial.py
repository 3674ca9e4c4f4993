"""The lower bound from episodes."""

import numpy as np
import pytest

from planners import Budget, Greedy
from planners.bracket.models import SolvedEstimate
from planners.bracket.trials import Trials
from planners.evidence.draws import Draws, Rows, lengths_of
from planners.evidence.episodes import PlayStatistics, Queues, play
from planners.evidence.estimates import estimate
from planners.evidence.trial import Trial, least_total
from planners.run import Run
from planners.solving import QUICK, Solved
from skp_env import Instance, Item
from tests.reference import brute_force, model_of, never, random_instance, staked_instance


def trial_of(mean, variance, risk, floor=0.0):
    return Trial(None, PlayStatistics(np.ones(1), mean, variance, np.zeros(0)), risk, floor)


def test_one_episode_by_hand():
    trial = trial_of(10.0, 1.0, 0.5, floor=-8.0)
    trial.add(np.array([14.0]), 1)
    assert trial.lower == pytest.approx(10 + (np.log(1 + 0.05 * 4) - np.log(2)) / 0.05)


def test_batches_do_not_matter():
    totals, (whole, parts) = np.random.default_rng(0).random(100), (trial_of(0.7, 0.01, 0.1) for _ in range(2))
    whole.add(totals, 60)
    for part in np.split(totals, [1, 30]):
        parts.add(part, 60)
    assert parts.lower == pytest.approx(whole.lower)


@pytest.mark.parametrize("chance", [0.02, 0.5, 0.99])
def test_it_holds_at_all_times_and_is_near_the_normal_width(chance):
    lowers = []
    for totals in np.random.default_rng(0).random((300, 2000)) < chance:
        trial = trial_of(chance, chance * (1 - chance), 0.2)
        trial.add(totals.astype(float), 2000)
        lowers.append(trial.lower)
    assert np.mean(np.array(lowers) > chance) <= 0.2
    assert chance - np.median(lowers) < 2.5 * np.sqrt(chance * (1 - chance) / 2000)


def test_queues_hand_out_each_row_once_and_ask_only_for_what_is_missing():
    def more(counts):
        assert counts.tolist() == [1, 0, 2]
        return Rows(counts, np.array([100, 300, 301]), np.zeros(3))

    queues = Queues(Rows(np.array([2, 3, 0]), np.array([10, 11, 20, 21, 22]), np.zeros(5)), more)
    assert queues.take(np.array([1, 0, 1]))[0].tolist() == [20, 10, 21]
    assert queues.take(np.array([2, 0, 1, 0, 2]))[0].tolist() == [300, 11, 22, 100, 301]


def test_no_episode_pays_less_than_the_least_total():
    assert least_total(model_of(Instance(11, Item("a", [1, 2], [3, 4]).copies(20)))) == pytest.approx(13.5)
    rng = np.random.default_rng(0)
    for seed in range(60):
        instance = (staked_instance if seed % 3 == 0 else random_instance)(seed, 8)
        model = model_of(instance)

        def unlucky(items, _, model=model):
            sizes = rng.integers(model.offsets[items], model.offsets[items + 1])
            return lengths_of(model)[sizes], model.reward_low[items]

        if model.count:
            assert play(model, Greedy().plan(instance).policy, 100, unlucky, never).min() >= least_total(model) - 1e-9


def test_a_trial_bounds_its_policy_closely_and_within_the_budget():
    for seed in range(30):
        instance = (staked_instance if seed % 2 else random_instance)(seed, 6)
        run = Run("", {}, instance, None, Budget(samples=20_000), supports=set(instance.options))
        simulator, problem = run.simulator(seed)
        draws = Draws(run, simulator, problem)
        trials = Trials(run, problem, draws, 1e-3)
        guess = estimate(problem, draws.sums)
        by_ratio = Solved(guess.model.in_order(), lower=0.0, upper=np.inf)
        trials.begin(SolvedEstimate(guess, 0, QUICK.limit, by_ratio, never), final=True)
        if trials.current.expected.plays.any():
            trials.expect(20_000 / trials.current.expected.length)
            trials.spend_the_rest()
            value, width = brute_force(instance, trials.current.policy), problem.psi(problem.capacity) - problem.floor
            assert value - 0.04 * width <= trials.current.lower <= value + 1e-12 and 19_990 < run.samples <= 20_000
