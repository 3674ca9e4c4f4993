"""A sheet as an Excel workbook or as a CSV file. Users' text never becomes a formula in either."""

from __future__ import annotations

import csv
import datetime
import io
import math
import re
from itertools import pairwise

from openpyxl import Workbook
from openpyxl.cell import Cell
from openpyxl.styles import DEFAULT_FONT, Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.pagebreak import Break
from openpyxl.worksheet.worksheet import Worksheet

from planners.booking.sheets import tables
from planners.booking.sheets.contents import Sheet
from planners.booking.sheets.tables import SheetCell, SheetTable
from skp_env.base.errors import printable

_UNSAFE_CHARACTERS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
"""A workbook cannot hold most of these, and the others could drive a terminal that shows the CSV file."""

_SIGNED_NUMBER = re.compile(r"[-+][0-9]+([.,][0-9]+)?")

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,8})(\.[0-9]{0,4}[1-9])?")
"""A spreadsheet shows such a number just as it is written. One with a leading zero or many digits it does not."""

_WIDEST_COLUMN = 40
"""Longer text wraps. Wider columns would make the print smaller."""

_LINE_HEIGHT = 15
"""The height of a line of text, in points."""

_HEADER_FONT = Font(DEFAULT_FONT.name, DEFAULT_FONT.size, bold=True)
_HEADER_FILL = PatternFill("solid", fgColor="DCE6F1")
_BETWEEN_ROOMS = Border(top=Side("thin", color="000000"))
_BETWEEN_ROWS = Border(top=Side("hair", color="999999"))
_WRAPPED = Alignment(horizontal="left", vertical="top", wrap_text=True)


def as_csv(sheet: Sheet) -> bytes:
    """Return one table with a row for each case."""
    table = tables.all_cases(sheet)
    file = io.StringIO()
    # All text is quoted, or a spreadsheet that splits at semicolons would find a formula inside a name.
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_csv_cell, table.headers))
    writer.writerows(map(_csv_cell, row) for row in table.rows)
    text = file.getvalue()
    # Without the byte order mark, Excel would misread every letter beyond ASCII.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def as_workbook(sheet: Sheet) -> bytes:
    """Return a workbook with a tab each for the booked cases, the rooms, and the cases that are not booked."""
    workbook = Workbook()
    workbook.remove(workbook.active)
    workbook.properties.title = sheet.title
    workbook.properties.creator = "skp book"
    needless = {"date"} if not sheet.dates else set()
    if not sheet.has_rooms:
        needless.add("room")
    tabs = {
        "Cases": _without(tables.booked_cases(sheet), needless),
        "Rooms": _without(tables.rooms(sheet), needless),
        "Not booked": tables.unbooked_cases(sheet),
    }
    for name, table in tabs.items():
        tab = workbook.create_sheet(name)
        _fill(tab, table, names=[sheet.name_header, "room"])
        _prepare_for_print(tab, f"{sheet.title}: {name.lower()}")

    # Each day begins on a new page. A break follows the row with its number, and the header is row 1.
    dates = [room.booked.date for room in sheet.rooms for _ in room.cases]
    for row, (date, next_date) in enumerate(pairwise(dates), 2):
        if date != next_date:
            workbook["Cases"].row_breaks.append(Break(row))
    for row, note in enumerate([sheet.summary, *sheet.notes], len(sheet.rooms) + 3):
        workbook["Rooms"].cell(row, 1, note)

    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()


def _safe(text: str) -> str:
    return _UNSAFE_CHARACTERS.sub(lambda match: printable(match[0]), text.replace("\r\n", "\n"))


def _csv_cell(value: SheetCell) -> str | float:
    if isinstance(value, datetime.time):
        return f"{value:%H:%M}"
    if isinstance(value, float | int):
        return value
    text = "" if value is None else _safe(str(value))
    is_like_a_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _SIGNED_NUMBER.fullmatch(text)
    return "'" + text if is_like_a_formula and len(text) > 1 else text


def _without(table: SheetTable, headers: set[str]) -> SheetTable:
    """Return a table without some of its columns."""
    kept = [position for position, header in enumerate(table.headers) if header not in headers]
    rows = [[row[position] for position in kept] for row in table.rows]
    return SheetTable([table.headers[position] for position in kept], rows, table.first_rows)


def _fill(tab: Worksheet, table: SheetTable, names: list[str]) -> None:
    """Write a table from the first cell on. The columns with a header in `names` are text, even if all are digits."""
    for position, header in enumerate(table.headers):
        values = [row[position] for row in table.rows]
        if header not in names:
            values = _numbers_if_all_are(values)
        top = tab.cell(1, position + 1)
        _put(top, header)
        top.font = _HEADER_FONT
        top.fill = _HEADER_FILL
        for row, value in enumerate(values):
            cell = tab.cell(row + 2, position + 1)
            _put(cell, value)
            cell.border = _BETWEEN_ROOMS if row in table.first_rows else _BETWEEN_ROWS
            if header == tables.LATE:
                cell.number_format = "0.0%"
        tab.column_dimensions[get_column_letter(position + 1)].width = _width(header, values)
    tab.row_dimensions[1].height = 2.2 * _LINE_HEIGHT
    tab.freeze_panes = "A2"
    tab.auto_filter.ref = tab.dimensions


def _numbers_if_all_are(values: list[SheetCell]) -> list[SheetCell]:
    """Turn a column of the user's text into numbers if none would look different, so that it sorts and adds up."""
    if all(isinstance(value, str) and (not value or _PLAIN_NUMBER.fullmatch(value)) for value in values):
        return [float(str(value)) if value else None for value in values]
    return values


def _put(cell: Cell, value: SheetCell) -> None:
    cell.alignment = _WRAPPED
    if isinstance(value, str):
        if value:
            cell.value = _safe(value)
            # openpyxl takes '=…' for a formula, and '#N/A' for an error.
            cell.data_type = "s"
        cell.number_format = "@"
        return
    cell.value = value
    if isinstance(value, datetime.date):
        cell.number_format = "ddd yyyy-mm-dd"
    elif isinstance(value, datetime.time):
        cell.number_format = "hh:mm"


def _width(header: str, values: list[SheetCell]) -> float:
    """Return a width in characters that holds every value, and the header in two lines beside its filter's button."""
    longest_word = max(map(len, header.split()), default=0)
    lengths = [max(longest_word, math.ceil(0.6 * len(header))) + 2]
    for value in values:
        weekday = "Mon " if isinstance(value, datetime.date) else ""
        lengths += map(len, f"{weekday}{value or ''}".splitlines())
    return min(1.1 * max(lengths), _WIDEST_COLUMN) + 2


def _prepare_for_print(tab: Worksheet, title: str) -> None:
    """Fit the columns on the width of a page, and repeat the header on each page."""
    tab.page_setup.orientation = "landscape"
    tab.page_setup.fitToHeight = 0
    tab.sheet_properties.pageSetUpPr.fitToPage = True
    tab.page_margins.left = tab.page_margins.right = 0.5
    tab.print_title_rows = "1:1"
    tab.oddHeader.left.text = title
    tab.oddFooter.right.text = "Page &P of &N"
