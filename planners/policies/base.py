"""What all policies share."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from skp_env import InputError, State
from skp_env.base.arrays import Array
from skp_env.problem.table import Ranges

NONE = -1
"""In place of an item: no preference, or nothing legal."""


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
    """

    kind: ClassVar[str] = "order"
    ranges: Ranges
    order: Array

    def __post_init__(self) -> None:
        first, count = np.asarray(self.order), len(self.ranges.names)
        require(first.ndim == 1 and within(first, 0, count - 1) and np.bincount(first).max(initial=0) <= 1, "order")
        rest = np.ones(count, bool)
        rest[first] = False
        object.__setattr__(self, "order", np.append(first, np.flatnonzero(rest)).astype(np.int64))
        self._check()

    def _check(self) -> None:
        """Refuse arrays that would index out of range."""

    def _prefer(self, remaining: Array, used: Array, masks: Array | None) -> Array:
        """An item or NONE for each state. An illegal one counts as NONE."""
        return np.full(len(remaining), NONE)

    def is_optimal_at(self, remaining: int, used: Array) -> bool:
        """Whether the policy is as good from this state as planning again would be, however it was reached."""
        return False

    def choose(self, remaining: Array, used: Array, masks: Array | None = None) -> Array:
        """A legal item, or NONE if there is none, for each of a batch of states in ticks and flags."""
        items = self._prefer(remaining, used, masks).astype(np.int64)
        rows = np.arange(len(items))
        allowed = (self.ranges.needs[items] <= remaining) & ~used[rows, items] if masks is None else masks[rows, items]
        rest = np.flatnonzero((items == NONE) | ~allowed)
        if len(rest):
            legal = (self.ranges.legal(remaining[rest], used[rest]) if masks is None else masks[rest])[:, self.order]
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
        """The action for one observation or a batch, as in Stable-Baselines3. Item 0 where none is legal."""
        given, count = np.asarray(observation), len(self.ranges.names)
        if given.ndim not in (1, 2) or given.shape[-1] != count + 1:
            raise InputError(f"the policy is for {count} items and takes {count + 1} numbers, not shape {given.shape}")
        batch = given.reshape(-1, count + 1)
        if not np.isfinite(batch[:, 0]).all():
            raise InputError("the remaining capacity in the observation is not finite")
        # Single precision may have rounded an exact fit down.
        share = batch[:, 0].astype(float) * (1 + 2**-23 if given.dtype == np.float32 else 1)
        remaining = np.rint(np.clip(share, 0, 1) * self.ranges.capacity).astype(np.int64)
        masks = None if action_masks is None else np.asarray(action_masks, bool).reshape(len(batch), count)
        actions = np.maximum(self.choose(remaining, batch[:, 1:] > 0.5, masks), 0)
        return actions.reshape(given.shape[:-1]), None

    def next_item(self, remaining: float, used: Iterable[str] = ()) -> str | None:
        """The name of the item to do with this much capacity left and these items done. None means stop."""
        ticks, flags = self.ranges.locate(State(remaining, used))
        item = self.choose(np.array([ticks]), flags[None])[0]
        return None if item == NONE else self.ranges.names[item]

    def arrays(self) -> dict[str, Array]:
        """All that is needed, beside the ranges, to build the policy again."""
        return {key.name: np.asarray(getattr(self, key.name)) for key in fields(self) if key.name != "ranges"}

    def __repr__(self) -> str:
        return f"<{self.kind} policy for {len(self.order)} items>"
