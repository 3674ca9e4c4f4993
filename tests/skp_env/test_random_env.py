import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_sb3

import planners
from skp_env import InputError, StochasticKnapsackEnv
from skp_env.catalog.families import FAMILIES
from tests.reference import brute_force, outcomes

ID = "StochasticKnapsackRandom-v0"


@pytest.mark.parametrize("stakes", [{}, {"overrun_cost": 5, "overtime_rate": 1, "overrun_pays": True, "setup": 0.5}])
def test_the_checkers_pass(stakes):
    env = gym.make(ID, **stakes).unwrapped
    assert env.action_space.n == 10 + bool(stakes)
    check_env(env)
    check_for_sb3(env)


def test_each_reset_draws_a_new_instance_and_a_seed_repeats_them():
    env, drawn = gym.make(ID, items=5), []
    for seed in 1, None, 1, None:
        env.reset(seed=seed)
        drawn.append(env.unwrapped.instance)
    assert drawn[0].items != drawn[1].items and drawn[:2] == drawn[2:]


@pytest.mark.parametrize("family", FAMILIES)
def test_it_plays_by_the_fixed_env_s_rules_and_shows_the_items_features(family):
    env, rng = gym.make(ID, items=6, family=family).unwrapped, np.random.default_rng(0)
    for seed in range(6):
        observation, _ = env.reset(seed=seed)
        fixed, capacity = StochasticKnapsackEnv(env.instance), env.instance.capacity
        fixed.reset()
        fixed.np_random.bit_generator.state = env.np_random.bit_generator.state
        rows = [np.array(outcomes(item), float).T for item in env.instance.items]
        paid = [p @ (reward * (size <= capacity)) for size, reward, p in rows]
        ended = False
        while not ended:
            assert observation in env.observation_space
            for k, (size, _, p) in enumerate(rows):
                share = np.minimum(size / capacity, 1)
                deviation = np.sqrt(p @ (share - p @ share) ** 2)
                fits = p @ (size <= env.state.remaining)
                expected = [p @ share, deviation, share.min(), share.max(), paid[k] / max(paid), fits]
                assert observation[7:].reshape(6, 6)[k] == pytest.approx(expected)
            action = rng.choice(np.flatnonzero(env.action_masks()))
            observation, reward, ended, _, _ = env.step(action)
            plain, *rest = fixed.step(action)
            assert np.array_equal(observation[:7], plain) and [reward, ended] == rest[:2]


def test_a_planner_solves_the_same_draw_and_is_told_how():
    env = gym.make(ID, items=4)
    env.reset(seed=2)
    instance = env.unwrapped.instance
    assert planners.Exact().plan(instance).upper == pytest.approx(brute_force(instance))
    with pytest.raises(InputError, match=r"env\.unwrapped\.instance"):
        planners.UCT().plan(env)


def test_a_tight_capacity_still_gives_a_legal_item_at_every_reset():
    env = gym.make(ID, items=2, capacity=5)
    assert all(env.reset(seed=seed)[1]["action_mask"].any() for seed in range(20))
    with pytest.raises(InputError, match="nothing can ever fit"):
        gym.make(ID, items=1, capacity=1)
    with pytest.raises(InputError, match="unknown family"):
        gym.make(ID, family="naer")
