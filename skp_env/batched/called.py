"""Episodes whose instances come from the user's function."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from skp_env.base.arrays import Array
from skp_env.batched.batch import EpisodeBatch
from skp_env.problem.instance import Instance
from skp_env.problem.table import State
from skp_env.random_env import StochasticKnapsackRandomEnv


class FunctionBatch(EpisodeBatch):
    """Episodes that single envs play. Making an Instance costs more than playing it, so a kernel would gain little."""

    def __init__(self, single: StochasticKnapsackRandomEnv, num_envs: int) -> None:
        super().__init__(single, num_envs)
        self.per_unit = np.ones(self.num_envs)
        # A reset replaces all that an episode changes, so shallow copies suffice, and they share the user's function.
        self._envs = [copy.copy(single) for _ in range(self.num_envs)]

    def instance_of(self, env: int) -> Instance:
        return self._envs[env].instance

    def begin(self, which: Array, start: State | None, rng: np.random.Generator) -> None:
        for env in np.flatnonzero(which).tolist():
            single = self._envs[env]
            single.np_random = rng
            observation, info = single.reset(options={"state": start})
            self.per_unit[env] = single.instance.table.per_unit
            self.ended[env] = False
            self._record(env, observation, info)

    def advance(self, actions: Array, rng: np.random.Generator, rewards: Array, sizes: Array, overflows: Array) -> bool:
        live = np.flatnonzero(~self.ended)
        if ((actions[live] < 0) | (actions[live] >= self.masks.shape[1])).any():
            return False
        for env in live.tolist():
            single = self._envs[env]
            single.np_random = rng
            observation, rewards[env], self.ended[env], _, info = single.step(actions[env])
            sizes[env] = info["size"]
            overflows[env] = info["overflow"]
            self._record(env, observation, info)
        return True

    def _record(self, env: int, observation: Array, info: dict[str, Any]) -> None:
        self.observations[env] = observation
        self.masks[env] = info["action_mask"]
        self.remaining[env] = round(info["remaining"] * self.per_unit[env])
