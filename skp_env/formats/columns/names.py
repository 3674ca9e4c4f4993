"""A column of cells as the names of items."""

import re
import unicodedata

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import quoted
from skp_env.formats.columns.records import Column, some
from skp_env.formats.grids.grid import Cell

_MISSING = {"", "NA", "N/A", "n/a", "#N/A", "#REF!", "#VALUE!", "NaN", "<NA>", "NULL", "\\N"}
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\0\u200b\ufeff\ud800-\udfff]")
_BREAKS = re.compile("[\x01-\x1f\x7f-\xa0\u2028\u2029]+")


def clean(cell: Cell) -> str:
    """A name that can be typed and fits on a line; '' if there is none."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    name = unicodedata.normalize("NFC", _BREAKS.sub(" ", _INVISIBLE.sub("", str(cell)))).strip()
    return "" if name in _MISSING else name


def read(column: Column, merge: bool, notes: list[str]) -> tuple[list[str], Array]:
    """The distinct names in order of appearance, and each row's index in them, which is -1 if it has no name.

    Names that look like one item typed in two ways are kept apart unless `merge`, since tests do differ so.
    """
    index: dict[str, int] = {}
    firsts: dict[str, str] = {}
    twins: dict[str, str] = {}
    codes = []
    for name in map(clean, column.cells):
        if name and (first := firsts.setdefault(outline(name), name)) != name:
            twins[name] = f"{quoted(first)} and {quoted(name)}"
            name = first if merge else name
        codes.append(index.setdefault(name, len(index)) if name else -1)
    if twins:
        fate = "were merged" if merge else "count as different items, unless --merge-names is given"
        notes.append(f"Names that differ only in case, spacing or a period {fate}: {some(list(twins.values()), 5)}.")
    return list(index), np.array(codes)[column.codes]


def outline(name: str) -> str:
    """What is left of a name without case, width of letters, extra spaces and a final period."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
