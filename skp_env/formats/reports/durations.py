"""pytest-split's `.test_durations`: JSON from the names of tests to their seconds."""

from typing import Any

import numpy as np

from skp_env.base.errors import quoted
from skp_env.formats.columns.quantities import DecimalMarks
from skp_env.formats.columns.records import ColumnBuilder
from skp_env.formats.grids.grid import to_cell
from skp_env.formats.log.reader import LogCells

_KEYS_OF_AN_INSTANCE = {"capacity", "items", "format", "version"}


def entries(document: Any) -> list[tuple[str, Any]] | None:
    """Return the tests' names with their seconds, or None if the JSON holds something else."""
    if isinstance(document, dict) and not _KEYS_OF_AN_INSTANCE & document.keys():
        pairs = list(document.items())
    elif isinstance(document, list) and all(_is_named_pair(entry) for entry in document):
        # Early versions of pytest-split wrote a list of pairs.
        pairs = [(name, seconds) for name, seconds in document]
    else:
        return None
    if any(isinstance(seconds, list | dict) for _, seconds in pairs):
        return None
    # If at least half are numbers the file is taken for durations, so that a bad one gets an error that names it.
    numbers = sum(_looks_like_a_number(seconds) for _, seconds in pairs)
    return pairs if pairs and 2 * numbers >= len(pairs) else None


def _is_named_pair(entry: Any) -> bool:
    return isinstance(entry, list) and len(entry) == 2 and isinstance(entry[0], str)


def _looks_like_a_number(value: Any) -> bool:
    return type(value) in (int, float) or (isinstance(value, str) and value[:1].isdigit())


def read(pairs: list[tuple[str, Any]], notes: list[str]) -> LogCells:
    """Turn the result of `entries` into the cells of a log, with one row for each test."""

    def label(number: int) -> str:
        return f"test {quoted(pairs[number][0])}"

    columns = {}
    for place, role in enumerate(("item", "size")):
        values = [pair[place] for pair in pairs]
        builder = ColumnBuilder()
        builder.add(str(value) if isinstance(value, bool) else to_cell(value) for value in values)
        columns[role] = builder.column("", np.arange(len(pairs)), label)
    notes.append("Read as the durations of tests, in seconds. One row for each says nothing of how they vary.")
    return LogCells(columns, DecimalMarks(".", "."), unit="seconds")
