import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import skp_env
from skp_env import InputError, Instance, Item, State
from tests.reference import exact, may_start, outcomes, random_instance

ID = "StochasticKnapsack-v0"


def make(capacity, *items, **options):
    instance = Instance(capacity, [Item(f"i{k}", *item) for k, item in enumerate(items)])
    env = gym.make(ID, instance=instance, **options)
    env.reset(seed=0)
    return env


@pytest.mark.parametrize("name", ["paper", "heavy-14", "workout"])
def test_both_checkers_pass(name):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    check_env(gym.make(ID, instance=name, render_mode="rgb_array").unwrapped)
    check_for_sb3(gym.make(ID, instance=name, render_mode="ansi"), skip_render_check=False)


def test_default_is_the_papers_instance_whatever_is_in_the_folder(tmp_path, monkeypatch):
    (tmp_path / "paper").write_text("not an instance")
    monkeypatch.chdir(tmp_path)
    env = gym.make(f"skp_env:{ID}")
    observation, info = env.reset(seed=0)
    assert observation.tolist() == [1, 0, 0, 0, 0, 0, 0] and observation.dtype == np.float64
    assert info["remaining"] == 7
    assert (info["action_mask"].dtype, env.unwrapped.action_masks().dtype) == (np.int8, bool)


@pytest.mark.parametrize("seed", range(60))
def test_episodes_follow_the_rules_written_plainly(seed):
    instance, rng = random_instance(seed, 6), np.random.default_rng(seed)
    env, rows = gym.make(ID, instance=instance), [outcomes(item) for item in instance.items]
    for episode in range(8):
        observation, info = env.reset(seed=episode)
        remaining, used, ended = exact(instance.capacity), set(), False
        while not ended:
            legal = [k not in used and may_start(row, remaining, instance.max_risk) for k, row in enumerate(rows)]
            assert info["action_mask"].tolist() == env.unwrapped.action_masks().tolist() == legal
            item = rng.choice(np.flatnonzero(legal))
            observation, reward, ended, truncated, info = env.step(item)
            size, (low, high) = exact(info["size"]), instance.items[item].reward_range
            assert size in [row[0] for row in rows[item]]
            assert info["overflow"] is (size > remaining) and info["item"] == item and not truncated
            assert reward == 0 if size > remaining else low <= reward <= high
            remaining, used = max(remaining - size, 0), used | {item}
            more = any(k not in used and may_start(row, remaining, instance.max_risk) for k, row in enumerate(rows))
            assert ended is (info["overflow"] or not more)
            assert info["remaining"] == float(remaining)
            flags = [float(k in used) for k in range(len(rows))]
            assert observation.tolist() == pytest.approx([remaining / instance.capacity, *flags])
        assert not info["action_mask"].any()


def test_the_episode_ends_on_the_last_item_and_not_before():
    env = make(5, (1, 1), (1, 1), (1, 1))
    assert [env.step(k)[2] for k in range(3)] == [False, False, True]


def test_the_mask_is_not_stale_after_a_large_draw():
    env = make(3, ([1, 3], 1), (2, 1))
    ends = {}
    for seed in range(20):
        env.reset(seed=seed)
        _, _, ended, _, info = env.step(0)
        ends[info["size"]] = ended
    assert ends == {1: False, 3: True}


def test_a_masked_action_pays_nothing_and_ends_the_episode():
    env = make(9, (1, 5), (1, 1), (10, 7))
    assert env.step(0)[1:3] == (5, False)
    _, reward, ended, _, info = env.step(0)
    assert (reward, ended, info["remaining"], info["overflow"]) == (0, True, 8, False)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(1)
    env.reset()
    assert env.step(2)[1:3] == (0, True)


def test_an_overflow_ends_the_episode_even_if_an_item_of_size_0_is_left():
    env = make(2, ({1: 1e-9, 3: 1 - 1e-9}, 5), (0, 1))
    observation, reward, ended, _, info = env.step(0)
    assert (observation.tolist(), reward, ended, info["action_mask"].tolist()) == ([0, 1, 0], 0, True, [0, 0])
    assert env.unwrapped.state == State(0, ["i0"], ended=True)


@pytest.mark.parametrize("action", [-1, 2, 0.5, "i0", None])
def test_an_action_out_of_range_raises(action):
    with pytest.raises(InputError, match="from 0 to 1"):
        make(5, (1, 1), (1, 1)).unwrapped.step(action)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_keeps_the_state_and_leaves_the_original(duplicate):
    env = gym.make(ID)
    env.reset(seed=3)
    env.step(0)
    state, mask = env.unwrapped.state, env.unwrapped.action_masks().tolist()
    twin = duplicate(env)
    assert (twin.unwrapped.state, twin.unwrapped.action_masks().tolist()) == (state, mask)
    twin.step(1)
    assert (env.unwrapped.state, env.unwrapped.action_masks().tolist()) == (state, mask)


@pytest.mark.parametrize("used", [["i1"], "i1", {1}, [False, True, False], np.array([False, True, False])])
def test_starts_from_a_state_between_two_sizes(used):
    env = make(10, (4, 1), (2, 1), (5, 1))
    observation, info = env.reset(options={"state": State(4.5, used)})
    assert (observation.tolist(), info["action_mask"].tolist()) == ([0.45, 0, 1, 0], [1, 0, 0])
    assert env.unwrapped.state == State(4.5, ["i1"])
    assert env.step(0)[4]["remaining"] == 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": State(11)}, "more than the capacity"),
        ({"state": State(1, ["i00"])}, "Did you mean 'i0'"),
        ({"state": State(1, ["i0", "i0"])}, "more often"),
        ({"state": 3}, "skp_env.State"),
        ({"stat": None}, "Did you mean 'state'"),
    ],
)
def test_a_bad_start_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        make(10, (4, 1)).reset(options=options)


def test_max_risk_raises_what_an_item_needs():
    env = make(10, ({2: 0.7, 5: 0.2, 9: 0.1}, 1), (0, 0), max_risk=0.1)
    legal = [env.reset(options={"state": State(left)})[1]["action_mask"][0] for left in (2, 4.99, 5)]
    assert legal == [0, 0, 1]


def test_a_misspelt_option_is_named():
    with pytest.raises(InputError, match="capcity"):
        gym.make(ID, capcity=5)


def test_renders_what_happened_with_names_as_text():
    instance = Instance(10, [Item("$\\bad{\x1b[2J 日本", 4, 3), Item("other", 2, 1)])
    text, picture = (gym.make(ID, instance=instance, render_mode=mode) for mode in ("ansi", "rgb_array"))
    text.reset(seed=0)
    text.step(0)
    assert "6 of 10 left, reward 3" in text.render() and "legal: other" in text.render()
    assert "\x1b" not in text.render()
    picture.reset(seed=0)
    empty = picture.render()
    picture.step(0)
    assert (empty.shape, empty.dtype) == ((160, 640, 3), np.uint8)
    row = picture.render()[45]
    assert (row[100] != empty[45, 100]).any() and (row[500] == empty[45, 500]).all()


def test_large_integers_stay_in_the_space_and_are_read_rightly(public):
    import planners

    env = gym.make(ID, instance=skp_env.load(public / "burkardt" / "p08_w.txt"))
    policy, (observation, _), total, ended = planners.Exact().plan(env).policy, env.reset(seed=0), 0, False
    while not ended:
        observation, reward, ended, _, _ = env.step(policy.predict(observation)[0])
        assert observation in env.observation_space
        total += reward
    assert total == 13549094
