"""The option `where`: keeping only some of a log's rows."""

import math
from collections.abc import Mapping

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted, suggestion
from skp_env.formats.columns import names, stamps
from skp_env.formats.columns.records import Column, agree, some
from skp_env.formats.grids.grid import Cell

Conditions = Mapping[str, tuple[str, ...]]
"""For each column, as the user named it, the values to keep."""


def role(column: str) -> str:
    return f"where {column}"


def is_role(name: str) -> bool:
    return name.startswith(role(""))


def keep(
    columns: Mapping[str, Column], conditions: Conditions, positions: Mapping[str, int], notes: list[str]
) -> dict[str, Column]:
    """The other columns, with the rows that meet the conditions. `positions` shows two names of one column."""
    tested = {positions[role(name)]: columns[role(name)] for name in conditions}
    wanted = {k: [v for name in conditions if positions[role(name)] == k for v in conditions[name]] for k in tested}
    rows = np.ones(len(next(iter(columns.values())).codes), bool)
    for k, column in tested.items():
        rows &= _matching(column, wanted[k], notes)
    if conditions:
        asked = " and ".join(f"{quoted(tested[k].name)} is {' or '.join(map(quoted, wanted[k]))}" for k in tested)
        if not rows.any():
            raise InputError(f"--where leaves nothing: there is no row in which {asked}")
        notes.append(f"Kept the {rows.sum():,} of {len(rows):,} rows in which {asked}.")
    return {name: column.select(rows) for name, column in columns.items() if not is_role(name)}


def _matching(column: Column, values: list[str], notes: list[str]) -> Array:
    texts = list(map(names.clean, column.cells))
    hits = np.array(
        [[_is(cell, text, value) for cell, text in zip(column.cells, texts, strict=True)] for value in values]
    )
    kept: Array = np.logical_or.reduce(hits)
    for value in (value for value, found in zip(values, hits, strict=True) if not found.any()):
        known = [text for text in dict.fromkeys(texts) if text]
        hint = suggestion(value, known[:10_000]) or f" It holds {some(list(map(quoted, known)))}."
        if not kept.any():
            raise InputError(f"--where: no row has {quoted(value)} in the column {quoted(column.name)}.{hint}")
        notes.append(f"No row has {quoted(value)} in the column {quoted(column.name)}.{hint}")
    outlines = set(map(names.outline, values))
    if near := [quoted(t) for t, hit in zip(texts, kept, strict=True) if not hit and names.outline(t) in outlines]:
        notes.append(f"--where left out {some(near)}, which only looks like a value that it keeps.")
    return kept[column.codes]


def _is(cell: Cell, text: str, value: str) -> bool:
    """Whether a cell, whose clean text is given too, is the value: as text, as a number, or as a date or time."""
    if text == names.clean(value) or (isinstance(cell, str) and cell.strip() == value):
        return bool(text) or not value or str(cell).strip() == value
    if not any(map(str.isdigit, value)):
        return text.lower() == value.lower() and value.lower() in ("true", "false")
    wanted = stamps.stamp(value)
    if wanted is None:
        return agree(text, value)
    found = stamps.stamp(cell)
    return found is not None and all(
        a == b or (math.isnan(a) and math.isnan(b)) for a, b in zip(found, wanted, strict=True)
    )
