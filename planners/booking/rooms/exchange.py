"""A good assignment without a proof: a greedy one, improved by passing cases between the rooms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import ndtri

from planners.booking.rooms.problem import NOBODY, Layout, ListScales, RoomList, RoomsProblem, WorkMeter, padded, sums
from planners.booking.rooms.spectra import RiskEstimator
from skp_env.base.arrays import Array

_ALWAYS_OFFERED = 300
"""This many optional cases are offered a room even if time is up, so that there is always an assignment to show."""

_LOOKAHEAD = 64
"""The greedy assignment estimates the rooms for this many cases at once. More make each of its updates slower."""

_SHARE_GIVING = 0.8
"""The share of the rooms that give up a case in one round. The others can take one more."""

_MOST_WAITING = 200
"""This many of the cases that are not booked take part in one round. More make it slower."""

_NOISE = 0.02
"""The first round's figures are shaken by this share of a case's worth, to leave local optima. It falls to 0."""

_SPARE_TIME_WEIGHT = 0.15
"""Under a limit many moves tie. This weight favours those that gather spare time in one room, where it can be used."""

_REPAIRS = 3
"""A list that turns out to break the limit is cut and refilled with more caution, up to this many times."""

_ROUNDS_PER_REPAIR = 8


def spare_deviations(problem: RoomsProblem) -> float:
    """Return about how many standard deviations a good list keeps between its mean total and the capacity."""
    limit = problem.cases.limit
    return 0.5 if limit == 1 else float(-ndtri(np.clip(limit, 1e-6, 0.9)))


@dataclass(frozen=True)
class CaseExchange:
    """Builds and improves assignments on estimates. Every list that it returns is sure to keep to the limit."""

    problem: RoomsProblem
    estimator: RiskEstimator
    scales: ListScales
    meter: WorkMeter
    rng: np.random.Generator

    def greedy(self, start: Layout) -> Layout:
        """Add each case to the room where it gains most: the musts first, and then the others by reward per size."""
        problem = self.problem
        stakes = problem.cases
        lists = problem.with_empty_lists(start)
        ratios = (stakes.rewards / np.maximum(stakes.means, 1e-9)).astype(np.float32)
        urgency = np.where(stakes.must, problem.rooms @ problem.allowed, np.inf)
        order = np.lexsort([-stakes.means, np.where(stakes.must, 0, -ratios), urgency])
        queue = np.repeat(order, (problem.counts - problem.booked(start))[order])
        always = _ALWAYS_OFFERED + np.count_nonzero(stakes.must[queue])
        for first in range(0, len(queue), _LOOKAHEAD):
            if first >= always and self.meter.interrupted():
                break
            self._place(lists, queue[first : first + _LOOKAHEAD])
        return self._cut_until_sure(self._with_one_long_list(lists))

    def improved(self, layout: Layout, rounds: int, worth: float) -> Layout:
        """Exchange cases for this many rounds. `worth` is about what a good exchange gains, and scales the noise."""
        lists = self.problem.with_empty_lists(layout)
        caution = np.zeros(len(lists), int)
        for count in range(rounds):
            if self.meter.halted():
                break
            cooling = max(1 - 1.2 * count / rounds, 0)
            lists = self._round(lists, caution, shake=worth * cooling)
        for _ in range(_REPAIRS):
            if self.meter.interrupted():
                return layout
            sure = self._cut_until_sure(lists)
            was_cut = np.array([before != after for before, after in zip(lists, sure, strict=True)])
            if not was_cut.any():
                break
            caution += was_cut
            lists = sure
            for _ in range(_ROUNDS_PER_REPAIR):
                lists = self._round(lists, caution, shake=0)
        return self._cut_until_sure(lists)

    def safer(self, layout: Layout, rounds: int) -> Layout:
        """Move the booked cases between the rooms so that the chances of overrunning get smaller and more even."""
        lists = self.problem.with_empty_lists(layout)
        for _ in range(rounds):
            if self.meter.interrupted():
                return layout
            classes, kept, given = self._give_up_cases(lists)
            free = given[given != NOBODY]
            overrun, _ = self.estimator.with_one_more(classes, kept, np.append(free, NOBODY))
            harm = overrun + overrun**2
            stays = given[:, None] == free
            possible = stays | (self.estimator.allows(overrun[:, :-1]) & self.problem.allowed[np.ix_(classes, free)])
            # Where it makes no difference, a case stays in its room.
            added_harm = np.where(possible, harm[:, :-1] - harm[:, -1:] - 1e-6 * stays, np.inf)
            rooms, chosen = linear_sum_assignment(added_harm)
            lists = _refilled(classes, kept, rooms, free[chosen])
        return lists if all(map(self.scales.is_sure, lists)) else layout

    def _place(self, lists: Layout, queue: Array) -> None:
        """Add these cases to `lists` in turn. One that is optional and gains nothing anywhere is passed over."""
        stakes = self.problem.cases
        costs = self._added_costs(lists, queue)
        for place, kind in enumerate(queue.tolist()):
            room: int | None = int(costs[:, place].argmin())
            if stakes.must[kind] and costs[room, place] == np.inf:
                room = self._empty_room_for(lists, kind)
            elif not stakes.must[kind] and costs[room, place] >= stakes.rewards[kind]:
                room = None
            if room is not None:
                lists[room] = RoomList.of(lists[room].room_class, [*lists[room].cases, kind])
                costs[room] = self._added_costs([lists[room]], queue)[0]

    def _added_costs(self, lists: Layout, kinds: Array) -> Array:
        """Return [lists, kinds] what adding the case costs, or inf if it cannot be added."""
        classes, cases = padded(lists)
        overrun, cost = self.estimator.with_one_more(classes, cases, np.append(kinds, NOBODY))
        possible = self.estimator.allows(overrun[:, :-1]) & self.problem.allowed[np.ix_(classes, kinds)]
        return np.where(possible, np.maximum(cost[:, :-1] - cost[:, -1:], 0), np.inf)

    def _empty_room_for(self, lists: Layout, kind: int) -> int | None:
        """Find an empty room for a case that fits too narrowly for the estimates to see it."""
        for room, (room_class, cases) in enumerate(lists):
            is_open = not cases and self.problem.allowed[room_class, kind]
            if is_open and self.scales.is_sure(RoomList(room_class, (kind,))):
                return room
        return None

    def _with_one_long_list(self, lists: Layout) -> Layout:
        """Add all cases that pay for their own overtime to one room, if that pays for the overrun too."""
        problem = self.problem
        stakes = problem.cases
        if stakes.limit < 1:
            return lists
        margins = stakes.rewards - stakes.rate * stakes.means
        waiting = np.where(margins > 0, problem.counts - problem.booked(lists), 0)
        classes, cases = padded(lists)
        spare = np.maximum(problem.capacities[classes] - sums(stakes.means, cases), 0)
        gains = (problem.allowed @ (waiting * margins))[classes] + stakes.rate * spare - stakes.cost
        room = int(gains.argmax())
        if gains[room] > 0:
            added = np.repeat(np.arange(stakes.count), waiting * problem.allowed[classes[room]])
            lists[room] = RoomList.of(classes[room], [*lists[room].cases, *added])
        return lists

    def _give_up_cases(self, lists: Layout) -> tuple[Array, Array, Array]:
        """Take a random case off most lists. Return the classes, the padded rest, and the case that each gave up."""
        classes, kept = padded(lists)
        rooms = np.arange(len(lists))
        places = self.rng.integers(np.maximum(np.count_nonzero(kept != NOBODY, axis=1), 1))
        gives = self.rng.random(len(lists)) < _SHARE_GIVING
        given = np.where(gives, kept[rooms, places], NOBODY)
        kept[rooms[gives], places[gives]] = NOBODY
        return classes, kept, given

    def _round(self, lists: Layout, caution: Array, shake: float) -> Layout:
        """Let most rooms give up a case, and hand those and the waiting ones out again in the best way."""
        problem = self.problem
        stakes = problem.cases
        waiting = np.repeat(np.arange(stakes.count), problem.counts - problem.booked(lists))
        waiting = self.rng.permutation(waiting)
        waiting = waiting[np.argsort(~stakes.must[waiting], kind="stable")[:_MOST_WAITING]]
        classes, kept, given = self._give_up_cases(lists)
        free = np.append(given[given != NOBODY], waiting)
        options = np.append(free, NOBODY)
        overrun, cost = self.estimator.with_one_more(classes, kept, options, caution)
        if shake and stakes.limit < 1:
            cost -= shake * _SPARE_TIME_WEIGHT * self._spare_time(classes, kept, options) ** 2

        gains = stakes.rewards[free] - cost[:, :-1] + cost[:, -1:]
        gains += shake * _NOISE * self.rng.standard_normal(gains.shape)
        # A must gains more than all other moves of the round together.
        gains += stakes.must[free] * (4 * len(lists) * np.abs(gains).max(initial=0) + 1e-9)
        possible = self.estimator.allows(overrun[:, :-1]) & problem.allowed[np.ix_(classes, free)]
        gains = np.where(possible | (given[:, None] == free), np.maximum(gains, 0), 0)
        rooms, chosen = linear_sum_assignment(gains, maximize=True)
        takes = gains[rooms, chosen] > 0
        self.meter.spend(2e3 * gains.size + 2e5 * len(lists))
        return _refilled(classes, kept, rooms[takes], free[chosen[takes]])

    def _spare_time(self, classes: Array, kept: Array, options: Array) -> Array:
        """Return [lists, options] about how many more usual cases would fit, up to 2."""
        stakes = self.problem.cases
        means = sums(stakes.means, kept)[:, None] + np.append(stakes.means, 0)[options]
        variances = sums(stakes.variances, kept)[:, None] + np.append(stakes.variances, 0)[options]
        spare = self.problem.capacities[classes, None] - means - spare_deviations(self.problem) * np.sqrt(variances)
        return np.clip(spare * self.problem.usual_length / self.problem.capacities.max(), 0, 2)

    def _cut_until_sure(self, lists: Layout) -> Layout:
        """Take the cases that pay least off each list until it is sure to keep to the limit. Musts go last."""
        stakes = self.problem.cases
        result = []
        for each in lists:
            cases = sorted(each.cases, key=lambda kind: (stakes.must[kind], stakes.rewards[kind]))
            while not self.scales.is_sure(RoomList.of(each.room_class, cases)):
                cases.pop(0)
            result.append(RoomList.of(each.room_class, cases))
        return result


def _refilled(classes: Array, kept: Array, rooms: Array, kinds: Array) -> Layout:
    """Return the padded lists `kept`, where each of `rooms` has taken a case of its entry in `kinds`."""
    taken = np.full(len(kept), NOBODY)
    taken[rooms] = kinds
    rows = np.column_stack([kept, taken]).tolist()
    return [RoomList.of(room_class, row) for room_class, row in zip(classes.tolist(), rows, strict=True)]
