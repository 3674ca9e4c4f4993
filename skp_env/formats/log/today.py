"""Today's list: which of a log's items are to be done, how often, and for what reward."""

import math
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from skp_env.base.errors import InputError, quoted, whole
from skp_env.formats.columns import header, names, quantities
from skp_env.formats.columns.records import collect, some
from skp_env.formats.grids.grid import Grid
from skp_env.formats.parsing.options import Options

FIELDS = "item", "count", "reward", "max_reward"


class Wanted(NamedTuple):
    place: str
    copies: int
    reward: float | None
    max_reward: float | None


Today = Mapping[str, Wanted]


def all_paid(today: Today | None) -> bool:
    """Whether the list gives every reward."""
    return today is not None and all(entry.reward is not None for entry in today.values())


def read(grids: Sequence[Grid], options: Options, notes: list[str]) -> dict[str, Wanted]:
    """The entries by name, in the list's order. Its columns may also be named as the log's are."""
    wanted = {
        "item": ["item", "items", "item name", _by_name(options.item_column)],
        "count": ["count", "counts"],
        "reward": ["reward", "rewards", _by_name(options.reward_column)],
        "max_reward": ["max_reward", "maximum reward", "highest reward"],
    }
    found = header.find(grids, wanted, ["item"])
    if "item" not in found.matches:
        raise InputError(
            f"it needs a header with a column 'item', and optionally 'count', 'reward' and 'max_reward'; "
            f"{found.place} holds {some(list(map(quoted, found.names)))}"
        )
    _check_unused(found, notes)
    columns, _ = collect(found, notes)
    column = columns.pop("item")
    read = quantities.read(columns, quantities.Marks.of(found, options.decimal), None, notes)
    blank = [math.nan] * len(column.codes)
    counts, *paid = (read[role].values.tolist() if role in read else blank for role in FIELDS[1:])
    entries: dict[str, Wanted] = {}
    for code, number, count, *rewards in zip(
        column.codes.tolist(), column.numbers.tolist(), counts, *paid, strict=True
    ):
        name, place = names.clean(column.cells[code]), column.label(number)
        if not name:
            raise InputError(f"{place} names no item")
        if name in entries:
            raise InputError(f"{quoted(name)} is on {entries[name].place} and on {place}; list it once, with a count")
        copies = 1 if math.isnan(count) else whole(count, f"{place}: the count")
        entries[name] = Wanted(place, copies, *(None if math.isnan(reward) else reward for reward in rewards))
    if "count" in read and (uncounted := sum(map(math.isnan, counts))):
        notes.append(f"An empty count was taken as 1 ({uncounted:,} of {len(counts):,} rows).")
    if "reward" in read and (unpaid := [quoted(name) for name, entry in entries.items() if entry.reward is None]):
        notes.append(f"No reward is given for {some(unpaid)}, so the log's or that of --reward applies.")
    if unwanted := [quoted(name) for name, entry in entries.items() if not entry.copies]:
        notes.append(f"Left out for a count of 0: {some(unwanted)}.")
    if len(unwanted) == len(entries):
        raise InputError("every count is 0")
    return {name: entry for name, entry in entries.items() if entry.copies}


def _by_name(column: str | None) -> str:
    """A position in the log says nothing of the list."""
    return "" if column is None or header.position(column) else column


def _check_unused(found: header.Header, notes: list[str]) -> None:
    absent = [role for role in FIELDS if role not in found.matches]
    for name in found.unused():
        for role in get_close_matches(name[:50].lower(), absent, n=1, cutoff=0.8):
            raise InputError(f"{found.place}: unknown column {quoted(name)}. Did you mean {role!r}?")
    if found.unused():
        notes.append(f"Columns not used: {some(list(map(quoted, found.unused())))}.")
