"""An instance as flat arrays in ticks: what the env, the planners and the policies compute with."""

from __future__ import annotations

import heapq
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cached_property
from typing import Any
from unicodedata import normalize

import numpy as np

from skp_env.base.arrays import Array, spans
from skp_env.base.errors import InputError, number, quoted, suggestion
from skp_env.problem.item import copy_name
from skp_env.problem.rules import FREE, Stakes, may_start, step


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

    Item i has the sizes `ticks[span(i)]`, rising; `values` holds them in the user's units. A size above the
    capacity stands as capacity + 1. An item may start with `needs[i]` ticks left.

    `offsets` divides those flat arrays into rows, one for each item. Only where very many copies would repeat
    a row do they share it, and `kinds` then holds each item's row. With `stops`, action K ends the episode.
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
    _: KW_ONLY
    kinds: Array | None = None
    stakes: Stakes = FREE
    stops: bool = False
    copy_of: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @cached_property
    def starts(self) -> Array:
        """Where each item's sizes begin in the flat arrays."""
        return self.offsets[:-1] if self.kinds is None else self.offsets[self.kinds]

    @cached_property
    def counts(self) -> Array:
        """How many sizes each item has."""
        return np.diff(self.offsets) if self.kinds is None else np.diff(self.offsets)[self.kinds]

    def span(self, item: int) -> slice:
        """Where an item's sizes are in the flat arrays."""
        start = self.starts.item(item)
        return slice(start, start + self.counts.item(item))

    def spans(self, items: Array) -> Array:
        """The same for several items, as indices, one item after another."""
        return spans(self.starts[items], self.counts[items])

    @cached_property
    def lengths(self) -> Array:
        """`ticks` as floats, in which a size above the capacity is as long as it really is. The rules take these."""
        beyond = self.values * self.per_unit
        beyond = np.where(np.abs(beyond - np.rint(beyond)) <= 4e-15 * beyond, np.rint(beyond), beyond)
        return np.where(
            self.ticks <= self.capacity, self.ticks, np.maximum(beyond, np.nextafter(self.capacity, np.inf))
        )

    @property
    def actions(self) -> int:
        """How many there are."""
        return len(self.names) + self.stops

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
            named: dict[int, int] = {}
            for item in state.used:
                used[self._unused_copy(self.index(item), used, named)] = True
        return -1 if state.ended else min(round(state.remaining * self.per_unit), self.capacity), used

    def _unused_copy(self, first: int, used: Array, named: dict[int, int]) -> int:
        """`named` keeps how far along the copies of each item the search has come."""
        item, k = first, named.get(first, 1)
        while used[item]:
            k += 1
            item = self._positions.get(copy_name(self.names[first], k), -1)
            if item < 0 or not self.copy_of or self.copy_of[item] != self.copy_of[first]:
                raise InputError(f"item {quoted(self.names[first])} is given as used more often than it occurs")
        named[first] = k
        return item

    def state(self, remaining: int, used: Array) -> State:
        """The inverse of `locate`."""
        names = [self.names[i] for i in np.flatnonzero(used)]
        return State(max(remaining, 0) / self.per_unit, names, ended=remaining < 0)

    def legal(self, remaining: Any, used: Array) -> Array:
        """Which items may start, in one state or in a batch."""
        return may_start(self.needs, np.asarray(remaining)[..., None], used)

    def masks(self, remaining: Any, used: Array) -> Array:
        """The action mask: `legal`, and then stop if there is that action, which is legal until the end."""
        legal = self.legal(remaining, used)
        return np.concatenate([legal, legal.any(axis=-1, keepdims=True)], axis=-1) if self.stops else legal

    def observe(self, remaining: Any, used: Array) -> Array:
        """The observation of one state, or of a batch."""
        return np.concatenate([np.maximum(remaining, 0)[..., None] / self.capacity, used], axis=-1)

    def decode(self, observation: Any) -> tuple[Array, Array]:
        """The inverse of `observe`, always as a batch, for what a user passes in."""
        if isinstance(observation, tuple) and isinstance(observation[-1], dict):
            raise InputError(
                "that is all that reset() or step() returned; pass the observation alone, "
                "as in `observation, info = env.reset()`"
            )
        given, count = np.asarray(observation), len(self.names)
        if given.ndim not in (1, 2) or given.shape[-1] != count + 1:
            raise InputError(f"an observation for {count} items has {count + 1} numbers, not shape {given.shape}")
        batch = given.reshape(-1, count + 1)
        if not np.isfinite(batch[:, 0]).all():
            raise InputError("the remaining capacity in the observation is not finite")
        # Single precision may have rounded an exact fit down.
        share = batch[:, 0].astype(float) * (1 + 2**-23 if given.dtype == np.float32 else 1)
        return np.rint(np.clip(share, 0, 1) * self.capacity).astype(np.int64), batch[:, 1:] > 0.5

    def state_of(self, observation: Any) -> State:
        remaining, used = self.decode(observation)
        if len(remaining) != 1:
            raise InputError(f"a state belongs to one observation, not to a batch of {len(remaining)}")
        return self.state(int(remaining[0]), used[0])

    @cached_property
    def longest_episode(self) -> int:
        """The most items that one episode can start.

        At its smallest size an item must end by a deadline, to have had what it needs at its start. Moore and
        Hodgson's rule finds the most that keep theirs: go by deadline, and drop the longest whenever one is late.
        """
        items = np.flatnonzero(self.needs <= self.capacity)
        smallest = self.ticks[self.starts[items]]
        deadlines = self.capacity - self.needs[items] + smallest
        taken: list[int] = []
        total = 0
        for deadline, size in sorted(zip(deadlines.tolist(), smallest.tolist(), strict=True)):
            heapq.heappush(taken, -size)
            total += size
            if total > deadline:
                total += heapq.heappop(taken)
        return len(taken)


@dataclass(frozen=True, eq=False)
class Table(Ranges):
    """Ranges, and for each size its probability and its gain, E[reward · 1{size}]. NaN for a function's."""

    probabilities: Array
    gains: Array

    def ranges(self) -> Ranges:
        return self._ranges

    @cached_property
    def _ranges(self) -> Ranges:
        return Ranges(**{key.name: getattr(self, key.name) for key in fields(Ranges)})

    def expected_rewards(self, items: Any, remaining: Any) -> Array:
        """g: what each of `items` is expected to pay at once, net of the stakes, if started with `remaining` ticks."""
        items, remaining = np.broadcast_arrays(np.atleast_1d(items), remaining)
        sizes, parent = self.spans(items), np.repeat(np.arange(len(items)), self.counts[items])
        paid = step(remaining[parent], self.lengths[sizes], self.gains[sizes], self.stakes, self.probabilities[sizes])[
            1
        ]
        return np.bincount(parent, paid, len(items)).astype(float)

    def chance_to_fit(self, item: int, remaining: int) -> float:
        span = self.span(item)
        return float(np.minimum(self.probabilities[span] @ (self.ticks[span] <= remaining), 1))
