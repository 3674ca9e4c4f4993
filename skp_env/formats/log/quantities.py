"""Columns of cells as numbers. The decimal mark is told from the file, or asked for."""

import math
from collections.abc import Mapping
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import LARGEST_NUMBER, InputError, number, quoted
from skp_env.formats.common.numerals import MARKS, numeral, tidy
from skp_env.formats.common.units import milliseconds
from skp_env.formats.grids.grid import Cell
from skp_env.formats.log.records import Column

_MISSING = {"", "-", "--", "–", "—", "?", ".", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "none", "\\n"}
_MILLISECOND = timedelta(milliseconds=1)
_NAMES = {mark: name for name, mark in MARKS.items()}


class Quantities(NamedTuple):
    """For each row its number, NaN if missing, and whether that is a duration, which is then in milliseconds."""

    values: Array
    timed: Array


class _Readings(NamedTuple):
    """For each distinct cell, what it is under either decimal mark, or NaN."""

    by_mark: dict[str, Array]
    timed: Array

    def signs(self) -> set[str]:
        """The marks that some cell cannot do without."""
        point, comma = (~np.isnan(self.by_mark[mark]) for mark in ".,")
        return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def read(
    columns: Mapping[str, Column], decimal: str | None, usual: str | None, time_format: str | None, notes: list[str]
) -> dict[str, Quantities]:
    """`decimal` is the mark that the user stated, and `usual` the one that the source's format suggests."""
    readings = {role: _readings(column, role, time_format) for role, column in columns.items()}
    everywhere = set().union(*(found.signs() for found in readings.values()))
    result = {}
    for role, column in columns.items():
        found = readings[role]
        if decimal:
            values = _as_stated(column, found, decimal)
        else:
            values = _as_shown(column, found, found.signs() or everywhere, usual)
        if (bad := (values < 0) | (values > LARGEST_NUMBER)).any():
            place, _ = column.first(bad)
            rows = values[column.codes]
            number(rows[bad[column.codes]][0], f"{place}: the {role}")
        result[role] = Quantities(values[column.codes], found.timed[column.codes])
    if "," in everywhere and not decimal:
        notes.append(f"Numbers were read with a decimal comma{' or point' * ('.' in everywhere)}.")
    return result


def _readings(column: Column, role: str, time_format: str | None) -> _Readings:
    point, comma, timed = [], [], np.zeros(len(column.cells), bool)
    for code, cell in enumerate(column.cells):
        if isinstance(cell, float):
            with_point = with_comma = cell
        elif isinstance(cell, timedelta) and role == "size":
            with_point = with_comma = cell / _MILLISECOND
            timed[code] = True
        elif isinstance(cell, str) and _is_plain(cell):
            with_point, with_comma = float(cell), math.nan
        else:
            try:
                with_point, with_comma, timed[code] = _reading(str(cell), role, time_format)
            except InputError as error:
                raise InputError(f"{column.place(int((column.codes == code).argmax()))}: {error}") from None
        point.append(with_point)
        comma.append(with_comma)
    return _Readings({".": np.array(point), ",": np.array(comma)}, timed)


def _is_plain(text: str) -> bool:
    """Whether it is digits around a point that can only be decimal: most cells of a large log, so tested first."""
    before, _, after = text.partition(".")
    return len(after) != 3 and after.isdigit() and before.isdigit() and text.isascii()


def _reading(cell: str, role: str, time_format: str | None) -> tuple[float, float, bool]:
    text, scale = tidy(cell), 1
    if role == "probability" and text.endswith("%"):
        text, scale = text[:-1].rstrip(), 100
    with_point, with_comma = numeral(text, "."), numeral(text, ",")
    if not (math.isnan(with_point) and math.isnan(with_comma)) or _is_missing(text):
        return with_point / scale, with_comma / scale, False
    if role == "size":
        with_point = milliseconds(text, ".", time_format)
        with_comma = milliseconds(text, ",", time_format) if "." in text or "," in text else with_point
        if not (math.isnan(with_point) and math.isnan(with_comma)):
            return with_point, with_comma, True
    kind = "a finite number or a duration" if role == "size" else "a finite number"
    raise InputError(f"{quoted(cell)} is not {kind}; correct it, or empty the cell to mark it as missing")


def _is_missing(text: str) -> bool:
    """Empty, a word for that, or a spreadsheet's error such as #DIV/0!."""
    return text.lower() in _MISSING or text == "#N/A" or (text.startswith("#") and text.endswith(("!", "?")))


def _as_stated(column: Column, found: _Readings, mark: str) -> Array:
    values = found.by_mark[mark]
    if (bad := np.isnan(values) & ~np.isnan(np.fmax(*found.by_mark.values()))).any():
        place, cell = column.first(bad)
        raise InputError(f"{place}: {quoted(cell)} is not a number with --decimal {_NAMES[mark]}")
    return values


def _as_shown(column: Column, found: _Readings, signs: set[str], usual: str | None) -> Array:
    point, comma = found.by_mark["."], found.by_mark[","]
    doubtful = (point != comma) & ~np.isnan(point) & ~np.isnan(comma)
    if not signs and usual == ".":
        # That settles 1.234, which is smaller with a decimal point, but not a quoted 1,234.
        doubtful &= point > comma
    if len(signs) != 1 and doubtful.any():
        place, cell = column.first(doubtful)
        raise InputError(f"{place}: {_doubt(cell)}; say which with --decimal point or --decimal comma")
    first, second = (comma, point) if signs == {","} else (point, comma)
    return np.where(np.isnan(first), second, first)


def _doubt(cell: Cell) -> str:
    mark = "comma" if "," in str(cell) else "point"
    return f"{quoted(cell)} is ambiguous, as the {mark} may mark decimals or thousands"
