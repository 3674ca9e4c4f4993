"""Writing a sheet in the format that its file's name asks for."""

from __future__ import annotations

import datetime
import os
from pathlib import Path

from planners.booking.booked_list import Booking
from planners.booking.rooms.assignment import Assignment
from planners.booking.sheets.contents import Sheet
from skp_env import InputError, Instance
from skp_env.base.errors import printable
from skp_env.base.files import atomic_write
from skp_env.formats.timetable import time_of_day

_ENDINGS = ".xlsx", ".csv", ".html"

_REFUSED = {
    ".xls": "Name it .xlsx, which Excel opens",
    ".ods": "Name it .xlsx, which LibreOffice opens",
    ".pdf": "Name it .html, and print that page from a browser",
}
"""Endings that a user may well try, with what to do instead. A file of another format under them would not open."""


def names_a_sheet(path: str | os.PathLike[str]) -> bool:
    """Return whether a file's ending is that of a sheet. One that suggests a sheet of another format is refused."""
    ending = Path(path).suffix.lower()
    if ending in _REFUSED:
        raise InputError(f"{printable(os.fspath(path))}: a sheet cannot be written as {ending}. {_REFUSED[ending]}")
    return ending in _ENDINGS


def write_sheet(
    result: Booking | Assignment,
    instance: Instance,
    path: str | os.PathLike[str],
    *,
    begin: datetime.time | str | None = None,
) -> None:
    """Write the sheet to hand out, with a row for each case. A failure leaves the old file whole.

    Args:
        result: What `book` returned.
        instance: What `book` was given. The columns of the list that it was loaded with are carried into the sheet.
        path: A name that ends in .xlsx, .csv or .html.
        begin: When the rooms that have no begin of their own start, as in "08:00". Starts are then times of day.
    """
    if not names_a_sheet(path):
        raise InputError(f"{printable(os.fspath(path))}: the name of a sheet ends in .xlsx, .csv or .html")
    save(Sheet.of(result, instance, time_of_day(begin) if isinstance(begin, str) else begin), path)


def save(sheet: Sheet, path: str | os.PathLike[str]) -> None:
    """Write a sheet to a path for which `names_a_sheet` holds. Each format loads its libraries only when asked for."""
    ending = Path(path).suffix.lower()
    if ending == ".html":
        from planners.booking.sheets.page import as_page

        data = as_page(sheet)
    else:
        from planners.booking.sheets.spreadsheets import as_csv, as_workbook

        data = as_csv(sheet) if ending == ".csv" else as_workbook(sheet)
    with atomic_write(path) as file:
        file.write(data)
