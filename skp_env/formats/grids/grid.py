"""The form that every kind of table is given first: numbered rows of cells."""

import datetime
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Integral, Real

import numpy as np

Cell = str | float | datetime.timedelta
"""A cell is text that is yet to be understood, or a number or duration that its source typed so. Empty is ''."""

NumberedRows = Iterator[tuple[int, list[Cell]]]
"""Each row comes with its number in the source, for messages."""

UNCOMPUTED = "#UNCOMPUTED!"
"""This stands in the cell of a formula whose result was never saved. It counts as a missing value."""


@dataclass(frozen=True)
class CellGrid:
    """One way to see a source as a table: a text cut at one delimiter, a sheet, or rows in memory.

    Attributes:
        rows: A function that starts from the top row at each call.
        word: What a row is called in messages.
        sheet: The title of the sheet, if the source is a workbook.
        decimal: The mark by which 1.234 is read if the source gives no sign of another.
        spaced: Whether spaces divide the cells, so that an empty one leaves no trace.
        notes: What was noticed during the last pass.
    """

    rows: Callable[[], NumberedRows]
    word: str = "row"
    sheet: str | None = None
    decimal: str | None = None
    spaced: bool = False
    notes: list[str] = field(default_factory=list)


def is_blank(row: list[Cell]) -> bool:
    """Whether every cell of a row is empty."""
    return all(isinstance(cell, str) and not cell.strip() for cell in row)


def to_cell(value: object) -> Cell:
    """Convert a value of Python, numpy or openpyxl to a cell."""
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
        # Python refuses to print so long a number, and no float can hold it.
        return math.inf
    if isinstance(value, Real | Decimal) and not isinstance(value, Integral):
        try:
            # A float32 holds 0.1 as 0.10000000149; its shortest decimal is what the user meant.
            return to_cell(float(str(value)) if isinstance(value, np.floating) else float(value))
        except (OverflowError, ValueError):
            return math.inf
    return str(value)
