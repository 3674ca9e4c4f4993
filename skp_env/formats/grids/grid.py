"""Rows of cells, whatever they came from."""

import datetime
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Integral, Real

import numpy as np

Cell = str | float | datetime.timedelta
"""Text that is yet to be understood, or a number or duration that its source gave as one. Empty is ''."""

Rows = Iterator[tuple[int, list[Cell]]]
"""Each with its number in the source."""


@dataclass(frozen=True)
class Grid:
    """One way to see a source as a table: a text cut at one delimiter, a sheet, or rows in memory.

    Attributes:
        rows: Starts from the top at each call.
        word: What a row is called in messages.
        decimal: The mark by which 1.234 is read if the source gives no sign of another.
        spaced: Whether spaces divide the cells, so that an empty one leaves no trace.
        notes: What was noticed during the last pass.
    """

    rows: Callable[[], Rows]
    word: str = "row"
    sheet: str | None = None
    decimal: str | None = None
    spaced: bool = False
    notes: list[str] = field(default_factory=list)


def is_blank(row: list[Cell]) -> bool:
    return all(isinstance(cell, str) and not cell.strip() for cell in row)


def to_cell(value: object) -> Cell:
    """A value of Python, numpy or openpyxl as a cell."""
    if isinstance(value, str):
        return str.strip(value)
    if isinstance(value, float):
        return "" if math.isnan(value) else float(value)
    if value is None:
        return ""
    if isinstance(value, np.timedelta64):
        return "" if np.isnat(value) else to_cell(value.astype("timedelta64[us]").item())
    if isinstance(value, datetime.timedelta):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, Integral) and int(value).bit_length() > 1000:
        return math.inf
    if isinstance(value, Real | Decimal) and not isinstance(value, Integral):
        try:
            # A float32 holds 0.1 as 0.10000000149; its shortest decimal is what the user meant.
            return to_cell(float(str(value)) if isinstance(value, np.floating) else float(value))
        except (OverflowError, ValueError):
            return math.inf
    return str(value)
