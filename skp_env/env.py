"""The Gymnasium environment."""

from __future__ import annotations

from bisect import bisect_right
from operator import index
from typing import Any, ClassVar, NamedTuple

import gymnasium as gym
import numpy as np

from skp_env import render
from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, check_keys, quoted
from skp_env.catalog import DATA
from skp_env.formats import Source, load
from skp_env.problem import rules
from skp_env.problem.instance import Instance
from skp_env.problem.table import Ranges, State
from skp_env.spec import WritableSpec, from_spec

DEFAULT_INSTANCE = DATA / "paper.json"


def spaces(ranges: Ranges) -> tuple[gym.spaces.Box, gym.spaces.Discrete]:
    """Return the observation space and the action space of an instance."""
    return gym.spaces.Box(0.0, 1.0, (len(ranges.names) + 1,), np.float64), gym.spaces.Discrete(ranges.actions)


class _EpisodeStart(NamedTuple):
    """The values with which the env's attributes of the same names begin an episode."""

    remaining: float
    stopped: bool
    small_enough: int
    observation: Array
    mask: Array


class StochasticKnapsackEnv(WritableSpec, gym.Env[Array, Any]):
    """Fill a knapsack with items whose size and reward are seen only once they are in.

    ## Description
    There are K items and a capacity. At each step the agent inserts one item that it has not used yet. The item's size
    and reward are then drawn together, independently of the other items. If the size fits in what is left, the reward
    is paid. If not, the item *overruns*, or overflows, and the episode ends. The aim is the highest expected total.

    An instance has *stakes* if it sets any of `overrun_cost`, `overtime_rate`, `overrun_pays` and `max_overrun`.

    ## Action space
    The action space is `Discrete(K)`, and action k inserts item k. With stakes it is `Discrete(K + 1)`, and action K
    stops. `action_masks()` and `info["action_mask"]` say which actions are legal.

    An item is legal if it is unused, and at least its smallest size is left. With `max_risk=P`, so much must be left
    that it overruns with probability at most P. With `overrun_pays` and no `max_risk`, it is enough that more than 0
    is left. Stopping is legal until the episode ends.

    ## Observation space
    The observation space is `Box(0, 1, (K + 1,), float64)`.

    | index | meaning |
    |---|---|
    | 0 | the remaining capacity, as a share of the whole |
    | 1 + k | 1 if item k has been used, and else 0 |

    ## Rewards
    | the action | its reward |
    |---|---|
    | an item that fits | the item's drawn reward |
    | an item that overruns | 0, or the drawn reward with `overrun_pays`; less `overrun_cost + overtime_rate * excess` |
    | stop, or an action that is not legal | 0 |

    The excess is the drawn size less what was left.

    ## Starting state
    An episode starts with an empty knapsack, or where `reset(options={"state": State(remaining, used)})` says.

    ## Episode end
    An episode is `terminated` by an overrun, by stop, by an action that is not legal, or when no item is legal any
    more. It is never `truncated`. An overrun marks its item as used, and leaves a capacity of 0. After the end the
    mask is empty, and a further step raises.

    ## Information
    | key | meaning |
    |---|---|
    | `item` | the action that was taken, or -1 after a reset |
    | `size` | the size that was drawn, in the instance's units, or 0 if none was |
    | `remaining` | the capacity that is left, in the same units |
    | `overflow` | whether the item overran |
    | `action_mask` | 1 for each legal action, as int8 |

    ## Arguments
    - `instance` is a path, a built-in name or an `Instance`. By default it is that of the OpStoK paper.
    - `render_mode` is "ansi", "rgb_array" or None.
    - All other arguments are those of `skp_env.load`, such as `capacity`, `max_risk` and the stakes.

    ## Example
    >>> import gymnasium as gym
    >>> from skp_env import Instance, Item
    >>> day = Instance(capacity=10, items=[Item("walk", size=4, reward=3), Item("swim", size=[7, 9], reward=8)])
    >>> env = gym.make("StochasticKnapsack-v0", instance=day)
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step(0)
    >>> observation.tolist(), reward
    ([0.6, 1.0, 0.0], 3.0)
    >>> terminated  # The swim cannot fit in the 6 that are left.
    True
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 2}  # type: ignore[misc]

    # The state of the episode, which `_begin` sets.
    _remaining: float
    _small_enough: int
    _observation: Array
    _mask: Array

    def __init__(self, instance: Source = DEFAULT_INSTANCE, render_mode: str | None = None, **options: Any) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode must be 'ansi' or 'rgb_array', not {quoted(render_mode)}")
        self.render_mode = render_mode
        self._use(load(from_spec(instance), **options))
        self.observation_space, self.action_space = spaces(self._instance.table)
        self._ended = True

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
        """Return the state that an observation of this env shows. It does not show that an episode has ended."""
        if isinstance(observation, np.ndarray) and observation.shape == self.observation_space.shape:
            # A subclass may show more, after the numbers of the state.
            observation = observation[: self._item_count + 1]
        return self._instance.table.state_of(observation)

    def action_masks(self) -> Array:
        """Return a boolean for each action, which is true if the action is legal now."""
        return self._mask.astype(bool)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Begin an episode: with an empty knapsack, or at `options["state"]`."""
        if seed is not None:
            super().reset(seed=seed)
        if options:
            check_keys(options, [], ["state"])
            self._begin(self._start_at(options["state"]))
        else:
            self._begin(self._empty_start)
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
        # A step takes about a microsecond, so it is written out here. Each call of a helper would add a tenth.
        if self._ended:
            raise gym.error.ResetNeeded("the episode has ended or not yet begun: call reset() before step()")
        mask = self._mask
        try:
            item = index(action)
        except TypeError:
            item = -1
        if not 0 <= item < len(mask):
            raise InputError(f"the action must be an integer from 0 to {len(mask) - 1}, not {quoted(action)}")

        size = reward = 0.0
        overflow = False
        stopped = item == self._item_count or not mask[item]
        if not stopped:
            # Draw the item. `drawn` is the place of its size in the table's flat arrays.
            drawn, reward = self._instance.samplers[item].one(self._np_random or self.np_random)
            drawn += self._starts[item]
            size = self._sizes.item(drawn)
            remaining = self._remaining - self._lengths.item(drawn)

            if remaining < 0.0:
                # The rules say what an overrun pays. A size that fits just pays its reward.
                _, reward = rules.step(self._remaining, self._lengths.item(drawn), reward, self._stakes)
                remaining = 0.0
                stopped = overflow = True
            elif remaining < self._sorted_needs[self._small_enough - 1]:
                # Some items need more than is left now, and leave the mask.
                small_enough = bisect_right(self._sorted_needs, remaining)
                for too_large in self._items_by_need[small_enough : self._small_enough]:
                    mask[too_large] = 0
                self._small_enough = small_enough

            mask[item] = 0
            self._remaining = remaining
            self._observation[0] = remaining / self._capacity
            self._observation[item + 1] = 1.0
            self._history.append((item, size, reward))

        # Searching the mask's bytes is several times quicker than `mask.any()`.
        if stopped:
            mask.fill(0)
            self._ended = self._stopped = True
        elif self._has_stop_action:
            some_item_is_legal = 1 in mask.tobytes()[:-1]
            mask[-1] = some_item_is_legal
            self._ended = not some_item_is_legal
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
        """Draw the episode so far, as text or as a picture, by `render_mode`."""
        if self.render_mode is None:
            gym.logger.warn("render() needs a render_mode: pass 'ansi' or 'rgb_array' to gym.make")
            return None
        return render.draw(self.render_mode, self._instance, self.state, self._history, self.action_masks())

    def _use(self, instance: Instance) -> None:
        """Take up an instance, with an empty knapsack. What a step reads is copied out of the table, for speed."""
        table = instance.table
        self._instance = instance
        self._item_count = len(table.names)
        self._capacity = float(table.capacity)
        self._per_unit = table.per_unit
        self._starts: list[int] = table.starts.tolist()
        self._sizes = table.values
        self._lengths = table.lengths
        self._stakes = table.stakes
        self._has_stop_action = table.stops

        # The first `_small_enough` items in this order need no more than is left, so a step need not look at all.
        self._items_by_need: list[int] = np.argsort(table.needs, kind="stable").tolist()
        self._sorted_needs: list[float] = table.needs[self._items_by_need].astype(float).tolist()

        self._empty_start = self._start_at(None)
        self._begin(self._empty_start)

    def _locate(self, state: State | None) -> tuple[int, Array]:
        """Return the ticks left and the used flags with which an episode begins at `state`."""
        return self._instance.table.locate(state)

    def _start_at(self, state: State | None) -> _EpisodeStart:
        table = self._instance.table
        remaining, used = self._locate(state)
        return _EpisodeStart(
            remaining=float(max(remaining, 0)),
            stopped=remaining < 0,
            small_enough=bisect_right(self._sorted_needs, remaining),
            observation=table.observe(remaining, used),
            mask=table.masks(remaining, used).astype(np.int8),
        )

    def _begin(self, start: _EpisodeStart) -> None:
        """Set the episode's state. `_remaining` is in ticks, and `_stopped` becomes `State.ended`."""
        self._remaining = start.remaining
        self._stopped = start.stopped
        self._small_enough = start.small_enough
        self._observation = start.observation.copy()
        self._mask = start.mask.copy()
        self._history: list[render.PlayedStep] = []
