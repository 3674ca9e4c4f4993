"""Reading rows, arrays and data frames in memory as a grid."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from skp_env.base.errors import InputError, quoted
from skp_env.formats.grids.grid import CellGrid, NumberedRows, to_cell
from skp_env.formats.parsing import limits
from skp_env.formats.parsing.units import milliseconds


def grid(source: Any, fields: Sequence[str], *, headed: bool = False) -> CellGrid:
    """Make a grid of whatever `from_rows` takes. Its header has the row number 0.

    Args:
        fields: The header of rows that come without one.
        headed: The first row is the header, even if it holds numbers.
    """
    header, body = _header_and_rows(source, fields, headed)

    def rows() -> NumberedRows:
        for number, row in enumerate(chain([header], body)):
            yield number, list(map(to_cell, row))

    return CellGrid(rows, decimal=".")


def _as_list(values: Any, what: str) -> list[Any]:
    if not _is_series(values):
        raise InputError(f"{what} must be a list or an array, not {quoted(values)}")
    result = list(islice(values, limits.MOST_ROWS + 1))
    limits.within(len(result), limits.MOST_ROWS, "rows")
    return result


def _is_series(values: Any) -> bool:
    return isinstance(values, Iterable) and not isinstance(values, str | bytes) and getattr(values, "ndim", 1) > 0


def _header_and_rows(source: Any, fields: Sequence[str], headed: bool) -> tuple[Sequence[Any], Sequence[Any]]:
    if isinstance(source, np.ndarray) and source.dtype.names:
        return _from_columns({key: source[key] for key in source.dtype.names})
    if isinstance(source, Mapping):
        return _from_columns(source)
    if hasattr(source, "columns"):
        return _from_columns({key: source[key] for key in source.columns})
    rows = _as_list(source, "the rows")
    if not rows:
        raise InputError("there are no rows")
    if all(isinstance(row, Mapping) for row in rows):
        header = list(dict.fromkeys(chain.from_iterable(rows)))
        return header, [[row.get(key) for key in header] for row in rows]
    rows = [row if isinstance(row, tuple | list) else _as_row(row, number) for number, row in enumerate(rows, 1)]
    if hasattr(rows[0], "_fields"):
        return rows[0]._fields, rows
    if headed or (len(rows[0]) > 1 and all(isinstance(cell, str) and _is_word(cell) for cell in rows[0])):
        return rows[0], rows[1:]
    if (width := max(map(len, rows))) > len(fields):
        raise InputError(f"a row holds at most {', '.join(fields)}, but one has {width} values; put a header first")
    return fields[:width], rows


def _is_word(text: str) -> bool:
    """Whether a text starts with a letter, as a header does, and is not a duration such as PT20M."""
    return text.strip()[:1].isalpha() and math.isnan(milliseconds(text.strip(), ".", None))


def _as_row(row: Any, number: int) -> list[Any]:
    if isinstance(row, Mapping):
        raise InputError(f"row {number} is a mapping, but not all rows are")
    return [row] if isinstance(row, str) else _as_list(row, f"row {number}")


def _from_columns(source: Mapping[Any, Any]) -> tuple[Sequence[Any], Sequence[Any]]:
    columns = {key: _as_list(values, f"the column {quoted(key)}") for key, values in source.items()}
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{quoted(key)} has {len(values):,}" for key, values in columns.items())
        raise InputError(f"the columns differ in length: {lengths}")
    return list(columns), list(zip(*columns.values(), strict=True))
