"""An instance as flat arrays in ticks, which the env, the planners and the policies compute with.

A tick is a tiny part of the user's unit, chosen so that every size is a whole number of ticks and sums are exact.

An item overruns if it is larger than what is left. The stakes say what that costs, and whether the item still pays.
"""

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
from skp_env.problem.ticks import FLOAT_NOISE


@dataclass(frozen=True)
class State:
    """A point in an episode.

    Attributes:
        remaining: The capacity that is left, in the user's units.
        used: The items that have been used, as names, as indices, or as a flag for every item. The name of an item
            with copies may be given once for each copy that was used.
        ended: Whether the episode is over although an item might still fit, as after an overrun or a stop.

    >>> State(20.5, ["rowing", "plank"]).used
    ('rowing', 'plank')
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
        plain = tuple(entry.item() if isinstance(entry, np.generic) else entry for entry in used)
        object.__setattr__(self, "used", plain)


@dataclass(frozen=True, eq=False)
class Ranges:
    """What can happen in an instance, without how likely it is. This is all that a sampling planner is told.

    Beware that most figures are in ticks, while `Simulator.draw` returns the user's units. Divide ticks by
    `per_unit`, or use the Simulator's `capacity`, `sizes` and `need`.

    The sizes of all items stand one after another in flat arrays. Those of item i are at `span(i)`, in rising order.
    Such a stretch of the arrays is called a row. Each item has a row of its own, unless the instance has very many
    copies, which are items that were declared as repeats of one another. Then the copies of an item share one row.

    Attributes:
        names: The name of each item.
        capacity: The capacity, in ticks.
        per_unit: The number of ticks in one of the user's units.
        offsets: [rows + 1]. Where each row begins in the flat arrays.
        ticks: [sizes]. Each size in ticks. One that can never fit stands as capacity + 1.
        values: [sizes]. Each size in the user's units.
        needs: [items]. The ticks that must be left for the item to start.
        reward_low: [items]. The item's lowest reward.
        reward_high: [items]. The item's highest reward.
        kinds: [items]. The row of each item, if copies share their rows. Otherwise it is None, and item i has row i.
        stakes: The fixed cost of an overrun, its cost for each tick over, and whether the item still pays its reward.
        stops: Whether there is a last action that ends the episode. There is one exactly if the instance has stakes,
            which means that it sets `overrun_cost`, `overtime_rate`, `overrun_pays` or `max_overrun`, even to 0.
        copy_of: For each item, the index of the first item that it is a copy of, or else its own index.

    >>> from skp_env import Instance, Item
    >>> ranges = Instance(10, [Item("walk", 4, 3), Item("swim", [2.5, 12], 8)]).table.ranges()
    >>> ranges.values[ranges.span(1)].tolist()
    [2.5, 12.0]
    >>> ranges.capacity, ranges.capacity / ranges.per_unit
    (2000000000, 10.0)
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
        """The place in the flat arrays at which each item's sizes begin."""
        return self.offsets[:-1] if self.kinds is None else self.offsets[self.kinds]

    @cached_property
    def counts(self) -> Array:
        """The number of sizes of each item."""
        return np.diff(self.offsets) if self.kinds is None else np.diff(self.offsets)[self.kinds]

    def span(self, item: int) -> slice:
        """Return where an item's sizes are in the flat arrays."""
        start = self.starts.item(item)
        return slice(start, start + self.counts.item(item))

    def spans(self, items: Array) -> Array:
        """Return the indices of the sizes of several items in the flat arrays, one item after another."""
        return spans(self.starts[items], self.counts[items])

    @cached_property
    def lengths(self) -> Array:
        """Each size in ticks, as a float. Unlike in `ticks`, one that can never fit has its true length.

        The rules take these, since the cost of an overrun may depend on its length.
        """
        unrounded = self.values * self.per_unit
        nearest = np.rint(unrounded)
        true_lengths = np.where(np.abs(unrounded - nearest) <= FLOAT_NOISE * unrounded, nearest, unrounded)
        just_too_long = np.nextafter(self.capacity, np.inf)
        return np.where(self.ticks <= self.capacity, self.ticks, np.maximum(true_lengths, just_too_long))

    @property
    def actions(self) -> int:
        """The number of actions: one for each item, and one more to stop if there are stakes."""
        return len(self.names) + 1 if self.stops else len(self.names)

    @cached_property
    def _positions(self) -> dict[str, int]:
        """Each item's index by its name, and by its name with composed accents, since keyboards and files differ."""
        exact = {name: position for position, name in enumerate(self.names)}
        composed = {normalize("NFC", name): position for name, position in exact.items()}
        return composed | exact

    def index(self, item: Any) -> int:
        """Return the index of an item that is given by name or by index."""
        if isinstance(item, str):
            item = item if item in self._positions else normalize("NFC", item)
            if item not in self._positions:
                raise InputError(f"there is no item {quoted(item)}.{suggestion(item, self.names)}")
            return self._positions[item]
        if not isinstance(item, int | np.integer) or not 0 <= item < len(self.names):
            raise InputError(f"there is no item {quoted(item)}: give a name, or 0 to {len(self.names) - 1}")
        return int(item)

    def locate(self, state: State | None) -> tuple[int, Array]:
        """Turn a state into the ticks that are left, and a flag for each item that says whether it is used.

        The ticks are -1 if the episode has ended. None stands for the empty knapsack.
        """
        used = np.zeros(len(self.names), bool)
        if state is None:
            return self.capacity, used
        if not isinstance(state, State):
            raise InputError(f"state must be a skp_env.State, not {quoted(state)}")
        # One tick is allowed over the capacity, since turning the user's units into ticks may round upwards.
        if state.remaining * self.per_unit > self.capacity + 1:
            full = self.capacity / self.per_unit
            raise InputError(f"remaining {state.remaining:.12g} is more than the capacity, {full:.12g}")
        if state.used and all(isinstance(flag, bool) for flag in state.used):
            if len(state.used) != len(used):
                raise InputError(f"used has {len(state.used)} flags, but there are {len(used)} items")
            used[:] = state.used
        else:
            copies_named: dict[int, int] = {}
            for item in state.used:
                used[self._unused_copy(self.index(item), used, copies_named)] = True
        if state.ended:
            return -1, used
        return min(round(state.remaining * self.per_unit), self.capacity), used

    def _unused_copy(self, first: int, used: Array, copies_named: dict[int, int]) -> int:
        """Return the item `first`, or its next unused copy if it is used already.

        Args:
            copies_named: The number of the copy that was last returned for each item. It is updated here, so that
                the next search need not begin again.
        """
        item = first
        copy_number = copies_named.get(first, 1)
        while used[item]:
            copy_number += 1
            item = self._positions.get(copy_name(self.names[first], copy_number), -1)
            if item < 0 or not self.copy_of or self.copy_of[item] != self.copy_of[first]:
                raise InputError(f"item {quoted(self.names[first])} is given as used more often than it occurs")
        copies_named[first] = copy_number
        return item

    def state(self, remaining: int, used: Array) -> State:
        """Turn ticks and flags into a State. This is the inverse of `locate`."""
        names = [self.names[item] for item in np.flatnonzero(used)]
        return State(max(remaining, 0) / self.per_unit, names, ended=remaining < 0)

    def legal(self, remaining: Any, used: Array) -> Array:
        """Flag the items that may start, in one state or in a batch.

        Args:
            remaining: The ticks that are left, as a number or of shape [states].
            used: [items] or [states, items]. The result has the same shape.
        """
        return may_start(self.needs, np.asarray(remaining)[..., None], used)

    def masks(self, remaining: Any, used: Array) -> Array:
        """Return the action mask, which is `legal` and then a flag for stop, if there is that action."""
        legal = self.legal(remaining, used)
        if not self.stops:
            return legal
        may_stop = legal.any(axis=-1, keepdims=True)
        return np.concatenate([legal, may_stop], axis=-1)

    def observe(self, remaining: Any, used: Array) -> Array:
        """Return the observation of one state or of a batch. The arguments are those of `legal`."""
        return np.concatenate([np.maximum(remaining, 0)[..., None] / self.capacity, used], axis=-1)

    def decode(self, observation: Any) -> tuple[Array, Array]:
        """Check one observation or a batch from the user, and invert `observe`.

        Returns:
            The ticks left, of shape [states], and the used flags, of shape [states, items], also for one observation.
        """
        if isinstance(observation, tuple) and isinstance(observation[-1], dict):
            raise InputError(
                "that is all that reset() or step() returned; pass the observation alone, "
                "as in `observation, info = env.reset()`"
            )
        given = np.asarray(observation)
        count = len(self.names)
        if given.ndim not in (1, 2) or given.shape[-1] != count + 1:
            raise InputError(f"an observation for {count} items has {count + 1} numbers, not shape {given.shape}")
        batch = given.reshape(-1, count + 1)
        if not np.isfinite(batch[:, 0]).all():
            raise InputError("the remaining capacity in the observation is not finite")
        share = batch[:, 0].astype(float)
        if given.dtype == np.float32:
            # Single precision may have rounded an exact fit down.
            share *= 1 + 2**-23
        remaining = np.rint(np.clip(share, 0, 1) * self.capacity).astype(np.int64)
        return remaining, batch[:, 1:] > 0.5

    def state_of(self, observation: Any) -> State:
        """Return the State that one observation shows."""
        remaining, used = self.decode(observation)
        if len(remaining) != 1:
            raise InputError(f"a state belongs to one observation, not to a batch of {len(remaining)}")
        return self.state(int(remaining[0]), used[0])

    @cached_property
    def longest_episode(self) -> int:
        """The most items that one episode can start.

        The longest episode draws every item at its smallest size. An item must start while its `needs` are left, so
        it must end by the deadline capacity − need + size. Moore and Hodgson's rule finds the most items that meet
        their deadlines: take them by deadline, and drop the longest whenever one is late.
        """
        items = np.flatnonzero(self.needs <= self.capacity)
        smallest = self.ticks[self.starts[items]]
        deadlines = self.capacity - self.needs[items] + smallest
        # The sizes are negated, so that the top of the heap is the longest.
        taken: list[int] = []
        total = 0
        for deadline, size in sorted(zip(deadlines.tolist(), smallest.tolist(), strict=True)):
            heapq.heappush(taken, -size)
            total += size
            if total > deadline:
                longest = -heapq.heappop(taken)
                total -= longest
        return len(taken)


@dataclass(frozen=True, eq=False)
class Table(Ranges):
    """The true model of an instance: its `Ranges`, and how likely and how rewarding each size is.

    Attributes:
        probabilities: [sizes]. The chance of each size. It is NaN for an item that the user's own function draws
            (`Item.from_function`), since nobody knows its chances.
        gains: [sizes]. E[reward · 1{size}], which is the size's chance times its mean reward. It is NaN likewise.
    """

    probabilities: Array
    gains: Array

    def ranges(self) -> Ranges:
        """Return the table without its probabilities and gains, for a sampling planner."""
        return self._ranges

    @cached_property
    def _ranges(self) -> Ranges:
        return Ranges(**{key.name: getattr(self, key.name) for key in fields(Ranges)})

    def expected_rewards(self, items: Any, remaining: Any) -> Array:
        """Compute what each of `items` is expected to pay at once, net of the stakes. The theory pages call this g.

        Args:
            items: An index, or an array of shape [n].
            remaining: The ticks left when the item starts, as a number or of shape [n].
        """
        items, remaining = np.broadcast_arrays(np.atleast_1d(items), remaining)
        sizes = self.spans(items)
        owners = np.repeat(np.arange(len(items)), self.counts[items])
        # Given a size's gain in place of a reward, and its chance, `step` returns that size's part of the expected pay.
        _, paid = step(
            remaining[owners], self.lengths[sizes], self.gains[sizes], self.stakes, self.probabilities[sizes]
        )
        return np.bincount(owners, paid, len(items)).astype(float)

    def chance_to_fit(self, item: int, remaining: int) -> float:
        """Compute the chance that an item fits in `remaining` ticks."""
        span = self.span(item)
        fits = self.ticks[span] <= remaining
        return float(np.minimum(self.probabilities[span] @ fits, 1))
