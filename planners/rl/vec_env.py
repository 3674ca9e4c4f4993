"""The native vector env behind Stable-Baselines3's interface."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from skp_env import InputError
from skp_env.base.arrays import Array
from skp_env.base.errors import quoted
from skp_env.batched.base import NativeVectorEnv

__all__ = ["SB3VecEnv"]

_STEP_INFO = "item", "size", "remaining", "overflow"


class SB3VecEnv(VecEnv):
    """An adapter that lets any Stable-Baselines3 agent train on one of our vector envs.

    An env that ends is reset in the same step, and its info holds the `terminal_observation`.

    Args:
        envs: The result of `gym.make_vec` for StochasticKnapsack-v0 or StochasticKnapsackRandom-v0, with no wrapper.
    """

    def __init__(self, envs: Any) -> None:
        if not isinstance(envs, NativeVectorEnv):
            raise InputError(f"expected the bare result of gym.make_vec for one of our ids, not {quoted(envs)}")
        if envs.autoreset_mode is AutoresetMode.SAME_STEP:
            raise InputError("SB3VecEnv does the resets itself: leave autoreset_mode at its default")
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Array:
        observations, _ = self.envs.reset(seed=self._seeds[0], options=self._options[0])
        # Our envs take one set of options at a time. Where they differ, each env is reset again with its own.
        if any(options != self._options[0] for options in self._options):
            for which, options in zip(np.eye(self.num_envs, dtype=bool), self._options, strict=True):
                observations, _ = self.envs.reset(options=options | {"reset_mask": which})
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        ended = terminated | truncated
        rows = zip(*(info[key].tolist() for key in _STEP_INFO), info["action_mask"], strict=True)
        infos = [dict(zip((*_STEP_INFO, "action_mask"), row, strict=True)) for row in rows]
        if ended.any():
            for e in np.flatnonzero(ended).tolist():
                infos[e] |= {"terminal_observation": observations[e], "TimeLimit.truncated": not terminated[e]}
            observations, _ = self.envs.reset(options={"reset_mask": ended})
        return observations, rewards, ended, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[Array | None]:
        return self.envs.render()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(set(self._get_indices(indices))) < self.num_envs:
            raise InputError(f"the envs share their attributes, so {attr_name!r} cannot be set for only some")
        setattr(self.envs, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise AttributeError(f"the envs step together, and have no method {method_name!r} of their own")
        rows = getattr(self.envs, method_name)(*args, **kwargs)
        return [rows[e] for e in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
