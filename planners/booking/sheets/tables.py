"""A sheet as tables of cells, for the workbook and the CSV file."""

from __future__ import annotations

import datetime
import math
from typing import NamedTuple

from planners.booking.sheets.contents import Sheet, SheetRoom
from planners.bounds_text import plain_number

LATE = "chance of running late"
"""The header of the column whose numbers are chances."""

SheetCell = str | float | datetime.date | datetime.time | None


class SheetTable(NamedTuple):
    """Rows of cells under distinct headers. `first_rows` holds the positions of the rows at which a room begins."""

    headers: list[str]
    rows: list[list[SheetCell]]
    first_rows: frozenset[int] = frozenset()


def booked_cases(sheet: Sheet) -> SheetTable:
    """Return a row for each booked case."""
    # A column that both files have, as for `match`, is shown once.
    own_headers = {header.casefold() for header in sheet.own_headers}
    details = [header for header in sheet.rooms[0].booked.details if header.casefold() not in own_headers]
    unit = _unit_of_times(sheet)
    headers = ["date", "room", "order", sheet.name_header, f"median start{unit}", f"90th percentile start{unit}"]
    rows: list[list[SheetCell]] = []
    first_rows = set()
    for room in sheet.rooms:
        booked = room.booked
        first_rows.add(len(rows))
        for place, case in enumerate(room.cases, 1):
            starts = [_time(sheet, room, case.start.median), _time(sheet, room, case.start.p90)]
            of_room = [booked.details[header] for header in details]
            rows.append([booked.date, booked.room, place, case.name, *starts, *case.cells, *of_room])
    return SheetTable(_distinct([*headers, *sheet.own_headers, *details]), rows, frozenset(first_rows))


def rooms(sheet: Sheet) -> SheetTable:
    """Return a row for each room, also for one that stays empty."""
    unit = _unit_of_times(sheet)
    headers = ["date", "room", "cases", f"begins{unit}", f"closes{unit}", f"expected end{unit}"]
    headers += [f"90th percentile end{unit}", LATE, f"mean overtime ({sheet.unit})" if sheet.unit else "mean overtime"]
    rows: list[list[SheetCell]] = []
    for room in sheet.rooms:
        booked = room.booked
        times = [_time(sheet, room, time) for time in (0, booked.capacity, room.mean_end, room.end.p90)]
        risks = [_chance(room), _overtime(room)]
        rows.append([booked.date, booked.room, len(room.cases), *times, *risks, *booked.details.values()])
    return SheetTable(_distinct([*headers, *sheet.rooms[0].booked.details]), rows)


def unbooked_cases(sheet: Sheet) -> SheetTable:
    """Return a row for each case that is not booked."""
    rows: list[list[SheetCell]] = [[case.name, case.reason, *case.cells] for case in sheet.unbooked]
    return SheetTable(_distinct([sheet.name_header, "not booked because", *sheet.own_headers]), rows)


def all_cases(sheet: Sheet) -> SheetTable:
    """Return the whole sheet as one table: the booked cases with their rooms' figures, and then the others."""
    booked = booked_cases(sheet)
    figures: list[list[SheetCell]] = []
    for room in sheet.rooms:
        figures += [[_time(sheet, room, room.mean_end), _chance(room), None]] * len(room.cases)
    rows = [[*row, *of_room] for row, of_room in zip(booked.rows, figures, strict=True)]
    for case in sheet.unbooked:
        row: list[SheetCell] = [None, None, None, case.name, None, None, *case.cells]
        padding = [None] * (len(booked.headers) - len(row))
        rows.append([*row, *padding, None, None, case.reason])
    headers = [*booked.headers, f"room's expected end{_unit_of_times(sheet)}", LATE, "not booked because"]
    return SheetTable(_distinct(headers), rows)


def _chance(room: SheetRoom) -> float:
    return round(room.booked.overrun, 4)


def _overtime(room: SheetRoom) -> float:
    """Return the mean overtime, to the fourth digit of the capacity."""
    return round(room.booked.overtime, 3 - math.floor(math.log10(room.booked.capacity)))


def _unit_of_times(sheet: Sheet) -> str:
    """Return what follows the header of a column of times. Times of day need nothing."""
    return f" ({sheet.unit})" if sheet.unit and not sheet.has_clocks else ""


def _time(sheet: Sheet, room: SheetRoom, time: float) -> SheetCell:
    if sheet.has_clocks and room.clock.begin is None:
        return f"after {plain_number(time)} {sheet.unit}"
    return room.clock.cell(time)


def _distinct(headers: list[str]) -> list[str]:
    """Number the headers that repeat an earlier one, as the waiting list's own 'date' would."""
    seen = set()
    result = []
    for header in headers:
        name = header
        copy = 1
        while name.casefold() in seen:
            copy += 1
            name = f"{header} ({copy})"
        seen.add(name.casefold())
        result.append(name)
    return result
