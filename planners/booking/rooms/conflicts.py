"""What to tell the user if the cases that have to be booked cannot all be."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from planners.booking.problem import LIMIT_SLACK
from planners.booking.rooms.problem import Layout, ListScales, RoomList, RoomsProblem, WorkMeter, padded
from planners.booking.rooms.search import MustsLeftOut
from planners.booking.rooms.spectra import RiskEstimator
from planners.bounds_text import up
from planners.halting import never
from skp_env.base.arrays import Array
from skp_env.formats.columns.records import some

_MOST_NAMED = 6
"""A message lists at most this many cases, and this many rooms."""

_MOST_SQUEEZED = 50
"""If more cases than this are left over, no limit is sought under which they would fit."""


def explain(
    problem: RoomsProblem,
    failure: MustsLeftOut,
    cases_of: Callable[[int], list[str]],
    rooms_of: Callable[[int], list[str]],
) -> str:
    """Name some musts that compete for the same rooms, and what would have to give.

    Args:
        cases_of: Describes each case of a kind.
        rooms_of: Describes each room of a class.
    """
    missing = np.zeros(len(problem.counts), int)
    missing[failure.kinds] = ((problem.counts - problem.booked(failure.layout)) * problem.cases.must)[failure.kinds]
    kinds, classes = _rivals(problem, failure.layout, missing)
    # A kind's first cases are those that would be booked.
    left_over = [name for kind in kinds if missing[kind] for name in cases_of(kind)[-missing[kind] :]]
    rivals = list(dict.fromkeys([*left_over, *(name for kind in kinds for name in cases_of(kind))]))
    rooms = [name for room_class in classes for name in rooms_of(room_class)]

    cases = f"the {len(rivals):,} cases {some(rivals, _MOST_NAMED)}"
    place = f"room {rooms[0]}" if len(rooms) == 1 else f"the {len(rooms):,} rooms {some(rooms, _MOST_NAMED)}"
    fitting = len(rivals) - len(left_over)
    if failure.is_fullest:
        verdict = f"where at most {fitting:,} of them fit"
    elif failure.is_impossible:
        verdict = f"where the search found room for {fitting:,} of them"
    else:
        verdict = f"where the search found room for {fitting:,} of them, but has not proved that no more fit"
    remedies = [f"let {some(left_over, _MOST_NAMED)} wait (no must, and a later due date)", "add a room or capacity"]
    lists = [each for each in problem.with_empty_lists(failure.layout) if each.room_class in classes]
    if problem.cases.limit > 0 and len(left_over) <= _MOST_SQUEEZED:
        limit = _limit_that_would_do(problem, lists, np.repeat(kinds, missing[kinds]))
        remedies.append(f"raise --max-overrun to {up(limit * (1 - LIMIT_SLACK / 2), 2)}")
    message = f"{cases} have to be booked and can only go into {place}, {verdict}. "
    message += f"One of these has to give: {'; or '.join(remedies)}"
    if others := int(missing.sum()) - len(left_over):
        message += f". Other rooms are short of space for {others:,} more"
    return message


def _rivals(problem: RoomsProblem, layout: Layout, missing: Array) -> tuple[list[int], list[int]]:
    """Return kinds of musts, one of which is left over, and classes such that neither has anything to do with others.

    From the case that is left over it takes all its rooms, then all cases in those, then their rooms, and so on.
    """
    left_over = np.flatnonzero(missing)
    kinds = {int(left_over[(problem.rooms @ problem.allowed)[left_over].argmin()])}
    while True:
        is_open = np.asarray(problem.allowed[:, sorted(kinds)].any(axis=1))
        more = {kind for each in layout if is_open[each.room_class] for kind in each.cases}
        more |= set(left_over[~problem.allowed[~is_open][:, left_over].any(axis=0)].tolist())
        if more <= kinds:
            return sorted(kinds), np.flatnonzero(is_open).tolist()
        kinds |= more


def _limit_that_would_do(problem: RoomsProblem, lists: Layout, left_over: Array) -> float:
    """Add each case to the room that then overruns least, and return the highest chance that any room has."""
    meter = WorkMeter(np.inf, never)
    unlimited = replace(problem, cases=replace(problem.cases, limit=1.0))
    estimator = RiskEstimator(unlimited, meter)
    for kind in left_over:
        classes, cases = padded(lists)
        overrun = estimator.with_one_more(classes, cases, np.array([kind]))[0][:, 0]
        room = int(np.where(problem.allowed[classes, kind], overrun, np.inf).argmin())
        lists[room] = RoomList.of(classes[room], [*lists[room].cases, kind])
    scales = ListScales(unlimited, meter)
    return max(scales.weigh(each).risk.overrun for each in lists)
