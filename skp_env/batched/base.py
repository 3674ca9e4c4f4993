"""What the vector envs share: Gymnasium's protocol of resets, limits and infos, around a compiled step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from skp_env import render
from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, check_keys, quoted, whole
from skp_env.env import StochasticKnapsackEnv
from skp_env.problem.instance import Instance
from skp_env.problem.table import State
from skp_env.spec import WritableSpec

Info = dict[str, Any]


class NativeVectorEnv(WritableSpec, VectorEnv[Array, Array, Array], ABC):
    """`num_envs` copies of `single`. A subclass keeps the arrays of their states up to date."""

    metadata = {**StochasticKnapsackEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        single: StochasticKnapsackEnv,
        num_envs: int,
        autoreset_mode: AutoresetMode | str,
        max_episode_steps: int | None,
    ) -> None:
        self.num_envs = n = whole(num_envs, "num_envs", 1)
        modes = [mode.value for mode in AutoresetMode]
        if not isinstance(autoreset_mode, AutoresetMode) and autoreset_mode not in modes:
            raise InputError(f"autoreset_mode must be one of {', '.join(modes)}, not {quoted(autoreset_mode)}")
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.render_mode, table = single.render_mode, single.instance.table
        self.single_observation_space, self.single_action_space = single.observation_space, single.action_space
        self.observation_space = batch_space(single.observation_space, n)
        self.action_space = batch_space(single.action_space, n)

        self._count = len(table.names)
        self._per_unit: float | Array = table.per_unit
        self._start: Any = None
        self._remaining, self._ended = np.zeros(n, np.int64), np.ones(n, bool)
        self._observations = np.zeros(self.observation_space.shape or ())
        self._masks = np.zeros((n, table.actions), np.int8)
        self._limit = None if max_episode_steps is None else whole(max_episode_steps, "max_episode_steps", 1)
        self._steps = np.zeros(n, np.int64)
        self._everyone, self._begun = np.ones(n, bool), False
        self._histories: list[list[tuple[int, float, float]]] = [[] for _ in range(n if self.render_mode else 0)]

    @abstractmethod
    def instance_of(self, env: int) -> Instance:
        """The problem that the env with this index is playing."""

    @abstractmethod
    def _opening(self, state: State | None) -> Any:
        """What `_begin` takes for episodes that start in this state."""

    @abstractmethod
    def _begin(self, which: Array, opening: Any) -> None:
        """Start an episode in each env that is flagged."""

    @abstractmethod
    def _advance(self, items: Array, rewards: Array, sizes: Array, overflows: Array) -> bool:
        """Step the envs that have not ended, and fill in their results. False if an action is out of range."""

    def _restart(self, which: Array, opening: Any) -> None:
        self._begin(which, opening)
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
        rewards, sizes, overflows = self._play(items)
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

    def _play(self, items: Array) -> tuple[Array, Array, Array]:
        n = self.num_envs
        played = self._masks * ~self._ended[:, None] if self.render_mode else None
        rewards, sizes, overflows = np.zeros(n), np.zeros(n), np.zeros(n, bool)
        if not self._advance(items, rewards, sizes, overflows):
            raise self._refusal(items)
        if played is not None:
            for e in np.flatnonzero(played[np.arange(n), items % played.shape[1]] & (items < self._count)):
                self._histories[e].append((items[e], sizes[e], rewards[e]))
        return rewards, sizes, overflows

    def _refusal(self, actions: Any) -> InputError:
        last = self._masks.shape[1] - 1
        return InputError(f"the actions must be {self.num_envs} integers from 0 to {last}, not {quoted(actions)}")

    def _info(self, present: Array, items: Array, sizes: Array, overflows: Array) -> Info:
        """In Gymnasium's layout, where `_key` says which envs have `key`."""
        return {
            "item": items,
            "_item": present.copy(),
            "size": sizes,
            "_size": present.copy(),
            "remaining": self._remaining / self._per_unit,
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
        draw, frames = render.text if self.render_mode == "ansi" else render.picture, []
        for e, left in enumerate((self._remaining / self._per_unit).tolist()):
            instance = self.instance_of(e)
            used = instance.table.state(0, self._observations[e, 1 : self._count + 1]).used
            frames.append(draw(instance, State(left, used), self._histories[e], self._masks[e].astype(bool)))
        return tuple(frames)
