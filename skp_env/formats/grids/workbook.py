"""Reading the sheets of an .xlsx workbook as grids."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import lru_cache, partial
from itertools import repeat
from typing import Any

from skp_env.base.errors import InputError, printable, quoted, suggestion
from skp_env.formats.grids.grid import UNCOMPUTED, Cell, CellGrid, NumberedRows, to_cell
from skp_env.formats.parsing import limits

SIGNATURE = b"PK\x03\x04"
"""Every workbook begins with these bytes, since it is a zip archive."""

_MOST_SHEET_ROWS = 1 << 20
_SECONDS_IN_DAY = 86_400
_CHUNK_BYTES = 1 << 20

_LOCAL_FORMATS = (
    dict.fromkeys([27, 28, 29, 30, 31, 36, 50, 51, 52, 53, 54, 57, 58, 71, 72, 73, 74, 77, 81], "date")
    | dict.fromkeys([32, 33, 75, 76, 78, 79, 80], "time")
    | dict.fromkeys([34, 35, 55, 56], "either")
)
"""What the built-in number formats of East Asian and Thai Excel show. openpyxl calls them all General."""

_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")
_FORMULA = re.compile(rb"[<:]f[ >]")
_TO_BE_COMPUTED = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](?:1|true)""")


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """Turn any failure into an InputError. openpyxl has no error of its own for a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"it is damaged, or is not an .xlsx workbook ({printable(error)[:200]})") from error


@contextmanager
def grids(data: bytes, sheet: str | None) -> Iterator[list[CellGrid]]:
    """Open a workbook, and give a grid for the chosen sheet, or else for every sheet."""
    from openpyxl import load_workbook
    from openpyxl.reader.excel import ExcelReader

    with warnings.catch_warnings(), ExitStack() as open_books:
        # openpyxl warns about styles and extensions, or about a bad date, which becomes an error cell.
        warnings.filterwarnings("ignore", module="openpyxl")
        with _refusing_damage():
            _check_archive(data)
            reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            reader.read()
            book = open_books.enter_context(closing(reader.wb))
            _restore_escapes(reader)
            formulas = None
            if _may_lack_results(reader):
                # openpyxl shows either results or formulas, so the formulas take a second copy of the workbook.
                formulas = load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
                open_books.callback(formulas.close)
        # Times are to stay numbers: as dates, 59.5 and 60.5 days would both be 28 February 1900.
        book._date_formats = set()
        pages = _chosen_sheets(reader, sheet)
        yield [CellGrid(partial(_rows, page, formulas), sheet=page.title) for page in pages]


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        size = sum(member.file_size for member in archive.infolist())
    if "plan.json" in names:
        raise InputError("it is a plan, not an instance")
    if "content.xml" in names:
        raise InputError("it is an OpenDocument file; save it as .xlsx or CSV")
    if size > limits.MOST_UNPACKED_BYTES:
        raise InputError(f"it unpacks to more than {limits.MOST_UNPACKED_BYTES >> 20} MB, which is the limit")


def _contains(archive: zipfile.ZipFile, member: str, pattern: re.Pattern[bytes]) -> bool:
    """Whether a short pattern occurs in a member of the archive, which is unpacked a piece at a time."""
    overlap = b""
    with archive.open(member) as file:
        while chunk := file.read(_CHUNK_BYTES):
            if pattern.search(overlap + chunk):
                return True
            overlap = chunk[-100:]
    return False


def _may_lack_results(reader: Any) -> bool:
    """Whether the workbook has formulas and asks to be computed on opening, as one written by a library does."""
    # openpyxl's own `fullCalcOnLoad` is true also where the file does not say so.
    if not _contains(reader.archive, reader.parser.workbook_part_name, _TO_BE_COMPUTED):
        return False
    members = [relation.target for _, relation in reader.parser.find_sheets() if relation.target in reader.valid_files]
    return any(_contains(reader.archive, member, _FORMULA) for member in members)


def _restore_escapes(reader: Any) -> None:
    """Read the shared texts again if any has an escaped underscore.

    A workbook writes a control character as _x000D_, and that very text as _x005F_x000D_. openpyxl makes them alike.
    """
    from openpyxl.cell.text import Text
    from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS
    from openpyxl.xml.functions import iterparse

    part = reader.package.find(SHARED_STRINGS)
    if part is None or not _contains(reader.archive, part.PartName[1:], re.compile(b"x005F_")):
        return
    reader.shared_strings.clear()
    with reader.archive.open(part.PartName[1:]) as file:
        for _, node in iterparse(file):
            if node.tag == f"{{{SHEET_MAIN_NS}}}si":
                reader.shared_strings.append(Text.from_tree(node).content)
                node.clear()


def _unescaped(text: str) -> str:
    plain = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    # A character beyond 16 bits is written as two escapes, which this joins.
    return plain.encode("utf-16", "surrogatepass").decode("utf-16", "ignore")


def _chosen_sheets(reader: Any, sheet: str | None) -> list[Any]:
    """Find the sheet with this name or number. Numbers count the tabs that the user sees, which include charts."""
    pages = {str(page.title): page for page in reader.wb.worksheets}
    if not pages:
        raise InputError("it has no sheet")
    if sheet is None:
        # Visible sheets come first, for a caller that takes only the first.
        return sorted(pages.values(), key=lambda page: page.sheet_state != "visible")
    tabs = reader.parser.sheets
    visible = [str(tab.name) for tab in tabs if tab.state in (None, "visible")]
    titles = {str(number): title for number, title in enumerate(visible, 1)}
    titles |= {str(tab.name).casefold(): str(tab.name) for tab in tabs}
    title = titles.get(sheet.casefold())
    if title is None:
        hint = suggestion(sheet, pages) or f" It has {', '.join(map(quoted, visible[:20]))}."
        raise InputError(f"--sheet {quoted(sheet)} is not among its sheets.{hint}")
    if title not in pages:
        with_cells = ", ".join(map(quoted, list(pages)[:20]))
        raise InputError(
            f"--sheet {quoted(sheet)} is the chart {quoted(title)}. The sheets with cells are {with_cells}."
        )
    return [pages[title]]


def _rows(page: Any, formulas: Any) -> NumberedRows:
    """Yield a sheet's rows. `formulas` is the workbook opened for its formulas, if their results may be lacking."""
    # Some programs state too small a range, and openpyxl would then drop the rest.
    page.reset_dimensions()
    epoch = page.parent.epoch
    cell_count = 0
    with _refusing_damage():
        formula_rows: Iterator[Any] = repeat(())
        if formulas is not None:
            formulas[page.title].reset_dimensions()
            formula_rows = formulas[page.title].iter_rows()
        for number, (row, formula_row) in enumerate(zip(page.iter_rows(), formula_rows, strict=False), 1):
            cell_count += len(row)
            limits.within(number, _MOST_SHEET_ROWS, "rows in a sheet")
            limits.within(cell_count, limits.MOST_SHEET_CELLS, "cells in a sheet")
            cells = [_cell(cell, epoch) for cell in row]
            for position, cell in enumerate(formula_row):
                # In place of a result, XlsxWriter saves 0 and openpyxl saves nothing.
                if cell.data_type == "f" and not row[position].value:
                    cells[position] = UNCOMPUTED
            yield number, cells


def _cell(cell: Any, epoch: datetime.datetime) -> Cell:
    """Convert a cell of openpyxl. Its number format tells whether a number is a date, a time or only a number."""
    value = cell.value
    if isinstance(value, str):
        return (_unescaped(value) if "_x" in value else value).strip()
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return _duration(value, cell.number_format)
    if cell.data_type != "n" or value is None or not cell.has_style:
        return to_cell(value)
    # A format such as 00000 shows an id with leading zeros.
    if isinstance(value, int) and value >= 0 and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    kind = _kind(cell.number_format, cell.style_array.numFmtId)
    if kind is None:
        return to_cell(value)
    from openpyxl.utils.datetime import from_excel

    try:
        if kind == "time" or (kind == "either" and value < 1):
            return _duration(datetime.timedelta(days=value), cell.number_format)
        if 0 <= value < 1:
            return datetime.timedelta(seconds=round(value * _SECONDS_IN_DAY, 3))
        return to_cell(from_excel(value, epoch))
    except (OverflowError, ValueError):
        return "#VALUE!"


@lru_cache(maxsize=256)
def _kind(number_format: str, built_in: int) -> str | None:
    """Tell whether a format shows a 'date' or a 'time'. It is 'either' if that depends on the user's country."""
    from openpyxl.styles.numbers import is_date_format

    if number_format == "General" and built_in in _LOCAL_FORMATS:
        return _LOCAL_FORMATS[built_in]
    if not is_date_format(number_format):
        return None
    letters = _shown(number_format)
    if letters & set("dy"):
        return "date"
    # An m alone is a month, but [m] counts minutes.
    return "time" if letters & set("hs[") else "date"


def _duration(length: datetime.timedelta, number_format: str) -> Cell:
    """Return a time cell as a duration, or as text such as 12:30 if the user may have meant minutes and seconds."""
    seconds = round(length.total_seconds(), 3)
    shown = _shown(number_format)
    # Typing 12:30 gives twelve and a half hours, shown as h:mm, whatever was meant; 25:30 is shown as 25:30:00.
    # A format that spells its units out, and so has no colon, leaves no such doubt.
    if {"h", ":"} <= shown and ("s" not in shown or seconds >= _SECONDS_IN_DAY) and seconds % 60 == 0 and seconds > 0:
        return f"{seconds // 3600:.0f}:{seconds % 3600 // 60:02.0f}"
    return datetime.timedelta(seconds=seconds)


@lru_cache(maxsize=256)
def _shown(number_format: str) -> frozenset[str]:
    """Return the letters of a number format, without its literal text, colours and locale."""
    return frozenset(re.sub(r'"[^"]*"|\\.|\[(?![hms]+\])[^\]]*\]', "", number_format.lower()))
