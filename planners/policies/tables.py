"""Policies that read their choice from the table of a dynamic programme.

A table has a column for each grain of capacity. The classes differ in how the set of used items picks the row.

A grain is a fixed number of ticks, and a tick is the unit in which all of an instance's sizes are whole numbers.
"""

from dataclasses import dataclass

import numpy as np

from planners.policies.base import NONE, Policy, require, within
from skp_env.base.arrays import Array

_WIDEST_WINDOW = 30
"""A wider window would have billions of rows, so it is taken as a sign of a damaged file."""


@dataclass(frozen=True, eq=False, repr=False)
class TablePolicy(Policy):
    """The base of the policies that read a table.

    Attributes:
        members: `[members]`, the items that the table chooses among.
        step: The ticks in one column.
        actions: `[rows, columns]`. An entry is 1 + a position in `members`, or 0 for no preference.
    """

    members: Array
    step: int
    actions: Array

    def _check(self) -> None:
        require(self.members.ndim == 1 and len(self.members), "members")
        require(within(self.members, 0, len(self.order) - 1), "members")
        require(self.step >= 1 and self.actions.ndim == 2 and self.actions.size, "table")
        require(self.actions.dtype.kind == "u" and self.actions.max() <= len(self.members), "table")

    def rows(self, used: Array) -> Array:
        """Return `[states]`, the table's row for each row of the `[states, items]` flags."""
        raise NotImplementedError

    def _positions(self, remaining: Array, used: Array) -> Array:
        """Return `[states]`, the position in `members` that the table holds for each state, or NONE."""
        columns = np.clip(remaining // self.step, 0, self.actions.shape[1] - 1)
        return self.actions[self.rows(used), columns].astype(np.int64) - 1

    def _prefer(self, remaining: Array, used: Array, masks: Array | None) -> Array:
        positions = self._positions(remaining, used)
        return np.where(positions == NONE, NONE, self.members[positions])


@dataclass(frozen=True, eq=False, repr=False)
class _GroupPolicy(TablePolicy):
    """A table whose members form groups. A row stands for one count for each group.

    Attributes:
        starts: `[groups + 1]`. Group g is `members[starts[g]:starts[g + 1]]`.
    """

    starts: Array

    def _check(self) -> None:
        super()._check()
        starts = self.starts
        require(starts.ndim == 1 and len(starts) > 1 and within(starts, 0, len(self.members)), "groups")
        require(starts[0] == 0 and starts[-1] == len(self.members) and np.diff(starts).min() > 0, "groups")
        require(np.prod(np.diff(starts) + 1.0) == len(self.actions), "table")

    def _rows_of_counts(self, counts: Array) -> Array:
        """Read each row of `[states, groups]` counts as the digits of a number in mixed radix."""
        group_sizes = np.diff(self.starts)
        place_values = np.cumprod(np.append(1, group_sizes[:-1] + 1))
        return counts @ place_values


@dataclass(frozen=True, eq=False, repr=False)
class CountPolicy(_GroupPolicy):
    """A table for groups of identical items, where a group's count is how many are used. It covers every state."""

    kind = "counts"

    def rows(self, used: Array) -> Array:
        counts = np.add.reduceat(used[:, self.members], self.starts[:-1], axis=1, dtype=np.int64)
        return self._rows_of_counts(counts)

    def _positions(self, remaining: Array, used: Array) -> Array:
        positions = super()._positions(remaining, used)
        groups = len(self.starts) - 1
        if len(self.members) == groups:
            return positions
        # The table assumes that copies are used from the first on. The user may not have, so take any unused one.
        group = np.repeat(np.arange(groups), np.diff(self.starts))
        unused_in_group = ~used[:, self.members] & (group == group[positions][:, None])
        return np.where(positions == NONE, NONE, unused_in_group.argmax(axis=1))

    def is_optimal_at(self, remaining: int, used: Array) -> bool:
        if self.ranges.stakes.rate or self.ranges.stakes.pays:
            # With these stakes it matters where within a column the state lies.
            return False
        outside_table = self.worthwhile(np.array([remaining]), used[None])[0]
        outside_table[self.members] = False
        return remaining // self.step < self.actions.shape[1] and not outside_table.any()


@dataclass(frozen=True, eq=False, repr=False)
class ChainPolicy(_GroupPolicy):
    """A table for chains: groups that are each played in order, perhaps with skips.

    A chain's count is the place of its furthest used item, counted from 1.
    """

    kind = "chains"

    def rows(self, used: Array) -> Array:
        place_in_chain = np.arange(1, len(self.members) + 1) - np.repeat(self.starts[:-1], np.diff(self.starts))
        used_places = used[:, self.members] * place_in_chain.astype(np.int32)
        return self._rows_of_counts(np.maximum.reduceat(used_places, self.starts[:-1], axis=1))


@dataclass(frozen=True, eq=False, repr=False)
class WindowPolicy(TablePolicy):
    """A table that chooses among `width` neighbours in `members`, in a window that slides along them.

    The window starts at the first unused position from which it reaches the furthest used one. In binary, the row
    is that start, followed by width − 1 bits that say which of the window's later items are used.
    """

    kind = "window"
    width: int

    def _check(self) -> None:
        super()._check()
        require(1 <= self.width <= _WIDEST_WINDOW, "table")
        require(len(self.actions) == (len(self.members) << (self.width - 1)) + 1, "table")

    def rows(self, used: Array) -> Array:
        count = len(self.members)
        width = self.width
        # The padding lets a window reach past the last member.
        flags = np.zeros((len(used), count + 2 * width), bool)
        flags[:, :count] = used[:, self.members]

        after_furthest_used = np.where(flags.any(axis=1), flags.shape[1] - flags[:, ::-1].argmax(axis=1), 0)
        earliest_start = np.maximum(after_furthest_used - width, 0)
        candidates = np.take_along_axis(flags, earliest_start[:, None] + np.arange(width + 1), axis=1)
        start = earliest_start + candidates.argmin(axis=1)

        later_flags = np.take_along_axis(flags, start[:, None] + np.arange(1, width), axis=1)
        bits = later_flags @ (1 << np.arange(width - 1))
        return (start << (width - 1)) + bits
