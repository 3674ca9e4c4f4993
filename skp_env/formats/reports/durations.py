"""pytest-split's `.test_durations`: JSON from the names of tests to their seconds."""

from typing import Any

import numpy as np

from skp_env.base.errors import quoted
from skp_env.formats.columns.quantities import Marks
from skp_env.formats.columns.records import Coder
from skp_env.formats.grids.grid import to_cell
from skp_env.formats.log.reader import Cells

_OF_AN_INSTANCE = {"capacity", "items", "format", "version"}


def entries(document: Any) -> list[tuple[str, Any]] | None:
    """The names and seconds, if that is what the JSON holds. Early versions wrote a list of pairs."""
    if isinstance(document, dict) and not _OF_AN_INSTANCE & document.keys():
        pairs = list(document.items())
    elif isinstance(document, list) and all(
        isinstance(p, list) and len(p) == 2 and isinstance(p[0], str) for p in document
    ):
        pairs = [(name, seconds) for name, seconds in document]
    else:
        return None
    numbers = sum(type(time) in (int, float) or (isinstance(time, str) and time[:1].isdigit()) for _, time in pairs)
    if any(isinstance(time, list | dict) for _, time in pairs):
        return None
    return pairs if 2 * numbers >= max(len(pairs), 1) else None


def read(pairs: list[tuple[str, Any]], notes: list[str]) -> Cells:
    def label(number: int) -> str:
        return f"test {quoted(pairs[number][0])}"

    columns = {}
    for k, role in enumerate(("item", "size")):
        coder = Coder()
        coder.add(str(pair[k]) if isinstance(pair[k], bool) else to_cell(pair[k]) for pair in pairs)
        columns[role] = coder.column("", np.arange(len(pairs)), label)
    notes.append("Read as the durations of tests, in seconds. One row for each says nothing of how they vary.")
    return Cells(columns, Marks(".", "."), unit="seconds")
