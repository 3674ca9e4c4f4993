"""Branch and bound for the best assignment that can be made of some given lists. A list holds one room's cases.

Every bound is Lagrangian: it comes from a price on each kind of case.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from planners.booking.rooms.generation import HIGHEST_WORTH, programme_work
from planners.booking.rooms.problem import Layout, ListScales, RoomList, RoomsProblem, WorkMeter, incidence, padded
from planners.halting import heed
from skp_env.base.arrays import Array

_REPRICED_FROM = 40
"""A node with this many lists gets prices of its own. That takes as long as some thirty nodes without."""

_WORK_PER_NODE = 2.5e6
"""The fixed work of a node, in multiplications. Each of its lists adds to that."""

_STEPS_PER_NODE = 2_000_000
"""The compiled search takes up to this many steps at a node, which is as long as a few linear programmes take."""

_WORK_PER_STEP = 300
"""The work, in multiplications, of one of those steps."""

_MOST_STACKED = 20_000_000
"""The compiled search is not tried if its lists times its greatest depth, which it keeps in memory, exceed this."""

_LEAST_PART = 0.02
"""A number of cases that is closer than this to a whole one is not worth branching on."""

_MOST_UNBOOKED = 4
"""A kind with this many unbooked cases is not branched on, since each branch leaves out only one more."""

_NOISE = 1e-13
"""A bound is raised by this share of the terms in it, which is far above the error of their sum."""


class _Node(NamedTuple):
    """What the Lagrangian bound says of the assignments that have some chosen lists.

    Each of them is worth the bound, less the shortfalls of its further lists, less the values of the rows' units that
    it leaves unused.

    Attributes:
        open_lists: The lists that can be part of one that beats the target.
        shortfalls: [open lists] By how much each falls short of the best for its room.
        row_values: [rows] A case's price, and the most that a list gains in a room; 0 if no list can use the row.
        slack: By how much the bound exceeds the target.
    """

    open_lists: Array
    shortfalls: Array
    row_values: Array
    slack: float


class ListPacking:
    """Offers every assignment of some lists that may be worth more than a rising target.

    A *row* is a kind of case or a class of room: something of which the lists use up a limited number.
    """

    def __init__(
        self, problem: RoomsProblem, lists: list[RoomList], values: Array, scales: ListScales, meter: WorkMeter
    ) -> None:
        """Take the lists, and a value that each does not exceed."""
        self._problem = problem
        self._lists = lists
        self._values = values.copy()
        self._scales = scales
        self._meter = meter
        self._kinds = len(problem.counts)
        self._classes, cases = padded(lists)
        rows = [incidence(cases, self._kinds), incidence(self._classes[:, None], len(problem.rooms))]
        self._uses = sparse.vstack(rows).T.astype(np.int16).toarray()
        self._is_must = np.append(problem.cases.must, np.zeros(len(problem.rooms), bool))

    def run(self, prices: Array, to_beat: Callable[[], float], offer: Callable[[Layout], object], scale: float) -> None:
        """Search all assignments. If this returns, each was offered or is worth at most `to_beat()`.

        Args:
            prices: [kinds] The prices to start from.
            scale: About the most that one room's list can gain at those prices.

        Raises:
            Halt: If the work runs out first.
        """
        self._to_beat = to_beat
        self._offer = offer
        self._scale = scale
        left = np.append(self._problem.counts, self._problem.rooms)
        self._visit([], np.arange(len(self._lists)), left, prices)

    def _visit(self, chosen: list[int], open_lists: Array, left: Array, prices: Array) -> None:
        """Search the assignments that have the `chosen` lists and any of the open ones, within what is `left`."""
        open_lists = open_lists[(self._uses[open_lists] <= left).all(axis=1)]
        if chosen:
            if self._narrowed(chosen, open_lists, left, prices) is None:
                return
            self._weigh(chosen[-1])
        if not left[self._is_must].any():
            self._offer_if_better(chosen)

        while (node := self._narrowed(chosen, open_lists, left, prices)) is not None:
            fractions = np.zeros(len(self._lists))
            if len(node.open_lists) >= _REPRICED_FROM:
                prices, fractions[node.open_lists] = self._repriced(node.open_lists, left, prices)
                node = self._narrowed(chosen, node.open_lists, left, prices)
                if node is None or self._finishes(chosen, node, left):
                    return
                if (kind := self._partly_booked(fractions, left)) is not None:
                    # Branch on whether all cases of the kind are booked. The loop goes on with one of them left out.
                    self._is_must[kind] = True
                    self._visit(chosen, node.open_lists, left, prices)
                    self._is_must[kind] = False
                    left = left - (np.arange(len(left)) == kind)
                    open_lists = node.open_lists[self._uses[node.open_lists, kind] <= left[kind]]
                    continue
            open_lists = node.open_lists
            if not len(open_lists):
                return

            # Branch on which list is the first to use one row. The loop goes on with the case that none does.
            is_needed = self._is_must | (node.row_values * left >= node.slack)
            options = np.count_nonzero(self._uses[open_lists], axis=0)
            row = np.where(options > 0, options + len(open_lists) * ~is_needed, np.inf).argmin()
            order = open_lists[np.lexsort([node.shortfalls, -fractions[open_lists].round(6)])]
            users = order[self._uses[order, row] > 0]
            open_lists = order[self._uses[order, row] == 0]
            for place, index in enumerate(users.tolist()):
                self._visit([*chosen, index], np.append(users[place:], open_lists), left - self._uses[index], prices)
                if self._narrowed(chosen, np.append(users[place + 1 :], open_lists), left, prices) is None:
                    return

    def _partly_booked(self, fractions: Array, left: Array) -> int | None:
        """Return an optional kind of which the programme books a part of a case, and a long one if it can.

        Where overtime has a price, such parts cause most of the gap between the programme and the best assignment.
        """
        used = np.flatnonzero(fractions > 0)
        unbooked = (left - fractions[used] @ self._uses[used])[: self._kinds]
        parts = np.abs(unbooked - np.rint(unbooked))
        is_worthwhile = (parts >= _LEAST_PART) & (unbooked < _MOST_UNBOOKED) & ~self._is_must[: self._kinds]
        if not is_worthwhile.any():
            return None
        return int((is_worthwhile * parts * (self._problem.cases.means + 1)).argmax())

    def _weigh(self, index: int) -> None:
        """Tighten the upper bound on a list's value, by computing that value more precisely."""
        self._values[index] = min(self._values[index], self._scales.weigh(self._lists[index]).high)

    def _offer_if_better(self, chosen: list[int]) -> None:
        for index in chosen:
            if self._values[chosen].sum() > self._to_beat():
                self._weigh(index)
        if self._values[chosen].sum() > self._to_beat():
            self._offer([self._lists[index] for index in chosen])

    def _finishes(self, chosen: list[int], node: _Node, left: Array) -> bool:
        """Offer the node's assignments that a short compiled search finds, and return whether those were all."""
        from planners.booking.rooms.covers import cheap_covers

        if len(node.open_lists) * left.sum() > _MOST_STACKED:
            return False
        uses = self._uses[node.open_lists]
        # Leaving one unit of a row unused is an option like a list.
        spare_rows = np.flatnonzero((left > 0) & ~self._is_must)
        options = np.vstack([uses, np.eye(len(left), dtype=uses.dtype)[spare_rows]])
        costs = np.append(node.shortfalls, node.row_values[spare_rows])
        covers = cheap_covers(options, costs, left, node.slack, _STEPS_PER_NODE)
        self._meter.spend(4 * _WORK_PER_NODE + _WORK_PER_STEP * covers.steps)
        for cover in covers.found:
            heed(self._meter.halted)
            self._offer_if_better([*chosen, *node.open_lists[cover[cover < len(uses)]].tolist()])
        return covers.is_complete

    def _narrowed(self, chosen: list[int], open_lists: Array, left: Array, prices: Array) -> _Node | None:
        """Apply the Lagrangian bound, and return None if no assignment of this node can beat the target."""
        heed(self._meter.halted)
        uses = self._uses[open_lists]
        self._meter.spend(_WORK_PER_NODE + 100 * uses.size)
        is_usable = uses.any(axis=0)
        if (self._is_must & (left > 0) & ~is_usable).any():
            return None
        classes = self._classes[open_lists]
        profits = self._values[open_lists] - uses[:, : self._kinds] @ prices
        room_values = np.zeros(len(self._problem.rooms))
        np.maximum.at(room_values, classes, profits)
        row_values = np.append(prices, room_values)
        terms = np.append(row_values * left * is_usable, self._values[chosen])
        if terms.min() == -np.inf:
            return None
        slack = terms.sum() + _NOISE * np.abs(terms).sum() - self._to_beat()
        if slack <= 0:
            return None
        shortfalls = room_values[classes] - profits
        hopeful = shortfalls < slack
        return _Node(open_lists[hopeful], shortfalls[hopeful], row_values * is_usable, slack)

    def _repriced(self, open_lists: Array, left: Array, prices: Array) -> tuple[Array, Array]:
        """Solve the node's linear programme, and return its prices and the fraction that it uses of each list."""
        rows = np.flatnonzero(self._uses[open_lists].any(axis=0))
        uses = sparse.csc_array(self._uses[np.ix_(open_lists, rows)].T.astype(float))
        # The programme is stated relative to the present prices, so that its figures are small and precise.
        row_prices = np.append(prices, np.zeros(len(self._problem.rooms)))[rows]
        profits = (self._values[open_lists] - row_prices @ uses) / self._scale
        unused_costs = np.where(self._is_must[rows], HIGHEST_WORTH, np.minimum(row_prices / self._scale, HIGHEST_WORTH))
        solved = linprog(
            np.append(-profits, unused_costs),
            A_eq=sparse.hstack([uses, sparse.eye_array(len(rows))]),
            b_eq=left[rows],
            options={"presolve": False},
        )
        self._meter.spend(programme_work(len(rows), uses.nnz))
        if not solved.success:
            return prices, np.zeros(len(open_lists))
        is_kind = rows < self._kinds
        prices = prices.copy()
        prices[rows[is_kind]] -= self._scale * solved.eqlin.marginals[is_kind]
        return np.where(self._is_must[: self._kinds], prices, np.maximum(prices, 0)), solved.x[: len(open_lists)]
