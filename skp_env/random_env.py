"""The environment with a new instance at each reset."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError
from skp_env.catalog.families import generate
from skp_env.env import StochasticKnapsackEnv
from skp_env.formats import load
from skp_env.problem.instance import Instance

FEATURES = "mean size", "deviation of size", "size needed to start", "largest size", "mean reward", "chance to fit now"
_MOST_DRAWS = 200


class StochasticKnapsackRandomEnv(StochasticKnapsackEnv):
    """`StochasticKnapsackEnv` on a made-up instance that each reset draws anew. `instance` is the current one.

    ## Observation space
    `Box(0, 1, (1 + 7K,), float64)`: the K + 1 numbers of the fixed env, then the six `FEATURES` of each item in turn.
    Sizes are shares of the capacity, and one that overflows counts as 1. The mean reward is in an empty knapsack,
    as a share of the highest among the items.

    ## Arguments
    `items` and `family` are those of `skp_env.generate`. `capacity` and `max_risk` apply to every instance.
    """

    def __init__(
        self,
        items: int = 10,
        family: str = "near",
        render_mode: str | None = None,
        *,
        capacity: float | None = None,
        max_risk: float | None = None,
    ) -> None:
        self._items, self._family, self._options = items, family, {"capacity": capacity, "max_risk": max_risk}
        super().__init__(self._draw(np.random.default_rng(0)), render_mode)
        length = 1 + len(self.instance.items) * (1 + len(FEATURES))
        self.observation_space = gym.spaces.Box(0.0, 1.0, (length,), np.float64)

    def _draw(self, rng: np.random.Generator) -> Instance:
        """An instance in which some item can start, which a stated capacity or risk may rule out for a draw."""
        for _ in range(_MOST_DRAWS):
            instance = generate(self._items, self._family, int(rng.integers(2**53)))
            try:
                return load(instance, **self._options)
            except InputError as error:
                refusal = error
        raise refusal

    def _use(self, instance: Instance) -> None:
        super()._use(instance)
        table = instance.table
        sizes = np.minimum(table.ticks / table.capacity, 1)
        mean = self._per_item(table.probabilities * sizes)
        deviation = np.sqrt(self._per_item(table.probabilities * (sizes - mean.repeat(np.diff(table.offsets))) ** 2))
        rewards = self._per_item(table.gains * (table.ticks <= table.capacity))
        largest = sizes[table.offsets[1:] - 1]
        self._features = np.column_stack(
            [mean, deviation, table.needs / table.capacity, largest, rewards / (rewards.max() or 1)]
        )

    def _per_item(self, per_size: Array) -> Array:
        return np.add.reduceat(per_size, self.instance.table.offsets[:-1], axis=-1)

    def with_features(self, observation: Array) -> Array:
        """This env's observation for one of the fixed env on `instance`, or for a batch."""
        table, batch = self.instance.table, observation.shape[:-1]
        features = np.empty((*batch, len(table.names), len(FEATURES)))
        features[..., :-1] = self._features
        fits = table.ticks <= np.rint(observation[..., :1] * table.capacity)
        features[..., -1] = self._per_item(table.probabilities * fits)
        return np.concatenate([observation, features.clip(0, 1).reshape(*batch, -1)], axis=-1)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        gym.Env.reset(self, seed=seed)
        self._ended = True
        self._use(self._draw(self.np_random))
        observation, info = super().reset(options=options)
        return self.with_features(observation), info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = super().step(action)
        return self.with_features(observation), reward, terminated, truncated, info
