"""Reading a column of cells as the names of items."""

import re
import unicodedata

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import quoted
from skp_env.formats.columns.records import Column, some
from skp_env.formats.grids.grid import UNCOMPUTED, Cell

_MISSING = {"", "NA", "N/A", "n/a", "#N/A", "#REF!", "#VALUE!", "NaN", "<NA>", "NULL", "\\N", UNCOMPUTED}
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\0\u200b\ufeff\ud800-\udfff]")
_BREAK = "\x01-\x1f\x7f-\xa0\u2028\u2029"
_BREAKS = re.compile(f" ?[{_BREAK}][ {_BREAK}]*")


def clean(cell: Cell) -> str:
    r"""Make a cell into a name that can be typed and fits on a line. It is '' if the cell names nothing.

    >>> clean("leg\r\n press"), clean(101.0), clean("NA")
    ('leg press', '101', '')
    """
    if isinstance(cell, float):
        return f"{cell:.15g}"
    name = str(cell)
    if not name.isprintable():
        name = _BREAKS.sub(" ", _INVISIBLE.sub("", name))
    name = unicodedata.normalize("NFC", name).strip()
    return "" if name in _MISSING else name


def read(column: Column, merge: bool, notes: list[str]) -> tuple[list[str], Array]:
    """Return the distinct names in order of appearance, and [rows] each row's position in them, or -1 for no name.

    Names that look like one item typed in two ways are kept apart unless `merge` is set, since tests do differ so.
    """
    positions: dict[str, int] = {}
    first_spellings: dict[str, str] = {}
    lookalikes: dict[str, str] = {}
    codes = []
    for name in map(clean, column.cells):
        if not name:
            codes.append(-1)
            continue
        first = first_spellings.setdefault(folded(name), name)
        if first != name:
            lookalikes[name] = f"{quoted(first)} and {quoted(name)}"
        codes.append(positions.setdefault(first if merge else name, len(positions)))
    if lookalikes:
        fate = "were merged" if merge else "count as different items, unless --merge-names is given"
        examples = some(list(lookalikes.values()), 5)
        notes.append(f"Names that differ only in case, spacing or a period {fate}: {examples}.")
    return list(positions), np.array(codes)[column.codes]


def folded(name: str) -> str:
    """Return what is left of a name without case, the width of letters, extra spaces and a final period."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
