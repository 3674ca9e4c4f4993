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
from skp_env.problem.rules import step
from skp_env.problem.table import Ranges, State
from skp_env.spec import WritableSpec, from_spec

DEFAULT_INSTANCE = DATA / "paper.json"

_Opening = tuple[float, bool, int, Array, Array]
"""The ticks left, whether the episode is over, how many items need no more than is left, the observation, the mask."""


def spaces(ranges: Ranges) -> tuple[gym.spaces.Box, gym.spaces.Discrete]:
    """The observation space and the action space of an instance."""
    return gym.spaces.Box(0.0, 1.0, (len(ranges.names) + 1,), np.float64), gym.spaces.Discrete(ranges.actions)


class StochasticKnapsackEnv(WritableSpec, gym.Env[Array, Any]):
    """Fill a knapsack with items whose size and reward are seen only once they are in.

    ## Action space
    `Discrete(K)`: insert that item. An item is legal if it is unused and the remaining capacity is at least
    what it needs to start: its smallest size, or with `max_risk=P` the least capacity that it overruns with
    probability at most P. `action_masks()` and `info["action_mask"]` say which are legal.

    With `overrun_cost`, `overtime_rate`, `overrun_pays` or `max_overrun` it is `Discrete(K + 1)`, and action K
    stops. That is legal until the end. With `overrun_pays` an item needs only that more than 0 is left.

    ## Observation space
    `Box(0, 1, (K + 1,), float64)`: the remaining capacity as a share of the whole, then a used flag per item.

    ## Rewards
    The item's drawn reward if its drawn size is at most the remaining capacity, else 0. Stop and a
    masked action pay 0. An overflow pays the reward after all with `overrun_pays`, and costs
    `overrun_cost + overtime_rate * (size - remaining)`.

    ## Starting state
    An empty knapsack, or `reset(options={"state": State(remaining, used)})`.

    ## Episode end
    `terminated` on an overflow, on stop or a masked action, or when no item is legal. Never `truncated`. An
    overflow marks the item used and leaves capacity 0. After the end the mask is empty, and a further
    step raises.

    ## Information
    `item` (the action), `size`, `remaining`, `overflow` and `action_mask`. After a reset `item` is -1 and `size` 0.

    ## Arguments
    `instance` is a path, a catalog name or an Instance, by default the paper's. All other arguments but
    `render_mode` are those of `skp_env.load`, such as `capacity` and `max_risk`.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 2}  # type: ignore[misc]

    def __init__(self, instance: Source = DEFAULT_INSTANCE, render_mode: str | None = None, **options: Any) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode must be 'ansi' or 'rgb_array', not {quoted(render_mode)}")
        self.render_mode = render_mode
        self._use(load(from_spec(instance), **options))
        self.observation_space, self.action_space = spaces(self._instance.table)
        self._ended = True

    def _use(self, instance: Instance) -> None:
        """Take up an instance, with an empty knapsack."""
        self._instance = instance
        table = instance.table
        self._capacity, self._per_unit = float(table.capacity), table.per_unit
        self._starts: list[int] = table.starts.tolist()
        self._sizes, self._lengths = table.values, table.lengths
        self._count, self._stakes, self._stops = len(table.names), table.stakes, table.stops
        # Items lose their place in the mask in this order, from the end, so a step need not look at them all.
        self._by_need: list[int] = np.argsort(table.needs, kind="stable").tolist()
        self._needs: list[float] = table.needs[self._by_need].astype(float).tolist()
        self._empty = self._opening(None)
        self._begin(self._empty)

    def _opening(self, state: State | None) -> _Opening:
        table = self._instance.table
        remaining, used = table.locate(state)
        mask = table.masks(remaining, used).astype(np.int8)
        within = bisect_right(self._needs, remaining)
        return float(max(remaining, 0)), remaining < 0, within, table.observe(remaining, used), mask

    def _begin(self, opening: _Opening) -> None:
        self._remaining, self._stopped, self._within, observation, mask = opening
        self._observation, self._mask = observation.copy(), mask.copy()
        self._history: list[tuple[int, float, float]] = []

    @property
    def instance(self) -> Instance:
        """The problem that is played."""
        return self._instance

    @property
    def state(self) -> State:
        """Where the episode is now. A planner can plan from there, and `reset` can start there."""
        used = self._instance.table.state(int(self._remaining), self._observation[1:]).used
        return State(self._remaining / self._per_unit, used, ended=self._stopped)

    def state_of(self, observation: Any) -> State:
        """The state that an observation of this env shows. An observation does not show that an episode has ended."""
        if isinstance(observation, np.ndarray) and observation.shape == self.observation_space.shape:
            # A subclass may show more, after the numbers of the state.
            observation = observation[: self._count + 1]
        return self._instance.table.state_of(observation)

    def action_masks(self) -> Array:
        """Which actions are legal now."""
        return self._mask.astype(bool)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Begin an episode: with an empty knapsack, or at `options["state"]`."""
        if seed is not None:
            super().reset(seed=seed)
        if options:
            check_keys(options, [], ["state"])
        self._begin(self._opening(options["state"]) if options else self._empty)
        self._ended = False
        info = {
            "item": -1,
            "size": 0.0,
            "remaining": self._remaining / self._per_unit,
            "overflow": False,
            "action_mask": self._mask.copy(),
        }
        return self._observation.copy(), info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Insert an item, or stop."""
        if self._ended:
            raise gym.error.ResetNeeded("the episode has ended or not yet begun: call reset() before step()")
        mask = self._mask
        try:
            item = index(action)
        except TypeError:
            item = -1
        if not 0 <= item < len(mask):
            raise InputError(f"the action must be an integer from 0 to {len(mask) - 1}, not {quoted(action)}")
        size, reward, overflow = 0.0, 0.0, False
        stopped = item == self._count or not mask[item]
        if not stopped:
            drawn, reward = self._instance.samplers[item].one(self._np_random or self.np_random)
            drawn += self._starts[item]
            size = self._sizes.item(drawn)
            remaining = self._remaining - self._lengths.item(drawn)
            if remaining < 0.0:
                # A size that fits pays its reward. Asking the rules for that too would slow every step by a tenth.
                reward = step(self._remaining, self._lengths.item(drawn), reward, self._stakes)[1]
                remaining, stopped, overflow = 0.0, True, True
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
            self._ended = self._stopped = True
        elif self._stops:
            mask[-1] = legal = 1 in mask.tobytes()[:-1]
            self._ended = not legal
        else:
            self._ended = 1 not in mask.tobytes()
        info = {
            "item": item,
            "size": size,
            "remaining": self._remaining / self._per_unit,
            "overflow": overflow,
            "action_mask": mask.copy(),
        }
        return self._observation.copy(), reward, self._ended, False, info

    def render(self) -> Any:
        """The episode so far, as text or as a picture, by `render_mode`."""
        from skp_env import render

        if self.render_mode is None:
            gym.logger.warn("render() needs a render_mode: pass 'ansi' or 'rgb_array' to gym.make")
            return None
        draw = render.text if self.render_mode == "ansi" else render.picture
        return draw(self._instance, self.state, self._history, self.action_masks())
