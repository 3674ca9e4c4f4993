import gymnasium as gym
import numpy as np
import pytest

from skp_env import InputError
from skp_env.wrappers import MaskInObservation


@pytest.mark.parametrize("name", ["StochasticKnapsack-v0", "StochasticKnapsackRandom-v0"])
def test_the_observation_holds_the_current_mask_in_float32(name):
    env, plain = MaskInObservation(gym.make(name), "obs", "mask"), gym.make(name)
    (seen, info), (expected, _), ended = env.reset(seed=0), plain.reset(seed=0), False
    while True:
        assert seen in env.observation_space and seen["obs"].dtype == seen["mask"].dtype == np.float32
        assert np.array_equal(seen["mask"], info["action_mask"]) and seen["obs"] == pytest.approx(expected)
        if ended:
            break
        action = seen["mask"].argmax()
        (seen, _, ended, _, info), expected = env.step(action), plain.step(action)[0]
    assert not seen["mask"].any()


def test_flattened_it_has_the_mask_last_and_can_be_remade_from_its_spec():
    env = gym.make(gym.wrappers.FlattenObservation(MaskInObservation(gym.make("StochasticKnapsack-v0"))).spec)
    seen, _ = env.reset(seed=0)
    assert seen.dtype == np.float32 and seen.tolist() == [1] + [0] * 6 + [1] * 6


def test_an_env_without_masks_is_refused():
    with pytest.raises(InputError, match="action masks"):
        MaskInObservation(gym.make("CartPole-v1"))
