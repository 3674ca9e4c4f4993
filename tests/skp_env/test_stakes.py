import json
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import planners
import skp_env
from skp_env import InputError, Instance, Item, Simulator, State, StochasticKnapsackEnv
from skp_env.wrappers import MaskInObservation
from tests.reference import STAKES, staked_instance

ID = "StochasticKnapsack-v0"
TWO = Instance(10, [Item("a", 6, 5), Item("b", [3, 7], 4)])


def make(instance=TWO, **options):
    return gym.make(ID, instance=instance, **options)


@pytest.mark.parametrize(
    ("options", "paid"),
    [
        ({}, 0),
        ({"overrun_cost": 2}, -2),
        ({"overtime_rate": 0.5}, -1.5),
        ({"overrun_pays": True}, 4),
        ({"overrun_cost": 2, "overtime_rate": 0.5, "overrun_pays": True}, 0.5),
        ({"overtime_rate": 1, "setup": 0.5}, -4),
    ],
)
def test_what_an_overrun_pays(options, paid):
    env = make(replace(TWO, items=[TWO.items[0], Item("b", {3: 1e-12, 7: 1 - 1e-12}, 4)]), **options)
    env.reset(seed=0)
    assert env.step(0)[1] == 5
    _, reward, terminated, _, info = env.step(1)
    assert (reward, terminated, info["overflow"]) == (pytest.approx(paid), True, True)


@pytest.mark.parametrize(
    "options", [{"overrun_cost": 0}, {"overtime_rate": 0}, {"max_overrun": 1}, {"overrun_pays": True}]
)
def test_stop_is_legal_until_the_end(options):
    env = make(render_mode="ansi", **options)
    start, info = env.reset(seed=0)
    assert env.action_space.n == 3 and info["action_mask"].tolist() == [1, 1, 1] and "or stop" in env.render()
    observation, reward, terminated, _, info = env.step(2)
    assert (reward, terminated, info["item"], info["overflow"], info["remaining"]) == (0, True, 2, False, 10)
    assert np.array_equal(observation, start) and not info["action_mask"].any() and env.unwrapped.state.ended
    assert MaskInObservation(env).reset()[0]["action_mask"].tolist() == [1, 1, 1]
    assert make(setup=1, overrun_pays=False).action_space.n == 2


def test_with_overrun_pays_any_item_may_start_while_something_is_left():
    instance = Instance(4, [Item("fills", 4, 1), Item("huge", 9, 1), Item("free", 0, 1)], overrun_pays=True)
    env = make(instance)
    assert env.reset(options={"state": State(0.001)})[1]["action_mask"].tolist() == [1, 1, 1, 1]
    env.reset()
    assert env.step(0)[4]["action_mask"].tolist() == [0, 0, 1, 1]
    assert make(instance, max_risk=0.5).reset()[1]["action_mask"].tolist() == [1, 0, 1, 1]
    alone = Instance(19, [Item("long", 20, 5)], overtime_rate=1, overrun_pays=True)
    assert planners.Exact().plan(alone).upper == pytest.approx(4)


@pytest.mark.parametrize("options", STAKES)
def test_both_checkers_pass(options):
    from stable_baselines3.common.env_checker import check_env as sb3_check

    check_env(make("paper", **options).unwrapped)
    sb3_check(make("paper", **options).unwrapped)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"overrun_cost": -1}, "overrun.cost must not be negative"),
        ({"overtime_rate": float("nan")}, "overtime.rate must be finite"),
        ({"max_overrun": 1.5}, "max_overrun is a probability"),
        ({"overrun_pays": "yes"}, "True or False"),
        ({"setup": -2}, "setup must not be negative"),
        ({"setup": 8}, "nothing can ever fit.*is 11 with the setup of 8"),
    ],
)
def test_bad_stakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        replace(TWO, **options)


@pytest.mark.parametrize("setup", [None, 2.5])
def test_the_overtime_of_a_continuous_size_is_that_of_its_whole_tail(setup):
    item = Item("long", {"distribution": "uniform", "low": 5, "high": 105}, 100)
    instance = Instance(10, [item], overtime_rate=1, overrun_pays=True, setup=setup)
    over = 95 + (setup or 0)
    low, high = (planners.Exact().plan(each).upper for each in (instance, instance.rounded_down()))
    assert low < 100 - over**2 / 200 < high < low + 0.25


@pytest.mark.parametrize("episodes", [None, 4000])
def test_without_stakes_the_mean_overtime_is_that_of_the_whole_tail_too(episodes):
    instance = Instance(10, [Item("long", {"distribution": "uniform", "low": 5, "high": 105}, 100)])
    found = planners.evaluate(planners.Greedy().plan(instance).policy, instance, episodes=episodes)
    assert found.overtime == pytest.approx(95**2 / 200, rel=0.02)


def test_a_function_gets_its_setup_and_pays_for_its_overtime():
    item = Item.from_function("f", lambda rng: (12.2, 3), size_range=(1, 20), reward_range=(0, 3))
    env = make(Instance(10, [item], resolution=0.5, setup=1, overtime_rate=2, overrun_pays=True))
    env.reset(seed=0)
    _, reward, _, _, info = env.step(0)
    assert (info["size"], reward) == (13.5, pytest.approx(3 - 2 * 3.5))


def test_the_simulator_gives_rewards_before_costs_and_refuses_a_wrapper_that_changes_the_costs():
    instance = Instance(
        5, [Item("a", [2, 9], 3), Item("b", [1, 4], 1)], overrun_cost=0.7, overtime_rate=0.1, overrun_pays=True
    )
    for env in make(instance), gym.Wrapper(make(instance)):
        assert Simulator(env, 0).draw("a", 50)[1] == pytest.approx(3)
    sizes, rewards = Simulator(gym.Wrapper(make(instance, overrun_pays=False)), 0).draw("a", 50)
    assert rewards.tolist() == (3 * (sizes < 5)).tolist()
    with pytest.raises(InputError, match=r"TransformReward.*for an overflow"):
        Simulator(gym.wrappers.TransformReward(make(instance), lambda reward: reward / 2))


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_the_vector_env_with_stakes_and_a_step_limit_is_a_vector_of_single_ones(mode):
    rng, cut = np.random.default_rng(0), 0
    for seed in range(len(STAKES)):
        given = staked_instance(seed, 6)
        instance = replace(
            given, items=[Item(f"i{k}", rng.random() * given.capacity / 3, k) for k in range(6)], setup=None
        )
        ours = gym.make_vec(ID, 4, instance=instance, autoreset_mode=mode, max_episode_steps=3, render_mode="ansi")
        theirs = SyncVectorEnv(
            [lambda i=instance: make(i, max_episode_steps=3, render_mode="ansi")] * 4, autoreset_mode=mode
        )
        a, b = ours.reset(seed=0), theirs.reset(seed=0)
        for _ in range(15):
            assert all(np.array_equal(x, y) for x, y in zip(a[:-1], b[:-1], strict=True))
            keys = [key for key in b[-1] if "final" not in key and key[0] != "_"]
            assert all(np.array_equal(a[-1][key][a[-1][f"_{key}"]], b[-1][key][b[-1][f"_{key}"]]) for key in keys)
            assert ours.render() == theirs.render()
            if mode is AutoresetMode.DISABLED and len(a) == 5 and (a[2] | a[3]).any():
                a, b = (envs.reset(options={"reset_mask": a[2] | a[3]}) for envs in (ours, theirs))
            else:
                actions = (ours.action_masks() * 0.9 + rng.random(ours.action_masks().shape)).argmax(axis=1)
                a, b = ours.step(actions), theirs.step(actions)
                cut += a[3].sum()
    assert cut > 20


def test_info_has_one_structure_after_reset_and_step():
    env = make(overrun_cost=1)
    first, second = env.reset(seed=0)[1], env.step(0)[4]
    assert (first["item"], first["size"], first["overflow"]) == (-1, 0.0, False)
    assert [(k, type(v), np.shape(v)) for k, v in first.items()] == [
        (k, type(v), np.shape(v)) for k, v in second.items()
    ]


def test_a_spec_is_written_and_makes_the_same_env(tmp_path):
    instance = skp_env.load("workout", overrun_cost=3)
    skp_env.save(instance, tmp_path / "it.json")
    for source in instance, Path(tmp_path / "it.json"):
        for env in make(source), make(source, max_episode_steps=50, capacity=np.float64(60)):
            assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.instance == instance
    assert json.loads(gym.make_vec(ID, 2, instance=TWO).spec.to_json())["kwargs"]["instance"]["capacity"] == 10


def test_state_of_is_the_inverse_of_the_observation():
    env = StochasticKnapsackEnv("workout")
    observation, _ = env.reset(options={"state": State(20.5, ["rowing"])})
    assert env.state_of(observation) == env.state == State(20.5, ["rowing"])
    with pytest.raises(InputError, match="pass the observation alone"):
        planners.Greedy().plan(env).policy.predict(env.reset())
