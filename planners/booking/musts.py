"""The items that have to be booked, and what to tell the user if they cannot be."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from planners.booking.problem import LIMIT_SLACK, BookingProblem
from planners.booking.shortlist import GRIDS
from planners.booking.totals import risk_bounds
from planners.bounds_text import up
from skp_env import InputError, Instance, State
from skp_env.base.arrays import Array
from skp_env.base.errors import quoted
from skp_env.problem.table import Table

_MOST_NAMED = 5
"""A message lists at most this many items."""


def must_indices(table: Table, must: Any) -> Array:
    """Return the indices of the items that a user names, in the order given. A repeated name means the next copy."""
    if not isinstance(must, Iterable | None):
        raise InputError(f"must is a list of item names, not {quoted(must)}")
    # A State reads names in the same way, as those of the items that are used.
    names = State(0, () if must is None else must).used
    named = list(dict.fromkeys(table.index(name) for name in names))
    try:
        _, is_must = table.locate(State(0, names))
    except InputError as error:
        raise InputError(str(error).replace("as used", "as a must")) from None
    further_copies = np.setdiff1d(np.flatnonzero(is_must), named)
    return np.array([*(item for item in named if is_must[item]), *further_copies], int)


def impossible_musts(instance: Instance, musts: Array) -> InputError:
    """Return the error for musts that break `max_overrun`.

    It blames a must that does so by itself, or else the first with which those before it do.
    """
    names = instance.table.names
    limit = instance.max_overrun or 0.0
    allowed = limit * (1 + LIMIT_SLACK)
    # A limit of 0 would make the problem forget all but the largest sizes, and the message needs true chances.
    problem = replace(BookingProblem.of(replace(instance, max_overrun=None)), limit=max(allowed, 1e-300))

    def overrun_of_first(count: int) -> float:
        return risk_bounds(problem, problem.with_musts(musts[:count]), GRIDS[-1])[1].overrun

    too_risky_alone = musts[problem.overrun_alone[musts] > allowed]
    if len(too_risky_alone):
        blamed = too_risky_alone[0]
        beside = ""
    else:
        place = bisect_left(range(1, len(musts)), True, key=lambda count: overrun_of_first(count) > allowed)
        blamed = musts[place]
        beside = " beside " + ", ".join(quoted(names[item]) for item in musts[: min(place, _MOST_NAMED)])
        if place > _MOST_NAMED:
            beside += f" and {place - _MOST_NAMED:,} more"

    least = up(overrun_of_first(len(musts)) * (1 - LIMIT_SLACK / 2), 4)
    what = "it" if len(musts) == 1 else "all the musts"
    return InputError(
        f"item {quoted(names[blamed])} cannot be booked{beside} within max_overrun {limit:g}. The least chance of "
        f"overrunning that can be had with {what} is {least} ({100 * float(least):.4g}%): "
        "raise --max-overrun to that, or leave a must out"
    )
