"""Choosing tests, sharing them out among workers or jobs, and ordering them. Nothing here knows of pytest.

The pytest plugin runs tests by this schedule, and a backtest replays it.
The method is a sort by failures per second. On real test histories a full plan does no better.
Every worker makes the schedule by itself and all must agree, so nothing here may depend on the clock or on chance.
"""

import bisect
import heapq
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

_RESERVE_FACTOR = 3
"""With the reserves, a schedule holds this many times the capacity. Each that does not run costs a skip."""

_UNEVEN = 0.1
"""A group is split only if two shares differ by more than this part of the mean. Each split repeats a set-up."""

_MOVES_PER_SHARE = 3
"""Evening the shares out ends after this many moves for each share, so that it stays quick."""

_BATCHES_PER_WORKER = 4
"""Tests of unknown length go out in at least this many batches for each worker, so that the workers end together."""

_LEAST_SECONDS_FOR_PACE = 0.02
"""A test that is expected to be shorter than this says nothing of how fast the machine is today."""


@dataclass(eq=False)
class Candidate:
    """A test that may be run. Times are in seconds.

    Attributes:
        name: Its node id, which breaks ties.
        group: The tests of one group stay side by side, and pay for their set-up once.
        subgroup: Within a group, the tests of one subgroup share further fixtures, and also stay side by side.
        bond: Tests with the same bond must go to the same worker. It is empty if the test has none.
        chance: The chance that it fails.
        seconds: Its usual time, without the set-up. This is above 0.
        cautious_seconds: A time that it seldom exceeds, without the set-up.
        setup_seconds: The time of its group's set-up.
        priority: Its failures per second, with its part of the set-up. `choose` sets this.
        chosen: Whether the capacity is expected to hold it. Otherwise it is a reserve. `choose` sets this.
        seconds_to_leave: The time that better tests will need after it on its worker. `queues` sets this.
    """

    name: str
    group: str
    subgroup: str
    bond: str
    chance: float
    seconds: float
    cautious_seconds: float
    setup_seconds: float
    priority: float = 0.0
    chosen: bool = True
    seconds_to_leave: float = 0.0


Batch = list[Candidate]
"""Tests that one worker runs one after another."""


class Pace:
    """How fast the machine is today, and so whether a test may still start."""

    def __init__(self) -> None:
        # These are real times divided by expected ones, in rising order. The first two stand for the reports.
        self._ratios = [1.0, 1.0]

    def observe(self, test: Candidate, seconds: float) -> None:
        """Take note of a test's real time."""
        if test.seconds >= _LEAST_SECONDS_FOR_PACE:
            bisect.insort(self._ratios, seconds / test.seconds)

    def allows(self, test: Candidate, seconds_left: float, setup: float = 0.0, unclear: float = 0.0) -> bool:
        """Tell whether a test is likely to end in time, and to leave enough for the better tests after it.

        Args:
            setup: The set-up that has to come first.
            unclear: The part of its group's set-up that may really be the test's own time.
        """
        pace = self._ratios[len(self._ratios) // 2]
        # Quick tests are no proof that a long one will be quick, so a fast pace never shortens the cautious time.
        at_worst = max(pace, 1) * (max(setup, unclear) + test.cautious_seconds)
        with_better_tests = pace * (setup + test.seconds + test.seconds_to_leave)
        return max(at_worst, with_better_tests) <= seconds_left


def shares(tests: Sequence[Candidate], count: int) -> list[list[Candidate]]:
    """Split tests into shares that are about equally long, whatever order they come in."""
    return [[test for batch in share for test in batch] for share in _share_out(tests, count, heed_bonds=False)]


def choose(tests: Sequence[Candidate], capacity: float, workers: int) -> list[Candidate]:
    """Mark the tests that find most failures within each worker's capacity, and return them with some reserves."""
    for group in _grouped(tests, lambda test: test.group):
        _set_priorities(group)
    ranked = sorted(tests, key=_best_first)
    chosen = set(_that_fit(ranked, capacity, workers))
    for test in tests:
        test.chosen = test in chosen
    with_reserves = chosen.union(_that_fit(ranked, _RESERVE_FACTOR * capacity, workers))
    return [test for test in ranked if test in with_reserves]


def queues(tests: Sequence[Candidate], workers: int) -> tuple[list[list[Batch]], list[Batch]]:
    """Arrange the result of `choose` for running.

    One worker starts with the likeliest failures. Several start with the long tests, so that they end together.

    Returns:
        The batches of each worker, and the batches that hold only reserves and go to any worker with time left.
    """
    key = _best_first if workers == 1 else _longest_first
    of_workers = []
    reserves = []
    for share in _share_out(tests, workers, heed_bonds=True):
        queue = [_arranged(batch, key) for batch in share if any(test.chosen for test in batch)]
        queue.sort(key=lambda batch: min(key(test) for test in batch))
        _set_seconds_to_leave([test for batch in queue for test in batch])
        of_workers.append(queue)
        reserves += [_arranged(batch, _best_first) for batch in share if not any(test.chosen for test in batch)]
    return of_workers, sorted(reserves, key=lambda batch: _best_first(batch[0]))


def in_usual_order(tests: Sequence[Candidate], workers: int) -> list[Batch]:
    """Batch tests of which nothing is known, for whichever worker is free. Only their bonds change their order."""
    if workers == 1:
        return [list(tests)] if tests else []
    most = max(len(tests) // (workers * _BATCHES_PER_WORKER), 1)
    places = {test: place for place, test in enumerate(tests)}
    return _grouped(tests, lambda test: test.bond or (test.group, places[test] // most))


def seconds_of(tests: Iterable[Candidate]) -> float:
    """The expected time of the chosen ones among these tests, with each group's set-up once."""
    chosen = [test for test in tests if test.chosen]
    return sum(test.seconds for test in chosen) + sum({test.group: test.setup_seconds for test in chosen}.values())


_SortKey = tuple[bool, float, float, str]


def _best_first(test: Candidate) -> _SortKey:
    return not test.chosen, -test.priority, -test.chance / test.seconds, test.name


def _longest_first(test: Candidate) -> _SortKey:
    return not test.chosen, -test.seconds if test.chosen else 0.0, -test.priority, test.name


def _grouped(tests: Iterable[Candidate], key: Callable[[Candidate], Hashable]) -> list[list[Candidate]]:
    """Gather tests that have the same key. Each list stands where its first test did."""
    groups = defaultdict(list)
    for test in tests:
        groups[key(test)].append(test)
    return list(groups.values())


def _set_priorities(group: list[Candidate]) -> None:
    """Give each test of a group its failures per second, so that the set-up is counted once.

    The group's best tests bear the set-up together: as many of them as give the highest rate with it. They all get
    that rate. Each further test has its own rate, which is lower.
    """
    group.sort(key=lambda test: (-test.chance / test.seconds, test.name))
    chance = 0.0
    seconds = group[0].setup_seconds
    best_rate = 0.0
    for test in group:
        chance += test.chance
        seconds += test.seconds
        best_rate = max(best_rate, chance / seconds)
    for test in group:
        test.priority = min(best_rate, test.chance / test.seconds)


def _that_fit(ranked: list[Candidate], capacity: float, workers: int) -> list[Candidate]:
    """Go down the ranking, and take each test that still fits."""
    taken = []
    seconds_left = capacity * workers
    seconds_of_bond: dict[str, float] = defaultdict(float)
    set_up = set()
    for test in ranked:
        seconds = test.seconds if test.group in set_up else test.seconds + test.setup_seconds
        if seconds <= seconds_left and seconds_of_bond[test.bond] + seconds <= capacity:
            taken.append(test)
            seconds_left -= seconds
            set_up.add(test.group)
            if test.bond:
                seconds_of_bond[test.bond] += seconds
    return taken


def _share_out(tests: Sequence[Candidate], count: int, heed_bonds: bool) -> list[list[Batch]]:
    """Share whole groups out by their expected times. A group is split only if the shares would be uneven."""
    tests = sorted(tests, key=lambda test: test.name)
    if count == 1:
        return [_grouped(tests, lambda test: test.group)]

    def is_free(test: Candidate) -> bool:
        return not (heed_bonds and test.bond)

    def unit(test: Candidate) -> tuple[bool, str]:
        return (False, test.group) if is_free(test) else (True, test.bond)

    hands = _deal(_grouped(tests, unit), count)
    for _ in range(_MOVES_PER_SHARE * count):
        if not _even_out(hands, is_free):
            break
    return [_grouped(hand, unit) for hand in hands]


def _deal(batches: list[Batch], count: int) -> list[list[Candidate]]:
    """Give each batch, from the longest down, to the hand that has least so far. Reserves are dealt in turn."""
    hands: list[list[Candidate]] = [[] for _ in range(count)]
    loads = [(0.0, hand) for hand in range(count)]
    for position, batch in enumerate(sorted(batches, key=seconds_of, reverse=True)):
        if any(test.chosen for test in batch):
            load, hand = loads[0]
            heapq.heapreplace(loads, (load + seconds_of(batch), hand))
        else:
            hand = position % count
        hands[hand] += batch
    return hands


def _even_out(hands: list[list[Candidate]], is_free: Callable[[Candidate], bool]) -> bool:
    """Move a part of one group from a hand that is too long to the shortest. Return whether any test moved."""
    loads = [seconds_of(hand) for hand in hands]
    mean = sum(loads) / len(loads)
    shortest = loads.index(min(loads))
    set_up = {test.group for test in hands[shortest] if test.chosen}
    for longer in sorted(range(len(hands)), key=lambda hand: -loads[hand]):
        if loads[longer] - loads[shortest] <= _UNEVEN * mean:
            break
        best_part: list[Candidate] = []
        for group in _grouped([test for test in hands[longer] if test.chosen and is_free(test)], lambda t: t.group):
            setup = 0.0 if group[0].group in set_up else group[0].setup_seconds
            # The short hand pays for the set-up again, and is filled up to the mean or until the two are level.
            wanted = min((loads[longer] - loads[shortest] - setup) / 2, mean - loads[shortest])
            part = _longest_within(group, wanted)
            if sum(test.seconds for test in part) > sum(test.seconds for test in best_part):
                best_part = part
        if best_part:
            moved = set(best_part)
            hands[longer] = [test for test in hands[longer] if test not in moved]
            hands[shortest] += best_part
            return True
    return False


def _longest_within(tests: list[Candidate], seconds: float) -> list[Candidate]:
    """Take tests, from the longest down, as long as they fit in the seconds."""
    taken = []
    for test in sorted(tests, key=lambda test: -test.seconds):
        if test.seconds <= seconds:
            taken.append(test)
            seconds -= test.seconds
    return taken


def _arranged(batch: Batch, key: Callable[[Candidate], _SortKey]) -> Batch:
    """Sort a batch as far as that keeps its groups and subgroups together."""
    return [
        test
        for group in _grouped(sorted(batch, key=key), lambda test: test.group)
        for subgroup in _grouped(group, lambda test: test.subgroup)
        for test in subgroup
    ]


def _set_seconds_to_leave(queue: list[Candidate]) -> None:
    """For each test, add up the time of the chosen tests that come later and are better.

    A test is started only if that time is left after it. So a run that falls behind drops its least useful tests, and
    not simply its last ones.
    """
    ranks = {test: rank for rank, test in enumerate(sorted(queue, key=_best_first))}
    # A group's set-up goes with its best test, which is the last to be dropped.
    best_of_groups = {min(group, key=ranks.__getitem__) for group in _grouped(queue, lambda test: test.group)}
    later_seconds = np.zeros(len(queue))
    for group in reversed(_grouped(queue, lambda test: test.group)):
        for test in reversed(group):
            test.seconds_to_leave = float(later_seconds[: ranks[test]].sum())
            if test.chosen:
                later_seconds[ranks[test]] = test.seconds
        for test in best_of_groups.intersection(group):
            if test.chosen:
                later_seconds[ranks[test]] += test.setup_seconds
