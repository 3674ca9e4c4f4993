"""A batch of episodes, as arrays with a row for each env. Each source of instances has a subclass.

A tick is the unit in which all of an instance's sizes are whole numbers.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import whole
from skp_env.env import StochasticKnapsackEnv
from skp_env.problem.instance import Instance
from skp_env.problem.table import State


class EpisodeBatch(ABC):
    """The states of `num_envs` episodes, and the means to begin and to step them.

    Args:
        single: An env like each of those in the batch.

    Attributes:
        remaining: [envs]. The ticks that are left.
        per_unit: The ticks in one of the user's units: a number, or [envs] where the instances differ in that.
        observations: [envs, observation length].
        masks: [envs, actions]. 1 for each legal action.
        ended: [envs]. Whether the episode is over.
    """

    def __init__(self, single: StochasticKnapsackEnv, num_envs: int) -> None:
        table = single.instance.table
        self.num_envs = whole(num_envs, "num_envs", 1)
        self.item_count = len(table.names)
        self.remaining = np.zeros(self.num_envs, np.int64)
        self.per_unit: Any = table.per_unit
        self.observations = np.zeros((self.num_envs, *(single.observation_space.shape or ())))
        self.masks = np.zeros((self.num_envs, table.actions), np.int8)
        self.ended = np.ones(self.num_envs, bool)

    @abstractmethod
    def instance_of(self, env: int) -> Instance:
        """Return the instance that the env with this index is playing."""

    def prepare_start(self, state: State | None) -> Any:
        """Turn a starting state into the form that `begin` takes. None stands for an empty knapsack."""
        return state

    @abstractmethod
    def begin(self, which: Array, start: Any, rng: np.random.Generator) -> None:
        """Begin an episode in each env that `which` flags.

        As in the single env, an episode that starts with no legal action has not ended until its first step.
        """

    @abstractmethod
    def advance(self, actions: Array, rng: np.random.Generator, rewards: Array, sizes: Array, overflows: Array) -> bool:
        """Step the envs that have not ended, and fill in their `rewards`, `sizes` and `overflows`, which hold zeros.

        Returns:
            False if the action of such an env is out of range. No env has moved then.
        """
