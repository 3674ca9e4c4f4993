"""Policies that read a table with a row per set of items and a column per grain of capacity."""

from dataclasses import dataclass

import numpy as np

from planners.policies.base import NONE, Policy, require, within
from skp_env.base.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class TablePolicy(Policy):
    """`actions[row, remaining // step]` is 1 + a position in `members`, or 0 for no preference."""

    members: Array
    step: int
    actions: Array

    def _check(self) -> None:
        require(
            self.members.ndim == 1 and len(self.members) and within(self.members, 0, len(self.order) - 1), "members"
        )
        require(self.step >= 1 and self.actions.ndim == 2 and self.actions.size, "table")
        require(self.actions.dtype.kind == "u" and self.actions.max() <= len(self.members), "table")

    def rows(self, used: Array) -> Array:
        """The table's row for each of a batch of sets of used items."""
        raise NotImplementedError

    def _prefer(self, remaining: Array, used: Array, masks: Array | None) -> Array:
        position = self._positions(self.rows(used), remaining)
        return np.where(position == NONE, NONE, self.members[position])

    def _positions(self, rows: Array, remaining: Array) -> Array:
        column = np.clip(remaining // self.step, 0, self.actions.shape[1] - 1)
        return self.actions[rows, column].astype(np.int64) - 1


@dataclass(frozen=True, eq=False, repr=False)
class _GroupPolicy(TablePolicy):
    """Group g is `members[starts[g]:starts[g + 1]]`. A row is a count for each group, in mixed radix."""

    starts: Array

    def _check(self) -> None:
        super()._check()
        starts = self.starts
        require(starts.ndim == 1 and len(starts) > 1 and within(starts, 0, len(self.members)), "groups")
        require(starts[0] == 0 and starts[-1] == len(self.members) and np.diff(starts).min() > 0, "groups")
        require(np.prod(np.diff(starts) + 1.0) == len(self.actions), "table")

    def _rows(self, counts: Array) -> Array:
        return counts @ np.cumprod(np.append(1, np.diff(self.starts)[:-1] + 1))


@dataclass(frozen=True, eq=False, repr=False)
class CountPolicy(_GroupPolicy):
    """A group's items are identical, and its count is how many are used. This covers every state."""

    kind = "counts"

    def rows(self, used: Array) -> Array:
        return self._rows(np.add.reduceat(used[:, self.members], self.starts[:-1], 1, np.int64))

    def _prefer(self, remaining: Array, used: Array, masks: Array | None) -> Array:
        flags = used[:, self.members]
        position = self._positions(self.rows(used), remaining)
        if len(self.members) >= len(self.starts):
            group = np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))
            unused_twin = (~flags & (group == group[position][:, None])).argmax(axis=1)
            position = np.where(position == NONE, NONE, unused_twin)
        return np.where(position == NONE, NONE, self.members[position])

    def is_optimal_at(self, remaining: int, used: Array) -> bool:
        if self.ranges.stakes.rate or self.ranges.stakes.pays:
            # Then it matters where in a grain the state is.
            return False
        others = self.worthwhile(np.array([remaining]), used[None])[0]
        others[self.members] = False
        return remaining // self.step < self.actions.shape[1] and not others.any()


@dataclass(frozen=True, eq=False, repr=False)
class ChainPolicy(_GroupPolicy):
    """A group is played in order, with skips, and its count is how far its furthest used item is."""

    kind = "chains"

    def rows(self, used: Array) -> Array:
        depth = np.arange(1, len(self.members) + 1) - np.repeat(self.starts[:-1], np.diff(self.starts))
        counts = np.maximum.reduceat(used[:, self.members] * depth.astype(np.int32), self.starts[:-1], axis=1)
        return self._rows(counts)


@dataclass(frozen=True, eq=False, repr=False)
class WindowPolicy(TablePolicy):
    """Chooses among `width` neighbours in `members`.

    The window starts at the first unused position from which it reaches the furthest used one. The row is
    that start, followed by width − 1 bits that say which of the later items in it are used.
    """

    kind = "window"
    width: int

    def _check(self) -> None:
        super()._check()
        require(1 <= self.width <= 30 and len(self.actions) == (len(self.members) << (self.width - 1)) + 1, "table")

    def rows(self, used: Array) -> Array:
        count, width = len(self.members), self.width
        flags = np.zeros((len(used), count + 2 * width), bool)
        flags[:, :count] = used[:, self.members]
        beyond = np.where(flags.any(axis=1), flags.shape[1] - flags[:, ::-1].argmax(axis=1), 0)
        start = np.maximum(beyond - width, 0)
        start += np.take_along_axis(flags, start[:, None] + np.arange(width + 1), 1).argmin(axis=1)
        bits = np.take_along_axis(flags, start[:, None] + np.arange(1, width), 1) @ (1 << np.arange(width - 1))
        return (start << (width - 1)) + bits
