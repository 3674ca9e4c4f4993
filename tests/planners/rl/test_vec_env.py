from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable import evaluation as masked
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3 import PPO
from stable_baselines3.common import evaluation as unmasked
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor

import planners
import skp_env
from planners import registry
from planners.rl.vec_env import SB3VecEnv
from skp_env import InputError, Instance, Item, State
from tests.reference import brute_force

ID = "skp_env:StochasticKnapsack-v0"
CERTAIN = Instance(6, [Item("a", 1, 1), Item("b", 2, 4), Item("c", 3, 5), Item("d", 4, 6)])


@pytest.mark.parametrize("options", [{}, {"max_episode_steps": 2}, {"overtime_rate": 9, "overrun_pays": True}])
def test_the_adapter_behaves_as_a_dummy_vec_env_of_single_envs(options):
    ours = SB3VecEnv(gym.make_vec(ID, 3, instance=CERTAIN, render_mode="ansi", **options))
    theirs = DummyVecEnv([partial(gym.make, ID, instance=CERTAIN, render_mode="ansi", **options)] * 3)
    for envs in ours, theirs:
        envs.set_options([{"state": State(3, ["a"])}, {}, {}])
    assert np.array_equal(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).integers(ours.action_space.n, size=(40, 3)):
        (*a, infos), (*b, expected) = ours.step(actions), theirs.step(actions)
        assert all(map(np.array_equal, a, b))
        for info, other in zip(infos, expected, strict=True):
            assert info.get("TimeLimit.truncated", False) == other.pop("TimeLimit.truncated")
            assert all(np.array_equal(info[key], value) for key, value in other.items())
        assert np.array_equal(get_action_masks(ours), get_action_masks(theirs))
    assert ours.env_method("render", indices=1) == theirs.env_method("render", indices=1)
    assert ours.has_attr("action_masks") and not ours.has_attr("nothing")
    with pytest.raises(InputError, match="make_vec"):
        SB3VecEnv(gym.make(ID))


@pytest.mark.parametrize("name", registry.PLANNERS)
def test_any_plan_s_policy_runs_in_both_evaluators(name):
    policy = registry.create(name).plan(CERTAIN, budget=planners.Budget(samples=40)).policy
    for evaluate_policy in unmasked.evaluate_policy, masked.evaluate_policy:
        for env in (
            Monitor(gym.make(ID, instance=CERTAIN)),
            VecMonitor(SB3VecEnv(gym.make_vec(ID, 2, instance=CERTAIN))),
        ):
            assert evaluate_policy(policy, env, 4) == (brute_force(CERTAIN, policy), 0)


def test_evaluate_takes_a_user_s_own_model_with_masks_if_it_takes_them():
    paper = skp_env.load("paper")
    for algorithm, evaluator in (MaskablePPO, masked), (PPO, unmasked):
        envs = VecMonitor(SB3VecEnv(gym.make_vec(ID, 50)))
        model = algorithm("MlpPolicy", envs, seed=0, device="cpu")
        mean, deviation = evaluator.evaluate_policy(model, envs, 2000)
        ours = planners.evaluate(model, paper)
        assert ours.exact and ours.mean == pytest.approx(mean, abs=4 * float(deviation) / 2000**0.5)


def test_maskable_ppo_trains_across_processes():
    envs = SubprocVecEnv([partial(gym.make, ID)] * 2, start_method="spawn")
    try:
        model = MaskablePPO("MlpPolicy", envs, n_steps=32, seed=0, device="cpu").learn(64)
        assert model.num_timesteps == 64 and get_action_masks(envs).shape == (2, 6)
    finally:
        envs.close()
