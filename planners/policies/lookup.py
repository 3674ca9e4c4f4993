"""A policy that lists its states one by one, as a search tree or the reachable part of an exact solution does.

A tick is the unit in which all of an instance's sizes are whole numbers. An item's cutoff is the least capacity with
which a policy starts it.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planners.policies.base import NONE, Policy, require, within
from skp_env.base.arrays import Array


def pack(used: Array) -> Array:
    """Turn each row of `[states, items]` flags into one value that can be sorted and compared."""
    return _rows_as_values(np.packbits(used, axis=1))


def _rows_as_values(rows: Array) -> Array:
    """View each row of bytes as one opaque value, which numpy compares byte by byte."""
    return np.ascontiguousarray(rows).view(f"V{rows.shape[1]}")[:, 0]


def _state_keys(sets: Array, remaining: Array) -> Array:
    """Make keys that sort states by their packed set of used items, and then by the ticks left."""
    # Big-endian bytes sort as the numbers do.
    ticks_as_bytes = remaining.astype(">u8")[:, None].view(np.uint8)
    return _rows_as_values(np.hstack([sets, ticks_as_bytes]))


@dataclass(frozen=True, eq=False, repr=False)
class LookupPolicy(Policy):
    """A policy that follows the entry with the same items used, and the most ticks that are not above those left.

    Attributes:
        sets: `[entries, bytes]`, each entry's used items, as `np.packbits` packs them.
        ticks: `[entries]`, each entry's ticks left. The entries are sorted by set, and then by ticks.
        items: `[entries]`, the item to play.
    """

    kind = "lookup"
    sets: Array
    ticks: Array
    items: Array

    @classmethod
    def from_states(cls, rest: Policy, used: Array, ticks: Array, items: Array) -> LookupPolicy:
        """Build the policy from arrays of states. If a state is given twice, the first counts.

        Args:
            rest: The policy whose order and cutoffs are followed in all other states.
            used: `[states, items]`, the flags of the used items.
            ticks: `[states]`, the ticks left.
            items: `[states]`, the item to play.
        """
        sets = np.packbits(used, axis=1)
        _, kept = np.unique(_state_keys(sets, ticks), return_index=True)
        return cls(rest.ranges, rest.order, sets=sets[kept], ticks=ticks[kept], items=items[kept], cutoffs=rest.cutoffs)

    @classmethod
    def from_entries(
        cls, rest: Policy, start: Array, entries: Iterable[tuple[Iterable[int], int, int]]
    ) -> LookupPolicy:
        """Build the policy from a list of states.

        Args:
            rest: The policy whose order and cutoffs are followed in all other states.
            start: `[items]`, the flags of the items that are used in every state.
            entries: For each state, the further items that are used, the ticks left, and the item to play.
        """
        listed = list(entries)
        used = np.tile(start, (len(listed), 1))
        ticks = np.empty(len(listed), np.int64)
        items = np.empty(len(listed), np.int64)
        for state, (played, left, item) in enumerate(listed):
            used[state, list(played)] = True
            ticks[state] = left
            items[state] = item
        return cls.from_states(rest, used, ticks, items)

    def _check(self) -> None:
        count = len(self.order)
        entries = len(self.items)
        require(self.sets.dtype == np.uint8 and self.sets.shape == (entries, (count + 7) // 8), "list of sets")
        require(self.ticks.shape == self.items.shape == (entries,), "list of items")
        require(within(self.items, 0, count - 1), "list of items")

    @cached_property
    def _entry_keys(self) -> Array:
        return _state_keys(self.sets, self.ticks)

    def _prefer(self, remaining: Array, used: Array, masks: Array | None) -> Array:
        if not len(self.items):
            return super()._prefer(remaining, used, masks)
        sets = np.packbits(used, axis=1)
        entry = np.searchsorted(self._entry_keys, _state_keys(sets, np.maximum(remaining, 0)), side="right") - 1
        same_set = (entry >= 0) & (self.sets[entry] == sets).all(axis=1)
        return np.where(same_set, self.items[entry], NONE)
