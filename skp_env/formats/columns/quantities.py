"""Reading columns of cells as numbers or durations.

Every cell is read under both decimal marks. The right mark is then stated by the user, or told from the cells that
only one mark can explain, or else asked for.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property, partial
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import LARGEST_NUMBER, InputError, number, quoted
from skp_env.formats.columns.header import Header
from skp_env.formats.columns.records import BATCH_ROWS, Column
from skp_env.formats.grids.grid import Cell
from skp_env.formats.parsing.numerals import MARKS, amount, tidy
from skp_env.formats.parsing.units import milliseconds

_MISSING = {"", "-", "--", "–", "—", "?", ".", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "none", "\\n"}
_MILLISECOND = timedelta(milliseconds=1)
_MARK_NAMES = {mark: name for name, mark in MARKS.items()}
_DURATION = "duration"
_MAY_BE_DURATIONS = "size", "estimate", "any"

_Reading = tuple[float, float, str]
"""A cell's value with a decimal point and with a decimal comma, or NaN; and a currency, `_DURATION` or ''."""


class Quantities(NamedTuple):
    """The numbers of a column.

    Attributes:
        values: [rows] Each row's number, or NaN if it is missing. A duration is in milliseconds.
        timed: [rows] Whether the row holds a duration, and not a plain number.
    """

    values: Array
    timed: Array


@dataclass
class DecimalMarks:
    """What is known of a source's decimal mark, beside the columns that are being read.

    Attributes:
        stated: The mark that the user gave.
        usual: The mark by which 1.234 is read if nothing shows another.
        header: The table whose other columns are asked about an ambiguous cell.
    """

    stated: str | None
    usual: str | None
    header: Header | None = None

    @classmethod
    def of(cls, header: Header, stated: str | None) -> "DecimalMarks":
        """Make the marks of the table with this header."""
        return cls(stated, header.grid.decimal, header)

    @cached_property
    def evidence(self) -> dict[str, str]:
        """For each mark that some column of numbers needs, a cell that shows it. This reads all rows once more."""
        if self.header is None:
            return {}
        names = self.header.names
        rows = (row for _, row in self.header.body())
        surveys = [_MarkSurvey() for _ in names]
        while batch := list(islice(rows, BATCH_ROWS)):
            for survey, cells in zip(surveys, zip_longest(*batch, fillvalue=""), strict=False):
                survey.add(cells)
        # Names such as 1.5 or 2,5 say nothing of how numbers are written.
        labels = [k for role in ("item", "run") for k in self.header.matches.get(role, [])]
        evidence: dict[str, str] = {}
        for k, survey in enumerate(surveys):
            if survey.numbers > survey.texts and k not in labels:
                for mark, cell in survey.examples.items():
                    evidence.setdefault(mark, f"{quoted(cell)} in the column {quoted(names[k])}")
        return evidence


class _MarkSurvey:
    """Counts a column's numbers and its other texts, and keeps the first cell that shows each decimal mark."""

    def __init__(self) -> None:
        self.numbers = 0
        self.texts = 0
        self.examples: dict[str, Cell] = {}

    def add(self, cells: Iterable[Cell]) -> None:
        for cell, times in Counter(cells).items():
            try:
                with_point, with_comma, _ = _read_cell("any", "mm:ss", None, cell)
            except InputError:
                self.texts += times
                continue
            # An address such as 192.168.100.200 would pass for a number with points between its thousands.
            is_address = str(cell).count(".") == 3 and "," not in str(cell)
            if math.isnan(with_point) != math.isnan(with_comma) and not is_address:
                self.examples.setdefault("," if math.isnan(with_point) else ".", cell)
            if not is_missing(cell):
                self.numbers += times


class _BothReadings(NamedTuple):
    """A column's distinct cells, read under either decimal mark.

    Attributes:
        by_mark: For each mark, [cells] the values, with NaN for a cell that is no number under it.
        timed: [cells] Whether each is a duration.
        is_money: Whether any has a currency.
    """

    by_mark: dict[str, Array]
    timed: Array
    is_money: bool

    def needed_marks(self) -> set[str]:
        """Return the marks without which some cell is no number."""
        fits_point = ~np.isnan(self.by_mark["."])
        fits_comma = ~np.isnan(self.by_mark[","])
        only = {".": fits_point & ~fits_comma, ",": fits_comma & ~fits_point}
        return {mark for mark, cells in only.items() if cells.any()}


def read(
    columns: Mapping[str, Column],
    marks: DecimalMarks,
    time_format: str | None,
    notes: list[str],
    day_length: float | None = None,
) -> dict[str, Quantities]:
    """Read columns of numbers, by role. A "size" or an "estimate" may be a duration, and a "probability" a percentage.

    Args:
        time_format: Whether 12:30 is "mm:ss" or "hh:mm".
        day_length: The length of the day in '1d 2h', in milliseconds, if it is not 24 hours.
    """
    readings = {role: _read_column(column, role, time_format, day_length) for role, column in columns.items()}
    needed = {mark for found in readings.values() for mark in found.needed_marks()}
    result = {}
    for role, column in columns.items():
        found = readings[role]
        if marks.stated:
            values = _with_stated_mark(column, found, marks.stated)
        else:
            values = _with_inferred_mark(column, found, needed, marks, notes)
        values = values[column.codes]
        out_of_range = (values < 0) | (values > LARGEST_NUMBER)
        if out_of_range.any():
            row = int(out_of_range.argmax())
            # This raises the error, in the words used for every other number.
            number(values[row], f"{column.place(row)}: the {role}")
        result[role] = Quantities(values, found.timed[column.codes])
    if "," in needed and not marks.stated:
        notes.append(f"Numbers were read with a decimal {'comma or point' if '.' in needed else 'comma'}.")
    return result


def can_be(cell: Cell, role: str) -> bool:
    """Whether a column in this role could hold the cell, under some decimal mark and time format."""
    try:
        with_point, with_comma, _ = _read_cell(role, "mm:ss", None, cell)
    except InputError:
        return False
    return with_point >= 0 or with_comma >= 0


def rough_size(cell: Cell) -> float:
    """Read a size without settling its format, which is enough to compare it with its neighbours. It may be NaN."""
    try:
        with_point, with_comma, _ = _read_cell("size", "hh:mm", None, cell)
    except InputError:
        return math.nan
    return with_comma if math.isnan(with_point) else with_point


def is_missing(cell: Cell) -> bool:
    """Whether a cell is empty, or a word for that such as NA, or a spreadsheet's error such as #DIV/0!."""
    if not isinstance(cell, str):
        return False
    text = tidy(cell)
    return text.lower() in _MISSING or text == "#N/A" or (text.startswith("#") and text.endswith(("!", "?")))


def _read_column(column: Column, role: str, time_format: str | None, day_length: float | None) -> _BothReadings:
    readings = column.each(partial(_read_cell, role, time_format, day_length))
    kinds = [kind for _, _, kind in readings]
    currencies = [kind for kind in dict.fromkeys(kinds) if kind and kind != _DURATION]
    if len(currencies) > 1:
        place, cell = column.first(np.array(kinds) == currencies[1])
        raise InputError(f"{place}: {quoted(cell)} is in another currency than the {currencies[0]} above it")
    by_mark = {mark: np.array([reading[k] for reading in readings], float) for k, mark in enumerate(".,")}
    return _BothReadings(by_mark, np.array([kind == _DURATION for kind in kinds], bool), bool(currencies))


def _read_cell(role: str, time_format: str | None, day_length: float | None, cell: Cell) -> _Reading:
    """Read one cell under both marks. The role "any" allows what a size or a probability may be."""
    if isinstance(cell, str):
        # Plain digits around a point are most cells of a large log, and need no pattern.
        before, point, after = cell.partition(".")
        if before.isdigit() and cell.isascii() and (after.isdigit() or not point):
            may_be_thousands = not point or (len(after) == 3 and len(before) <= 3 and before[0] != "0")
            return float(cell), float(before + after) if may_be_thousands else math.nan, ""
    elif isinstance(cell, float):
        return cell, cell, ""
    elif role in _MAY_BE_DURATIONS:
        return cell / _MILLISECOND, cell / _MILLISECOND, _DURATION

    text = tidy(str(cell))
    scale = 1
    if role in ("probability", "any") and text.endswith("%"):
        text = text[:-1].rstrip()
        scale = 100
    with_point, with_comma, currency = amount(text)
    if not (math.isnan(with_point) and math.isnan(with_comma)) or is_missing(text):
        return with_point / scale, with_comma / scale, currency
    if role in _MAY_BE_DURATIONS:
        with_point = milliseconds(text, ".", time_format, day_length)
        with_comma = milliseconds(text, ",", time_format, day_length) if "." in text or "," in text else with_point
        if not (math.isnan(with_point) and math.isnan(with_comma)):
            return with_point, with_comma, _DURATION
    kind = "a finite number or a duration" if role in ("size", "estimate") else "a finite number"
    raise InputError(f"{quoted(str(cell))} is not {kind}; correct it, or empty the cell to mark it as missing")


def _with_stated_mark(column: Column, found: _BothReadings, mark: str) -> Array:
    values = found.by_mark[mark]
    needs_other_mark = np.isnan(values) & ~np.isnan(np.fmax(*found.by_mark.values()))
    if needs_other_mark.any():
        place, cell = column.first(needs_other_mark)
        raise InputError(f"{place}: {quoted(cell)} is not a number with --decimal {_MARK_NAMES[mark]}")
    return values


def _with_inferred_mark(
    column: Column, found: _BothReadings, needed: set[str], marks: DecimalMarks, notes: list[str]
) -> Array:
    """Read an ambiguous cell as its own column shows; failing that, as all columns of numbers do; then by habit.

    Args:
        needed: The marks that are needed by any of the columns that are being read.
    """
    point = found.by_mark["."]
    comma = found.by_mark[","]
    ambiguous = (point != comma) & ~np.isnan(point) & ~np.isnan(comma)
    shown = found.needed_marks()
    evidence = {}
    if not shown and ambiguous.any():
        evidence = marks.evidence
        shown = needed | set(evidence)
    if not shown and marks.usual == "." and not found.is_money:
        # Habit settles 1.234, which is smaller with a decimal point, but not a quoted 1,234.
        ambiguous &= point > comma
    if ambiguous.any():
        place, cell = column.first(ambiguous)
        if len(shown) != 1:
            sign = "comma" if "," in str(cell) else "point"
            conflict = f", and the file has both {evidence['.']} and {evidence[',']}" if len(evidence) == 2 else ""
            raise InputError(
                f"{place}: {quoted(cell)} is ambiguous, as the {sign} may mark decimals or thousands{conflict}; "
                "say which with --decimal point or --decimal comma"
            )
        if evidence and not needed:
            ((mark, example),) = evidence.items()
            notes.append(
                f"{quoted(cell)} was read with a decimal {_MARK_NAMES[mark]}, like {example}; --decimal overrules."
            )
    if shown == {","}:
        return np.where(np.isnan(comma), point, comma)
    return np.where(np.isnan(point), comma, point)
