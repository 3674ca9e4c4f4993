"""Which case may go into which room, and which cases have to be booked."""

from __future__ import annotations

import datetime
from dataclasses import dataclass

import numpy as np

from planners.booking.problem import BookingProblem, tail_sums
from planners.booking.waiting import DUE, EARLIEST, WaitingList
from planners.bounds_text import up
from skp_env import InputError
from skp_env.base.arrays import Array
from skp_env.base.errors import printable, quoted, suggestion
from skp_env.formats.columns import names
from skp_env.formats.timetable import Timetable, find_column


@dataclass(frozen=True)
class RoomRules:
    """The rules of one waiting list and one timetable.

    Attributes:
        allowed: [rooms, items] Whether the case matches the room, keeps to its dates there, and fits by itself.
        must: [items] Whether the case has to be booked.
        barred: For each case that no room allows, the reason, in words for the user.
        notes: Sentences for the user on what was not used, and on cases that are overdue.
    """

    allowed: Array
    must: Array
    barred: dict[int, str]
    notes: list[str]


def room_rules(
    cases: BookingProblem,
    case_names: tuple[str, ...],
    waiting: WaitingList,
    timetable: Timetable,
    tops: Array,
    match: list[str],
    date_order: str | None,
) -> RoomRules:
    """Work out the rules.

    Args:
        cases: The items and the stakes, with the musts that the user named.
        tops: [rooms] The largest total that fits each room, in steps.
        match: The headers of the columns in which a case and its room must agree.

    Raises:
        InputError: If a cell cannot be read, or if a case that has to be booked has no room.
    """
    matches = np.ones((len(tops), cases.count), bool)
    for header in match:
        matches &= _agreement(waiting, timetable, header)
    overruns = _overruns_alone(cases, tops)
    fits = cases.allows(overruns)
    must = cases.must | waiting.musts()
    in_time = np.ones_like(matches)
    notes = []

    dates = [row.date for row in timetable.rows if row.date]
    earliest: list[datetime.date | None] = [None] * cases.count
    due = earliest
    if dates:
        earliest, due = waiting.dates(date_order)
        days = _day_numbers(list(dates), 0)[:, None]
        due_days = _day_numbers(due, np.inf)
        in_time = days >= _day_numbers(earliest, -np.inf)
        is_overdue = due_days < days.min()
        first_days = np.where(matches & fits & in_time, days, np.inf).min(axis=0)
        in_time &= days <= np.where(is_overdue, first_days, due_days)
        must |= due_days <= days.max()
        if is_overdue.any():
            count = np.count_nonzero(is_overdue)
            which = "One case was" if count == 1 else f"{count:,} cases were"
            notes.append(
                f"{which} due before {min(dates)}. Such a case is booked on the first day that has a room for it."
            )
    elif unused := [headers[0] for headers in (DUE, EARLIEST) if waiting.position(headers) is not None]:
        columns = "the column {!r} is" if len(unused) == 1 else "the columns {!r} and {!r} are"
        notes.append(f"The rooms have no dates, so {columns.format(*unused)} not used.")

    allowed = matches & in_time & fits
    barred = {}
    for item in np.flatnonzero(~allowed.any(axis=0)).tolist():
        open_rooms = matches[:, item] & in_time[:, item]
        if not matches[:, item].any():
            barred[item] = f"matches no room ({_values(waiting, item, match)})"
            remedy = "add such a room to the timetable, or empty the case's cell"
        elif not open_rooms.any():
            limits = [("earliest", earliest[item]), ("due", due[item])]
            within = ", ".join(f"{word} {date}" for word, date in limits if date)
            barred[item] = f"matches no room within its dates ({within})"
            remedy = "change a date, or add a room to the timetable"
        else:
            barred[item] = "too long for any room that it matches" if match or dates else "too long for any room"
            remedy = "give a room more capacity"
            if cases.limit > 0:
                least = up(overruns[open_rooms, item].min() * (1 - 1e-12), 4)
                remedy = f"by itself it overruns with a chance of {least}, so raise --max-overrun to that, or {remedy}"
        if must[item]:
            verb = "is " if open_rooms.any() else ""
            case = f"{waiting.where(item)}case {quoted(case_names[item])}"
            raise InputError(f"{case} has to be booked, but {verb}{barred[item]}; {remedy}")
    return RoomRules(allowed, must, barred, notes)


def _day_numbers(dates: list[datetime.date | None], missing: float) -> Array:
    return np.array([date.toordinal() if date else missing for date in dates], float)


def _overruns_alone(cases: BookingProblem, tops: Array) -> Array:
    """Return [rooms, items] the chance that the case overruns the room by itself."""
    by_item = [tail_sums(chances)[np.searchsorted(sizes, tops, "right")] for sizes, chances in cases.distributions()]
    return np.array(by_item).T


def _agreement(waiting: WaitingList, timetable: Timetable, header: str) -> Array:
    """Return [rooms, items] whether the two have the same value under a header, or either has none."""
    flag = f"--match {printable(header)}"
    if not timetable.headers:
        raise InputError(f"{flag} needs a timetable with that column; give --rooms FILE in place of a number")
    if not waiting.headers:
        raise InputError(f"{flag} needs a waiting list with that column; give it with --items FILE")
    values = []
    room_cells = [row.cells for row in timetable.rows]
    for table, rows in (timetable, room_cells), (waiting, waiting.cells):
        place = f"{table.source}: {table.header_place}"
        try:
            position = find_column(table.headers, [header])
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if position is None:
            hint = suggestion(header, table.headers) or f" It has {', '.join(map(quoted, table.headers[:20]))}."
            raise InputError(f"{place}: there is no column {quoted(header)} for --match.{hint}")
        values.append([names.folded(names.clean(row[position])) for row in rows])
    codes = {value: code for code, value in enumerate(dict.fromkeys(["", *values[0], *values[1]]))}
    of_rooms = np.array([codes[value] for value in values[0]])[:, None]
    of_cases = np.array([codes[value] for value in values[1]])
    return (of_rooms == of_cases) | (of_rooms == 0) | (of_cases == 0)


def _values(waiting: WaitingList, item: int, match: list[str]) -> str:
    """Word what a case has in the columns to match, as in "service 'Eye'"."""
    positions = [position for header in match if (position := waiting.position([header])) is not None]
    cells = waiting.cells[item]
    return ", ".join(f"{printable(waiting.headers[k])} {quoted(cells[k])}" for k in positions if cells[k])
