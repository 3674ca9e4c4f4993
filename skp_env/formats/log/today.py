"""Reading today's list, which says which cases are to be done, and for what reward.

A case is one doing of an item. A row of the list is one case, or with a count several that are alike.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import NamedTuple

from skp_env.base.errors import InputError, quoted, suggestion, whole
from skp_env.formats.columns import header, names, quantities
from skp_env.formats.columns.records import Column, collect, some
from skp_env.formats.columns.totals import without_totals
from skp_env.formats.grids.grid import Cell, CellGrid
from skp_env.formats.parsing import limits
from skp_env.formats.parsing.options import ReaderOptions, column_flag
from skp_env.problem.instance import MOST_ITEMS
from skp_env.problem.item import copy_name
from skp_env.problem.listing import ListedRow, Listing

FIELDS = "item", "count", "reward", "max_reward"

ONLY_ITEM = "case"
"""This is the item of every row in a file that has estimates, and no column of items."""

_LEAST_LIKENESS = 0.8
"""An unknown header that is this like a field's name is refused as a misspelling. Less would refuse honest ones."""

_HONEST_LOOKALIKES = "ward", "wards", "award", "county", "country", "account", "court"
"""These headers are like a field's name, and yet no misspelling of it."""


class ListEntry(NamedTuple):
    """One row of today's list. None stands for an empty cell.

    Attributes:
        item: The name of its item.
        place: Where it is, as in 'line 3'.
        row: Its position in `Today.columns`.
        label: Its cell in the column of ids.
    """

    item: str
    place: str
    row: int
    copies: int
    reward: float | None
    max_reward: float | None
    label: str | None


@dataclass(frozen=True)
class Today:
    """Today's list.

    Attributes:
        source: What messages call the list, such as '--items waiting.csv'.
        entries: Its rows, without those whose count is 0.
        columns: Its columns by role. Those of estimates and of `by` are understood later, together with the log's.
        marks: What is known of its decimal mark.
        header: The row that names its columns.
        texts: The text of all cells, for each row of `columns`.
    """

    source: str
    entries: list[ListEntry]
    columns: Mapping[str, Column]
    marks: quantities.DecimalMarks
    header: header.Header
    texts: list[tuple[str, ...]]

    @cached_property
    def by_item(self) -> dict[str, list[ListEntry]]:
        """The entries of each item, with the items in the order in which they first appear."""
        grouped = defaultdict(list)
        for entry in self.entries:
            grouped[entry.item].append(entry)
        return dict(grouped)

    @cached_property
    def cases(self) -> dict[str, ListEntry]:
        """The entry of each case, by the case's name. A case without an id is numbered as the copies of an item are."""
        limits.within(sum(entry.copies for entry in self.entries), MOST_ITEMS, "items")
        cases: dict[str, ListEntry] = {}
        counts = Counter[str]()
        for entry in self.entries:
            stem = entry.label or entry.item
            for _ in range(entry.copies):
                counts[stem] += 1
                name = copy_name(stem, counts[stem])
                if name in cases:
                    raise InputError(f"{cases[name].place} and {entry.place} both give a case the name {quoted(name)}")
                cases[name] = entry
        return cases

    def listing(self) -> Listing:
        """Return the list as an instance carries it."""
        rows = {name: ListedRow(entry.place, self.texts[entry.row]) for name, entry in self.cases.items()}
        return Listing(self.source, tuple(self.header.names), self.header.place, rows)


def unpaid(today: Today | None) -> list[ListEntry]:
    """Return the entries for which the list gives no reward."""
    return [entry for entry in today.entries if entry.reward is None] if today else []


def all_paid(today: Today | None) -> bool:
    """Whether there is a list, and it gives every reward."""
    return today is not None and not unpaid(today)


def read(grids: Sequence[CellGrid], source: str, options: ReaderOptions, notes: list[str]) -> Today:
    """Read today's list. A row whose count is 0 is left out. `source` is what later messages call the list."""
    found = _find_header(grids, options, notes)
    columns, _ = collect(found, notes)
    columns = without_totals(columns, [], notes)
    marks = quantities.DecimalMarks.of(found, options.decimal)
    if "estimate" in columns:
        # The estimates are read after the file has been closed, so any evidence of its decimal mark is gathered now.
        _ = marks.evidence
    entries = list(_entries(columns, marks, notes))
    _refuse_repeated_ids(entries)

    def named(chosen: list[ListEntry]) -> str:
        return some([quoted(entry.label or entry.item) for entry in chosen])

    without_reward = [entry for entry in entries if entry.reward is None]
    if without_reward and "reward" in columns:
        notes.append(f"No reward is given for {named(without_reward)}, so the log's or that of --reward applies.")
    unwanted = [entry for entry in entries if not entry.copies]
    if len(unwanted) == len(entries):
        raise InputError("every count is 0")
    if unwanted:
        notes.append(f"Left out for a count of 0: {named(unwanted)}.")

    texts = _texts(found, next(iter(columns.values())))
    today = Today(source, [entry for entry in entries if entry.copies], columns, marks, found, texts)
    # Naming the cases may fail, and here the error still gets the name of the list's file.
    _ = today.cases
    return today


def _find_header(grids: Sequence[CellGrid], options: ReaderOptions, notes: list[str]) -> header.Header:
    """Find the list's header. Its columns may also be named as the log's are."""
    aliases = {
        "item": ["item", "items", "item name", _unless_position(options.item_column)],
        "count": ["count", "counts"],
        "reward": ["reward", "rewards", _unless_position(options.reward_column)],
        "max_reward": ["max_reward", "maximum reward", "highest reward"],
    }
    named = options.named_columns("id", "estimate", "by")
    for role, name in named.items():
        if role != "id" and header.position(name):
            raise InputError(f"{column_flag(role)} needs a header and not a position, as both files have that column")
    needed = [*named] if options.estimate_column and not options.item_column else ["item", *named]
    found = header.find(grids, aliases | {role: [name] for role, name in named.items()}, needed)

    holds = f"{found.place} holds {some(list(map(quoted, found.names)))}"
    if "item" in needed and "item" not in found.matches:
        item = quoted(_unless_position(options.item_column) or "item")
        raise InputError(
            f"it needs a header with a column {item}, and optionally 'count', 'reward' and 'max_reward'; {holds}"
        )
    for role, name in named.items():
        if role not in found.matches:
            hint = suggestion(name, found.names)
            raise InputError(f"{holds}. There is no column {quoted(name)} for {column_flag(role)}.{hint}")

    absent = [role for role in FIELDS if role not in found.matches]
    for name in found.unused():
        close = get_close_matches(name[:50].lower(), absent, n=1, cutoff=_LEAST_LIKENESS)
        if close and name.lower() not in _HONEST_LOOKALIKES:
            raise InputError(f"{found.place}: unknown column {quoted(name)}. Did you mean {close[0]!r}?")
    if found.unused():
        notes.append(f"Columns not used for sizes or rewards: {some(list(map(quoted, found.unused())))}.")
    return found


def _unless_position(column: str | None) -> str:
    """Return the header of a column of the log. A position in the log says nothing of the list."""
    return "" if column is None or header.position(column) else column


def _entries(columns: Mapping[str, Column], marks: quantities.DecimalMarks, notes: list[str]) -> Iterator[ListEntry]:
    """Yield an entry for each row."""
    for column in columns.values():
        column.refuse_uncomputed()
    any_column = next(iter(columns.values()))
    row_count = len(any_column.codes)
    numeric = {role: columns[role] for role in FIELDS[1:] if role in columns}
    numbers = {role: found.values.tolist() for role, found in quantities.read(numeric, marks, None, notes).items()}

    def given(role: str, row: int) -> float | None:
        return numbers[role][row] if role in numbers and not math.isnan(numbers[role][row]) else None

    if uncounted := sum(map(math.isnan, numbers.get("count", []))):
        notes.append(f"An empty count was taken as 1 ({uncounted:,} of {row_count:,} rows).")
    for row in range(row_count):
        place = any_column.row_label(row)
        item = names.clean(columns["item"].cell(row)) if "item" in columns else ONLY_ITEM
        if not item:
            raise InputError(f"{place} names no item")
        label = names.clean(columns["id"].cell(row)) if "id" in columns else None
        if label == "":
            raise InputError(f"{columns['id'].place(row)}: the id is missing")
        count = given("count", row)
        copies = 1 if count is None else whole(count, f"{place}: the count")
        yield ListEntry(item, place, row, copies, given("reward", row), given("max_reward", row), label)


def _refuse_repeated_ids(entries: list[ListEntry]) -> None:
    first_places: dict[str, str] = {}
    for entry in entries:
        if entry.label and first_places.setdefault(entry.label, entry.place) != entry.place:
            raise InputError(
                f"the id {quoted(entry.label)} is on {first_places[entry.label]} and on {entry.place}; "
                "each case needs an id of its own"
            )


def _texts(found: header.Header, column: Column) -> list[tuple[str, ...]]:
    """Return the text of all cells in each of a column's rows. Each row gets the width of the header."""
    width = len(found.names)
    wanted = set(column.numbers.tolist())
    rows = (row for number, row in found.body() if number in wanted)
    return [(*map(_text, row[:width]), *[""] * (width - len(row))) for row in rows]


def _text(cell: Cell) -> str:
    """Spell a cell as the user saw it. A sheet's dates come with a time."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip().removesuffix(" 00:00:00")
