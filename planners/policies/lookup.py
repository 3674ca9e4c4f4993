"""A policy that lists its states: a search tree, or the reachable part of an exact solution."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planners.policies.base import NONE, Policy, require, within
from skp_env.base.arrays import Array


def pack(used: Array) -> Array:
    """Each row of flags as one value that can be sorted and compared."""
    return _as_keys(np.packbits(used, axis=1))


def _as_keys(rows: Array) -> Array:
    return np.ascontiguousarray(rows).view(f"V{rows.shape[1]}")[:, 0]


def _keys(sets: Array, remaining: Array) -> Array:
    """Big-endian bytes, which sort by the set and then by the capacity."""
    return _as_keys(np.hstack([sets, remaining.astype(">u8")[:, None].view(np.uint8)]))


@dataclass(frozen=True, eq=False, repr=False)
class LookupPolicy(Policy):
    """Plays `items[k]`, of the entry with the same used set (`sets[k]`, packed) and the nearest lower `ticks[k]`."""

    kind = "lookup"
    sets: Array
    ticks: Array
    items: Array

    @classmethod
    def from_states(cls, rest: Policy, used: Array, ticks: Array, items: Array) -> LookupPolicy:
        """From a row of used flags, the ticks left and the item for each state. Of equal states the first counts.

        In other states it goes by the order of `rest`.
        """
        sets = np.packbits(used, axis=1)
        _, first = np.unique(_keys(sets, ticks), return_index=True)
        return cls(rest.ranges, rest.order, sets[first], ticks[first], items[first], cutoffs=rest.cutoffs)

    @classmethod
    def from_entries(
        cls, rest: Policy, start: Array, entries: Iterable[tuple[Iterable[int], int, int]]
    ) -> LookupPolicy:
        """From (items used beside those flagged in `start`, ticks left, item) triples."""
        rows = list(entries)
        used = np.tile(start, (len(rows), 1))
        for flags, (items, _, _) in zip(used, rows, strict=True):
            flags[list(items)] = True
        ticks, items = (np.array([row[k] for row in rows], np.int64) for k in (1, 2))
        return cls.from_states(rest, used, ticks, items)

    def _check(self) -> None:
        count, entries = len(self.order), len(self.items)
        require(self.sets.dtype == np.uint8 and self.sets.shape == (entries, (count + 7) // 8), "list of sets")
        require(
            self.ticks.shape == self.items.shape == (entries,) and within(self.items, 0, count - 1), "list of items"
        )

    @cached_property
    def _sorted(self) -> Array:
        return _keys(self.sets, self.ticks)

    def _prefer(self, remaining: Array, used: Array, masks: Array | None) -> Array:
        if not len(self.items):
            return super()._prefer(remaining, used, masks)
        sets = np.packbits(used, axis=1)
        entry = np.searchsorted(self._sorted, _keys(sets, np.maximum(remaining, 0)), side="right") - 1
        return np.where((entry >= 0) & (self.sets[entry] == sets).all(axis=1), self.items[entry], NONE)
