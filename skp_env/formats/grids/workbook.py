"""The sheets of an .xlsx workbook as grids."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import lru_cache, partial
from typing import Any

from skp_env.base.errors import InputError, printable, quoted, suggestion
from skp_env.formats.grids.grid import Cell, Grid, Rows, to_cell
from skp_env.formats.parsing import limits

SIGNATURE = b"PK\x03\x04"
_SHEET_ROWS = 1 << 20
_DAY = 86_400
_LOCAL = (
    dict.fromkeys([27, 28, 29, 30, 31, 36, 50, 51, 52, 53, 54, 57, 58, 71, 72, 73, 74, 77, 81], "date")
    | dict.fromkeys([32, 33, 75, 76, 78, 79, 80], "time")
    | dict.fromkeys([34, 35, 55, 56], "either")
)
"""The built-in number formats of East Asian and Thai Excel, which openpyxl calls General."""


@contextmanager
def _damage() -> Iterator[None]:
    """openpyxl has no error of its own: a damaged file raises whatever its parsers happen to meet."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"it is damaged, or is not an .xlsx workbook ({printable(error)[:200]})") from error


@contextmanager
def grids(data: bytes, sheet: str | None) -> Iterator[list[Grid]]:
    """The chosen sheet, or else every sheet."""
    import openpyxl

    with warnings.catch_warnings():
        # Its warnings are about styles and extensions, or about a bad date, which becomes an error cell.
        warnings.filterwarnings("ignore", module="openpyxl")
        with _damage():
            _check_archive(data)
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        # Times are to stay numbers: as dates, 59.5 and 60.5 days would both be 28 February 1900.
        book._date_formats = set()
        with closing(book):
            yield [Grid(partial(_rows, page), sheet=page.title) for page in _chosen(book.worksheets, sheet)]


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names, size = archive.namelist(), sum(member.file_size for member in archive.infolist())
    if "plan.json" in names:
        raise InputError("it is a plan, not an instance")
    if "content.xml" in names:
        raise InputError("it is an OpenDocument file; save it as .xlsx or CSV")
    if size > limits.MOST_UNPACKED_BYTES:
        raise InputError(f"it unpacks to more than {limits.MOST_UNPACKED_BYTES >> 20} MB, which is the limit")


def _chosen(pages: list[Any], sheet: str | None) -> list[Any]:
    if not pages:
        raise InputError("it has no sheet")
    if sheet is None:
        return pages
    titles = [str(page.title) for page in pages]
    known = {str(k): page for k, page in enumerate(pages, 1)} | {str(page.title).casefold(): page for page in pages}
    if sheet.casefold() not in known:
        hint = suggestion(sheet, titles) or f" It has {', '.join(map(quoted, titles[:20]))}."
        raise InputError(f"--sheet {quoted(sheet)} is not among its sheets.{hint}")
    return [known[sheet.casefold()]]


def _rows(page: Any) -> Rows:
    # Some programs state too small a range, and openpyxl would then drop the rest.
    page.reset_dimensions()
    cells, epoch = 0, page.parent.epoch
    with _damage():
        for number, row in enumerate(page.iter_rows(), 1):
            cells += len(row)
            limits.within(number, _SHEET_ROWS, "rows in a sheet")
            limits.within(cells, limits.MOST_SHEET_CELLS, "cells in a sheet")
            yield number, [_cell(cell, epoch) for cell in row]


def _cell(cell: Any, epoch: datetime.datetime) -> Cell:
    value = cell.value
    if isinstance(value, datetime.time):
        return _duration(
            datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min, cell.number_format
        )
    if isinstance(value, datetime.timedelta):
        return _duration(value, cell.number_format)
    if cell.data_type != "n" or value is None or not cell.has_style:
        return to_cell(value)
    built_in = cell.style_array.numFmtId
    kind = _kind(cell.number_format, built_in)
    if kind is None:
        return to_cell(value)
    from openpyxl.utils.datetime import from_excel

    try:
        if kind == "time" or (kind == "either" and value < 1):
            return _duration(datetime.timedelta(days=value), cell.number_format)
        moment = from_excel(value, epoch)
    except (OverflowError, ValueError):
        return "#VALUE!"
    return to_cell(moment) if value >= 1 or value < 0 else datetime.timedelta(seconds=round(value * _DAY, 3))


@lru_cache(maxsize=256)
def _kind(number_format: str, built_in: int) -> str | None:
    """Whether a number is shown as a 'date' or a 'time'; 'either' if that depends on the reader's country."""
    from openpyxl.styles.numbers import is_date_format

    if number_format == "General" and built_in in _LOCAL:
        return _LOCAL[built_in]
    if not is_date_format(number_format):
        return None
    letters = _shown(number_format)
    return "date" if letters & set("dy") or not (letters & set("hs") or "[" in letters) else "time"


def _duration(length: datetime.timedelta, number_format: str) -> Cell:
    seconds, shown = round(length.total_seconds(), 3), _shown(number_format)
    # Typing 12:30 gives twelve and a half hours, shown as h:mm, whatever was meant; 25:30 is shown as 25:30:00.
    # A format that spells its units out, and so has no colon, leaves no such doubt.
    if {"h", ":"} <= shown and ("s" not in shown or seconds >= _DAY) and seconds % 60 == 0 and seconds > 0:
        return f"{seconds // 3600:.0f}:{seconds % 3600 // 60:02.0f}"
    return datetime.timedelta(seconds=seconds)


@lru_cache(maxsize=256)
def _shown(number_format: str) -> frozenset[str]:
    """The letters of a number format, without its literal text, colours and locale."""
    return frozenset(re.sub(r'"[^"]*"|\\.|\[(?![hms]+\])[^\]]*\]', "", number_format.lower()))
