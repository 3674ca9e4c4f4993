"""The environment with a new instance at each reset."""

from __future__ import annotations

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import NothingFits, check_keys
from skp_env.catalog.families import generate
from skp_env.env import StochasticKnapsackEnv
from skp_env.formats import load
from skp_env.problem.instance import OPTIONS, Instance
from skp_env.problem.table import Table

FEATURES = "mean size", "deviation of size", "size needed to start", "largest size", "mean reward", "chance to fit now"
MOST_DRAWS = 200
"""In a row, of instances in which nothing can start. More mean that the options leave hardly any other."""


def items_shown(length: int) -> int | None:
    """How many items an observation of this length describes, if it can be one of this env's."""
    count, rest = divmod(length - 1, 1 + len(FEATURES))
    return None if rest or not count else count


class Features:
    """The `FEATURES` of an instance's items."""

    def __init__(self, table: Table) -> None:
        index = table.spans(np.arange(len(table.names)))
        self._capacity, self._ticks, self._chances = table.capacity, table.ticks[index], table.probabilities[index]
        self._starts = np.cumsum(table.counts) - table.counts
        sizes = np.minimum(self._ticks / table.capacity, 1)
        mean = self._per_item(self._chances * sizes)
        deviation = np.sqrt(self._per_item(self._chances * (sizes - mean.repeat(table.counts)) ** 2))
        rewards = self._per_item(table.gains[index] * (self._ticks <= table.capacity))
        largest = sizes[self._starts + table.counts - 1]
        self._constant = np.column_stack(
            [mean, deviation, table.needs / table.capacity, largest, rewards / (rewards.max() or 1)]
        )

    def _per_item(self, per_size: Array) -> Array:
        return np.add.reduceat(per_size, self._starts, axis=-1)

    def added_to(self, observation: Array) -> Array:
        """The random env's observation for one of the fixed env, or for a batch."""
        batch = observation.shape[:-1]
        features = np.empty((*batch, len(self._starts), len(FEATURES)))
        features[..., :-1] = self._constant
        fits = self._ticks <= np.rint(observation[..., :1] * self._capacity)
        features[..., -1] = self._per_item(self._chances * fits)
        return np.concatenate([observation, features.clip(0, 1).reshape(*batch, -1)], axis=-1)


class Maker(NamedTuple):
    """The arguments of `skp_env.generate`, and the options of `skp_env.load` that apply to each instance."""

    items: int
    family: str
    options: dict[str, Any]

    def draw(self, rng: np.random.Generator) -> Instance:
        """An instance in which some item can start, which a stated capacity or risk may rule out for a draw."""
        for _ in range(MOST_DRAWS):
            try:
                return load(generate(self.items, self.family, int(rng.integers(2**53))), **self.options)
            except NothingFits as error:
                refusal = error
        raise refusal


class StochasticKnapsackRandomEnv(StochasticKnapsackEnv):
    """`StochasticKnapsackEnv` on a made-up instance that each reset draws anew. `instance` is the current one.

    ## Observation space
    `Box(0, 1, (1 + 7K,), float64)`: the K + 1 numbers of the fixed env, then the six `FEATURES` of each item in turn.
    Sizes are shares of the capacity, and one that overflows counts as 1. The mean reward is in an empty knapsack,
    as a share of the highest among the items.

    ## Arguments
    `items` and `family` are those of `skp_env.generate`. `capacity`, `max_risk` and the stakes (`overrun_cost`,
    `overtime_rate`, `overrun_pays`, `max_overrun`, `setup`) apply to every instance, as in the fixed env.
    """

    def __init__(
        self,
        items: int = 10,
        family: str = "near",
        render_mode: str | None = None,
        *,
        capacity: float | None = None,
        max_risk: float | None = None,
        **stakes: Any,
    ) -> None:
        check_keys(stakes, [], OPTIONS)
        self.maker = Maker(items, family, {"capacity": capacity, "max_risk": max_risk} | stakes)
        super().__init__(self.maker.draw(np.random.default_rng(0)), render_mode)
        length = 1 + len(self.instance.items) * (1 + len(FEATURES))
        self.observation_space = gym.spaces.Box(0.0, 1.0, (length,), np.float64)

    def _use(self, instance: Instance) -> None:
        super()._use(instance)
        self._features = Features(instance.table)

    def with_features(self, observation: Array) -> Array:
        """This env's observation for one of the fixed env on `instance`, or for a batch."""
        return self._features.added_to(observation)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Draw an instance, and begin an episode on it."""
        gym.Env.reset(self, seed=seed)
        self._ended = True
        self._use(self.maker.draw(self.np_random))
        observation, info = super().reset(options=options)
        return self.with_features(observation), info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Insert an item, or stop."""
        observation, reward, terminated, truncated, info = super().step(action)
        return self.with_features(observation), reward, terminated, truncated, info
