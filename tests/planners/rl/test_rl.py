import random
import subprocess
import sys
import tempfile

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.callbacks import MaskableEvalCallback
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback, EvalCallback
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.torch_layers import FlattenExtractor

import planners
import skp_env
from planners import RL, Budget
from planners.policies.network import ACTIVATIONS
from planners.rl import OwnModel
from planners.rl.export import export
from planners.rl.settings import ALGORITHMS, fit
from planners.run import Watcher, watch
from skp_env import InputError, Instance, Item, State
from tests.reference import brute_force

PAPER = skp_env.load("paper")
CHOICE = Instance(2, [Item("a", 2, 1), Item("b", 2, 5), Item("c", 2, 2)])


def make(instance=PAPER):
    return gym.make("StochasticKnapsack-v0", instance=instance)


def weights(plan):
    return [array.tobytes() for array in plan.policy.arrays().values()]


class Spy(BaseCallback):
    def __init__(self, act=lambda spy: True):
        super().__init__()
        self.act = act

    def _on_step(self):
        return self.act(self)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_agent_learns_a_known_answer_and_repeats_from_its_seed(algorithm):
    assert RL(algorithm).plan(CHOICE, budget=Budget(samples=500)).policy.next_item(2) == "b"
    first, again, other = (RL(algorithm, seed).plan(PAPER, budget=Budget(samples=220)) for seed in (1, 1, 2))
    assert weights(first) == weights(again) != weights(other)


def test_maskable_ppo_reaches_the_optimum_of_the_paper_s_instance():
    plan = RL().plan(make(), budget=Budget(samples=10_000))
    assert plan.samples == 10_000 and plan.status == "heuristic"
    assert brute_force(PAPER, plan.policy) >= 0.999 * brute_force(PAPER)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("samples", [0, 1, 2, 7, 103])
def test_the_user_s_simulator_is_never_called_more_often_than_the_budget_allows(algorithm, samples):
    calls = []

    def draw(rng):
        calls.append(1)
        return 1, rng.random()

    instance = Instance(1, [Item.from_function(name, draw, sizes=[1], reward_range=(0, 1)) for name in "ab"])
    plan = RL(algorithm).plan(instance, budget=Budget(samples=samples))
    assert len(calls) == plan.samples <= samples
    assert plan.samples >= samples // 2


def test_rollouts_fit_any_budget_and_the_user_s_sizes_are_kept_where_they_can_be():
    for samples in [*range(300), 3162, 3163, 99_999]:
        settings, steps = fit("maskable-ppo", {}, samples, 6)
        rollout = settings["n_envs"] * settings["n_steps"]
        assert 0 <= samples - steps < rollout and steps % rollout == rollout % settings["batch_size"] == 0
    settings, _ = fit("ppo", {"n_steps": 2048, "batch_size": 64}, 100_000, 6)
    assert (settings["n_envs"], settings["n_steps"], settings["batch_size"]) == (1, 2048, 64)
    assert fit("maskable-ppo", {"n_envs": 1, "n_steps": 65, "batch_size": 64}, 1000, 6)[0]["batch_size"] == 65
    assert [fit("dqn", {}, 100_000, items)[0]["buffer_size"] for items in (6, 999)] == [100_000, 31_250]


def test_settings_and_callbacks_pass_through():
    spy = Spy(lambda spy: spy.n_calls < 3)
    plan = RL("ppo", n_envs=2, learning_rate=0.02, policy_kwargs={"net_arch": [9]}, callback=spy).plan(PAPER)
    assert (spy.model.learning_rate, spy.model.gamma, plan.policy.widths.tolist()) == (0.02, 1.0, [7, 9, 6])
    assert plan.samples == 6 and "callback" in plan.note and plan.settings["learning_rate"] == 0.02


@pytest.mark.parametrize("algorithm", ["maskable-ppo", "itemwise-ppo", "dqn"])
def test_an_evaluating_callback_runs_and_leaves_the_plan_as_it_is(algorithm, tmp_path):
    kind = EvalCallback if algorithm == "dqn" else MaskableEvalCallback
    callback = kind(Monitor(make(CHOICE)), eval_freq=20, verbose=0, best_model_save_path=tmp_path)
    plan, alone = (RL(algorithm, callback=own).plan(CHOICE, budget=Budget(samples=200)) for own in (callback, None))
    assert callback.best_mean_reward == 5 and weights(plan) == weights(alone) and plan.samples == 200
    best = (DQN if algorithm == "dqn" else MaskablePPO).load(tmp_path / "best_model", device="cpu")
    assert planners.evaluate(best, CHOICE).mean == 5


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_agent_learns_to_stop_and_its_plan_keeps_that(algorithm, tmp_path):
    instance = Instance(2, [Item("sure", 1, 3), Item("gamble", {1: 0.2, 3: 0.8}, 1)], overrun_cost=10)
    RL(algorithm).plan(instance, budget=Budget(samples=600)).save(tmp_path / "plan.skp")
    policy = planners.load(tmp_path / "plan.skp").policy
    assert [policy.next_item(2), policy.next_item(1, ["sure"]), policy.predict([0.5, 1, 0])[0]] == ["sure", None, 2]
    with pytest.raises(InputError, match="max_overrun"):
        RL(algorithm).plan(skp_env.load(instance, max_overrun=0.1))


def test_the_clock_and_the_user_end_the_training():
    plan = RL().plan(PAPER, budget=Budget(seconds=0))
    assert plan.samples == 0 and "seconds" in plan.note
    with watch(Watcher()) as watcher:
        spy = Spy(lambda spy: setattr(watcher, "interrupted", spy.n_calls == 4) or True)
        plan = RL(n_envs=2, callback=spy).plan(PAPER)
    assert (plan.samples, plan.note) == (8, "Interrupted.")


@pytest.mark.parametrize("wrap", [lambda env: env, lambda env: gym.wrappers.TransformReward(env, float)])
def test_from_mid_episode_every_episode_starts_there(wrap):
    seen = []
    spy = Spy(lambda spy: seen.extend(spy.locals["new_obs"].tolist()) or True)
    instance = Instance(4, [*CHOICE.items, Item("d", 2, 9)])
    plan = RL(callback=spy).plan(wrap(make(instance)), State(2, ["d"]), Budget(samples=300))
    assert seen == [[0.5, 0, 0, 0, 1]] * 300 and plan.policy.next_item(2, ["d"]) == "b"
    assert RL().plan(wrap(make(instance)), State(1, ["d"])).samples == 0


def test_it_trains_on_the_user_s_own_env_and_leaves_it_as_it_was():
    env = gym.wrappers.TransformReward(make(CHOICE), lambda reward: 1000 / reward if reward else 0.0)
    env.reset(seed=0)
    before = env.unwrapped.np_random.bit_generator.state
    assert RL().plan(env, budget=Budget(samples=500)).policy.next_item(2) == "a"
    assert env.unwrapped.np_random.bit_generator.state == before and env.unwrapped.state == State(2)
    with pytest.raises(InputError, match="NormalizeReward"):
        RL().plan(gym.wrappers.NormalizeReward(make()))


def test_global_state_is_left_as_found_also_after_an_error(tmp_path, monkeypatch):
    def snapshot():
        numpy_state = np.random.get_state()  # noqa: NPY002
        states = random.getstate(), numpy_state[1].tobytes(), numpy_state[2], torch.get_rng_state().tolist()
        return *states, torch.get_num_threads(), torch.distributions.Distribution._validate_args

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before = snapshot()
    RL("dqn").plan(PAPER, budget=Budget(samples=120))
    with pytest.raises(ZeroDivisionError):
        RL(callback=Spy(lambda spy: 1 / 0)).plan(PAPER)
    assert snapshot() == before and not list(tmp_path.glob("SB3*"))


@pytest.mark.parametrize("activation", ACTIVATIONS)
@pytest.mark.parametrize("algorithm", [MaskablePPO, DQN])
def test_numpy_computes_what_torch_does(algorithm, activation):
    network = {"activation_fn": getattr(torch.nn, activation), "net_arch": [5, 8]}
    model = algorithm("MlpPolicy", make(), policy_kwargs=network, seed=0, device="cpu")
    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter.normal_()
        inputs = torch.rand(20, 7)
        scores = model.q_net(inputs) if algorithm is DQN else model.policy.get_distribution(inputs).distribution.logits
    ours = export(model.policy, PAPER.table.ranges()).scores(inputs.numpy().astype(float))
    assert ours - ours[:, :1] == pytest.approx((scores - scores[:, :1]).numpy(), abs=1e-4)


class Doubling(FlattenExtractor):
    def forward(self, observations):
        return 2 * super().forward(observations)


@pytest.mark.parametrize("network", [{"features_extractor_class": Doubling}, {"activation_fn": torch.nn.Softsign}])
def test_a_network_that_a_plan_cannot_hold_is_refused_before_training(network):
    spy = Spy()
    with pytest.raises(InputError, match="multilayer perceptron"):
        RL(policy_kwargs=network, callback=spy).plan(PAPER)
    assert spy.n_calls == 0


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="Did you mean 'dqn'"):
        RL("dqm")
    with pytest.raises(InputError, match="Did you mean 'learning_rate'"):
        RL(learnig_rate=0.1)
    with pytest.raises(InputError, match="n_envs"):
        RL(n_envs=0)
    with pytest.raises(InputError, match="single precision"):
        RL().plan(Instance(1, [Item("a", 1, 1e90)]))
    with pytest.raises(InputError, match="ppo refuses its settings"):
        RL("ppo", policy_kwargs={"layers": 3}).plan(PAPER)


def test_an_own_model_is_trained_within_the_budget_or_taken_as_it_is():
    def build(envs, seed):
        return A2C(
            "MlpPolicy", envs, seed=seed, learning_rate=0.002, policy_kwargs={"features_extractor_class": Doubling}
        )

    plan = OwnModel(build, n_envs=4).plan(CHOICE, budget=Budget(samples=403))
    assert plan.samples == 400 and planners.evaluate(plan.policy, CHOICE).mean == 5
    trained = PPO("MlpPolicy", make(), n_steps=64, seed=0, device="cpu").learn(64)
    plan = OwnModel(trained).plan(PAPER)
    assert plan.samples == 64 and brute_force(PAPER, plan.policy) > 0
    with pytest.raises(InputError, match="64 steps, over the budget of 10"):
        OwnModel(trained).plan(PAPER, budget=Budget(samples=10))


WITHOUT_TORCH = """
import sys
sys.modules.update(torch=None, stable_baselines3=None, sb3_contrib=None)
import planners, skp_env
plan = planners.load(sys.argv[1])
print(planners.evaluate(plan.policy, plan.instance).mean)
try:
    planners.RL()
except skp_env.InputError as error:
    print(error)
"""


def test_without_the_extra_a_stored_plan_runs_and_training_says_what_to_install(tmp_path):
    plan = RL().plan(PAPER, budget=Budget(samples=200))
    plan.save(tmp_path / "plan.skp")
    value, message = subprocess.check_output(
        [sys.executable, "-c", WITHOUT_TORCH, tmp_path / "plan.skp"], text=True
    ).splitlines()
    assert float(value) == pytest.approx(brute_force(PAPER, plan.policy))
    assert 'pip install ".[rl]"' in message
