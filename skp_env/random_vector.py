"""The random vector env: many episodes, each on an instance of its own."""

from __future__ import annotations

from typing import Any

from gymnasium.vector import AutoresetMode

from skp_env.batched.base import NativeVectorEnv
from skp_env.batched.batch import EpisodeBatch
from skp_env.batched.called import FunctionBatch
from skp_env.batched.generated import GeneratedBatch
from skp_env.batched.listed import ListBatch
from skp_env.problem.features import ObservationLayout
from skp_env.problem.table import State
from skp_env.random_env import DEFAULT_FAMILY, DEFAULT_ITEMS, Family, StochasticKnapsackRandomEnv


class StochasticKnapsackRandomVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `StochasticKnapsackRandomEnv`, with its spaces, rules, arguments and law of instances.

    A built-in family and a list of `instances` are stepped in compiled loops. A function as `family` is called once
    for each episode, which is far slower. `start`, `autoreset_mode` and `max_episode_steps` are as in
    `StochasticKnapsackVectorEnv`.

    Attributes:
        layout: Where each number is in an observation.
    """

    def __init__(
        self,
        num_envs: int = 1,
        items: int = DEFAULT_ITEMS,
        family: Family = DEFAULT_FAMILY,
        render_mode: str | None = None,
        *,
        start: State | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        single = StochasticKnapsackRandomEnv(items, family, render_mode, **options)
        batch: EpisodeBatch
        if single.maker.is_built_in:
            batch = GeneratedBatch(single, num_envs)
        elif single.maker.instances:
            batch = ListBatch(single, num_envs)
        else:
            batch = FunctionBatch(single, num_envs)
        super().__init__(single, batch, start, autoreset_mode, max_episode_steps)
        self.layout: ObservationLayout = single.layout
