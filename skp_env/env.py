"""The Gymnasium environment."""

from __future__ import annotations

from bisect import bisect_right
from operator import index
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, check_keys, quoted
from skp_env.catalog import DATA
from skp_env.formats import Source, load
from skp_env.problem.instance import Instance
from skp_env.problem.table import State

DEFAULT_INSTANCE = DATA / "paper.json"

_Opening = tuple[int, bool, int, Array, Array]
"""The ticks left, whether the episode is over, how many items need no more than is left, the observation, the mask."""


def spaces(items: int) -> tuple[gym.spaces.Box, gym.spaces.Discrete]:
    """The observation space and the action space of an instance with this many items."""
    return gym.spaces.Box(0.0, 1.0, (items + 1,), np.float64), gym.spaces.Discrete(items)


class StochasticKnapsackEnv(gym.Env[Array, Any]):
    """Fill a knapsack with items whose size and reward are seen only once they are in.

    ## Action space
    `Discrete(K)`: insert that item. An item is legal if it is unused and the remaining capacity is at least
    what it needs to start: its smallest size, or with `max_risk=P` the least capacity that it overruns with
    probability at most P. `action_masks()` and `info["action_mask"]` say which are legal.

    ## Observation space
    `Box(0, 1, (K + 1,), float64)`: the remaining capacity as a share of the whole, then a used flag per item.

    ## Rewards
    The item's drawn reward if its drawn size is at most the remaining capacity, else 0. A masked action pays 0.

    ## Starting state
    An empty knapsack, or `reset(options={"state": State(remaining, used)})`.

    ## Episode end
    `terminated` on an overflow, on a masked action, or when no item is legal. Never `truncated`. An overflow
    marks the item used and leaves capacity 0. After the end the mask is empty, and a further step raises.

    ## Information
    `remaining` and `action_mask`; after a step also `item` (its index), `size` and `overflow`.

    ## Arguments
    `instance` is a path, a catalog name or an Instance, by default the paper's. All other arguments but
    `render_mode` are those of `skp_env.load`, such as `capacity` and `max_risk`.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 2}  # type: ignore[misc]

    def __init__(self, instance: Source = DEFAULT_INSTANCE, render_mode: str | None = None, **options: Any) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode must be 'ansi' or 'rgb_array', not {quoted(render_mode)}")
        self.render_mode = render_mode
        self._use(load(instance, **options))
        self.observation_space, self.action_space = spaces(len(self._instance.items))
        self._ended = True

    def _use(self, instance: Instance) -> None:
        """Take up an instance, with an empty knapsack."""
        self._instance = instance
        table = instance.table
        self._capacity, self._per_unit = table.capacity, table.per_unit
        self._offsets: list[int] = table.offsets.tolist()
        self._sizes, self._ticks = table.values, table.ticks
        # Items lose their place in the mask in this order, from the end, so a step need not look at them all.
        self._by_need: list[int] = np.argsort(table.needs, kind="stable").tolist()
        self._needs: list[int] = table.needs[self._by_need].tolist()
        self._empty = self._opening(None)
        self._begin(self._empty)

    def _opening(self, state: State | None) -> _Opening:
        table = self._instance.table
        remaining, used = table.locate(state)
        mask = table.legal(remaining, used).astype(np.int8)
        within = bisect_right(self._needs, remaining)
        return max(remaining, 0), remaining < 0, within, table.observe(remaining, used), mask

    def _begin(self, opening: _Opening) -> None:
        self._remaining, self._stopped, self._within, observation, mask = opening
        self._observation, self._mask = observation.copy(), mask.copy()
        self._history: list[tuple[int, float, float]] = []

    @property
    def instance(self) -> Instance:
        return self._instance

    @property
    def state(self) -> State:
        used = self._instance.table.state(self._remaining, self._observation[1:]).used
        return State(self._remaining / self._per_unit, used, ended=self._stopped)

    def action_masks(self) -> Array:
        """Which items are legal now."""
        return self._mask.astype(bool)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        if seed is not None:
            super().reset(seed=seed)
        if options:
            check_keys(options, [], ["state"])
        self._begin(self._opening(options["state"]) if options else self._empty)
        self._ended = False
        info = {"remaining": self._remaining / self._per_unit, "action_mask": self._mask.copy()}
        return self._observation.copy(), info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if self._ended:
            raise gym.error.ResetNeeded("the episode has ended or not yet begun: call reset() before step()")
        mask = self._mask
        try:
            item = index(action)
        except TypeError:
            item = -1
        if not 0 <= item < len(mask):
            raise InputError(f"the action must be an integer from 0 to {len(mask) - 1}, not {quoted(action)}")
        size, reward, overflow, stopped = 0.0, 0.0, False, True
        if mask[item]:
            drawn, reward = self._instance.samplers[item].one(self._np_random or self.np_random)
            drawn += self._offsets[item]
            size = self._sizes.item(drawn)
            remaining = self._remaining - self._ticks.item(drawn)
            stopped = overflow = remaining < 0
            if overflow:
                remaining, reward = 0, 0.0
            elif remaining < self._needs[self._within - 1]:
                within = bisect_right(self._needs, remaining)
                for too_large in self._by_need[within : self._within]:
                    mask[too_large] = 0
                self._within = within
            mask[item] = 0
            self._remaining = remaining
            self._observation[0] = remaining / self._capacity
            self._observation[item + 1] = 1.0
            self._history.append((item, size, reward))
        if stopped:
            mask.fill(0)
            self._stopped = True
        self._ended = stopped or 1 not in mask.tobytes()
        info = {
            "item": item,
            "size": size,
            "remaining": self._remaining / self._per_unit,
            "overflow": overflow,
            "action_mask": mask.copy(),
        }
        return self._observation.copy(), reward, self._ended, False, info

    def render(self) -> Any:
        from skp_env import render

        if self.render_mode is None:
            gym.logger.warn("render() needs a render_mode: pass 'ansi' or 'rgb_array' to gym.make")
            return None
        draw = render.text if self.render_mode == "ansi" else render.picture
        return draw(self._instance, self.state, self._history, self.action_masks())
