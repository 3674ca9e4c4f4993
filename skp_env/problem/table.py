"""An instance as flat arrays in ticks: what the env, the planners and the policies compute with."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any
from unicodedata import normalize

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, number, quoted, suggestion
from skp_env.problem.item import copy_name


@dataclass(frozen=True)
class State:
    """A point in an episode: the capacity left, in the user's units, and the items used.

    `used` holds names or indices, or a flag for every item. A repeated item may be named once per use.
    `ended` marks an episode that is over although an item might still fit, as after an overflow.
    """

    remaining: float
    used: Any = ()
    ended: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "remaining", number(self.remaining, "remaining"))
        used = [self.used] if isinstance(self.used, str) else self.used
        if not isinstance(used, Iterable):
            raise InputError(f"used must be a collection of item names, not {quoted(used)}")
        if isinstance(used, set | frozenset):
            used = sorted(used, key=str)
        object.__setattr__(self, "used", tuple(x.item() if isinstance(x, np.generic) else x for x in used))


@dataclass(frozen=True, eq=False)
class Ranges:
    """What can happen, without how likely it is. This is all that a sampling planner is told.

    Item i has the sizes `ticks[offsets[i]:offsets[i + 1]]`, rising; `values` holds them in the user's units.
    A size above the capacity stands as capacity + 1. An item may start with `needs[i]` ticks left.
    """

    names: tuple[str, ...]
    capacity: int
    per_unit: float
    offsets: Array
    ticks: Array
    values: Array
    needs: Array
    reward_low: Array
    reward_high: Array

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def span(self, item: int) -> slice:
        """Where an item's sizes are in the flat arrays."""
        return slice(self.offsets.item(item), self.offsets.item(item + 1))

    @cached_property
    def _positions(self) -> dict[str, int]:
        """By name, and by name with its accents composed, since keyboards and files differ in that."""
        exact = {name: i for i, name in enumerate(self.names)}
        return {normalize("NFC", name): i for name, i in exact.items()} | exact

    def index(self, item: Any) -> int:
        """The index of an item given by name or by index."""
        if isinstance(item, str):
            item = item if item in self._positions else normalize("NFC", item)
            if item not in self._positions:
                raise InputError(f"there is no item {quoted(item)}.{suggestion(item, self.names)}")
            return self._positions[item]
        if not isinstance(item, int | np.integer) or not 0 <= item < len(self.names):
            raise InputError(f"there is no item {quoted(item)}: give a name, or 0 to {len(self.names) - 1}")
        return int(item)

    def locate(self, state: State | None) -> tuple[int, Array]:
        """A state as the ticks left, which are -1 once it has ended, and a flag for each used item."""
        used = np.zeros(len(self.names), bool)
        if state is None:
            return self.capacity, used
        if not isinstance(state, State):
            raise InputError(f"state must be a skp_env.State, not {quoted(state)}")
        if state.remaining * self.per_unit > self.capacity + 1:
            full = self.capacity / self.per_unit
            raise InputError(f"remaining {state.remaining:.12g} is more than the capacity, {full:.12g}")
        if state.used and all(isinstance(flag, bool) for flag in state.used):
            if len(state.used) != len(used):
                raise InputError(f"used has {len(state.used)} flags, but there are {len(used)} items")
            used[:] = state.used
        else:
            for item in state.used:
                used[self._unused_copy(self.index(item), used)] = True
        return -1 if state.ended else min(round(state.remaining * self.per_unit), self.capacity), used

    def _unused_copy(self, first: int, used: Array) -> int:
        item, k = first, 1
        while used[item]:
            k += 1
            item = self._positions.get(copy_name(self.names[first], k), -1)
            if item < 0:
                raise InputError(f"item {quoted(self.names[first])} is given as used more often than it occurs")
        return item

    def state(self, remaining: int, used: Array) -> State:
        """The inverse of `locate`."""
        names = [self.names[i] for i in np.flatnonzero(used)]
        return State(max(remaining, 0) / self.per_unit, names, ended=remaining < 0)

    def legal(self, remaining: Any, used: Array) -> Array:
        """The action mask of one state, or of a batch."""
        return ~used & (self.needs <= np.asarray(remaining)[..., None])

    def observe(self, remaining: Any, used: Array) -> Array:
        """The observation of one state, or of a batch."""
        return np.concatenate([np.maximum(remaining, 0)[..., None] / self.capacity, used], axis=-1)


@dataclass(frozen=True, eq=False)
class Table(Ranges):
    """Ranges, and for each size its probability and its gain, E[reward · 1{size}]. NaN for a function's."""

    probabilities: Array
    gains: Array

    def ranges(self) -> Ranges:
        return Ranges(**{key.name: getattr(self, key.name) for key in fields(Ranges)})

    def chance_to_fit(self, item: int, remaining: int) -> float:
        span = self.span(item)
        return float(np.minimum(self.probabilities[span] @ (self.ticks[span] <= remaining), 1))
