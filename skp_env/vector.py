"""Many episodes of one instance, stepped in one compiled loop."""

from __future__ import annotations

from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from skp_env import render
from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, check_keys, quoted, whole
from skp_env.env import DEFAULT_INSTANCE, StochasticKnapsackEnv
from skp_env.formats import Source
from skp_env.problem.table import State
from skp_env.simulation.meter import meter_of, uncounted
from skp_env.simulation.stock import Stock
from skp_env.spec import WritableSpec
from skp_env.vector_kernels import BAD_ACTION, SHORT, advance, restart

Info = dict[str, Any]


class StochasticKnapsackVectorEnv(WritableSpec, VectorEnv[Array, Array, Array]):
    """`num_envs` copies of `StochasticKnapsackEnv`, with its spaces, rules and arguments.

    It behaves as Gymnasium's `SyncVectorEnv` over them would, but draws from one generator for all.

    Args:
        start: The state in which episodes begin, by default an empty knapsack. `reset(options={"state": state})`
            overrides it for one episode, and `options={"reset_mask": flags}` resets only some envs.
        autoreset_mode: Any of Gymnasium's three. By default an env that has ended resets in the next step,
            which ignores its action and pays 0.
        max_episode_steps: An episode is truncated after so many steps.
    """

    metadata = {**StochasticKnapsackEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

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
        self.num_envs = n = whole(num_envs, "num_envs", 1)
        modes = [mode.value for mode in AutoresetMode]
        if not isinstance(autoreset_mode, AutoresetMode) and autoreset_mode not in modes:
            raise InputError(f"autoreset_mode must be one of {', '.join(modes)}, not {quoted(autoreset_mode)}")
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        single = StochasticKnapsackEnv(instance, render_mode, **options)
        self.instance, self.render_mode = single.instance, render_mode
        self.single_observation_space, self.single_action_space = single.observation_space, single.action_space
        self.observation_space = batch_space(single.observation_space, n)
        self.action_space = batch_space(single.action_space, n)

        table, count = self.instance.table, len(self.instance.items)
        self._start = self._opening(start)
        self._rules = table.capacity, table.needs.copy(), table.lengths.copy(), table.values.copy(), table.stakes
        self._stock, self._demand = Stock(table.starts, 2 * n), np.zeros(count, np.int64)
        self._stock_from: np.random.Generator | None = None
        self._remaining, self._ended = np.zeros(n, np.int64), np.ones(n, bool)
        self._observations, self._masks = np.zeros((n, count + 1)), np.zeros((n, table.actions), np.int8)
        self._meter = meter_of(self.instance)
        self._limit = None if max_episode_steps is None else whole(max_episode_steps, "max_episode_steps", 1)
        self._steps = np.zeros(n, np.int64)
        self._everyone, self._begun = np.ones(n, bool), False
        self._histories: list[list[tuple[int, float, float]]] = [[] for _ in range(n if render_mode else 0)]

    def _opening(self, state: State | None) -> tuple[int, Array, Array]:
        table = self.instance.table
        remaining, used = table.locate(state)
        return max(remaining, 0), table.observe(remaining, used), table.masks(remaining, used).astype(np.int8)

    def _restart(self, which: Array, opening: tuple[int, Array, Array]) -> None:
        restart(which, *opening, self._remaining, self._observations, self._masks, self._ended)
        if self._limit:
            self._steps[which] = 0
        if self.render_mode:
            for e in np.flatnonzero(which):
                self._histories[e] = []

    def action_masks(self) -> Array:
        """Which actions are legal now, a row per env."""
        return self._masks.astype(bool)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        """Begin an episode in every env, or in those of `options["reset_mask"]`."""
        options = options or {}
        check_keys(options, [], ["state", "reset_mask"])
        opening = self._opening(options["state"]) if "state" in options else self._start
        which = np.array(options.get("reset_mask", self._everyone))
        if which.dtype != bool or which.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be {self.num_envs} booleans, not {quoted(options['reset_mask'])}")
        if not self._begun and not which.all():
            raise gym.error.ResetNeeded("the first reset() must be of all envs")
        if seed is not None:
            super().reset(seed=whole(seed, "the seed, which is one for all envs,"))
        self._restart(which, opening)
        self._begun = True
        n = self.num_envs
        return self._observations.copy(), self._info(which, np.full(n, -1), np.zeros(n), np.zeros(n, bool))

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Info]:
        """Take one action in each env."""
        if not self._begun or (self.autoreset_mode is AutoresetMode.DISABLED and self._ended.any()):
            raise gym.error.ResetNeeded("an episode has ended or not yet begun: call reset() before step()")
        n, waiting = self.num_envs, self._ended.copy()
        items = np.asarray(actions)
        if items.shape != (n,) or items.dtype.kind not in "iu":
            raise self._refusal(actions)
        items = items.astype(np.int64)
        rewards, sizes, overflows = self._advance(items)
        terminated, truncated = self._ended & ~waiting, np.zeros(n, bool)
        if self._limit:
            self._steps += 1
            truncated = (self._steps >= self._limit) & ~waiting
            self._ended |= truncated
        self._restart(waiting, self._start)
        # -1 where an env was reset, without a branch.
        items |= -waiting.view(np.int8)
        info = self._info(self._everyone, items, sizes, overflows)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and self._ended.any():
            info = self._restart_now(self._ended.copy(), info)
        return self._observations.copy(), rewards, terminated, truncated, info

    def _advance(self, items: Array) -> tuple[Array, Array, Array]:
        n, stock = self.num_envs, self._stock
        if self._stock_from is not self.np_random:
            # Else a new seed would not repeat, and a copy with a generator of its own would foresee the original.
            stock.clear()
            self._stock_from = self.np_random
        played = self._masks.copy() if self.render_mode else None
        rewards, sizes, overflows = np.zeros(n), np.zeros(n), np.zeros(n, bool)
        draws = stock.sizes, stock.rewards, stock.held, self._demand
        state = self._remaining, self._observations, self._masks, self._ended
        while (outcome := advance(items, *self._rules, *draws, *state, rewards, sizes, overflows)) == SHORT:
            self._refill()
        if outcome == BAD_ACTION:
            raise self._refusal(items)
        if self._meter:
            self._meter.add(int(self._demand.sum()))
        if played is not None:
            for e in np.flatnonzero(played[np.arange(n), items % played.shape[1]] & (items < len(self._demand))):
                self._histories[e].append((items[e], sizes[e], rewards[e]))
        return rewards, sizes, overflows

    @uncounted()
    def _refill(self) -> None:
        stock, instance = self._stock, self.instance
        for item in np.flatnonzero(self._demand > stock.held).tolist():
            # A user's function may be dear, and its calls are what a budget counts, so none is made ahead.
            ahead = 0 if instance.items[item].function else stock.drawn.item(item) + 16
            lacking = self._demand.item(item) - stock.held.item(item)
            stock.add(item, lacking + ahead, partial(instance.samplers[item].many, self.np_random))

    def _refusal(self, actions: Any) -> InputError:
        last = self.instance.table.actions - 1
        return InputError(f"the actions must be {self.num_envs} integers from 0 to {last}, not {quoted(actions)}")

    def _info(self, present: Array, items: Array, sizes: Array, overflows: Array) -> Info:
        """In Gymnasium's layout, where `_key` says which envs have `key`."""
        return {
            "item": items,
            "_item": present.copy(),
            "size": sizes,
            "_size": present.copy(),
            "remaining": self._remaining / self.instance.table.per_unit,
            "_remaining": present.copy(),
            "overflow": overflows,
            "_overflow": present.copy(),
            "action_mask": self._masks.copy(),
            "_action_mask": present.copy(),
        }

    def _restart_now(self, ended: Array, info: Info) -> Info:
        final = np.full(self.num_envs, None, object)
        for e in np.flatnonzero(ended):
            final[e] = self._observations[e].copy()
        self._restart(ended, self._start)
        going = self._info(
            self._everyone, np.where(ended, -1, info["item"]), info["size"] * ~ended, info["overflow"] & ~ended
        )
        last = {key: ended.copy() if key.startswith("_") else values for key, values in info.items()}
        return going | {"final_obs": final, "_final_obs": ended.copy(), "final_info": last, "_final_info": ended.copy()}

    def render(self) -> Any:
        """Each env's episode so far, as the single env draws it."""
        if self.render_mode is None:
            gym.logger.warn("render() needs a render_mode: pass 'ansi' or 'rgb_array' to gym.make_vec")
            return None
        draw, table = render.text if self.render_mode == "ansi" else render.picture, self.instance.table
        rows = zip(self._remaining.tolist(), self._observations, self._histories, self.action_masks(), strict=True)
        return tuple(draw(self.instance, table.state(left, seen[1:]), steps, mask) for left, seen, steps, mask in rows)
