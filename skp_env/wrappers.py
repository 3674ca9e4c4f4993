"""Wrappers for RL libraries other than Stable-Baselines3."""

from typing import Any

import gymnasium as gym
import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted

__all__ = ["MaskInObservation"]


class MaskInObservation(gym.ObservationWrapper[Any, Any, Array], gym.utils.RecordConstructorArgs):
    """A wrapper whose observation is a dict of two float32 arrays: the env's own observation, and the action mask.

    Gymnasium's `FlattenObservation` around it gives one vector, with the mask last.

    >>> env = MaskInObservation(gym.make("StochasticKnapsack-v0"))
    >>> observation, info = env.reset(seed=0)
    >>> list(observation)
    ['observation', 'action_mask']
    """

    def __init__(
        self, env: gym.Env[Array, Any], observation_key: str = "observation", mask_key: str = "action_mask"
    ) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, observation_key=observation_key, mask_key=mask_key)
        super().__init__(env)
        space = env.observation_space
        actions = env.action_space
        has_masks = env.has_wrapper_attr("action_masks")
        if not (isinstance(space, gym.spaces.Box) and isinstance(actions, gym.spaces.Discrete) and has_masks):
            raise InputError(f"expected one env with a Box observation and action masks, not {quoted(env)}")
        if observation_key == mask_key:
            raise InputError(f"the two keys must differ, but both are {quoted(mask_key)}")
        self._observation_key = observation_key
        self._mask_key = mask_key
        own_space = gym.spaces.Box(space.low.astype(np.float32), space.high.astype(np.float32))
        mask_space = gym.spaces.Box(0, 1, (int(actions.n),))
        # Gymnasium keeps the order of a list of pairs, but would sort the keys of a dict.
        self.observation_space = gym.spaces.Dict([(observation_key, own_space), (mask_key, mask_space)])

    def observation(self, observation: Array) -> dict[str, Array]:
        """Return the env's own observation, with the mask as it is now."""
        mask = self.env.get_wrapper_attr("action_masks")()
        return {self._observation_key: observation.astype(np.float32), self._mask_key: mask.astype(np.float32)}
