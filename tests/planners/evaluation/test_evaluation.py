import numpy as np
import pytest

import skp_env
from planners import Exact, Greedy, evaluate, registry
from planners.evaluation.actor import Actor
from planners.evaluation.rollouts import roll_out
from skp_env import InputError, Instance, Item, State, StochasticKnapsackEnv
from tests.reference import brute_force, random_instance

PAPER = skp_env.load("paper")


class LastLegal:
    def predict(self, observation, action_masks):
        return action_masks.shape[-1] - 1 - action_masks[..., ::-1].argmax(axis=-1), None


class Always:
    def __init__(self, action):
        self.action = action

    def predict(self, observation):
        return np.full(observation.shape[:-1], self.action), None


class Coin:
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def predict(self, observation):
        return self.rng.integers(2, size=observation.shape[:-1]), None


def test_exact_values_agree_with_brute_force():
    for seed in range(100):
        instance = random_instance(seed, 6)
        policy, state = Greedy().plan(instance).policy, State(instance.capacity * 0.75, ["i0"]) if seed % 2 else None
        result = evaluate(policy, instance, state)
        assert result.exact and result.low == result.high == pytest.approx(brute_force(instance, policy, state))


def test_simulation_and_the_real_env_agree_with_the_exact_value():
    instance = skp_env.load("adaptive")
    policy = Exact().plan(instance).policy
    exact, simulated = evaluate(policy, instance), evaluate(policy, instance, episodes=20_000)
    assert simulated.low < exact.mean < simulated.high < simulated.low + 0.2
    real = roll_out(Actor(policy, instance.table), StochasticKnapsackEnv(instance), None, 4000, 0)
    assert real.totals.mean() == pytest.approx(exact.mean, abs=0.3)
    assert [simulated.overflow, real.overflows.mean()] == pytest.approx([exact.overflow] * 2, abs=0.03)


def test_two_policies_meet_the_same_draws():
    instance = Instance(9, [Item(name, 1, {"distribution": "uniform", "low": 0, "high": 1}) for name in "abc"])
    ours, theirs = (
        evaluate(policy, instance, episodes=50, seed=2) for policy in (Greedy().plan(instance).policy, LastLegal())
    )
    assert ours.mean == pytest.approx(theirs.mean) != evaluate(LastLegal(), instance, episodes=50, seed=3).mean


def test_a_users_policy_gets_masks_if_it_takes_them_and_pays_for_ignoring_them():
    instance = Instance(9, [Item("a", 1, 5), Item("b", 1, 2)])
    assert [evaluate(policy, instance).mean for policy in (LastLegal(), Always(0))] == [7, 5]
    with pytest.raises(InputError, match="from 0 to 1"):
        evaluate(Always(2), instance)
    with pytest.raises(InputError, match=r"pass its \.policy"):
        evaluate(Greedy().plan(instance), instance)
    with pytest.raises(InputError, match="for 6 items"):
        evaluate(Greedy().plan(PAPER).policy, instance)


def test_a_policy_that_draws_is_not_called_exact():
    result = evaluate(Coin(), Instance(30, [Item("a", range(1, 20), 1), Item("b", range(1, 11), 1)]))
    assert not result.exact and result.mean == pytest.approx(1.5, abs=0.02)


def test_predict_takes_one_observation_or_a_batch_in_either_precision():
    instance = Instance(7, [Item("a", 4.9, 9), Item("b", 2.1, 2), Item("c", 1, 0.1)])
    policy, observation = Greedy().plan(instance).policy, np.array([0.7, 0, 1, 0])
    assert policy.predict(observation)[0].shape == () and policy.predict(observation)[1] is None
    assert policy.predict(observation.astype(np.float32))[0] == 0
    assert policy.predict([observation, [0.69, 0, 1, 0]])[0].tolist() == [0, 2]
    assert policy.predict(observation, action_masks=[0, 0, 1])[0] == 2


def test_a_slow_policy_on_many_items_is_halted_between_steps_and_otherwise_plays_the_same_episodes():
    instance = skp_env.load(skp_env.generate(2000, "near"), capacity=400)
    policy, asked = registry.create("adaptive-greedy", 0).plan(instance).policy, []
    whole = evaluate(policy, instance, episodes=21)
    # The first slice has ten episodes. Each has over five steps, so this ends inside the second slice.
    cut = evaluate(policy, instance, episodes=21, halted=lambda: asked.append(1) or len(asked) > 3)
    assert (whole.episodes, cut.episodes, len(asked)) == (21, 10, 4)
    assert evaluate(policy, instance, episodes=21, halted=lambda: False) == whole
