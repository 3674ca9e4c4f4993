"""`call`, `get_attr` and `set_attr` of both vector envs, against Gymnasium's SyncVectorEnv."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from skp_env import InputError, Instance, Item, State, StochasticKnapsackEnv

# The sizes are certain, so two generators cannot disagree. The crumb could still start after an overflow.
ITEMS = [Item("a", 2, 1), Item("b", 3.5, 2), Item("c", 4, 3), Item("crumb", 0, 1)]
INSTANCE = Instance(7, ITEMS, overrun_cost=1, overrun_pays=True)
ENVS = {
    "fixed": ("StochasticKnapsack-v0", {"instance": INSTANCE}),
    "no stakes": ("StochasticKnapsack-v0", {"instance": Instance(7, ITEMS[:3])}),
    "list": ("StochasticKnapsackRandom-v0", {"instances": [INSTANCE], "observation": "full"}),
    "function": ("StochasticKnapsackRandom-v0", {"family": lambda rng: INSTANCE}),
}
ATTRIBUTES = "instance", "state", "render", "render_mode", "observation_space", "action_space", "close"


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("kind", ENVS)
def test_call_gives_what_sync_vector_env_gives(kind, mode):
    name, options = ENVS[kind]
    ours = gym.make_vec(name, 4, render_mode="ansi", autoreset_mode=mode, **options)
    theirs = gym.make_vec(name, 4, "sync", {"autoreset_mode": mode}, render_mode="ansi", **options)
    assert ours.get_attr("state") == theirs.get_attr("state")
    rng = np.random.default_rng(0)
    seen, _ = ours.reset(seed=0)
    theirs.reset(seed=0)
    for _ in range(40):
        for attribute in ATTRIBUTES:
            assert ours.get_attr(attribute) == theirs.get_attr(attribute), attribute
        assert np.array_equal(ours.call("action_masks"), theirs.call("action_masks"))
        assert ours.call("state_of", seen[0]) == theirs.call("state_of", observation=seen[0])
        if "Random" in name:
            assert np.array_equal(ours.call("with_features", seen[0, :5]), theirs.call("with_features", seen[0, :5]))
        masks = ours.action_masks()
        actions = (masks + 1.3 * rng.random(masks.shape)).argmax(axis=1)
        seen = ours.step(actions)[0]
        theirs.step(actions)


def test_each_env_of_a_family_answers_for_its_own_instance():
    envs = gym.make_vec("StochasticKnapsackRandom-v0", 3, items=6, capacity=200)
    envs.reset(seed=0)
    seen, *_, info = envs.step([0, 1, 2])
    instances, states = envs.get_attr("instance"), envs.get_attr("state")
    assert instances[0] != instances[1]
    for e in range(3):
        assert states[e] == State(info["remaining"][e], [f"i{e}"])
        plain, own = StochasticKnapsackEnv(instances[e]).reset(options={"state": states[e]})
        assert envs.call("with_features", plain)[e] == pytest.approx(seen[e])
        assert np.array_equal(envs.call("action_masks")[e], own["action_mask"])


@pytest.mark.parametrize("name", ["StochasticKnapsack-v0", "StochasticKnapsackRandom-v0"])
def test_set_attr_and_the_errors_are_those_of_sync_vector_env(name):
    ours = gym.make_vec(name, 2)
    for envs in ours, gym.make_vec(name, 2, "sync"):
        envs.set_attr("tag", ["a", "b"])
        envs.set_attr("level", 3)
        assert (envs.get_attr("tag"), envs.call("level")) == (("a", "b"), (3, 3))
        assert [spec.id for spec in envs.get_attr("spec")] == [name] * 2
        with pytest.raises(ValueError, match="3"):
            envs.set_attr("tag", [1, 2, 3])
        with pytest.raises(AttributeError, match="nonsense"):
            envs.get_attr("nonsense")
    with pytest.raises(InputError, match=r"use envs\.step"):
        ours.call("step", 0)
    with pytest.raises(InputError, match="vectorization_mode='sync'"):
        ours.set_attr("render_mode", "ansi")
