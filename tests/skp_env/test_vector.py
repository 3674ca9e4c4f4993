import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from skp_env import InputError, Instance, Item, State, StochasticKnapsackEnv
from skp_env.vector import StochasticKnapsackVectorEnv
from tests.reference import random_instance

ID = "StochasticKnapsack-v0"


def same_info(ours, theirs):
    for key in theirs.keys() | ours.keys():
        if key.startswith("_"):
            assert np.array_equal(ours[key], theirs.get(key, np.zeros_like(ours[key]))), key
        elif key == "final_info":
            same_info(ours[key], theirs[key])
        else:
            for e in np.flatnonzero(ours[f"_{key}"]):
                assert np.array_equal(ours[key][e], theirs[key][e]), key


def certain_twin(instance, rng):
    """With one of its sizes for each item, so that two generators cannot disagree."""
    table = instance.table
    sizes = [table.values[table.span(k)] for k in range(len(table.names))]
    items = [Item(f"i{k}", rng.choice(own) if k else own[0], k + 1) for k, own in enumerate(sizes)]
    return Instance(instance.capacity, [*items, Item("crumb", 0.1, 0)])


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_it_behaves_as_gymnasium_s_own_vector_of_single_envs(mode):
    rng = np.random.default_rng(0)
    for seed in range(12):
        instance = certain_twin(random_instance(seed, 6), rng)
        ours = gym.make_vec(ID, 5, instance=instance, autoreset_mode=mode, render_mode="ansi")
        theirs = SyncVectorEnv([lambda i=instance: StochasticKnapsackEnv(i, "ansi")] * 5, autoreset_mode=mode)
        assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
        options = {"state": State(instance.capacity / 2, ["crumb"])} if seed % 2 else None
        a, b = ours.reset(seed=0, options=options), theirs.reset(seed=0, options=options)
        for _ in range(25):
            for left, right in zip(a[:-1], b[:-1], strict=True):
                assert np.array_equal(left, right) and left.dtype == right.dtype
            same_info(a[-1], b[-1])
            assert ours.render() == theirs.render()
            if mode is AutoresetMode.DISABLED and len(a) == 5 and a[2].any():
                a, b = (envs.reset(options={"reset_mask": a[2].copy()}) for envs in (ours, theirs))
            else:
                actions = (ours.action_masks() * 0.8 + rng.random((5, len(instance.items)))).argmax(axis=1)
                a, b = ours.step(actions), theirs.step(actions)


def test_with_random_sizes_each_step_is_the_single_env_s_on_the_same_draw():
    rng, seen = np.random.default_rng(0), set()
    for seed in range(30):
        instance = random_instance(seed, 5)
        table, drawn = instance.table, []
        scripted = StochasticKnapsackEnv(copy.copy(instance))
        sampler = type("Scripted", (), {"one": lambda self, rng, drawn=drawn: drawn.pop()})()
        vars(scripted.instance)["samplers"] = [sampler] * len(table.names)
        singles = [copy.deepcopy(scripted) for _ in range(4)]
        envs = gym.make_vec(ID, 4, instance=instance)
        envs.reset(seed=seed)
        for single in singles:
            single.reset()
        for _ in range(20):
            actions = (envs.action_masks() * 0.8 + rng.random((4, len(table.names)))).argmax(axis=1)
            observations, rewards, ended, _, info = envs.step(actions)
            for e, single in enumerate(singles):
                if info["item"][e] >= 0:
                    drawn[:] = [
                        (int(np.searchsorted(table.values[table.span(actions[e])], info["size"][e])), rewards[e] or 0.0)
                    ]
                    observation, reward, terminated, _, own = single.step(actions[e])
                    assert (reward, terminated) == (rewards[e], ended[e])
                    seen.add("masked" if drawn else "overflow" if own["overflow"] else "fit")
                else:
                    observation, own = single.reset()
                assert np.array_equal(observation, observations[e])
                assert all(np.array_equal(value, info[key][e]) for key, value in own.items())
    assert seen == {"masked", "overflow", "fit"}


def test_draws_follow_the_joint_distribution_and_none_is_used_twice():
    tied = Item("tied", outcomes=[(1, 10, 0.7), (2, 30, 0.2), (9, 50, 0.1)])
    smooth = Item("smooth", 2, {"distribution": "uniform", "low": 0, "high": 1})
    envs = gym.make_vec(ID, 500, instance=Instance(2, [tied, smooth]))
    envs.reset(seed=0)
    paid = {0: [], 1: []}
    for item in [0, 1] * 40:
        _, rewards, _, _, info = envs.step(np.full(500, item))
        paid[item] += zip(info["size"], rewards, strict=True)
        envs.reset()
    pairs, counts = np.unique(paid[0], axis=0, return_counts=True)
    assert pairs.tolist() == [[1, 10], [2, 30], [9, 0]]
    assert counts / 20_000 == pytest.approx([0.7, 0.2, 0.1], abs=0.012)
    assert len(set(paid[1])) == 20_000


def play(envs, steps=6):
    return np.array([envs.step(envs.action_masks().argmax(axis=1))[1] for _ in range(steps)])


def test_a_seed_repeats_and_a_copy_foresees_only_with_the_same_generator():
    envs = gym.make_vec(ID, 8)
    envs.reset(seed=3)
    first = play(envs)
    envs.reset(seed=3)
    assert np.array_equal(first, play(envs))
    twin, stranger = pickle.loads(pickle.dumps(envs)), copy.deepcopy(envs)
    stranger.np_random = np.random.default_rng(9)
    future = play(envs)
    assert np.array_equal(future, play(twin))
    assert set(future.flat) & set(play(stranger).flat) <= {0.0}


def test_every_episode_begins_at_start():
    envs = gym.make_vec(ID, 3, start=State(2.44, ["orange"]))
    opening, info = envs.reset(seed=0)
    assert info["action_mask"].tolist() == [[0, 1, 0, 0, 0, 0]] * 3
    assert envs.step([1, 1, 1])[2].all()
    assert np.array_equal(envs.step([0, 0, 0])[0], opening)


def test_a_function_is_called_once_for_each_step_and_its_fault_moves_nothing():
    calls = []

    def draw(rng):
        calls.append(1)
        return 1, 99 if len(calls) == 4 else 2

    items = [Item("plain", 1, 1), Item.from_function("f", draw, sizes=[1], reward_range=(0, 5))]
    envs = gym.make_vec(ID, 4, instance=Instance(5, items))
    envs.reset(seed=0)
    assert envs.step([1, 0, 1, 1])[1].tolist() == [2, 1, 2, 2]
    assert len(calls) == 3
    with pytest.raises(InputError, match=r"'f'.*99"):
        envs.step([0, 1, 0, 0])
    assert envs.step([0, 1, 0, 0])[1].tolist() == [1, 2, 1, 1]


@pytest.mark.parametrize("actions", [[0, 6], [-1, 0], [0.0, 1.0], [0], [[0, 1]], "ab"])
def test_bad_actions_raise_and_move_nothing(actions):
    envs = gym.make_vec(ID, 2)
    envs.reset(seed=0)
    with pytest.raises(InputError, match="2 integers from 0 to 5"):
        envs.step(actions)
    assert envs.action_masks().all()


def test_misuse_is_named():
    with pytest.raises(gym.error.ResetNeeded):
        gym.make_vec(ID, 2).step([0, 0])
    for options, cause in [
        ({"capcity": 5}, "capcity"),
        ({"autoreset_mode": "x"}, "NextStep"),
        ({"num_envs": 0}, "num_envs"),
    ]:
        with pytest.raises(InputError, match=cause):
            StochasticKnapsackVectorEnv(**options)
    envs = gym.make_vec(ID, 2, autoreset_mode="Disabled")
    with pytest.raises(InputError, match="reset_mask"):
        envs.reset(options={"reset_mask": [0, 1]})
    envs.reset()
    envs.step([0, 0])
    envs.step([0, 1])
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([2, 2])


def test_gymnasium_s_vector_wrappers_count_its_episodes():
    instance = Instance(5, [Item(name, 1, 2) for name in "abc"])
    envs = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(ID, 2, instance=instance))
    envs.reset(seed=0)
    for item in 0, 1, 2, 0, 0, 1, 2:
        envs.step(np.array([item, item]))
    assert list(envs.return_queue) == [6] * 4 and list(envs.length_queue) == [3] * 4
