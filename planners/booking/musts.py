"""The items that have to be booked, which copies stand for them, and what to say if they cannot be."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from planners.booking.menu import LIMIT_SLACK, Menu
from planners.booking.shortlist import GRIDS
from planners.booking.totals import weigh
from planners.bounds_text import up
from skp_env import InputError, State
from skp_env.base.arrays import Array
from skp_env.base.errors import quoted
from skp_env.problem.table import Table

_NAMED = 5
"""The most items that a message lists."""


def musts_of(table: Table, must: Any) -> Array:
    """The items' indices, in the order given. A name that is repeated stands for the next copy."""
    if not isinstance(must, Iterable | None):
        raise InputError(f"must is a list of item names, not {quoted(must)}")
    names = State(0, () if must is None else must).used
    first = {table.index(name): None for name in names}
    try:
        _, flags = table.locate(State(0, names))
    except InputError as error:
        raise InputError(str(error).replace("as used", "as a must")) from None
    return np.array([*(item for item in first if flags[item]), *np.setdiff1d(np.flatnonzero(flags), list(first))], int)


def first_copies(table: Table, picks: Array, must: Array) -> Array:
    """The same list, but of items that are alike it has the musts and then the first: `hip` before `hip #2`."""
    alike = defaultdict(list)
    for item in np.flatnonzero(~must).tolist():
        span = table.span(item)
        alike[tuple(each[span].tobytes() for each in (table.values, table.probabilities, table.gains))].append(item)
    chosen = must.copy()
    for items in alike.values():
        chosen[items[: np.count_nonzero(picks[items])]] = True
    return chosen


def impossible(table: Table, musts: Array, limit: float) -> InputError:
    """Blames a must that breaks the limit by itself, or else the first with which those before it do."""
    menu, allowed = Menu.of(table, musts[:0], 0, 0, 1), limit * (1 + LIMIT_SLACK)

    def chance(items: Array) -> float:
        return weigh(menu, menu.with_musts(items), GRIDS[-1])[1].overrun

    def too_risky(count: int) -> bool:
        return chance(musts[:count]) > allowed

    alone = [item for item in musts if menu.alone[item] > allowed]
    count = min(bisect_left(range(len(musts) + 1), True, key=too_risky), len(musts))
    before = [] if alone else [quoted(table.names[item]) for item in musts[: count - 1]]
    others = ", ".join(before[:_NAMED]) + f" and {len(before) - _NAMED:,} more" * (len(before) > _NAMED)
    least = up(chance(musts) * (1 - LIMIT_SLACK / 2), 4)
    return InputError(
        f"item {quoted(table.names[alone[0] if alone else musts[count - 1]])} cannot be booked"
        f"{f' beside {others}' if before else ''} within max_overrun {limit:g}. The least chance of overrunning that "
        f"can be had with {'it' if len(musts) == 1 else 'all the musts'} is {least} ({100 * float(least):.4g}%): "
        "raise --max-overrun to that, or leave a must out"
    )
