"""The Gymnasium environment.

Inside the env, sizes are counted in ticks. A tick is a tiny part of the user's unit, chosen so that every size is a
whole number of ticks and sums are exact.
"""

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
    ended_early: bool
    fitting_count: int
    observation: Array
    mask: Array


# `WritableSpec` lets `env.spec` be written as JSON even if it holds an Instance, and `from_spec` reads that back.
class StochasticKnapsackEnv(WritableSpec, gym.Env[Array, Any]):
    """Fill a knapsack with items whose size and reward are seen only once they are in.

    ## Description
    There are K items and a capacity. At each step the agent inserts one item that it has not used yet. The item's size
    and reward are then drawn together, independently of the other items. If the size fits in what is left, the reward
    is paid. If not, the item *overruns*, or overflows, and the episode ends. The aim is the highest expected total.

    An instance has *stakes* if it sets any of `overrun_cost`, `overtime_rate`, `overrun_pays` and `max_overrun`.
    The first three change the rewards, as below. `max_overrun` is the highest chance that an episode may have of
    ending in an overrun. Planners keep to it, and the env does not enforce it.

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
    """The ticks that are left."""
    _ended_early: bool
    """Whether an overrun, a stop or an illegal action ended the episode. This is what `State.ended` reports."""
    _fitting_count: int
    """The number of items, used or not, that need no more than is left."""
    _observation: Array
    _mask: Array

    _needs_reset: bool
    """Whether `step` is refused: before the first reset, and after an episode has ended for any reason."""

    def __init__(self, instance: Source = DEFAULT_INSTANCE, render_mode: str | None = None, **options: Any) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode must be 'ansi' or 'rgb_array', not {quoted(render_mode)}")
        self.render_mode = render_mode
        self._use(load(from_spec(instance), **options))
        self.observation_space, self.action_space = spaces(self._instance.table)
        self._needs_reset = True

    @property
    def instance(self) -> Instance:
        """The problem that is played."""
        return self._instance

    @property
    def state(self) -> State:
        """Where the episode is now. A planner can plan from there, and `reset` can start there."""
        used = self._instance.table.state(int(self._remaining), self._observation[1:]).used
        return State(self._remaining / self._ticks_per_unit, used, ended=self._ended_early)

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
        self._needs_reset = False
        info = {
            "item": -1,
            "size": 0.0,
            "remaining": self._remaining / self._ticks_per_unit,
            "overflow": False,
            "action_mask": self._mask.copy(),
        }
        return self._observation.copy(), info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Insert an item, or stop."""
        # A step takes about a microsecond, so it is written out here. Each call of a helper would add a tenth.
        if self._needs_reset:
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
        ended_early = item == self._item_count or not mask[item]
        if not ended_early:
            # The property `np_random` makes the generator on first use. Reading the attribute behind it is quicker.
            drawn, reward = self._instance.samplers[item].one(self._np_random or self.np_random)
            # `drawn` becomes the place of the size in the table's flat arrays, which hold the sizes of all items.
            drawn += self._starts[item]
            size = self._sizes_in_units.item(drawn)
            remaining = self._remaining - self._sizes_in_ticks.item(drawn)

            if remaining < 0.0:
                # The rules say what an overrun pays. A size that fits just pays its reward.
                _, reward = rules.step(self._remaining, self._sizes_in_ticks.item(drawn), reward, self._stakes)
                remaining = 0.0
                ended_early = overflow = True
            elif remaining < self._sorted_needs[self._fitting_count - 1]:
                # Some items need more than is left now, and leave the mask.
                fitting_count = bisect_right(self._sorted_needs, remaining)
                for too_large in self._items_by_need[fitting_count : self._fitting_count]:
                    mask[too_large] = 0
                self._fitting_count = fitting_count

            mask[item] = 0
            self._remaining = remaining
            self._observation[0] = remaining / self._capacity
            self._observation[item + 1] = 1.0
            self._history.append((item, size, reward))

        # Searching the mask's bytes is several times quicker than `mask.any()`.
        if ended_early:
            mask.fill(0)
            self._needs_reset = self._ended_early = True
        elif self._has_stop_action:
            some_item_is_legal = 1 in mask.tobytes()[:-1]
            mask[-1] = some_item_is_legal
            self._needs_reset = not some_item_is_legal
        else:
            self._needs_reset = 1 not in mask.tobytes()

        info = {
            "item": item,
            "size": size,
            "remaining": self._remaining / self._ticks_per_unit,
            "overflow": overflow,
            "action_mask": mask.copy(),
        }
        return self._observation.copy(), reward, self._needs_reset, False, info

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
        self._ticks_per_unit = table.per_unit
        self._starts: list[int] = table.starts.tolist()
        self._sizes_in_units = table.values
        self._sizes_in_ticks = table.lengths
        self._stakes = table.stakes
        self._has_stop_action = table.stops

        # An item's need is the least capacity with which it may start. The first `_fitting_count` items in this order
        # need no more than is left, so a step has to look only at the last of them.
        self._items_by_need: list[int] = np.argsort(table.needs, kind="stable").tolist()
        self._sorted_needs: list[float] = table.needs[self._items_by_need].astype(float).tolist()

        self._empty_start = self._start_at(None)
        self._begin(self._empty_start)

    def _locate(self, state: State | None) -> tuple[int, Array]:
        """Return the ticks left at `state`, which are -1 if it has ended, and whether each item is used."""
        return self._instance.table.locate(state)

    def _start_at(self, state: State | None) -> _EpisodeStart:
        """Work out how an episode begins at `state`, or with an empty knapsack if that is None."""
        table = self._instance.table
        remaining, used = self._locate(state)
        return _EpisodeStart(
            remaining=float(max(remaining, 0)),
            ended_early=remaining < 0,
            fitting_count=bisect_right(self._sorted_needs, remaining),
            observation=table.observe(remaining, used),
            mask=table.masks(remaining, used).astype(np.int8),
        )

    def _begin(self, start: _EpisodeStart) -> None:
        """Set the episode's state."""
        self._remaining = start.remaining
        self._ended_early = start.ended_early
        self._fitting_count = start.fitting_count
        self._observation = start.observation.copy()
        self._mask = start.mask.copy()
        self._history: list[render.PlayedStep] = []
