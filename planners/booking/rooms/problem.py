"""The choice of one list for each room, as the search sees it, and the sure figures of such lists."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csc_array
from scipy.sparse.csgraph import connected_components

from planners.booking.problem import BookingProblem
from planners.booking.shortlist import GRIDS
from planners.booking.totals import ListRisk, risk_bounds
from planners.halting import Halt, Halted
from skp_env.base.arrays import Array

NOBODY = -1
"""This fills up the shorter lists in an array of lists. Arrays by kind get a last entry for it."""

_WORK_PER_WEIGHING = 4e6
"""The work of weighing a list, in multiplications, for each of its cases. A grid of many points adds to it."""

_WORK_PER_POINT = 1500
"""The work that each point of that grid adds."""


class RoomList(NamedTuple):
    """The list of one room: the room's class, and the kind of each of its cases, rising."""

    room_class: int
    cases: tuple[int, ...]

    @classmethod
    def of(cls, room_class: int, cases: Iterable[int]) -> RoomList:
        """Make a list from kinds in any order, among which `NOBODY` may be."""
        return cls(int(room_class), tuple(sorted(int(case) for case in cases if case != NOBODY)))


Layout = list[RoomList]
"""The lists of an assignment. A room that stays empty needs none."""


@dataclass(frozen=True, eq=False)
class RoomsProblem:
    """Cases and rooms. Cases that are alike in all respects are of one *kind*, and such rooms of one *class*.

    Attributes:
        cases: One item for each kind, and the stakes. Its capacity is at least that of any room.
        counts: [kinds] The number of cases.
        rooms: [classes] The number of rooms.
        tops: [classes] The largest total that fits, in steps.
        capacities: [classes] The capacity, in steps.
        allowed: [classes, kinds] Whether the case may go into the room.
    """

    cases: BookingProblem
    counts: Array
    rooms: Array
    tops: Array
    capacities: Array
    allowed: Array

    def select(self, classes: Array, kinds: Array) -> RoomsProblem:
        """Return the problem that has only the classes and the kinds with these indices."""
        return RoomsProblem(
            cases=self.cases.select(kinds),
            counts=self.counts[kinds],
            rooms=self.rooms[classes],
            tops=self.tops[classes],
            capacities=self.capacities[classes],
            allowed=self.allowed[np.ix_(classes, kinds)],
        )

    def independent_parts(self) -> Iterator[tuple[Array, Array]]:
        """Yield the classes and the kinds of each part that shares no case with the rest, such as one service."""
        classes, kinds = np.nonzero(self.allowed)
        first_kind = len(self.rooms)
        nodes = first_kind + len(self.counts)
        graph = coo_array((np.ones(len(kinds)), (classes, first_kind + kinds)), (nodes, nodes))
        _, parts = connected_components(graph, directed=False)
        for part in np.unique(parts[classes]):
            yield np.flatnonzero(parts[:first_kind] == part), np.flatnonzero(parts[first_kind:] == part)

    def in_room(self, room_class: int, kinds: Array) -> BookingProblem:
        """Return the problem of one room of a class, with an item for each of `kinds`."""
        top = int(self.tops[room_class])
        return replace(self.cases.select(kinds), top=top, capacity=float(self.capacities[room_class]))

    def booked(self, layout: Layout) -> Array:
        """Return [kinds] how many cases the lists hold."""
        cases = [case for each in layout for case in each.cases]
        return np.bincount(np.array(cases, int), minlength=len(self.counts))

    def has_musts(self, layout: Layout) -> bool:
        """Return whether the lists hold every case that has to be booked."""
        return bool((self.booked(layout) == self.counts)[self.cases.must].all())

    def with_empty_lists(self, layout: Layout) -> Layout:
        """Return one list for every room."""
        used = np.bincount(np.array([each.room_class for each in layout], int), minlength=len(self.rooms))
        spare = np.repeat(np.arange(len(self.rooms)), self.rooms - used)
        return layout + [RoomList(room_class, ()) for room_class in spare.tolist()]

    @cached_property
    def all_rewards(self) -> float:
        """The rewards of all cases, which no assignment exceeds."""
        return float(self.cases.rewards @ self.counts)

    @cached_property
    def usual_length(self) -> float:
        """About how many cases a list holds."""
        by_size = self.capacities.max() * self.counts.sum() / max(self.cases.means @ self.counts, 1e-9)
        return float(np.clip(by_size, 1, self.counts.sum()))


def padded(lists: Iterable[RoomList]) -> tuple[Array, Array]:
    """Return the [lists] classes and the [lists, places] kinds of some lists, filled up with `NOBODY`."""
    lists = list(lists)
    cases = np.full((len(lists), max([1, *(len(each.cases) for each in lists)])), NOBODY)
    for row, each in zip(cases, lists, strict=True):
        row[: len(each.cases)] = each.cases
    return np.array([each.room_class for each in lists], int), cases


def sums(per_kind: Array, cases: Array) -> Array:
    """Add up a figure over each of the padded lists."""
    return np.append(per_kind, 0)[cases].sum(axis=1)


def incidence(cases: Array, kinds: int) -> csc_array:
    """Return [kinds, lists] how many cases of the kind each of the padded lists holds."""
    lists, places = np.nonzero(cases != NOBODY)
    return csc_array((np.ones(len(lists)), (cases[lists, places], lists)), (kinds, len(cases)))


class WorkMeter:
    """Counts the search's work in multiplications, so that where it ends does not depend on the clock.

    Attributes:
        left: The work that may still be done.
        spent: The work that has been done.
        interrupted: Says whether the clock or the user has ended the search.
    """

    def __init__(self, work: float, interrupted: Halted) -> None:
        self.left = work
        self.spent = 0.0
        self.interrupted = interrupted
        self._stage_left = np.inf

    def halted(self) -> bool:
        """Return whether the current stage must end."""
        return min(self.left, self._stage_left) < 0 or bool(self.interrupted())

    def spend(self, work: float) -> None:
        """Count some work as done."""
        self.left -= work
        self.spent += work
        self._stage_left -= work

    @contextmanager
    def stage(self, work: float) -> Iterator[None]:
        """Allow the block at most this much of the work that is left. A `Halt` ends the block, and goes no further."""
        self._stage_left = work
        try:
            yield
        except Halt:
            pass
        finally:
            self._stage_left = np.inf


class SureFigures(NamedTuple):
    """A list's value lies from `low` to `high`, each -inf if the limit is broken there. `risk` is the most it risks."""

    low: float
    high: float
    risk: ListRisk


class ListScales:
    """Weighs lists as the search for a single list does, and remembers the sharpest figures of each."""

    def __init__(self, problem: RoomsProblem, meter: WorkMeter) -> None:
        self._problem = problem
        self._meter = meter
        self._known: dict[Hashable, tuple[int, SureFigures]] = {}

    def key(self, room_list: RoomList) -> Hashable:
        """Return what lists with the same figures share: their cases, and the capacity of their rooms."""
        return float(self._problem.capacities[room_list.room_class]), room_list.cases

    def weigh(self, room_list: RoomList, points: int = GRIDS[0]) -> SureFigures:
        """Weigh a list on at least this many points, and on more while it is in doubt whether it keeps to the limit."""
        for grid in GRIDS:
            known_grid, figures = self._known.get(self.key(room_list), (0, None))
            if figures is None or (known_grid < grid and figures.low < figures.high):
                figures = self._on_grid(room_list, grid, figures)
                self._known[self.key(room_list)] = grid, figures
            is_in_doubt = figures.low == -np.inf < figures.high
            if grid >= points and (not is_in_doubt or self._meter.interrupted()):
                break
        return self._known[self.key(room_list)][1]

    def is_sure(self, room_list: RoomList) -> bool:
        """Return whether a list is sure to keep to the limit."""
        return self._problem.cases.limit == 1 or self.weigh(room_list).low > -np.inf

    def _on_grid(self, room_list: RoomList, points: int, coarser: SureFigures | None) -> SureFigures:
        room = self._problem.in_room(room_list.room_class, np.array(room_list.cases, int))
        least, most = risk_bounds(room, np.ones(room.count, bool), points)
        self._meter.spend(_WORK_PER_WEIGHING * room.count + _WORK_PER_POINT * min(points, room.top))
        high = float(room.value(room.rewards.sum(), *least))
        if coarser is not None:
            high = min(high, coarser.high)
            most = ListRisk(*np.minimum(most, coarser.risk))
        low = float(room.value(room.rewards.sum(), *most))
        return SureFigures(low, max(low, high), most)
