"""The vector env: many episodes of one instance, stepped in one compiled loop."""

from __future__ import annotations

from typing import Any

from gymnasium.vector import AutoresetMode

from skp_env.batched.base import NativeVectorEnv
from skp_env.batched.fixed import FixedBatch
from skp_env.env import DEFAULT_INSTANCE, StochasticKnapsackEnv
from skp_env.formats import Source
from skp_env.problem.table import State


class StochasticKnapsackVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `StochasticKnapsackEnv`, with its spaces, rules and arguments.

    It behaves as Gymnasium's `SyncVectorEnv` over them would, but all envs draw from one generator.

    Args:
        start: The state in which episodes begin, by default an empty knapsack. `reset(options={"state": state})`
            overrides it for one episode, and `options={"reset_mask": flags}` resets only some envs.
        autoreset_mode: Any of Gymnasium's three. By default an env that has ended resets in the next step,
            which ignores its action and pays 0.
        max_episode_steps: An episode is truncated after this many steps.

    >>> import gymnasium as gym
    >>> envs = gym.make_vec("StochasticKnapsack-v0", num_envs=64)
    >>> observations, info = envs.reset(seed=0)
    >>> observations, rewards, terminated, truncated, info = envs.step(info["action_mask"].argmax(axis=1))
    >>> observations.shape
    (64, 7)
    """

    def __init__(
        self,
        num_envs: int = 1,
        instance: Source = DEFAULT_INSTANCE,
        render_mode: str | None = None,
        *,
        start: State | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        single = StochasticKnapsackEnv(instance, render_mode, **options)
        super().__init__(single, FixedBatch(single, num_envs), start, autoreset_mode, max_episode_steps)
        self.instance = single.instance
