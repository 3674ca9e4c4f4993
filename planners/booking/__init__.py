"""A booked list: items chosen in advance, which will all be done however long they take."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

import numpy as np

from planners.booking import moments, search
from planners.booking.local import find_good_list
from planners.booking.menu import Menu
from planners.booking.musts import first_copies, impossible, musts_of
from planners.booking.shortlist import GRIDS, Shortlist, Weighed
from planners.booking.starts import Start, schedule
from planners.plan import Budget
from planners.run import ROUNDING, Run
from skp_env import InputError, Instance
from skp_env.base.arrays import Array
from skp_env.base.errors import quoted
from skp_env.problem.instance import OPTIONS

MOST_ITEMS = 10_000

CERTIFIED_GAP = 0.01
"""Bounds within this share of the upper one count as certified, as they do for `auto`."""

_ROUND, _TIE_WORK = 0.01, 0.25
"""Rewards that are multiples of this are likely to tie; and the share of the usual work that goes into such ties."""

_SECONDS_TO_CEILING = 1
"""Only a search that lasts longer gets the bound from moments for its progress, which a quick proof never needs."""


@dataclass(frozen=True)
class Booking:
    """A list to book, and how good it is.

    Where sizes had to be rounded, `value` errs low, and `overrun` and `overtime` err high.

    Attributes:
        items: The names, in the order in which to do them.
        value: The mean rewards, less the expected cost of overrunning.
        upper: No list that has the musts and keeps to `max_overrun` is worth more.
        status: "exact" if this list is proved the best; else "certified" if `value` is within 1% of `upper`, and
            "stopped" if not.
        overrun: The chance that the list takes more than the capacity.
        overtime: The mean of what it takes beyond that, with 0 for the days on which it fits.
        starts: For each of `items`, when it will start.
        note: Why the search ended early, and any advice, in sentences for the user.
    """

    items: list[str]
    value: float
    upper: float
    status: Literal["exact", "certified", "stopped"]
    overrun: float
    overtime: float
    starts: list[Start]
    note: str = ""


def book(instance: Any, must: Iterable[str] = (), *, max_seconds: float | None = None) -> Booking:
    """Choose the items to book. With T their total size and B the capacity, the list has the highest

        Σ mean rewards − overrun_cost · P(T > B) − overtime_rate · E[max(0, T − B)]

    among those with P(T > B) ≤ max_overrun. The instance needs at least one of those three options.

    Args:
        instance: An Instance, or an env that has one.
        must: The names of items that have to be on the list. Repeat a name for each of its copies.
        max_seconds: When to end the search. Without it, a fixed amount of work does, so that the result repeats.

    Raises:
        InputError: If the musts alone overrun too often. It names the item, and the least chance that can be had.
    """
    run = Run("book", {}, instance, None, Budget(seconds=max_seconds), supports=set(OPTIONS))
    instance = run.instance
    _check(instance)
    table = run.true_table()
    limit = 1.0 if instance.max_overrun is None else instance.max_overrun
    musts = musts_of(table, must)
    menu = Menu.of(table, musts, instance.overrun_cost or 0.0, instance.overtime_rate or 0.0, limit)
    shortlist = Shortlist(menu, run)
    if shortlist.best.low == -np.inf:
        raise impossible(table, musts, limit)

    ceiling = cache(lambda: moments.upper_bound(menu))

    def report(unseen: float) -> None:
        bound = ceiling() if run.seconds > _SECONDS_TO_CEILING else menu.rewards[menu.with_musts(menu.free)].sum()
        run.record(shortlist.best.low, _widened(max(min(unseen, bound), shortlist.upper)))

    unseen = _search(menu, shortlist, report)
    if unseen > shortlist.bar:
        unseen = min(unseen, ceiling())
    halted, proved = run.halted(), unseen <= shortlist.bar and shortlist.settled
    best = _safest(menu, shortlist.best, run)
    upper = best.high if proved else _widened(max(unseen, shortlist.upper))
    close = upper - best.low <= CERTIFIED_GAP * abs(upper) and not halted
    order = schedule(table, first_copies(table, best.picks, menu.must))
    return Booking(
        items=[start.item for start in order],
        value=best.low,
        upper=upper,
        status="exact" if proved else "certified" if close else "stopped",
        overrun=float(min(best.risk.overrun, limit)),
        overtime=max(float(best.risk.overtime + menu.excess[best.picks].sum()) * menu.step, 0.0),
        starts=order,
        note=" ".join(
            filter(None, ["" if proved else halted, *_advice(instance, menu, best.picks, best.risk.overrun)])
        ),
    )


def _check(instance: Instance) -> None:
    if instance.overrun_cost is None and instance.overtime_rate is None and instance.max_overrun is None:
        raise InputError(
            "a booked list is done however long it takes, so say what an overrun means to you: give at least one of "
            "max_overrun (--max-overrun 0.1), overrun_cost (--overrun-cost C) and overtime_rate (--overtime-rate R)"
        )
    if len(instance.items) > MOST_ITEMS:
        raise InputError(f"there are {len(instance.items):,} items, and a list is booked from at most {MOST_ITEMS:,}")
    if instance.functions:
        raise InputError(
            f"booking adds up the items' true distributions, but item {quoted(instance.functions[0])} is a function. "
            "Draw rows from it, and book from those"
        )


def _widened(upper: float) -> float:
    return float(upper + ROUNDING * abs(upper))


def _search(menu: Menu, shortlist: Shortlist, report: Callable[[float], None]) -> float:
    """Offer lists to the shortlist. Returns a bound on all others, of which `report` hears on the way."""
    everything = menu.with_musts(menu.free)
    unseen = menu.rewards[everything].sum()
    shortlist.offer(everything)
    if unseen > shortlist.bar:
        find_good_list(menu, shortlist)
        report(unseen)
        if everything.sum() <= search.MOST_ITEMS:
            unseen = min(unseen, search.Search(menu, shortlist).run(report))
    shortlist.settle()
    return unseen


def _safest(menu: Menu, best: Weighed, run: Run) -> Weighed:
    """Where overruns are free and rewards are round, many lists tie. A small cost picks one that overruns least."""
    cents = menu.rewards[menu.free] / _ROUND
    if menu.priced or not best.risk.overrun or run.halted() or np.abs(cents - np.rint(cents)).max(initial=0) > 1e-6:
        return best
    priced = replace(menu, cost=_ROUND / 2)
    shortlist = Shortlist(priced, run, _TIE_WORK)
    shortlist.offer(best.picks, GRIDS[-1])
    _search(priced, shortlist, lambda _: None)
    value = float(menu.rewards[shortlist.best.picks].sum())
    return shortlist.best._replace(low=value, high=value) if value > best.low - _ROUND / 2 else best


def _advice(instance: Instance, menu: Menu, picks: Array, overrun: float) -> Iterator[str]:
    if not picks.any():
        yield "No item is worth booking: each pays less than its risk costs, or overruns too often by itself."
    elif overrun > 0 and menu.rate == 0 and menu.limit == 1 and len(menu.free) and picks[menu.free].all():
        yield (
            "Booking everything is best, since a long overrun costs no more than a short one. "
            "To make its length count, set overtime_rate (--overtime-rate R)."
        )
    if instance.max_risk is not None:
        yield "max_risk has no effect here, since every booked item is started; max_overrun limits the whole list."
