"""What the vector envs share: Gymnasium's protocol of resets, limits and infos, around a batch of episodes."""

from __future__ import annotations

from abc import ABC
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from skp_env import render
from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, check_keys, quoted, whole
from skp_env.batched.batch import EpisodeBatch
from skp_env.env import StochasticKnapsackEnv
from skp_env.problem.features import Features
from skp_env.problem.instance import Instance
from skp_env.problem.table import State
from skp_env.spec import WritableSpec

Info = dict[str, Any]

_STEPPED_TOGETHER = "reset", "step"
"""The single env's methods that `call` refuses, as Gymnasium's `AsyncVectorEnv` does."""


class NativeVectorEnv(WritableSpec, VectorEnv[Array, Array, Array], ABC):
    """Gymnasium's vector interface to a batch of episodes.

    Args:
        single: An env like each of those in the batch. It gives the spaces, and is never stepped.
        batch: The episodes.
        start: The state in which episodes begin, or None for an empty knapsack.
        autoreset_mode: One of Gymnasium's three modes, or its name.
        max_episode_steps: The number of steps after which an episode is truncated, or None.
    """

    metadata = {**StochasticKnapsackEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        single: StochasticKnapsackEnv,
        batch: EpisodeBatch,
        start: State | None,
        autoreset_mode: AutoresetMode | str,
        max_episode_steps: int | None,
    ) -> None:
        modes = [mode.value for mode in AutoresetMode]
        if not isinstance(autoreset_mode, AutoresetMode) and autoreset_mode not in modes:
            raise InputError(f"autoreset_mode must be one of {', '.join(modes)}, not {quoted(autoreset_mode)}")
        self.num_envs = batch.num_envs
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = single.render_mode
        self.single_observation_space = single.observation_space
        self.single_action_space = single.action_space
        self.observation_space = batch_space(single.observation_space, self.num_envs)
        self.action_space = batch_space(single.action_space, self.num_envs)

        self._single = single
        self._batch = batch
        self._default_start = batch.prepare_start(start)
        self._step_limit = None if max_episode_steps is None else whole(max_episode_steps, "max_episode_steps", 1)
        self._steps = np.zeros(self.num_envs, np.int64)
        self._all_envs = np.ones(self.num_envs, bool)
        self._was_reset = False
        self._last_overflows = np.zeros(self.num_envs, bool)
        self._own_attributes: dict[str, tuple[Any, ...]] = {}
        # The steps of each episode are kept only if they may be rendered.
        self._histories: list[list[render.PlayedStep]] = []
        if self.render_mode:
            self._histories = [[] for _ in range(self.num_envs)]

    def instance_of(self, env: int) -> Instance:
        """Return the instance that the env with this index is playing now, for a planner to solve."""
        return self._batch.instance_of(env)

    def action_masks(self) -> Array:
        """Return which actions are legal now, as booleans of shape [envs, actions]."""
        return self._batch.masks.astype(bool)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        """Begin an episode in every env, or in those of `options["reset_mask"]`, at `options["state"]` if given."""
        options = options or {}
        check_keys(options, [], ["state", "reset_mask"])
        start = self._batch.prepare_start(options["state"]) if "state" in options else self._default_start
        which = np.array(options.get("reset_mask", self._all_envs))
        if which.dtype != bool or which.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be {self.num_envs} booleans, not {quoted(options['reset_mask'])}")
        if not self._was_reset and not which.all():
            raise gym.error.ResetNeeded("the first reset() must be of all envs")
        if seed is not None:
            super().reset(seed=whole(seed, "the seed, which is one for all envs,"))

        self._restart(which, start)
        self._was_reset = True
        no_items = np.full(self.num_envs, -1)
        info = self._info(which, no_items, sizes=np.zeros(self.num_envs), overflows=np.zeros(self.num_envs, bool))
        return self._batch.observations.copy(), info

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, Info]:
        """Take one action in each env."""
        batch = self._batch
        if not self._was_reset or (self.autoreset_mode is AutoresetMode.DISABLED and batch.ended.any()):
            raise gym.error.ResetNeeded("an episode has ended or not yet begun: call reset() before step()")
        items = np.asarray(actions)
        if items.shape != (self.num_envs,) or items.dtype.kind not in "iu":
            raise self._bad_actions(actions)
        items = items.astype(np.int64)

        # An env that ended in the previous step ignores its action, and is reset in this one.
        waiting = batch.ended.copy()
        rewards, sizes, overflows = self._play(items)
        terminated = batch.ended ^ waiting
        if self._step_limit:
            self._steps += 1
            truncated = (self._steps >= self._step_limit) & ~waiting
            batch.ended |= truncated
        else:
            truncated = np.zeros(self.num_envs, bool)
        self._restart(waiting, self._default_start)

        # The item is -1 where an env was reset. All bits of -1 are set, so this is quicker than masked assignment.
        items |= -waiting.view(np.int8)
        info = self._info(self._all_envs, items, sizes, overflows)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and batch.ended.any():
            info = self._restart_in_same_step(batch.ended.copy(), info)
        return batch.observations.copy(), rewards, terminated, truncated, info

    def render(self) -> Any:
        """Draw each env's episode so far, as the single env does."""
        if self.render_mode is None:
            gym.logger.warn("render() needs a render_mode: pass 'ansi' or 'rgb_array' to gym.make_vec")
            return None
        return tuple(_EnvView(self, env).render() for env in range(self.num_envs))

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a method of the single env for each env, or read an attribute, as `SyncVectorEnv.call` does.

        `reset` and `step` are refused, since the envs take those together. All envs have the same `np_random`.

        >>> import gymnasium as gym
        >>> envs = gym.make_vec("StochasticKnapsack-v0", num_envs=2)
        >>> observations, info = envs.reset(seed=0)
        >>> [state.remaining for state in envs.call("state")]
        [7.0, 7.0]
        """
        if name in _STEPPED_TOGETHER:
            raise InputError(f"the envs take {name} together: use envs.{name}(...), not envs.call({name!r})")
        if name in self._own_attributes:
            values = self._own_attributes[name]
        else:
            values = tuple(getattr(_EnvView(self, env), name) for env in range(self.num_envs))
        return tuple(value(*args, **kwargs) if callable(value) else value for value in values)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Read an attribute of the single env for each env. As in Gymnasium, a method is called."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Give each env an attribute of your own: its entry of a list or tuple, or else the same value for all.

        The single env's own attributes cannot be set, since the envs share them.
        """
        if hasattr(self._single, name):
            raise InputError(
                f"the envs share {quoted(name)}, so it cannot be set for each. "
                "For separate envs, pass vectorization_mode='sync' to gym.make_vec"
            )
        if not isinstance(values, list | tuple):
            values = [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(f"there are {len(values)} values for {self.num_envs} envs")
        self._own_attributes[name] = tuple(values)

    def _restart(self, which: Array, start: Any) -> None:
        self._batch.begin(which, start, self.np_random)
        if self._step_limit:
            self._steps[which] = 0
        if self.render_mode:
            for env in np.flatnonzero(which):
                self._histories[env] = []

    def _play(self, items: Array) -> tuple[Array, Array, Array]:
        """Step the envs that have not ended, and return the rewards, sizes and overflows of all."""
        batch = self._batch
        was_legal = batch.masks * ~batch.ended[:, None] if self.render_mode else None
        rewards = np.zeros(self.num_envs)
        sizes = np.zeros(self.num_envs)
        overflows = np.zeros(self.num_envs, bool)
        if not batch.advance(items, self.np_random, rewards, sizes, overflows):
            raise self._bad_actions(items)
        self._last_overflows = overflows

        if was_legal is not None:
            for env, item in enumerate(items.tolist()):
                if 0 <= item < batch.item_count and was_legal[env, item]:
                    self._histories[env].append((item, sizes[env], rewards[env]))
        return rewards, sizes, overflows

    def _bad_actions(self, actions: Any) -> InputError:
        last = self._batch.masks.shape[1] - 1
        return InputError(f"the actions must be {self.num_envs} integers from 0 to {last}, not {quoted(actions)}")

    def _info(self, present: Array, items: Array, sizes: Array, overflows: Array) -> Info:
        """Build the info in Gymnasium's layout, where `_key` flags the envs that have `key`."""
        batch = self._batch
        return {
            "item": items,
            "_item": present.copy(),
            "size": sizes,
            "_size": present.copy(),
            "remaining": batch.remaining / batch.per_unit,
            "_remaining": present.copy(),
            "overflow": overflows,
            "_overflow": present.copy(),
            "action_mask": batch.masks.copy(),
            "_action_mask": present.copy(),
        }

    def _restart_in_same_step(self, ended: Array, info: Info) -> Info:
        """Reset the envs that have just ended. The info that is returned holds their last observation and info."""
        final_observations = np.full(self.num_envs, None, object)
        for env in np.flatnonzero(ended):
            final_observations[env] = self._batch.observations[env].copy()
        final_info = {key: ended.copy() if key.startswith("_") else values for key, values in info.items()}

        self._restart(ended, self._default_start)
        items = np.where(ended, -1, info["item"])
        new_info = self._info(self._all_envs, items, info["size"] * ~ended, info["overflow"] & ~ended)
        return new_info | {
            "final_obs": final_observations,
            "_final_obs": ended.copy(),
            "final_info": final_info,
            "_final_info": ended.copy(),
        }


class _EnvView:
    """One env of a vector env, with the attributes and methods of the single env, for `call` to read."""

    def __init__(self, envs: NativeVectorEnv, index: int) -> None:
        self._envs = envs
        self._batch = envs._batch
        self._index = index

    def __getattr__(self, name: str) -> Any:
        """Read what all envs share, such as the spaces."""
        if name in ("np_random", "np_random_seed", "spec"):
            return getattr(self._envs, name)
        if name.startswith("_") or name in _STEPPED_TOGETHER:
            raise AttributeError(f"an env of a vector env has no {name!r} of its own")
        return getattr(self._envs._single, name)

    @property
    def unwrapped(self) -> _EnvView:
        return self

    def get_wrapper_attr(self, name: str) -> Any:
        if name in self._envs._own_attributes:
            return self._envs._own_attributes[name][self._index]
        return getattr(self, name)

    @property
    def instance(self) -> Instance:
        return self._batch.instance_of(self._index)

    @property
    def state(self) -> State:
        if not self._envs._was_reset:
            return self._envs._single.state
        batch = self._batch
        table = self.instance.table
        remaining, used = table.decode(batch.observations[self._index, : batch.item_count + 1])
        # After a stop or a masked action the mask is empty, although an item could still start.
        stopped = not batch.masks[self._index].any() and table.legal(remaining, used).any()
        overflowed = batch.ended[self._index] and self._envs._last_overflows[self._index]
        state = table.state(int(remaining[0]), used[0])
        return State(state.remaining, state.used, ended=bool(stopped or overflowed))

    def state_of(self, observation: Any) -> State:
        if np.shape(observation) == self.observation_space.shape:
            observation = observation[: self._batch.item_count + 1]
        return self.instance.table.state_of(observation)

    @property
    def with_features(self) -> Any:
        return Features(self.instance.table, self.layout).added_to

    def action_masks(self) -> Array:
        if not self._envs._was_reset:
            return self._envs._single.action_masks()
        return self._batch.masks[self._index].astype(bool)

    def render(self) -> Any:
        if self.render_mode is None:
            return self._envs._single.render()
        history = self._envs._histories[self._index]
        return render.draw(self.render_mode, self.instance, self.state, history, self.action_masks())
