"""What `skp book` prints: a single list or the lists of several rooms, as text or as JSON."""

import datetime
from typing import Any

from planners.booking import Assignment, BookedRoom, Booking, Start
from planners.booking.clock import RoomClock, one_minute
from planners.booking.rooms.assignment import capacities_of
from planners.booking.sheets.contents import Sheet, SheetRoom
from planners.bounds_text import down, up
from planners.cli.output import figures, wording
from planners.cli.output.terminal import columns
from skp_env import Instance
from skp_env.base.errors import printable
from skp_env.formats.columns.records import some
from skp_env.formats.timetable import Timetable

_MOST_NAMED = 12
"""Beside a sheet, which has them all, this many cases are named for each reason for not being booked."""

_LEAST_CHANCE = 0.001
"""In the table of rooms, a smaller chance of running late is not written out."""


def json_fields(result: Booking | Assignment) -> dict[str, Any]:
    """Return the object that --json prints. docs/reference/book.md describes its keys."""
    guarantee = {"value": result.value, "upper": result.upper, "status": result.status}
    if isinstance(result, Booking):
        return {"items": result.items, **guarantee, **_risk_and_starts(result)}
    rooms = []
    for room in result.rooms:
        date = room.date.isoformat() if room.date else None
        rooms.append({"room": room.room, "date": date, "items": room.items, "value": room.value})
        rooms[-1] |= _risk_and_starts(room)
    return {**guarantee, "unbooked": result.unbooked, "reasons": result.reasons, "rooms": rooms}


def rooms_in_words(timetable: Timetable, instance: Instance) -> str:
    """Say how many rooms there are, how large, and on which days."""
    capacities = capacities_of(timetable, instance)
    text = "1 room" if len(capacities) == 1 else f"{len(capacities):,} rooms"
    text += f" of {wording.span(min(capacities), max(capacities))} {printable(instance.unit or '')}".rstrip()
    dates = sorted({row.date for row in timetable.rows if row.date})
    if len(dates) > 1:
        return f"{text} from {dates[0]} to {dates[-1]}"
    return f"{text} on {dates[0]}" if dates else text


def report_of_list(booking: Booking, instance: Instance, begin: datetime.time | None) -> str:
    """Return the text for a reader: the items in order, the list's figures, and any notes."""
    clock = RoomClock(begin, one_minute(instance.unit) or 1.0)
    rows = [
        ["Booked", f"{len(booking.items):,} of {len(instance.items):,} items"],
        ["Expected value", figures.number(booking.value)],
        ["Chance of overrunning", _chance(booking.overrun)],
        ["Mean overtime", figures.size(booking.overtime, instance, 3)],
        ["Guarantee", _guarantee(booking, "list")],
    ]
    return _paragraphs(_table_of_starts(booking.starts, clock), columns(rows, left=2), _notes(booking, instance))


def report_of_rooms(assignment: Assignment, sheet: Sheet, instance: Instance, with_cases: bool) -> str:
    """Return the text for a reader: the rooms, the cases that are not booked, the figures, and any notes.

    Args:
        with_cases: Whether to list each room's cases too. That is needless if a sheet is written.
    """
    lists = []
    if with_cases:
        for room in sheet.rooms:
            if room.cases:
                lists.append(f"{_heading(room)}\n{_table_of_starts(room.booked.starts, room.clock)}")

    by_reason: dict[str, list[str]] = {}
    for name, reason in assignment.reasons.items():
        by_reason.setdefault(reason, []).append(printable(name))
    most_named = len(assignment.unbooked) if with_cases else _MOST_NAMED
    unbooked = [f"Not booked, {reason}: {some(names, most_named)}" for reason, names in by_reason.items()]

    count = len(instance.items)
    rows = [
        ["Booked", f"{count - len(assignment.unbooked):,} of {count:,} cases"],
        ["Expected value", figures.number(assignment.value)],
        ["Mean overtime, all rooms", figures.size(sum(room.overtime for room in assignment.rooms), instance, 3)],
        ["Guarantee", _guarantee(assignment, "assignment")],
    ]
    return _paragraphs(
        *lists, _table_of_rooms(sheet), "\n".join(unbooked), columns(rows, left=2), _notes(assignment, instance)
    )


def _paragraphs(*texts: str) -> str:
    return "\n\n".join(text for text in texts if text)


def _risk_and_starts(booked: Booking | BookedRoom) -> dict[str, Any]:
    starts = [start._asdict() for start in booked.starts]
    return {"overrun": booked.overrun, "overtime": booked.overtime, "starts": starts}


def _table_of_starts(starts: list[Start], clock: RoomClock) -> str:
    """Return a table with a row for each booked item, or the empty string if there is none."""
    rows = [[printable(start.item), clock.text(start.median), clock.text(start.p90)] for start in starts]
    return columns([["in this order", "median start", "nine in ten by"], *rows]) if rows else ""


def _heading(room: SheetRoom) -> str:
    booked = room.booked
    parts = [room.title, f"{booked.date:%a} {booked.date}" if booked.date else "", *booked.details.values()]
    return printable(", ".join(part for part in parts if part))


def _table_of_rooms(sheet: Sheet) -> str:
    rows = [["room", "cases", "expected end", "chance of running late"]]
    for room in sheet.rooms:
        overrun = room.booked.overrun
        chance = f"<{_LEAST_CHANCE:.1%}" if 0 < overrun < _LEAST_CHANCE else figures.chance(overrun)
        end = room.clock.text(room.mean_end)
        if room.clock.begin is None:
            end = f"{end} {printable(sheet.unit)}".rstrip()
        rows.append([_heading(room), f"{len(room.cases):,}", end, chance])
    return columns(rows)


def _chance(overrun: float) -> str:
    text = figures.chance(overrun)
    if text == "0%" and overrun > 0:
        # Elsewhere so small a chance is rounding noise. Here it is a bound, which the user's limit may be about.
        return f"{100 * overrun:.2g}%"
    return text


def _guarantee(result: Booking | Assignment, noun: str) -> str:
    if result.status == "exact":
        return f"no {noun} is better"
    return f"{down(result.value)} ≤ this {noun} ≤ the best {noun} ≤ {up(result.upper)}"


def _notes(result: Booking | Assignment, instance: Instance) -> str:
    notes = [result.note] if result.note else []
    if instance.items[0].is_forecast:
        notes.append("These figures hold for the forecast, with cases that do not affect each other.")
    elif any(item.logged_rows for item in instance.items):
        notes.append("These figures hold for the log's own rows, with items that do not affect each other.")
    return "\n".join(notes)
