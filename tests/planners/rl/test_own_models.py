"""A user's model is scored as it was trained. Each is held against episodes played by hand."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

import planners
import skp_env
from planners import bench
from planners.evaluation.trained import Trained
from planners.rl import OwnModel
from planners.rl.vec_env import SB3VecEnv
from skp_env import InputError, Instance, Item
from tests.planners.rl.test_rl import Doubling, make

COINS = Instance(8, [Item(f"i{k}", {1: 0.5, 2 + k: 0.5}, 2**k) for k in range(5)])


def scrambled(algorithm, envs, seed=0, **settings):
    """A model whose choices depend strongly on all its inputs, without the cost of training."""
    model = algorithm(next(iter(algorithm.policy_aliases)), envs, seed=seed, device="cpu", **settings)
    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter.normal_(std=0.6)
    return model


def by_hand(choose):
    """The mean over all outcomes of COINS. `choose` maps observation, mask and memory to an item and a memory."""
    total = 0
    for sizes in product(*((1, 2 + k) for k in range(5))):
        left, used, memory = 8, np.zeros(5, bool), None
        while left >= 1 and not used.all():
            item, memory = choose(np.append(left / 8, used), ~used, memory)
            if used[item] or sizes[item] > left:
                break
            left, total, used[item] = left - sizes[item], total + 2 ** int(item), True
    return total / 32


def adopted(model, instance=COINS):
    return OwnModel(model).plan(instance).policy


def normalised(**settings):
    envs = VecNormalize(SB3VecEnv(gym.make_vec("StochasticKnapsack-v0", 4, instance=COINS)), **settings)
    envs.obs_rms.mean[:], envs.obs_rms.var[:] = 0.6, [0.04, 0.2, 0.001, 0.1, 0.3, 0.01]
    return envs


@pytest.mark.parametrize(("clip", "kind"), [(10, "NetworkPolicy"), (1, "Trained")])
def test_its_normalisation_is_applied_and_not_updated(clip, kind):
    envs = normalised(clip_obs=clip)
    model = scrambled(MaskablePPO, envs)
    right, wrong = (
        by_hand(lambda seen, mask, _, show=show: model.predict(show(seen), deterministic=True, action_masks=mask))
        for show in (envs.normalize_obs, np.copy)
    )
    assert right != wrong and type(adopted(model)).__name__ == kind
    assert planners.evaluate(model, COINS).mean == planners.evaluate(adopted(model), COINS).mean == right
    wrapped = gym.wrappers.TransformReward(make(COINS), float)
    played = planners.evaluate(model, wrapped, episodes=30)
    assert played == planners.evaluate(adopted(model), wrapped, episodes=30) and (envs.obs_rms.mean == 0.6).all()


def test_a_model_that_would_be_shown_other_inputs_is_refused(tmp_path):
    PPO("MlpPolicy", normalised(), n_steps=4, batch_size=16, n_epochs=1, device="cpu").learn(16).save(tmp_path / "m")
    rescaled = scrambled(PPO, gym.wrappers.NormalizeObservation(make(COINS)))
    stopping = scrambled(PPO, make(skp_env.load(COINS, overrun_cost=1)))
    cases = [
        (PPO.load(tmp_path / "m", device="cpu"), "lost its VecNormalize"),
        (PPO.load(tmp_path / "m", env=make(COINS), device="cpu"), "lost its VecNormalize"),
        (rescaled, "rescaled"),
        (scrambled(PPO, make()), "there are 5 items"),
        (stopping, "has the actions"),
    ]
    for model, message in cases:
        for score in adopted, lambda model: planners.evaluate(model, COINS):
            with pytest.raises(InputError, match=message):
                score(model)


def test_a_loaded_model_is_refused_only_if_it_has_lost_a_normalisation(tmp_path):
    def trained_and_loaded(trained_on, loaded_with):
        PPO("MlpPolicy", trained_on, n_steps=4, batch_size=4, n_epochs=1, device="cpu").learn(4).save(tmp_path / "m")
        return PPO.load(tmp_path / "m", env=loaded_with, device="cpu")

    assert planners.evaluate(trained_and_loaded(make(COINS), make(COINS)), COINS).exact
    assert planners.evaluate(trained_and_loaded(normalised(), normalised()), COINS).exact
    rewards_only = VecNormalize(normalised().venv, norm_obs=False)
    assert planners.evaluate(trained_and_loaded(rewards_only, None), COINS).exact
    lost = trained_and_loaded(normalised(), make(COINS))
    with pytest.raises(InputError, match="lost its VecNormalize"):
        planners.evaluate(lost, gym.wrappers.TransformReward(make(COINS), float), episodes=2)


@pytest.mark.parametrize("stakes", [{}, {"overrun_cost": 3}])
def test_a_model_of_the_random_env_may_have_full_observations(stakes):
    instance = skp_env.load(COINS, **stakes)
    env = gym.make("StochasticKnapsackRandom-v0", instances=[instance], observation="full")
    model = scrambled(MaskablePPO, env)
    observation, _ = env.reset(seed=0)
    expected = model.predict(observation, deterministic=True, action_masks=env.unwrapped.action_masks())[0]
    assert Trained(model, instance.table).predict(observation[:6])[0] == expected
    assert planners.evaluate(model, instance).exact
    with pytest.raises(InputError, match="at most 2 sizes"):
        planners.evaluate(model, Instance(8, [Item(f"i{k}", [1, 2, 3], 1) for k in range(5)], **stakes))


DOUBLING = {"policy_kwargs": {"features_extractor_class": Doubling}}


@pytest.mark.parametrize(
    ("algorithm", "settings", "scores"),
    [
        (QRDQN, {"policy_kwargs": {"n_quantiles": 3}}, lambda network, seen: network.quantile_net(seen).mean(1)),
        (DQN, DOUBLING, lambda network, seen: network.q_net(seen)),
        (PPO, DOUBLING, lambda network, seen: network.get_distribution(seen).distribution.logits),
        (TRPO, {}, lambda network, seen: network.get_distribution(seen).distribution.logits),
        (ARS, {}, lambda network, seen: network.action_net(seen)),
    ],
)
def test_any_network_is_masked_like_a_stock_one(algorithm, settings, scores):
    def best_legal(seen, mask, _):
        given = scores(model.policy, torch.tensor(seen[None], dtype=torch.float32)).detach().numpy()[0]
        return np.where(mask, given, -np.inf).argmax(), None

    model = scrambled(algorithm, make(COINS), **settings)
    unmasked = by_hand(lambda seen, *_: model.predict(seen, deterministic=True))
    assert planners.evaluate(adopted(model), COINS).mean == by_hand(best_legal) > unmasked
    assert planners.evaluate(model, COINS).mean == unmasked
    assert adopted(model).predict(np.array([1, 1, 1, 0, 1, 1]))[0] == 2


def test_a_memory_is_carried_through_each_episode():
    model = scrambled(RecurrentPPO, make(COINS), seed=1, policy_kwargs={"lstm_hidden_size": 16})

    def best_legal(seen, mask, memory):
        memory = memory or (torch.zeros(1, 1, 16),) * 2
        inputs = torch.tensor(seen[None], dtype=torch.float32)
        found, memory = model.policy.get_distribution(inputs, memory, torch.zeros(1))
        return np.where(mask, found.distribution.logits.detach().numpy()[0], -np.inf).argmax(), memory

    right, forgetful = by_hand(best_legal), by_hand(lambda seen, mask, _: best_legal(seen, mask, None))
    found = planners.evaluate(adopted(model), COINS, episodes=4000)
    assert found.mean == pytest.approx(right, abs=4 * found.std / 4000**0.5)
    assert abs(right - forgetful) > 10 * found.std / 4000**0.5


class Counter:
    """Plays the items in turn, by a memory alone."""

    def predict(self, observation, state=None, episode_start=None):
        assert (episode_start == (state is None)).all()
        turn = np.zeros(np.shape(observation)[:-1], int) if state is None else state + 1
        return np.minimum(turn, 4), turn


@pytest.mark.parametrize("env", [COINS, gym.wrappers.TransformReward(make(COINS), float)])
def test_so_is_that_of_any_policy(env):
    found = planners.evaluate(Counter(), env)
    in_turn = by_hand(lambda seen, mask, _: (mask.argmax(), None))
    assert not found.exact and found.mean == pytest.approx(in_turn, abs=4 * found.std / found.episodes**0.5)


@pytest.mark.parametrize("stakes", [{}, {"overrun_cost": 20}])
def test_a_model_of_the_random_env_is_shown_the_features_of_the_instance_that_it_is_scored_on(stakes):
    env = gym.make("StochasticKnapsackRandom-v0", items=4, **stakes).unwrapped
    model = scrambled(MaskablePPO, env)
    env.reset(seed=3)

    class Shown:
        def predict(self, observations, action_masks):
            return model.predict(env.with_features(observations), deterministic=True, action_masks=action_masks)

    right = planners.evaluate(Shown(), env.instance)
    assert (
        planners.evaluate(model, env.instance) == planners.evaluate(adopted(model, env.instance), env.instance) == right
    )
    assert (OwnModel(model).told, OwnModel(scrambled(PPO, make())).told) == ("model", "nothing")
    unseen = planners.evaluate(model, env, episodes=20)
    assert unseen.episodes == 20 and unseen.std > 0 and planners.evaluate(model, env.instance) == right
    with pytest.raises(InputError, match="there are 5 items"):
        planners.evaluate(model, COINS)


def test_a_function_that_builds_on_an_env_of_its_own_hides_nothing():
    def planner(env):
        return OwnModel(lambda envs, seed: PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, device="cpu"))

    assert planner(make(COINS)).plan(COINS, budget=planners.Budget(samples=8)).samples == 8
    with pytest.raises(InputError, match="random env beforehand"):
        planner(gym.make("StochasticKnapsackRandom-v0", items=5)).plan(COINS, budget=planners.Budget(samples=8))


def test_the_benchmark_scores_them_all_as_their_plans_do(tmp_path):
    models = {
        "normalised": scrambled(MaskablePPO, normalised(clip_obs=1)),
        "quantiles": scrambled(QRDQN, make(COINS), policy_kwargs={"n_quantiles": 3}),
        "general": scrambled(MaskablePPO, gym.make("StochasticKnapsackRandom-v0", items=5)),
    }
    runs = bench.run(tmp_path, {"coins": COINS}, models, samples=[10], seeds=1, progress=False).runs
    assert {run.agent: (run.value, run.told) for run in runs} == {
        name: (planners.evaluate(adopted(model), COINS).mean, "model" if name == "general" else "nothing")
        for name, model in models.items()
    }
