"""Column generation: prices for the cases from a linear programme, and the lists that pay best at those prices.

All of this runs on estimates. It proves nothing, but any prices give a true bound, and these give a tight one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from planners.booking.rooms.exchange import spare_deviations
from planners.booking.rooms.problem import (
    NOBODY,
    Layout,
    ListScales,
    RoomList,
    RoomsProblem,
    WorkMeter,
    incidence,
    padded,
    sums,
)
from planners.booking.rooms.spectra import RiskEstimator
from planners.halting import Halt, heed
from skp_env.base.arrays import Array

HIGHEST_WORTH = 1e4
"""In a linear programme, a case that has to be booked pays this many times the scale, and no other pays more."""

_SMOOTHING = 0.6
"""Lists are sought at this mix of the best gains so far and the programme's own, which swing widely."""

_LISTS_PER_ROW = 5
"""The programme keeps about this many lists for each of its rows. More make it slower, and need fewer rounds."""

_LEAST_LISTS = 400
"""The programme keeps this many lists beside those for its rows. One climb also adds at most this many."""

_INTERIOR_FROM = 50
"""From this many rows on, the interior point method is quicker than the simplex method: at 200, six times."""

_CLIMBS = 2
"""In one round, lists are changed this many times in a row. More find better lists in fewer, slower rounds."""

_CHANGES_PER_ROUND = 900
"""This many changed lists are tried with every added case in one climb. More find better lists, more slowly."""

_MOST_PAIRS = 1_000_000
"""Those lists times the kinds are kept to this, so that a climb is short and takes little memory."""

_MOST_PLACES = 20_000
"""The same for those lists times their length."""

_GREEDY_SEEDS = 24
"""Each round starts from at least this many greedy lists, beside those that the programme uses."""

_SHARE_FIXED = 0.2
"""A dive fixes this share of the open rooms at once. Less gives better assignments, more slowly."""

_ROUNDS_PER_FIX = 3
"""The rounds that a dive makes after it has fixed some rooms. More give better assignments, more slowly."""


def programme_work(rows: int, entries: int) -> float:
    """Return about the work, in multiplications, of a linear programme with this many rows and entries."""
    return 7e7 + 150 * entries * (rows + 100)


class Prices(NamedTuple):
    """What each case is left to gain after its price, and what the best known list then gains in each room.

    Attributes:
        gains: [kinds] The reward less the price. It is not negative, and only a must's exceeds its reward.
        room_values: [classes] The gains of the best known list, less its expected cost.
    """

    gains: Array
    room_values: Array

    def total(self, problem: RoomsProblem) -> float:
        """Return the Lagrangian value. It is an upper bound if no list beats `room_values`."""
        return float((problem.cases.rewards - self.gains) @ problem.counts + self.room_values @ problem.rooms)


class ListPool:
    """The lists that were found so far, and the linear programme that chooses fractions of them.

    Attributes:
        prices: The prices with the lowest Lagrangian value so far.
        used: The fraction of each list that the last solution of the programme uses.
    """

    def __init__(
        self, problem: RoomsProblem, estimator: RiskEstimator, meter: WorkMeter, rng: np.random.Generator, scale: float
    ) -> None:
        """Start with no list. `scale` is about the most that one room's list can gain."""
        self._problem = problem
        self._estimator = estimator
        self._meter = meter
        self._rng = rng
        self._scale = scale
        self._costs: dict[RoomList, float] = {}
        self._refused: set[RoomList] = set()
        self.prices: Prices | None = None
        self.used: dict[RoomList, float] = {}

    def add(self, lists: list[RoomList], costs: Array | None = None) -> None:
        """Add lists, with their expected costs if those are known. One that breaks the limit is left out."""
        if costs is None:
            lists = [each for each in dict.fromkeys(lists) if each not in self._costs]
            costs = self._estimator.costs(*padded(lists))
        for each, cost in zip(lists, costs.tolist(), strict=True):
            if each.cases and cost < np.inf and each not in self._refused:
                self._costs[each] = cost

    def generate(self, rounds: int, tolerance: float, by_moments: bool = False) -> None:
        """Solve the programme and add lists in turn, until the prices are within `tolerance` of the best.

        Args:
            by_moments: Let a case gain by its mean and variance alone. The programme is then small at any size.
        """
        problem = self._problem
        features = _moment_features(problem) if by_moments else sparse.eye_array(len(problem.counts), format="csr")
        smoothing = _SMOOTHING
        for _ in range(rounds):
            gains = self._solve(features)
            own = self._priced(gains)
            tried = own
            if self.prices is not None:
                tried = self._priced(smoothing * self.prices.gains + (1 - smoothing) * gains)
            self._climb(tried)
            candidates = [tried] if self.prices is None else [self.prices, tried]
            repriced = [self._priced(each.gains) for each in candidates]
            self.prices = min(repriced, key=lambda each: each.total(problem))
            self._forget(own, _LEAST_LISTS + _LISTS_PER_ROW * (features.shape[0] + len(problem.rooms)))
            if self.prices.total(problem) - own.total(problem) <= tolerance:
                return
            found_nothing = self._priced(gains).total(problem) - own.total(problem) <= tolerance
            smoothing = 0 if found_nothing else _SMOOTHING

    def dive(self, scales: ListScales) -> Layout:
        """Fix the lists that the programme uses most, solve it for the rest, and so on. Musts may be left out."""
        layout: Layout = []
        pool = self
        while pool._problem.rooms.any() and pool._problem.counts.any():
            problem = pool._problem
            pool._solve(sparse.eye_array(len(problem.counts), format="csr"))
            if not pool.used:
                break
            counts = problem.counts.copy()
            rooms = problem.rooms.copy()
            most_fixed = len(layout) + max(_SHARE_FIXED * rooms.sum(), 1)
            for each, fraction in sorted(pool.used.items(), key=lambda entry: -entry[1]):
                if len(layout) >= most_fixed and fraction < 0.99:
                    break
                needs = problem.booked([each])
                if not rooms[each.room_class] or (needs > counts).any():
                    continue
                if not scales.is_sure(each):
                    self._refused.add(each)
                    del pool._costs[each]
                    continue
                for _ in range(max(int(fraction + 0.01), 1)):
                    if rooms[each.room_class] and (needs <= counts).all():
                        layout.append(each)
                        counts -= needs
                        rooms[each.room_class] -= 1
            pool = pool.within(counts, rooms)
            if rooms.any() and counts.any():
                pool.generate(_ROUNDS_PER_FIX, tolerance=1e-4 * self._scale)
        return layout

    def within(self, counts: Array, rooms: Array) -> ListPool:
        """Return the pool for fewer cases and rooms. It keeps the lists that they allow, and the prices."""
        whole = self._problem
        problem = RoomsProblem(whole.cases, counts, rooms, whole.tops, whole.capacities, whole.allowed)
        pool = ListPool(problem, self._estimator, self._meter, self._rng, self._scale)
        pool._refused = self._refused
        pool.prices = self.prices
        lists = list(self._costs)
        classes, cases = padded(lists)
        is_whole = (_within_counts(cases, counts) != NOBODY).sum(axis=1) == (cases != NOBODY).sum(axis=1)
        for index in np.flatnonzero(is_whole & (rooms[classes] > 0)):
            pool._costs[lists[index]] = self._costs[lists[index]]
        classes, cases = padded(each for each in self.used if rooms[each.room_class])
        pool.add(list(map(RoomList.of, classes.tolist(), _within_counts(cases, counts).tolist())))
        return pool

    def _columns(self) -> tuple[list[RoomList], Array, Array, Array]:
        """Return the lists, their classes, their padded cases and their costs."""
        lists = list(self._costs)
        self._meter.spend(3e4 * len(lists))
        return lists, *padded(lists), np.array(list(self._costs.values()))

    def _priced(self, gains: Array) -> Prices:
        _, classes, cases, costs = self._columns()
        room_values = np.zeros(len(self._problem.rooms))
        np.maximum.at(room_values, classes, sums(gains, cases) - costs)
        return Prices(gains, room_values)

    def _solve(self, features: sparse.csr_array) -> Array:
        """Solve the programme, and return the gains that its duals give.

        The variables are the fraction of each list and the number booked of each kind. `features` has the shape
        [features, kinds], and the constraint is `features @ booked <= features @ cases_on_the_chosen_lists`.
        """
        heed(self._meter.halted)
        problem = self._problem
        stakes = problem.cases
        lists, classes, cases, costs = self._columns()
        in_rooms = incidence(classes[:, None], len(problem.rooms))
        matrix = sparse.block_array([[-features @ incidence(cases, stakes.count), features], [in_rooms, None]])
        worths = np.where(stakes.must, HIGHEST_WORTH, np.minimum(stakes.rewards / self._scale, HIGHEST_WORTH))
        most = np.append(np.full(len(lists), np.inf), problem.counts)
        rows = int(np.count_nonzero(features @ problem.counts))
        solved = linprog(
            np.append(np.minimum(costs / self._scale, HIGHEST_WORTH**2), -worths),
            A_ub=matrix,
            b_ub=np.append(np.zeros(features.shape[0]), problem.rooms),
            bounds=np.column_stack([np.zeros(len(most)), most]),
            method="highs-ipm" if rows >= _INTERIOR_FROM else "highs-ds",
            options={"presolve": False},
        )
        self._meter.spend(programme_work(rows, matrix.nnz))
        if not solved.success:
            # The search can do without these prices: it keeps the assignment and the bound that it has.
            raise Halt
        self.used = {lists[index]: solved.x[index] for index in np.flatnonzero(solved.x[: len(lists)] > 1e-6)}
        gains = np.maximum(-self._scale * solved.ineqlin.marginals[: features.shape[0]] @ features, 0)
        return np.where(stakes.must, gains, np.minimum(gains, stakes.rewards))

    def _forget(self, own: Prices, most: int) -> None:
        """Keep the lists in use, and this many of those that do best at the programme's prices or at the best ones."""
        if len(self._costs) <= 1.5 * most or self.prices is None:
            return
        lists, classes, cases, costs = self._columns()
        shortfalls = [each.room_values[classes] - sums(each.gains, cases) + costs for each in (own, self.prices)]
        best = np.argsort(np.minimum(*shortfalls), kind="stable")[:most]
        self._costs = {each: self._costs[each] for each in [*self.used, *(lists[index] for index in best)]}

    def _climb(self, prices: Prices) -> None:
        """Add lists that beat the known ones at these prices, by changing good lists and adding the best case."""
        problem = self._problem
        kinds = np.flatnonzero((problem.counts > 0) & (prices.gains > 0))
        if not len(kinds):
            return
        added = np.append(kinds, NOBODY)
        may_add = np.column_stack([problem.allowed[:, kinds], np.ones(len(problem.rooms), bool)])
        seed_classes, seeds = padded([*self.used, *self._greedy_seeds(prices.gains, kinds)])
        changes = min(_CHANGES_PER_ROUND, 12 * len(kinds), _MOST_PAIRS // len(kinds), _MOST_PLACES // seeds.shape[1])
        for _ in range(_CLIMBS):
            heed(self._meter.halted)
            origins = self._rng.permutation(np.arange(max(changes, len(seeds))) % len(seeds))[: max(changes, 8)]
            classes, bases = self._changed(seed_classes[origins], seeds[origins], kinds)
            overrun, cost = self._estimator.with_one_more(classes, bases, added)
            possible = self._estimator.allows(overrun) & may_add[classes]
            possible[:, :-1] &= incidence(bases, len(problem.counts))[kinds].T.toarray() < problem.counts[kinds]
            base_profits = sums(prices.gains, bases) - prices.room_values[classes]
            profits = np.where(possible, base_profits[:, None] + np.append(prices.gains[kinds], 0) - cost, -np.inf)

            # The best list with each case, and the best from each seed, are more varied than the best of all.
            best_added = profits.argmax(axis=1)
            by_profit = np.argsort(-profits.max(axis=1), kind="stable")
            best_bases = by_profit[np.unique(origins[by_profit], return_index=True)[1]]
            rows = np.append(best_bases, profits.argmax(axis=0))
            columns = np.append(best_added[best_bases], np.arange(len(added)))
            grown = np.column_stack([bases[rows], added[columns]])
            better = np.flatnonzero(profits[rows, columns] > 1e-9 * self._scale)
            better = better[np.argsort(-profits[rows, columns][better], kind="stable")[:_LEAST_LISTS]]
            lists = list(map(RoomList.of, classes[rows[better]].tolist(), grown[better].tolist()))
            self.add(lists, cost[rows[better], columns[better]])
            seed_classes = classes[best_bases]
            seeds = grown[: len(best_bases)]

    def _greedy_seeds(self, gains: Array, kinds: Array) -> list[RoomList]:
        """Return lists that take cases by a shaken ratio of gain to size, while the normal approximation allows."""
        problem = self._problem
        stakes = problem.cases
        classes = np.flatnonzero(problem.rooms)
        cases = np.repeat(kinds, np.minimum(problem.counts[kinds], int(4 * problem.usual_length)))
        seeds = []
        for room_class in np.resize(classes, max(len(classes), _GREEDY_SEEDS)).tolist():
            capacity = problem.capacities[room_class]
            own = cases[problem.allowed[room_class, cases]]
            burdens = stakes.means[own] + self._rng.exponential(4) * stakes.variances[own] / capacity
            shaken = burdens / gains[own] * np.exp(self._rng.normal(0, self._rng.exponential(0.03), len(own)))
            order = own[np.argsort(shaken, kind="stable")]
            spread = np.sqrt(np.cumsum(stakes.variances[order]))
            fits = np.cumsum(stakes.means[order]) + spare_deviations(problem) * spread <= capacity
            seeds.append(RoomList.of(room_class, order[: np.count_nonzero(fits)]))
            self._meter.spend(2e6 + 2e3 * len(own))
        return seeds

    def _changed(self, classes: Array, cases: Array, kinds: Array) -> tuple[Array, Array]:
        """Drop up to three random cases from each padded list, add a random one to some, and move a few."""
        problem = self._problem
        count = len(cases)
        ranks = np.where(cases == NOBODY, 2, self._rng.random(cases.shape)).argsort(axis=1).argsort(axis=1)
        drops = self._rng.choice(4, count, p=[0.1, 0.5, 0.35, 0.05])
        adds = self._rng.random(count) < np.array([0, 0.15, 0.7, 0.9])[drops]
        cases = np.where(ranks < drops[:, None], NOBODY, cases)
        cases = np.column_stack([cases, np.where(adds, self._rng.choice(kinds, count), NOBODY)])
        moves = self._rng.random(count) < 0.15
        classes = np.where(moves, self._rng.choice(np.flatnonzero(problem.rooms), count), classes)
        cases = np.where(problem.allowed[classes[:, None], cases], cases, NOBODY)
        return classes, _within_counts(cases, problem.counts)


def _within_counts(cases: Array, counts: Array) -> Array:
    """Return the padded lists without the cases of a kind beyond its count, and with no needless padding."""
    cases = -np.sort(-cases, axis=1)
    places = np.arange(cases.shape[1])
    is_first = np.diff(cases, axis=1, prepend=len(counts)) != 0
    earlier_copies = places - np.maximum.accumulate(np.where(is_first, places, 0), axis=1)
    cases = -np.sort(-np.where(earlier_copies < counts[cases], cases, NOBODY), axis=1)
    return cases[:, : max(np.count_nonzero((cases != NOBODY).any(axis=0)), 1)]


def _moment_features(problem: RoomsProblem) -> sparse.csr_array:
    """Return [features, kinds] the count, mean, deviation and variance, apart for each set of allowed rooms."""
    stakes = problem.cases
    groups = np.unique(problem.allowed, axis=1, return_inverse=True)[1].ravel()
    members = incidence(groups[:, None], groups.max() + 1)
    figures = np.ones(stakes.count), stakes.means, np.sqrt(stakes.variances), stakes.variances
    return sparse.vstack([members * (each / each.mean()) for each in figures if each.any()], format="csr")
