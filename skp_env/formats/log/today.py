"""Reading today's list, which says which of a log's items are to be done, how often, and for what reward."""

import math
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from skp_env.base.errors import InputError, quoted, whole
from skp_env.formats.columns import header, names, quantities
from skp_env.formats.columns.records import Column, collect, some
from skp_env.formats.columns.totals import without_totals
from skp_env.formats.grids.grid import CellGrid
from skp_env.formats.parsing.options import ReaderOptions

FIELDS = "item", "count", "reward", "max_reward"

_LEAST_LIKENESS = 0.8
"""An unknown header that is this like a field's name is refused as a misspelling. Less would refuse honest ones."""


class ListEntry(NamedTuple):
    """One row of today's list. `place` says where it is, as in 'line 3', and None stands for an empty cell."""

    name: str
    place: str
    copies: int
    reward: float | None
    max_reward: float | None


Today = Mapping[str, ListEntry]
"""The entries of today's list by their items' names, in the list's order."""


def all_paid(today: Today | None) -> bool:
    """Whether there is a list, and it gives every reward."""
    return today is not None and all(entry.reward is not None for entry in today.values())


def read(grids: Sequence[CellGrid], options: ReaderOptions, notes: list[str]) -> Today:
    """Read today's list. An item may be on it once, and one whose count is 0 is left out."""
    found = _find_header(grids, options, notes)
    columns, _ = collect(found, notes)
    columns = without_totals(columns, [], notes)
    entries: dict[str, ListEntry] = {}
    for entry in _entries(columns, quantities.DecimalMarks.of(found, options.decimal), notes):
        if entry.name in entries:
            places = f"on {entries[entry.name].place} and on {entry.place}"
            raise InputError(f"{quoted(entry.name)} is {places}; list it once, with a count")
        entries[entry.name] = entry
    unpaid = [quoted(name) for name, entry in entries.items() if entry.reward is None]
    if unpaid and "reward" in columns:
        notes.append(f"No reward is given for {some(unpaid)}, so the log's or that of --reward applies.")
    unwanted = [quoted(name) for name, entry in entries.items() if not entry.copies]
    if len(unwanted) == len(entries):
        raise InputError("every count is 0")
    if unwanted:
        notes.append(f"Left out for a count of 0: {some(unwanted)}.")
    return {name: entry for name, entry in entries.items() if entry.copies}


def _find_header(grids: Sequence[CellGrid], options: ReaderOptions, notes: list[str]) -> header.Header:
    """Find the list's header. Its columns may also be named as the log's are."""
    aliases = {
        "item": ["item", "items", "item name", _unless_position(options.item_column)],
        "count": ["count", "counts"],
        "reward": ["reward", "rewards", _unless_position(options.reward_column)],
        "max_reward": ["max_reward", "maximum reward", "highest reward"],
    }
    found = header.find(grids, aliases, ["item"])
    if "item" not in found.matches:
        raise InputError(
            f"it needs a header with a column 'item', and optionally 'count', 'reward' and 'max_reward'; "
            f"{found.place} holds {some(list(map(quoted, found.names)))}"
        )
    absent = [role for role in FIELDS if role not in found.matches]
    for name in found.unused():
        if close := get_close_matches(name[:50].lower(), absent, n=1, cutoff=_LEAST_LIKENESS):
            raise InputError(f"{found.place}: unknown column {quoted(name)}. Did you mean {close[0]!r}?")
    if found.unused():
        notes.append(f"Columns not used: {some(list(map(quoted, found.unused())))}.")
    return found


def _unless_position(column: str | None) -> str:
    """Return the header of a column of the log. A position in the log says nothing of the list."""
    return "" if column is None or header.position(column) else column


def _entries(columns: Mapping[str, Column], marks: quantities.DecimalMarks, notes: list[str]) -> Iterator[ListEntry]:
    """Yield an entry for each row."""
    for column in columns.values():
        column.refuse_uncomputed()
    items = columns["item"]
    numeric = {role: columns[role] for role in FIELDS[1:] if role in columns}
    numbers = {role: found.values.tolist() for role, found in quantities.read(numeric, marks, None, notes).items()}

    def given(role: str, row: int) -> float | None:
        return numbers[role][row] if role in numbers and not math.isnan(numbers[role][row]) else None

    if uncounted := sum(map(math.isnan, numbers.get("count", []))):
        notes.append(f"An empty count was taken as 1 ({uncounted:,} of {len(items.codes):,} rows).")
    for row in range(len(items.codes)):
        name = names.clean(items.cell(row))
        place = items.row_label(row)
        if not name:
            raise InputError(f"{place} names no item")
        count = given("count", row)
        copies = 1 if count is None else whole(count, f"{place}: the count")
        yield ListEntry(name, place, copies, given("reward", row), given("max_reward", row))
