"""Upper bounds on all rooms together, and the proof that an assignment is the best.

For any prices, no assignment is worth more than the prices of all cases, plus for each room the most that one list
gains beyond its cases' prices. See "Several rooms" in docs/theory/booking.md.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np

from planners.booking import moments
from planners.booking.rooms.generation import ListPool, Prices
from planners.booking.rooms.incumbent import Incumbent
from planners.booking.rooms.packing import ListPacking
from planners.booking.rooms.pricing import GainTable, table_groups, table_items, table_work
from planners.booking.rooms.problem import ListScales, RoomList, RoomsProblem, WorkMeter, sums
from planners.booking.rooms.spectra import least_costs
from planners.halting import Halt, heed
from skp_env.base.arrays import Array

_GRAINS = 1536, 1024, 768, 512, 384, 256, 128, 64
_LEVELS = 2048, 1024, 768, 512, 384, 256, 192, 128, 64, 32
_BANDS = 16, 12, 8, 6, 4, 2, 1
"""A bound takes one of each of these three, so that its estimated slack is the least that its work allows."""

_SLACK_OF_ONE_BAND = 0.022
"""A table with one band overstates a list's gain by about this share. Twice the bands take some 40% off that."""

_NEEDLESS_SLACK = 0.002
"""None of the three is made so fine that its slack is far below this."""

_LONG_LIST = 15
"""From this usual length on, the bound from moments may be lower than that of a table, so it is computed too."""

_WORK_OF_MOMENTS = 3e9

_LISTING_GRAINS = 512
"""The grid on which lists are listed. A finer one lets fewer through to a closer look, and is slower."""

_LISTING_LEVELS = 192
"""The levels of the tables for listing. They trade like the grid."""

_MOST_LISTED_ITEMS = 200
"""Lists are listed if a room has at most this many candidates. Each has a table of about a megabyte."""

_MOST_TABLES = 400
"""The same for the candidates of all tables together."""

_MOST_LISTED_KINDS = 64
"""Among more kinds than this in one room, the lists that nearly tie are too many."""

_MOST_LISTS = 300_000
"""A listing is given up beyond this many lists."""

_MOST_LIST_ENTRIES = 20_000_000
"""Branch and bound is given up if its lists times its rows are more than this."""

_MOST_WEIGHED = 40
"""This many of a room's best lists are weighed, since the bounds that they come with are a little too high."""

_REPRICINGS = 3
"""The prices are solved again up to this many times, with lists that a listing found and the estimates missed."""

_FIRST_REACH = 0.004
"""The first search takes the lists within this share of a room's gains of the best. Each further one reaches wider."""

_WIDENING = 2.5

_NOISE = 1e-13
"""A bound is raised by this share of the terms in it, which is far above the error of their sum."""


def lagrangian_bound(problem: RoomsProblem, gains: Array, room_bounds: Array) -> float:
    """Return the bound on all assignments, given [classes] bounds on what one list gains."""
    terms = np.concatenate(
        [problem.cases.rewards * problem.counts, -gains * problem.counts, room_bounds * problem.rooms]
    )
    return float(terms.sum() + _NOISE * np.abs(terms).sum())


@dataclass(frozen=True)
class AssignmentProver:
    """Lowers the incumbent's upper bound, and offers it the assignments that stand in the way of a proof."""

    problem: RoomsProblem
    scales: ListScales
    meter: WorkMeter
    incumbent: Incumbent

    def bound(self, prices: Prices, work: float) -> None:
        """Bound all assignments at these prices, with tables as fine as about this much work allows."""
        problem = self.problem
        gains = prices.gains
        items = [table_items(problem, group[0], gains > 0) for group in self._groups]
        grains, levels, bands = self._fineness(np.concatenate(items), work)
        usual_gains = [self._usual_gains(prices, group[0], own) for group, own in zip(self._groups, items, strict=True)]
        level = max(*usual_gains, 1e-300) / levels

        # Any prices will do. At these, the sets that share a level gain the same, so merging them costs little.
        rounded = level * np.rint(gains / level)
        rewards = problem.cases.rewards
        of_optional_cases = np.where(gains < rewards, np.minimum(rounded, rewards), gains)
        gains = np.where(problem.cases.must, rounded, of_optional_cases)

        # An unfinished table bounds nothing, so only the clock or the user may end these.
        own_meter = WorkMeter(np.inf, self.meter.interrupted)
        room_bounds = np.zeros(len(problem.rooms))
        for group, own_items, own_gains in zip(self._groups, items, usual_gains, strict=True):
            own_levels = max(round(own_gains / level), 1)
            table = GainTable(problem, group[0], own_items, gains, grains, own_meter)
            table.fill(own_levels, own_levels * level, bands)
            room_bounds[group] = [table.bound(room_class) for room_class in group]
        self.meter.spend(own_meter.spent)
        self.incumbent.limit_to(lagrangian_bound(problem, gains, room_bounds))
        if problem.usual_length >= _LONG_LIST and len(problem.rooms) * _WORK_OF_MOMENTS <= work:
            by_moments = [self._bound_by_moments(each, gains) for each in range(len(problem.rooms))]
            self.incumbent.limit_to(lagrangian_bound(problem, gains, np.minimum(room_bounds, by_moments)))

    @cached_property
    def can_list(self) -> bool:
        """Whether the cases of each room are few enough to try for a proof."""
        items = self._all_items
        has_few_kinds = all(len(set(each.tolist())) <= _MOST_LISTED_KINDS for each in items)
        return has_few_kinds and max(map(len, items)) <= _MOST_LISTED_ITEMS and sum(map(len, items)) <= _MOST_TABLES

    def prove(self, pool: ListPool, scale: float) -> None:
        """List all lists that could be part of a better assignment, and search those.

        Args:
            pool: Gives the prices, and is given the lists that it had missed.
            scale: About the most that one room's list can gain.

        Raises:
            Halt: If the work runs out, or the lists are too many.
        """
        problem = self.problem
        incumbent = self.incumbent
        prices = pool.prices
        if prices is None:
            return
        for repricings_left in reversed(range(_REPRICINGS + 1)):
            tables = self._listing_tables(prices)
            room_bounds = np.array(
                [self._best_in_room(tables[each], each, prices, pool) for each in range(len(tables))]
            )
            bound = lagrangian_bound(problem, prices.gains, room_bounds)
            incumbent.limit_to(bound)
            if incumbent.is_settled:
                return
            missed = bound - prices.total(problem)
            if not repricings_left or missed <= max(0.3 * (bound - incumbent.value_to_beat()), _FIRST_REACH * scale):
                break
            pool.generate(rounds=15, tolerance=0.1 * missed)
            prices = pool.prices or prices

        # A list that falls short of its room's bound by `reach` takes as much off the bound on the whole.
        reach = _FIRST_REACH * scale
        while not incumbent.is_settled:
            gap = bound - incumbent.value_to_beat()
            reach = gap + incumbent.tie if gap < 1.5 * reach else reach
            lists: list[RoomList] = []
            values = []
            for room_class, table in enumerate(tables):
                found, profits = self._lists_above(table, room_class, prices.gains, room_bounds[room_class] - reach)
                lists += found
                values += [
                    profit + (problem.cases.rewards - prices.gains)[[*each.cases]].sum()
                    for each, profit in zip(found, profits, strict=True)
                ]
            if len(lists) * (len(problem.counts) + len(problem.rooms)) > _MOST_LIST_ENTRIES:
                raise Halt
            self._search(lists, np.array(values), prices, scale, floor=bound - reach)
            reach *= _WIDENING

    def _search(self, lists: list[RoomList], values: Array, prices: Prices, scale: float, floor: float) -> None:
        """Search the assignments of these lists. Any assignment with another list is worth at most `floor`."""
        incumbent = self.incumbent

        def to_beat() -> float:
            return max(floor, incumbent.value_to_beat())

        packing = ListPacking(self.problem, lists, values, self.scales, self.meter)
        packing.run(self.problem.cases.rewards - prices.gains, to_beat, partial(incumbent.offer, closely=True), scale)
        incumbent.limit_to(to_beat())

    @cached_property
    def _groups(self) -> list[Array]:
        return table_groups(self.problem)

    @cached_property
    def _all_items(self) -> list[Array]:
        everything = np.ones(len(self.problem.counts), bool)
        return [table_items(self.problem, group[0], everything) for group in self._groups]

    def _fineness(self, items: Array, work: float) -> tuple[int, int, int]:
        """Return the grains, levels and bands for tables that have these items between them."""
        problem = self.problem
        # Each case of a list gains about half a grain, and half a level.
        half_length = problem.usual_length / 2
        # Under a limit, the rows that gain most are infeasible and cost nothing.
        rows_per_level = 0.6 if problem.cases.limit < 1 else 1.2
        top = int(problem.tops.max())
        choices = []
        for grains in _GRAINS:
            fixed_work = table_work(problem, items, grains, rows=0)
            work_per_row = table_work(problem, items, grains, rows=1) - fixed_work
            grain_slack = half_length * (top // grains) / max(top, 1)
            for levels, bands in product(_LEVELS, _BANDS):
                # The more bands there are, the more of their rows stay empty.
                own_work = fixed_work + work_per_row * rows_per_level * levels * bands**0.75
                slacks = grain_slack, half_length / levels, _SLACK_OF_ONE_BAND / bands**0.75
                slack = sum(max(each, _NEEDLESS_SLACK) for each in slacks)
                choices.append((max(own_work, work), slack, own_work, (grains, levels, bands)))
        return min(choices)[-1]

    def _usual_gains(self, prices: Prices, room_class: int, items: Array) -> float:
        """Estimate the gains of a room's best list before its cost, by filling the room in the order of their ratio."""
        stakes = self.problem.cases
        gains = prices.gains[items]
        if not stakes.has_costs:
            return float(max(prices.room_values[room_class], gains.max(initial=0)))
        order = np.argsort(-gains / np.maximum(stakes.means[items], 1e-9))
        filled = np.interp(
            self.problem.capacities[room_class],
            np.cumsum(np.append(0, stakes.means[items][order])),
            np.cumsum(np.append(0, gains[order])),
        )
        return float(max(prices.room_values[room_class], gains.max(initial=0), filled))

    def _bound_by_moments(self, room_class: int, gains: Array) -> float:
        heed(self.meter.halted)
        self.meter.spend(_WORK_OF_MOMENTS)
        items = table_items(self.problem, room_class, gains > 0)
        room = replace(self.problem.in_room(room_class, items), rewards=gains[items], must=np.zeros(len(items), bool))
        if not len(items) or not len((room := room.clipped()).optional):
            return 0.0
        return max(moments.upper_bound(room), 0) * (1 + 1e-9)

    def _listing_tables(self, prices: Prices) -> list[GainTable]:
        """Return the table of each class."""
        tables: dict[int, GainTable] = {}
        for group, items in zip(self._groups, self._all_items, strict=True):
            table = GainTable(self.problem, group[0], items, prices.gains, _LISTING_GRAINS, self.meter)
            table.fill(_LISTING_LEVELS, self._usual_gains(prices, group[0], items), for_listing=True)
            tables |= dict.fromkeys(group.tolist(), table)
        return [tables[room_class] for room_class in range(len(tables))]

    def _best_in_room(self, table: GainTable, room_class: int, prices: Prices, pool: ListPool) -> float:
        """Return a sharp bound on what a list gains in a room, and hand the best lists to the pool."""
        known = prices.room_values[room_class] + 0.1 * self.incumbent.tie / self.problem.rooms.sum()
        lists, profits = self._lists_above(table, room_class, prices.gains, known)
        best = known
        for place, index in enumerate(np.argsort(-profits, kind="stable").tolist()):
            if place == _MOST_WEIGHED:
                return float(max(best, profits[index]))
            cases = list(lists[index].cases)
            figures = self.scales.weigh(lists[index])
            cost = self.problem.cases.rewards[cases].sum() - figures.high
            best = max(best, min(prices.gains[cases].sum() - cost, profits[index]))
            pool.add([lists[index]], np.array([cost]))
        return float(best)

    def _lists_above(
        self, table: GainTable, room_class: int, gains: Array, threshold: float
    ) -> tuple[list[RoomList], Array]:
        """Return all lists that may gain more than `threshold` in a room, and a bound on what each gains."""
        by_length: dict[int, list[tuple[Array, Array]]] = {}
        count = 0
        for cases, bounds in table.lists_above(room_class, threshold):
            by_length.setdefault(cases.shape[1], []).append((cases, bounds))
            count += len(cases)
            if count > _MOST_LISTS:
                raise Halt

        lists = []
        profits = [np.zeros(0)]
        for found in by_length.values():
            cases, bounds = map(np.concatenate, zip(*found, strict=True))
            if table.rounds_sizes:
                bounds = np.minimum(
                    bounds, sums(gains, cases) - least_costs(self.problem, room_class, cases, self.meter)
                )
            hopeful = bounds > threshold
            lists += [RoomList(room_class, tuple(row)) for row in np.sort(cases[hopeful]).tolist()]
            profits.append(bounds[hopeful])
        self.meter.spend(1e5 * len(lists))
        return lists, np.concatenate(profits)
