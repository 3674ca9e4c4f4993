"""Wrappers for RL libraries other than Stable-Baselines3."""

from typing import Any

import gymnasium as gym
import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted

__all__ = ["MaskInObservation"]


class MaskInObservation(gym.ObservationWrapper[Any, Any, Array], gym.utils.RecordConstructorArgs):
    """Makes the observation a dict of two float32 arrays: the env's own observation, and the action mask.

    Gymnasium's `FlattenObservation` around it gives one vector, with the mask last.
    """

    def __init__(
        self, env: gym.Env[Array, Any], observation_key: str = "observation", mask_key: str = "action_mask"
    ) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, observation_key=observation_key, mask_key=mask_key)
        super().__init__(env)
        space, actions = env.observation_space, env.action_space
        if not (
            isinstance(space, gym.spaces.Box) and isinstance(actions, gym.spaces.Discrete)
        ) or not env.has_wrapper_attr("action_masks"):
            raise InputError(f"expected one env with a Box observation and action masks, not {quoted(env)}")
        if observation_key == mask_key:
            raise InputError(f"the two keys must differ, but both are {quoted(mask_key)}")
        self._observation_key, self._mask_key = observation_key, mask_key
        own = gym.spaces.Box(space.low.astype(np.float32), space.high.astype(np.float32))
        # As a list of pairs, whose order is kept where a dict's keys would be sorted.
        self.observation_space = gym.spaces.Dict(
            [(observation_key, own), (mask_key, gym.spaces.Box(0, 1, (int(actions.n),)))]
        )

    def observation(self, observation: Array) -> dict[str, Array]:
        """The env's own observation, with the mask as it is now."""
        mask = self.env.get_wrapper_attr("action_masks")()
        return {self._observation_key: observation.astype(np.float32), self._mask_key: mask.astype(np.float32)}
