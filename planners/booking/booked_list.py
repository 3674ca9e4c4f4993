"""`book`: from a user's instance to a list with its start times, its guarantee and its notes."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, overload

import numpy as np

from planners.booking import solver
from planners.booking.musts import impossible_musts, must_indices
from planners.booking.problem import BookingProblem
from planners.booking.rooms.assignment import Assignment, assign, timetable_of
from planners.booking.starts import Start, schedule
from planners.booking.waiting import WaitingList
from planners.plan import Budget
from planners.run import Run
from skp_env import InputError, Instance
from skp_env.base.errors import quoted
from skp_env.problem.instance import OPTIONS

MOST_ITEMS = 10_000
"""A list is booked from at most this many items."""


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


@overload
def book(
    instance: Any, must: Iterable[str] = (), *, max_seconds: float | None = None, quick: bool = False
) -> Booking: ...


@overload
def book(
    instance: Any,
    must: Iterable[str] = (),
    *,
    max_seconds: float | None = None,
    quick: bool = False,
    rooms: Any,
    match: str | Iterable[str] = (),
    date_order: str | None = None,
) -> Assignment: ...


def book(
    instance: Any,
    must: Iterable[str] = (),
    *,
    max_seconds: float | None = None,
    quick: bool = False,
    rooms: Any = None,
    match: str | Iterable[str] = (),
    date_order: str | None = None,
) -> Booking | Assignment:
    """Choose the items to book. With T their total size and B the capacity, the list has the highest

        Σ mean rewards − overrun_cost · P(T > B) − overtime_rate · E[max(0, T − B)]

    among those with P(T > B) ≤ max_overrun. The instance needs at least one of those three options.
    With `rooms`, each room gets such a list, the sum of their values is the highest, and the result is an `Assignment`.

    Args:
        instance: An Instance, or an env that has one.
        must: The names of items that have to be on the list. Repeat a name for each of its copies.
        max_seconds: When to end the search. Without it, a fixed amount of work does, so that the result repeats.
        quick: Do only about a second's worth of that work, for a caller who books many days. The bound stays true.
        rooms: A number of rooms, each with the instance's capacity; or a timetable, as a file or as rows in memory.
            It has a column `room`, and may have `date`, `capacity`, `begin` and any others. The list that the
            instance was loaded with may then have the columns `due` and `earliest`.
        match: Headers that the timetable and that list both have. A case goes only into a room with the same value.
        date_order: Whether 01/02/26 is "dmy", "mdy" or "ymd" in those two.

    Raises:
        InputError: If the musts cannot all be booked. It names some that conflict, and what would have to give.

    >>> from skp_env import Instance, Item
    >>> day = Instance(10, [Item("hip", [4, 8], 6), Item("knee", [3, 5], 4), Item("eye", 2, 1)], max_overrun=0.25)
    >>> book(day).items
    ['eye', 'hip']
    >>> sorted(len(room.items) for room in book(day, rooms=2).rooms)
    [1, 2]
    """
    run = Run("book", {}, instance, None, Budget(seconds=max_seconds), supports=set(OPTIONS))
    instance = run.instance
    check_bookable(instance)
    headers = [match] if isinstance(match, str) else list(match or ())
    if rooms is not None:
        return assign(run, must, timetable_of(rooms, date_order), headers, date_order, quick)
    if headers:
        raise InputError("match (--match) compares the cases with a timetable, so it needs rooms (--rooms FILE)")

    table = run.true_table()
    named = must_indices(table, must)
    musts = np.append(named, np.setdiff1d(np.flatnonzero(WaitingList.of(instance).musts()), named))
    problem = BookingProblem.of(instance, musts)
    work = solver.DEFAULT_WORK if max_seconds is None else math.inf
    if quick:
        work = solver.QUICK_WORK
    found = solver.best_list(problem, work, run.halted, safest=True, report=run.record)
    if found is None:
        raise impossible_musts(instance, musts)

    why_halted = run.halted()
    starts = schedule(table, found.items, run.halted)
    return Booking(
        items=[start.item for start in starts],
        value=found.value,
        upper=found.upper_of_tie if found.proved else found.upper,
        status=solver.status_of(found.value, found.upper, found.proved, why_halted),
        overrun=min(found.overrun, 1.0 if instance.max_overrun is None else float(instance.max_overrun)),
        overtime=found.overtime,
        starts=starts,
        note=" ".join(_notes(instance, problem, found, why_halted)),
    )


def check_bookable(instance: Instance) -> None:
    """Refuse an instance from which no list can be booked, with the reason."""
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


def _notes(instance: Instance, problem: BookingProblem, found: solver.BestList, why_halted: str) -> list[str]:
    """Return the sentences of `Booking.note`. Only a proof allows one to say that a list is the best."""
    notes = []
    if not found.proved:
        if why_halted:
            notes.append(f"{why_halted} The search was cut short, so a better list may exist.")
        elif found.out_of_work:
            notes.append(
                "The search ended before it had a proof. Give it max_seconds (--max-seconds S) to go on longer."
            )
        if not len(found.items):
            notes.append("The search found no list that is sure to be better than booking nothing.")
    elif not len(found.items):
        notes.append("No item is worth booking: each pays less than its risk costs, or overruns too often by itself.")

    only_a_flat_cost = problem.rate == 0 and problem.limit == 1
    books_everything = len(problem.optional) > 0 and np.isin(problem.optional, found.items).all()
    if only_a_flat_cost and books_everything and found.overrun > 0:
        verdict = "is best" if found.proved else "is the best that was found"
        notes.append(
            f"Booking everything {verdict}, since a long overrun costs no more than a short one. "
            "To make its length count, set overtime_rate (--overtime-rate R)."
        )
    if instance.max_risk is not None:
        notes.append(
            "max_risk has no effect here, since every booked item is started; max_overrun limits the whole list."
        )
    return notes
