"""What all policies share."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from skp_env import InputError, State
from skp_env.base.arrays import Array
from skp_env.problem.rules import may_start
from skp_env.problem.table import Ranges

NONE = -1
"""In place of an item: no preference, nothing legal, or stop."""


def require(condition: Any, what: str) -> None:
    """Refuse a policy whose arrays do not belong together, as from a damaged file."""
    if not condition:
        raise InputError(f"the policy's {what} is not consistent")


def within(array: Array, low: int, high: int) -> bool:
    """Whether an array holds only integers from `low` to `high`."""
    return array.dtype.kind in "iu" and (not array.size or (low <= array.min() and array.max() <= high))


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """A function from the observation to a legal item. All its fields but `ranges` are arrays or integers.

    This class plays the first legal item of `order`, which holds every item. A subclass prefers other items
    in the states that it knows, and plays by `order` in the rest.

    Where the instance has a stop action, `order` passes over item i unless `cutoffs[i]` ticks are left, and the
    policy stops if that leaves none. A subclass that `stops_itself` needs no cutoffs: it prefers K for stop.
    """

    kind: ClassVar[str] = "order"
    stops_itself: ClassVar[bool] = False
    ranges: Ranges
    order: Array
    cutoffs: Array | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        first, count = np.asarray(self.order), len(self.ranges.names)
        require(first.ndim == 1 and within(first, 0, count - 1) and np.bincount(first).max(initial=0) <= 1, "order")
        rest = np.ones(count, bool)
        rest[first] = False
        object.__setattr__(self, "order", np.append(first, np.flatnonzero(rest)).astype(np.int64))
        if self.cutoffs is None:
            require(self.stops_itself or not self.ranges.stops, "rule for stopping")
        else:
            require(self.cutoffs.shape == (count,) and self.cutoffs.dtype.kind == "i", "rule for stopping")
        self._check()

    def _check(self) -> None:
        """Refuse arrays that would index out of range."""

    def _prefer(self, remaining: Array, used: Array, masks: Array | None) -> Array:
        """An item or NONE for each state. An illegal one counts as NONE."""
        return np.full(len(remaining), NONE)

    def is_optimal_at(self, remaining: int, used: Array) -> bool:
        """Whether the policy is as good from this state as planning again would be, however it was reached."""
        return False

    def worthwhile(self, remaining: Array, used: Array, masks: Array | None = None) -> Array:
        """For a batch of states, the legal items past their cutoff; all legal ones if none is and it cannot stop."""
        legal = self.ranges.legal(remaining, used) if masks is None else masks
        if self.cutoffs is None:
            return legal
        past = legal & (self.cutoffs <= remaining[:, None])
        return past if self.ranges.stops else np.where(past.any(axis=1, keepdims=True), past, legal)

    def choose(self, remaining: Array, used: Array, masks: Array | None = None) -> Array:
        """A legal item, or NONE to stop or if there is none, for each of a batch of states in ticks and flags.

        `masks` has a column for each item, and none for stop.
        """
        items = self._prefer(remaining, used, masks).astype(np.int64)
        rows, stopping = np.arange(len(items)), items == used.shape[1]
        items[stopping] = NONE
        allowed = (
            may_start(self.ranges.needs[items], remaining, used[rows, items]) if masks is None else masks[rows, items]
        )
        rest = np.flatnonzero(((items == NONE) | ~allowed) & ~stopping)
        if len(rest):
            legal = self.worthwhile(remaining[rest], used[rest], None if masks is None else masks[rest])[:, self.order]
            items[rest] = np.where(legal.any(axis=1), self.order[legal.argmax(axis=1)], NONE)
        return items

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Array, None]:
        """The action for one observation or a batch, as in Stable-Baselines3.

        Stop is action K. Without that action, it gives item 0 where none is legal.
        """
        (remaining, used), count = self.ranges.decode(observation), len(self.ranges.names)
        masks = None if action_masks is None else np.asarray(action_masks, bool).reshape(len(used), -1)
        if masks is not None and masks.shape[1] not in (count, count + 1):
            raise InputError(f"the policy is for {count} items, and a mask has {masks.shape[1]} flags")
        items = self.choose(remaining, used, None if masks is None else masks[:, :count])
        return np.where(items == NONE, count * self.ranges.stops, items).reshape(np.shape(observation)[:-1]), None

    def next_item(self, remaining: float, used: Iterable[str] = ()) -> str | None:
        """The name of the item to do with this much capacity left and these items done. None means stop."""
        ticks, flags = self.ranges.locate(State(remaining, used))
        item = self.choose(np.array([ticks]), flags[None])[0]
        return None if item == NONE else self.ranges.names[item]

    def arrays(self) -> dict[str, Array]:
        """All that is needed, beside the ranges, to build the policy again."""
        found = {key.name: getattr(self, key.name) for key in fields(self) if key.name != "ranges"}
        return {key: np.asarray(value) for key, value in found.items() if value is not None}

    def __repr__(self) -> str:
        return f"<{self.kind} policy for {len(self.order)} items>"
