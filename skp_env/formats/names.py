"""A column of cells as the names of items."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from skp_env.distributions import Array
from skp_env.errors import quoted
from skp_env.formats.grid import Cell
from skp_env.formats.records import Column, some

_MISSING = {"", "NA", "N/A", "n/a", "#N/A", "#REF!", "#VALUE!", "NaN", "<NA>", "NULL", "\\N"}
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\0\u200b\ufeff\ud800-\udfff]")
_BREAKS = re.compile("[\x01-\x1f\x7f-\xa0\u2028\u2029]+")


def clean(cell: Cell) -> str:
    """A name that can be typed and fits on a line; '' if there is none."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    name = unicodedata.normalize("NFC", _BREAKS.sub(" ", _INVISIBLE.sub("", cell))).strip()
    return "" if name in _MISSING else name


def read(column: Column) -> tuple[list[str], Array]:
    """The distinct names in order of appearance, and each row's index in them, which is -1 if it has no name."""
    index: dict[str, int] = {}
    codes = [index.setdefault(name, len(index)) if name else -1 for name in map(clean, column.cells)]
    return list(index), np.array(codes)[column.codes]


def note_twins(names: Iterable[str], notes: list[str]) -> None:
    """Point out names that are probably one item typed in two ways. They are kept apart, since tests do differ so."""
    seen: dict[str, str] = {}
    pairs = []
    for name in names:
        first = seen.setdefault(" ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip("."), name)
        if first != name:
            pairs.append(f"{quoted(first)} and {quoted(name)}")
    if pairs:
        notes.append(f"Names that differ only in case, spacing or a period count as different items: {some(pairs, 5)}.")
