"""From a user's cases and timetable to an assignment, with its start times, its guarantee and its notes."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Literal

import numpy as np

from planners.booking.clock import one_minute
from planners.booking.musts import must_indices
from planners.booking.problem import BookingProblem
from planners.booking.rooms import conflicts, search
from planners.booking.rooms.problem import RoomsProblem, SureFigures
from planners.booking.rooms.rules import RoomRules, room_rules
from planners.booking.solver import status_of
from planners.booking.starts import Start, schedule
from planners.booking.totals import ListRisk
from planners.booking.waiting import WaitingList
from planners.run import Run
from skp_env import InputError, Instance
from skp_env.base.arrays import Array
from skp_env.base.errors import NothingFits, printable, quoted, whole
from skp_env.formats import duration
from skp_env.formats.timetable import MOST_ROOMS, Timetable, TimetableRow, read_timetable
from skp_env.problem.ticks import FLOAT_NOISE

MOST_CASES = 5_000
"""Several rooms are booked from at most this many cases."""

NO_TIME = "no time left"
"""The reason why a case is not booked, if some room could have taken it."""

_SHARE_OF_SECONDS = 0.7
"""With a limit on time, the first pass through the search's stages is planned for this share of it."""


@dataclass(frozen=True)
class BookedRoom:
    """One room on one day, with its list. The figures are as in a `Booking`.

    Attributes:
        room: Its name in the timetable, or its number from 1.
        date: Its day, or None if the rooms have no dates.
        items: The names of its cases, in the order in which to do them.
        value: Their mean rewards, less the expected cost of overrunning.
        overrun: The chance that they take more than the capacity.
        overtime: The mean of what they take beyond that.
        starts: For each of `items`, when it will start, counted from the first.
        capacity: The room's capacity, in the unit of the sizes.
        begin: When its first case starts, if the timetable says so.
        details: The timetable's other columns, by their headers.
    """

    room: str
    date: datetime.date | None
    items: list[str]
    value: float
    overrun: float
    overtime: float
    starts: list[Start]
    capacity: float
    begin: datetime.time | None = None
    details: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Assignment:
    """A list for each room, and how good they are together.

    Attributes:
        rooms: The rooms, in the timetable's order.
        value: The sum of their values.
        upper: No assignment that keeps to the rules is worth more.
        status: "exact" if this one is proved the best; else "certified" if `value` is within 1% of `upper`, and
            "stopped" if not.
        unbooked: The names of the cases that are in no room.
        reasons: For each of those, why, in a few words.
        note: What was not used, and why the search ended early, in sentences for the user.
    """

    rooms: list[BookedRoom]
    value: float
    upper: float
    status: Literal["exact", "certified", "stopped"]
    unbooked: list[str]
    reasons: dict[str, str]
    note: str = ""


def timetable_of(rooms: Any, date_order: str | None = None) -> Timetable:
    """Return the timetable for whatever `book` takes as `rooms`."""
    if isinstance(rooms, Timetable):
        return rooms
    if not isinstance(rooms, Real):
        return read_timetable(rooms, date_order=date_order)
    count = whole(rooms, "the number of rooms", least=1)
    if count > MOST_ROOMS:
        raise InputError(f"there are {count:,} rooms, and at most {MOST_ROOMS:,} are booked at once")
    return Timetable([TimetableRow(str(number)) for number in range(1, count + 1)])


def assign(
    run: Run, must: Any, timetable: Timetable, match: list[str], date_order: str | None, quick: bool
) -> Assignment:
    """Book the run's instance into the rooms of a timetable. `book` explains the arguments."""
    instance = run.instance
    if len(instance.items) > MOST_CASES:
        raise InputError(f"there are {len(instance.items):,} cases, and rooms are booked from at most {MOST_CASES:,}")
    waiting = WaitingList.of(instance)
    names = run.true_table().names
    capacities = capacities_of(timetable, instance)
    instance = with_capacity(instance, max(capacities))
    cases = BookingProblem.of(instance, must_indices(instance.table, must))
    tops, in_steps = _in_steps(np.array(capacities), instance, cases)
    rules = room_rules(cases, names, waiting, timetable, tops, match, date_order)
    cases = replace(cases, must=rules.must)
    problem, kinds, classes = _grouped(cases, rules, tops, in_steps)

    seconds = run.limit("seconds")
    work = search.quick_work(len(names)) if quick else search.default_work(len(names))
    work = min(work, seconds * _SHARE_OF_SECONDS * search.WORK_PER_SECOND)
    until_halted = run.budget.seconds is not None and not quick
    try:
        found = search.best_assignment(problem, work, run.halted, until_halted=until_halted, report=run.record)
    except search.MustsLeftOut as failure:
        message = conflicts.explain(
            problem,
            failure,
            cases_of=lambda kind: [_with_place(names[item], waiting.places[item]) for item in kinds[kind]],
            rooms_of=lambda room_class: [_described(timetable.rows[room]) for room in classes[room_class]],
        )
        prefix = f"{waiting.source}: " if waiting.source else ""
        raise InputError(f"{prefix}{message}. {run.halted()}".removesuffix(". ")) from None

    why_halted = run.halted()
    rooms = []
    lists = _by_room(found, kinds, classes, timetable)
    for row, capacity, (items, figures) in zip(timetable.rows, capacities, lists, strict=True):
        starts = schedule(instance.table, items, run.halted, lists=len(lists))
        rooms.append(
            BookedRoom(
                room=row.room,
                date=row.date,
                items=[start.item for start in starts],
                value=figures.low,
                overrun=float(min(figures.risk.overrun, 1 if instance.max_overrun is None else instance.max_overrun)),
                overtime=max(float(figures.risk.overtime + cases.excess[items].sum()) * cases.step, 0.0),
                starts=starts,
                capacity=capacity,
                begin=row.begin,
                details={timetable.headers[position]: row.cells[position] for position in timetable.others},
            )
        )

    unbooked = np.setdiff1d(np.arange(len(names)), np.concatenate([items for items, _ in lists])).tolist()
    reasons = {names[item]: rules.barred.get(item) or _reason(cases, item) for item in unbooked}
    value = float(sum(room.value for room in rooms))
    upper = float(max(found.upper, value))
    status = status_of(value, upper, found.proved, why_halted)
    notes = [*timetable.notes, *rules.notes, *_notes(instance, status, why_halted)]
    if any(row.begin for row in timetable.rows) and one_minute(instance.unit) is None:
        notes.append("Starts are not times of day, since the sizes have no unit. Give one, as in --unit minutes.")
    return Assignment(rooms, value, upper, status, list(reasons), reasons, " ".join(notes))


def with_capacity(instance: Instance, capacity: float) -> Instance:
    """Return the instance with the largest room's capacity, on whose grid all sizes are then taken."""
    if capacity == instance.capacity:
        return instance
    try:
        return replace(instance, capacity=capacity)
    except NothingFits:
        # A larger capacity serves as well, and lets each case be told that it is too long.
        return instance


def capacities_of(timetable: Timetable, instance: Instance) -> list[float]:
    """Return each room's capacity in the unit of the sizes. A room without one has the instance's."""
    capacities = []
    for row in timetable.rows:
        what = f"{timetable.source}: {row.place}: the capacity"
        capacity = instance.capacity if row.capacity is None else duration(row.capacity, instance.unit, what=what)
        capacities.append(capacity)
    return capacities


def _in_steps(capacities: Array, instance: Instance, cases: BookingProblem) -> tuple[Array, Array]:
    """Return, for each room, the largest total that fits and the capacity itself, both in steps."""
    table = instance.table
    ticks_per_step = round(cases.step * table.per_unit)
    ticks = capacities * table.per_unit
    is_whole = np.abs(ticks - np.rint(ticks)) <= FLOAT_NOISE * ticks
    ticks = np.where(capacities == instance.capacity, table.capacity, np.where(is_whole, np.rint(ticks), ticks))
    return np.floor(ticks).astype(np.int64) // ticks_per_step, ticks / ticks_per_step


def _grouped(
    cases: BookingProblem, rules: RoomRules, tops: Array, capacities: Array
) -> tuple[RoomsProblem, list[list[int]], list[list[int]]]:
    """Return the problem for the search, the items of each of its kinds, and the rooms of each of its classes."""
    alike_items: dict[tuple[int, bytes], list[int]] = {}
    useful = rules.allowed.any(axis=0) & (cases.must | (cases.rewards > 0))
    for item in np.flatnonzero(useful).tolist():
        alike_items.setdefault((cases.kinds[item], rules.allowed[:, item].tobytes()), []).append(item)
    kinds = list(alike_items.values())
    first_items = np.array([items[0] for items in kinds], int)

    alike_rooms: dict[tuple[float, bytes], list[int]] = {}
    for room, allowed in enumerate(rules.allowed[:, first_items]):
        alike_rooms.setdefault((capacities[room], allowed.tobytes()), []).append(room)
    classes = list(alike_rooms.values())
    first_rooms = np.array([rooms[0] for rooms in classes], int)
    problem = RoomsProblem(
        cases=cases.select(first_items),
        counts=np.array([len(items) for items in kinds], int),
        rooms=np.array([len(rooms) for rooms in classes], int),
        tops=tops[first_rooms],
        capacities=capacities[first_rooms],
        allowed=rules.allowed[np.ix_(first_rooms, first_items)],
    )
    return problem, kinds, classes


def _by_room(
    found: search.BestAssignment, kinds: list[list[int]], classes: list[list[int]], timetable: Timetable
) -> list[tuple[Array, SureFigures]]:
    """Return each room's items and figures.

    Among rooms that are alike, the earlier get the lists that are worth more. Among cases that are alike, those
    higher on the waiting list get the earlier rooms.
    """

    def time_of(room: int) -> tuple[datetime.date, int]:
        return timetable.rows[room].date or datetime.date.min, room

    free_rooms = [iter(sorted(rooms, key=time_of)) for rooms in classes]
    by_value = sorted(found.lists, key=lambda entry: -entry[1].low)
    lists = {next(free_rooms[each.room_class]): (each, figures) for each, figures in by_value}
    free_items = [iter(items) for items in kinds]
    result = [(np.zeros(0, int), SureFigures(0.0, 0.0, ListRisk(0.0, 0.0)))] * len(timetable.rows)
    for room in sorted(lists, key=time_of):
        each, figures = lists[room]
        result[room] = np.sort([next(free_items[kind]) for kind in each.cases]), figures
    return result


def _with_place(name: str, place: str) -> str:
    return f"{quoted(name)} ({place})" if place else quoted(name)


def _described(row: TimetableRow) -> str:
    return f"{printable(row.room)} on {row.date}" if row.date else printable(row.room)


def _reason(cases: BookingProblem, item: int) -> str:
    if cases.rewards[item] > 0:
        return NO_TIME
    return "pays less than its overtime costs" if cases.excess[item] and cases.rate else "pays nothing"


def _notes(instance: Instance, status: str, why_halted: str) -> list[str]:
    notes = []
    if status == "stopped" and why_halted:
        notes.append(f"{why_halted} The search was cut short, so a better assignment may exist.")
    elif status == "stopped":
        notes.append("The search ended before it had a proof. Give it max_seconds (--max-seconds S) to go on longer.")
    if not instance.overtime_rate and instance.max_overrun is None:
        notes.append(
            "A long overrun costs no more than a short one, so one room may be given all that is left. "
            "To make its length count, set overtime_rate (--overtime-rate R)."
        )
    if instance.max_risk is not None:
        notes.append("max_risk has no effect here, since every booked case is started; max_overrun limits each room.")
    return notes
