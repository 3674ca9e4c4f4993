"""Columns of cells as numbers. The decimal mark is told from the file, or asked for."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property, partial
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import LARGEST_NUMBER, InputError, number, quoted
from skp_env.formats.columns.header import Header
from skp_env.formats.columns.records import Column
from skp_env.formats.grids.grid import Cell
from skp_env.formats.parsing.numerals import MARKS, amount, tidy
from skp_env.formats.parsing.units import milliseconds

_MISSING = {"", "-", "--", "–", "—", "?", ".", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "none", "\\n"}
_MILLISECOND = timedelta(milliseconds=1)
_NAMES = {mark: name for name, mark in MARKS.items()}
_BATCH = 2000

_Reading = tuple[float, float, str]
"""A cell with a decimal point and with a decimal comma, or NaN; and its kind: a currency, `_TIMED` or ''."""
_TIMED = "duration"


class Quantities(NamedTuple):
    """For each row its number, NaN if missing, and whether that is a duration, which is then in milliseconds."""

    values: Array
    timed: Array


@dataclass
class Marks:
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
    def of(cls, header: Header, stated: str | None) -> "Marks":
        return cls(stated, header.grid.decimal, header)

    @cached_property
    def shown(self) -> dict[str, str]:
        """For each mark that a column of numbers cannot do without, where. This takes another pass over the rows."""
        if self.header is None:
            return {}
        names, rows = self.header.names, (row for _, row in self.header.body())
        surveys = [_Survey() for _ in names]
        while batch := list(islice(rows, _BATCH)):
            for survey, cells in zip(surveys, zip_longest(*batch, fillvalue=""), strict=False):
                survey.add(cells)
        # Names such as 1.5 or 2,5 say nothing of how numbers are written.
        labels = [k for role in ("item", "run") for k in self.header.matches.get(role, [])]
        return {
            mark: f"{quoted(cell)} in the column {quoted(names[k])}"
            for k, survey in reversed(list(enumerate(surveys)))
            if survey.numbers > survey.texts and k not in labels
            for mark, cell in survey.signs.items()
        }


class _Survey:
    """How many of a column's cells are numbers, and the first that shows each mark."""

    def __init__(self) -> None:
        self.numbers = self.texts = 0
        self.signs: dict[str, Cell] = {}

    def add(self, cells: Iterable[Cell]) -> None:
        for cell, times in Counter(cells).items():
            try:
                with_point, with_comma, _ = _reading(cell, "any", "mm:ss")
            except InputError:
                self.texts += times
                continue
            # An address such as 192.168.100.200 would pass for a number with points between its thousands.
            if math.isnan(with_point) != math.isnan(with_comma) and not (
                str(cell).count(".") == 3 and "," not in str(cell)
            ):
                self.signs.setdefault("," if math.isnan(with_point) else ".", cell)
            self.numbers += times * (not is_missing(cell))


class _Readings(NamedTuple):
    """For each distinct cell, what it is under either decimal mark, or NaN."""

    by_mark: dict[str, Array]
    timed: Array
    money: bool

    def signs(self) -> set[str]:
        """The marks that some cell cannot do without."""
        point, comma = (~np.isnan(self.by_mark[mark]) for mark in ".,")
        return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def read(
    columns: Mapping[str, Column], marks: Marks, time_format: str | None, notes: list[str]
) -> dict[str, Quantities]:
    readings = {role: _readings(column, role, time_format) for role, column in columns.items()}
    everywhere = set().union(*(found.signs() for found in readings.values()))
    result = {}
    for role, column in columns.items():
        found = readings[role]
        if marks.stated:
            values = _as_stated(column, found, marks.stated)
        else:
            values = _as_shown(column, found, everywhere, marks, notes)
        if (bad := (values < 0) | (values > LARGEST_NUMBER)).any():
            place, _ = column.first(bad)
            rows = values[column.codes]
            number(rows[bad[column.codes]][0], f"{place}: the {role}")
        result[role] = Quantities(values[column.codes], found.timed[column.codes])
    if "," in everywhere and not marks.stated:
        notes.append(f"Numbers were read with a decimal comma{' or point' * ('.' in everywhere)}.")
    return result


def can_be(cell: Cell, role: str) -> bool:
    """Whether a column in this role could hold the cell, under some decimal mark and time format."""
    try:
        with_point, with_comma, _ = _reading(cell, role, "mm:ss")
    except InputError:
        return False
    return with_point >= 0 or with_comma >= 0


def is_missing(cell: Cell) -> bool:
    """Empty, a word for that, or a spreadsheet's error such as #DIV/0!."""
    text = tidy(cell) if isinstance(cell, str) else "0"
    return text.lower() in _MISSING or text == "#N/A" or (text.startswith("#") and text.endswith(("!", "?")))


def _readings(column: Column, role: str, time_format: str | None) -> _Readings:
    reading: Callable[[Cell], _Reading] = partial(_reading, role=role, time_format=time_format)
    found = column.each(reading)
    kinds = [kind for _, _, kind in found]
    if len(currencies := [kind for kind in dict.fromkeys(kinds) if kind and kind != _TIMED]) > 1:
        place, cell = column.first(np.array(kinds) == currencies[1])
        raise InputError(f"{place}: {quoted(cell)} is in another currency than the {currencies[0]} above it")
    by_mark = {mark: np.array([values[k] for values in found], float) for k, mark in enumerate(".,")}
    return _Readings(by_mark, np.array([kind == _TIMED for kind in kinds], bool), bool(currencies))


def _reading(cell: Cell, role: str, time_format: str | None) -> _Reading:
    if isinstance(cell, str):
        # Plain digits around a point are most cells of a large log, and need no pattern.
        before, point, after = cell.partition(".")
        if before.isdigit() and cell.isascii() and (after.isdigit() or not point):
            grouped = not point or (len(after) == 3 and len(before) <= 3 and before[0] != "0")
            return float(cell), float(before + after) if grouped else math.nan, ""
    elif isinstance(cell, float):
        return cell, cell, ""
    elif role in ("size", "any"):
        return cell / _MILLISECOND, cell / _MILLISECOND, _TIMED
    return _spelt(str(cell), role, time_format)


def _spelt(cell: str, role: str, time_format: str | None) -> _Reading:
    text, scale = tidy(cell), 1
    if role in ("probability", "any") and text.endswith("%"):
        text, scale = text[:-1].rstrip(), 100
    with_point, with_comma, currency = amount(text)
    if not (math.isnan(with_point) and math.isnan(with_comma)) or is_missing(text):
        return with_point / scale, with_comma / scale, currency
    if role in ("size", "any"):
        with_point = milliseconds(text, ".", time_format)
        with_comma = milliseconds(text, ",", time_format) if "." in text or "," in text else with_point
        if not (math.isnan(with_point) and math.isnan(with_comma)):
            return with_point, with_comma, _TIMED
    kind = "a finite number or a duration" if role == "size" else "a finite number"
    raise InputError(f"{quoted(cell)} is not {kind}; correct it, or empty the cell to mark it as missing")


def _as_stated(column: Column, found: _Readings, mark: str) -> Array:
    values = found.by_mark[mark]
    if (bad := np.isnan(values) & ~np.isnan(np.fmax(*found.by_mark.values()))).any():
        place, cell = column.first(bad)
        raise InputError(f"{place}: {quoted(cell)} is not a number with --decimal {_NAMES[mark]}")
    return values


def _as_shown(column: Column, found: _Readings, everywhere: set[str], marks: Marks, notes: list[str]) -> Array:
    """An ambiguous cell goes by its own column; failing that, by all columns of numbers; failing that, by habit."""
    point, comma = found.by_mark["."], found.by_mark[","]
    doubtful = (point != comma) & ~np.isnan(point) & ~np.isnan(comma)
    signs, shown = found.signs(), {}
    if not signs and doubtful.any():
        shown = marks.shown
        signs = everywhere | set(shown)
    if not signs and marks.usual == "." and not found.money:
        # That settles 1.234, which is smaller with a decimal point, but not a quoted 1,234.
        doubtful &= point > comma
    if doubtful.any():
        place, cell = column.first(doubtful)
        if len(signs) != 1:
            mark = "comma" if "," in str(cell) else "point"
            conflict = f", and the file has both {shown['.']} and {shown[',']}" if len(shown) == 2 else ""
            raise InputError(
                f"{place}: {quoted(cell)} is ambiguous, as the {mark} may mark decimals or thousands{conflict}; "
                "say which with --decimal point or --decimal comma"
            )
        if shown and not everywhere:
            ((mark, evidence),) = shown.items()
            notes.append(
                f"{quoted(cell)} was read with a decimal {_NAMES[mark]}, like {evidence}; --decimal overrules."
            )
    first, second = (comma, point) if signs == {","} else (point, comma)
    return np.where(np.isnan(first), second, first)
