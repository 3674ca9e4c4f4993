"""The best assignment of cases to rooms, with a true upper bound."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from planners.booking import solver
from planners.booking.rooms.exchange import CaseExchange
from planners.booking.rooms.generation import ListPool
from planners.booking.rooms.incumbent import Incumbent
from planners.booking.rooms.problem import Layout, ListScales, RoomList, RoomsProblem, SureFigures, WorkMeter
from planners.booking.rooms.proof import AssignmentProver
from planners.booking.rooms.spectra import RiskEstimator
from planners.booking.shortlist import GRIDS
from planners.halting import Halted, never
from skp_env.base.arrays import Array

WORK_PER_SECOND = solver.DEFAULT_WORK / 10
"""About the multiplications, or their like, that a second holds."""

_MOMENTS_FROM = 60
"""From this many kinds on, the first prices go by the cases' moments alone. They come quickly, and are nearly right."""

_MOST_PRICED = 500
"""Up to this many kinds, each then gets a price of its own. With more, the linear programmes take too long."""

_ROOMS_REDONE = 10
"""This many rooms are emptied and filled again in one attempt. More gain more each time, and take longer."""

_WAITING_REDONE = 60
"""This many of the cases that are not booked take part in such an attempt. More gain more, and take longer."""

_PATIENCE = 12
"""Such attempts end once this many in a row have failed."""

_MOST_SHARPENED = 40
"""With up to this many rooms, the lists are weighed once more at the end, on a finer grid."""


def default_work(cases: int) -> float:
    """Return the work for this many cases: 15 seconds' worth for 30, 30 for 200, and two to three minutes for 2,000."""
    return WORK_PER_SECOND * max(30 * (cases / 200) ** 0.6, 15)


def quick_work(cases: int) -> float:
    """Return the work for a caller that books many days: some half a second's worth for 30 cases."""
    return solver.QUICK_WORK * max(cases / 30, 1)


@dataclass(frozen=True)
class BestAssignment:
    """The best assignment that a search found.

    Attributes:
        lists: The lists that are not empty, with the sure figures of each.
        upper: No assignment is worth more. If this one is proved the best, that holds but for a tie.
        proved: Whether no assignment is better, but for a tie.
    """

    lists: list[tuple[RoomList, SureFigures]]
    upper: float
    proved: bool


class MustsLeftOut(Exception):
    """No assignment was found that has all the musts.

    Attributes:
        layout: Lists with as many musts as could be booked, and no other case, for one independent part.
        kinds: The kinds in that part.
        is_impossible: Whether it is proved that no assignment has them all.
        is_fullest: Whether it is proved that none has more of them than `layout`.
    """

    def __init__(self, layout: Layout, kinds: Array, is_impossible: bool, is_fullest: bool) -> None:
        self.layout = layout
        self.kinds = kinds
        self.is_impossible = is_impossible
        self.is_fullest = is_fullest


def best_assignment(
    problem: RoomsProblem,
    work: float,
    halted: Halted = never,
    *,
    until_halted: bool = False,
    safest: bool = True,
    report: Callable[[float, float], None] = lambda value, upper: None,
) -> BestAssignment:
    """Search for the best assignment. Unless `halted` ends it, the result depends only on the problem and on `work`.

    Args:
        problem: Every must has a room in it, and every other kind pays more than 0.
        work: The multiplications, or their like, that the search shares out among its stages.
        halted: Ends the search early. There is an assignment and a true bound even if it does so at once.
        until_halted: After that work, go on with twice as much, and so on, until there is a proof or a halt.
        safest: If overruns are free, move the booked cases between the rooms so that they overrun less.
        report: Hears of the best value and of the upper bound as the search goes on.

    Raises:
        MustsLeftOut: If no assignment with all the musts was found.
    """
    parts = []
    for classes, kinds in problem.independent_parts():
        share = problem.counts[kinds].sum() / problem.counts.sum()
        parts.append(_PartSearch(problem, classes, kinds, share * work, halted))

    # The parts take turns, so that a halt finds all of them about equally far.
    searches = [part.stages(until_halted, safest) for part in parts]
    while searches:
        for search in searches.copy():
            report(sum(part.incumbent.value for part in parts), sum(part.incumbent.upper for part in parts))
            if next(search, "ended") == "ended":
                searches.remove(search)
    return BestAssignment(
        lists=[each for part in parts for each in part.weighed_lists()],
        upper=sum(part.incumbent.upper for part in parts),
        proved=all(part.incumbent.is_proved for part in parts),
    )


class _PartSearch:
    """The search in one part of the problem, which shares no case with the others."""

    def __init__(self, whole: RoomsProblem, classes: Array, kinds: Array, work: float, halted: Halted) -> None:
        """Find a first assignment."""
        self._classes = classes
        self._kinds = kinds
        self._work = work
        self._problem = problem = whole.select(classes, kinds)
        self._meter = meter = WorkMeter(work, halted)
        self._rng = np.random.default_rng(0)
        self._safest: Layout | None = None
        self._scales = ListScales(problem, meter)
        self._estimator = RiskEstimator(problem, meter)
        self._exchange = CaseExchange(problem, self._estimator, self._scales, meter, self._rng)
        layout = self._exchange.greedy([])
        if not problem.has_musts(layout):
            layout = self._exchange.greedy(self._musts_alone())
        self.incumbent = Incumbent(problem, self._scales, meter, layout)
        self._prover = AssignmentProver(problem, self._scales, meter, self.incumbent)

    def stages(self, until_halted: bool, safest: bool) -> Iterator[None]:
        """Do the work, and yield after each stage of it."""
        meter = self._meter
        work = self._work
        pool = ListPool(self._problem, self._estimator, meter, self._rng, self._scale())
        while True:
            meter.left = work
            for share, stage in self._plan(pool, work):
                if self.incumbent.is_settled or meter.halted():
                    break
                with meter.stage(share * work):
                    stage()
                if safest and until_halted:
                    # The end may come at any time, and then leaves no time for this.
                    self._make_safer()
                yield
            if self.incumbent.is_settled or meter.interrupted() or not until_halted:
                break
            work *= 2
        if safest:
            self._make_safer()
        if self._problem.rooms.sum() <= _MOST_SHARPENED and work >= solver.DEFAULT_WORK / _MOST_SHARPENED * 4:
            with meter.stage(np.inf):
                self.incumbent.adopt(self.incumbent.layout, GRIDS[1])

    def weighed_lists(self) -> list[tuple[RoomList, SureFigures]]:
        """Return the best lists, with the classes and kinds of the whole problem, and their figures."""
        return [(self._in_whole(each), self._scales.weigh(each)) for each in self.incumbent.layout]

    def _plan(self, pool: ListPool, work: float) -> Iterator[tuple[float, Callable[[], object]]]:
        """Yield the stages in turn, each with the share of the work that it may take."""
        problem = self._problem
        prover = self._prover
        kinds = len(problem.counts)
        if problem.rooms.sum() == 1:
            yield 1, lambda: self._book_the_only_room(work)
            return

        def price(rounds: int, by_moments: bool = False) -> None:
            pool.add(self.incumbent.layout)
            pool.generate(rounds, 5e-4 * self._scale() * problem.rooms.sum(), by_moments)

        def bound(share: float) -> None:
            if pool.prices is not None:
                prover.bound(pool.prices, share * work)

        yield 0.08, lambda: self._exchange_cases(rounds=min(20 + kinds, 200))
        if kinds >= _MOMENTS_FROM:
            yield 0.1 if kinds <= _MOST_PRICED else 0.2, lambda: price(rounds=20, by_moments=True)
            yield 0.1, lambda: bound(0.02)
        if kinds <= _MOST_PRICED:
            yield 0.25, lambda: price(rounds=80)
            yield 0.3, lambda: bound(0.02 if prover.can_list else 0.06)
            yield 0.2, lambda: self._dive(pool)
        if prover.can_list:
            yield 0.6, lambda: prover.prove(pool, self._scale())
        yield 0.8, lambda: bound(0.5)
        yield 0.2, lambda: self._exchange_cases(rounds=2 * int(problem.counts.sum()))
        failures = 0
        while failures < _PATIENCE:
            before = self.incumbent.value
            yield 0.2, lambda: self._redo_some_rooms(pool)
            failures = 0 if self.incumbent.value > before else failures + 1

    def _scale(self) -> float:
        """Return about the most that a room's list can gain: its rewards, or less if little is left to win."""
        problem = self._problem
        left_to_win = (problem.all_rewards - self.incumbent.value) / problem.rooms.sum()
        rewards = np.abs(problem.cases.rewards)
        usual_rewards = np.average(rewards, weights=problem.counts) * problem.usual_length
        if left_to_win > usual_rewards > 0 and not problem.cases.must.any():
            return float(max(self.incumbent.value / problem.rooms.sum(), usual_rewards))
        return float(max(left_to_win, 1e-300))

    def _exchange_cases(self, rounds: int, start: Layout | None = None) -> None:
        worth = self._scale() / self._problem.usual_length
        self.incumbent.offer(self._exchange.improved(start or self.incumbent.layout, rounds, worth))

    def _dive(self, pool: ListPool) -> None:
        pool.add(self.incumbent.layout)
        layout = self._exchange.greedy(pool.dive(self._scales))
        self.incumbent.offer(layout)
        if not self.incumbent.is_settled:
            self.incumbent.offer(self._exchange.improved(layout, rounds=30, worth=0))

    def _redo_some_rooms(self, pool: ListPool) -> None:
        """Empty some rooms at random, and fill them again from their own cases and some that are waiting."""
        problem = self._problem
        lists = problem.with_empty_lists(self.incumbent.layout)
        lists = [lists[index] for index in self._rng.permutation(len(lists))]
        redone = lists[:_ROOMS_REDONE]
        rooms = np.bincount([each.room_class for each in redone], minlength=len(problem.rooms))
        waiting = np.repeat(np.arange(len(problem.counts)), problem.counts - problem.booked(lists))
        waiting = self._rng.permutation(waiting)
        if pool.prices is not None:
            # The cases that pay most beyond their gains are those that the prices want booked.
            surplus = (problem.cases.rewards - pool.prices.gains)[waiting] / problem.cases.rewards[waiting]
            waiting = waiting[np.argsort(-surplus, kind="stable")]
        counts = problem.booked(redone) + np.bincount(waiting[:_WAITING_REDONE], minlength=len(problem.counts))
        part = pool.within(counts, rooms)
        part.add(redone)
        part.generate(rounds=12, tolerance=2e-3 * self._scale())
        self.incumbent.offer(part.dive(self._scales) + lists[_ROOMS_REDONE:])

    def _book_the_only_room(self, work: float) -> None:
        problem = self._problem
        kinds = np.repeat(np.arange(len(problem.counts)), problem.counts)
        found = solver.best_list(problem.in_room(0, kinds).clipped(), work, self._meter.interrupted, safest=True)
        if found is None:
            return
        incumbent = self.incumbent
        incumbent.limit_to(found.upper)
        best = RoomList.of(0, kinds[found.items])
        if found.value >= incumbent.value - incumbent.tie and self._scales.is_sure(best):
            incumbent.adopt([best])
            if found.proved:
                incumbent.limit_to(incumbent.value)

    def _make_safer(self) -> None:
        """Spread the risk more evenly where that costs nothing. The cases that are booked stay the same."""
        problem = self._problem
        layout = self.incumbent.layout
        if problem.cases.has_costs or problem.rooms.sum() == 1 or layout is self._safest:
            return
        if any(self._scales.weigh(each).risk.overrun > 0 for each in layout):
            self.incumbent.adopt(self._exchange.safer(layout, rounds=60))
        self._safest = self.incumbent.layout

    def _musts_alone(self) -> Layout:
        """Return lists that hold all the musts, by a search in which each must pays 1 and nothing else counts."""
        problem = self._problem
        musts = np.flatnonzero(problem.cases.must)
        alone = problem.select(np.arange(len(problem.rooms)), musts)
        counting = replace(alone.cases, rewards=np.ones(len(musts)), must=np.zeros(len(musts), bool), cost=0, rate=0)
        work = max(self._work, default_work(int(alone.counts.sum())))
        found = best_assignment(replace(alone, cases=counting), work, self._meter.interrupted, safest=False)
        layout = [RoomList.of(each.room_class, musts[list(each.cases)]) for each, _ in found.lists]
        if not problem.has_musts(layout):
            is_impossible = found.upper < alone.counts.sum() - 0.5
            raise MustsLeftOut(list(map(self._in_whole, layout)), self._kinds, is_impossible, found.proved)
        return layout

    def _in_whole(self, room_list: RoomList) -> RoomList:
        return RoomList.of(self._classes[room_list.room_class], self._kinds[list(room_list.cases)])
