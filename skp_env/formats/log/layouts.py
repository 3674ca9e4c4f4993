"""Picking the columns of a table that is a log. It has a row for each observation, or a column for each item."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skp_env.base.errors import InputError, quoted
from skp_env.formats.columns import header, quantities, stamps
from skp_env.formats.columns.header import Header
from skp_env.formats.columns.quantities import DecimalMarks
from skp_env.formats.columns.records import Column, ColumnBuilder, collect, some
from skp_env.formats.columns.totals import without_totals
from skp_env.formats.grids.grid import CellGrid
from skp_env.formats.log import hints, where
from skp_env.formats.log.reader import LogCells
from skp_env.formats.log.today import ONLY_ITEM, Today, all_paid, unpaid
from skp_env.formats.parsing import limits
from skp_env.formats.parsing.options import ReaderOptions

_USUAL_HEADERS = {
    "item": ["item", "items", "item name"],
    "size": ["size", "sizes"],
    "reward": ["reward", "rewards"],
    "probability": ["probability", "probabilities", "prob"],
}


def wanted_columns(options: ReaderOptions) -> dict[str, list[str]]:
    """List the roles that the options ask for, each with the headers that its column may have."""
    if options.wide:
        roles = ["run"]
    elif options.start_column:
        roles = ["item", "start", "end", "reward", "probability", "run"]
    else:
        roles = ["item", "size", "reward", "probability", "run"]
    wanted: dict[str, list[str]] = {}
    for role in [*roles, "estimate", "by"]:
        wanted |= {numbered: [name] for numbered, name in options.named_columns(role).items()}
        if role in _USUAL_HEADERS:
            wanted.setdefault(role, _USUAL_HEADERS[role])
    return wanted | {where.role(name): [name] for name in options.where or ()}


def default_header(options: ReaderOptions) -> list[str]:
    """Make the header of rows in memory that come without one. A position such as '#4' takes its place in it."""
    wanted = {role: aliases[0] for role, aliases in wanted_columns(options).items()}
    usual = [name for role, name in wanted.items() if header.base_role(role) not in ("run", "where", "estimate", "by")]
    names = {k: name for k, name in enumerate(usual, 1) if not header.position(name)}
    names |= {k: name for name in wanted.values() if (k := header.position(name))}
    return [names.get(k, "") for k in range(1, max(names, default=0) + 1)]


def read(grids: Sequence[CellGrid], today: Today | None, options: ReaderOptions, notes: list[str]) -> LogCells:
    """Find the table among the grids, and gather its columns. If one is lacking, the error says which flags to try."""
    wanted = wanted_columns(options)
    needed = [role for role in wanted if role not in ("reward", "probability")]
    if options.estimate_column and not options.item_column:
        needed.remove("item")
    found = header.find(grids, wanted, needed, wide=bool(options.wide))
    rewards_are_given = options.reward is not None or all_paid(today)
    if options.reward_column or not (rewards_are_given or options.wide):
        needed.append("reward")
    if absent := [role for role in wanted if role in needed and role not in found.matches]:
        list_pays_some = today is not None and len(unpaid(today)) < len(today.entries)
        if absent == ["reward"] and list_pays_some and not rewards_are_given:
            raise InputError(hints.no_rewards(today, options))
        raise InputError(hints.missing_columns(found, {role: wanted[role][0] for role in absent}, options))
    if rewards_are_given:
        found.matches.pop("reward", None)
    return _read_wide(found, options, notes) if options.wide else _read_long(found, options, notes)


def _read_long(found: Header, options: ReaderOptions, notes: list[str]) -> LogCells:
    """Gather a table that has a row for each observation."""
    positions = found.columns()
    used = [(header.base_role(role), found.names[k]) for role, k in positions.items() if not where.is_role(role)]
    sources = [f"by {quoted(name)}" if role == "by" else f"{role} from {quoted(name)}" for role, name in used]
    _note_columns(found, sources, found.unused(), notes)
    notes += hints.unused_dates_of_spans(found)
    if not options.estimate_column and "probability" not in positions:
        notes += hints.unused_estimates(found)
    if any(header.base_role(role) == "by" and k == positions.get("size") for role, k in positions.items()):
        raise InputError("--by is for what is known beforehand, so it cannot be the column of sizes")
    if "run" in positions and (dates := hints.dates_beside_runs(found)) is not None:
        found.matches["date"] = [dates]
    columns, units = collect(found, notes)
    columns = without_totals(columns, ["run"] if "run" in columns else [], notes)
    columns = where.keep(columns, positions, options, notes)
    measure = "size" if "size" in columns else "start"
    if "item" not in columns:
        columns["item"] = replace(columns[measure], name="", cells=[ONLY_ITEM], codes=0 * columns[measure].codes)
    if units.get("estimate"):
        columns["estimate"] = replace(columns["estimate"], name=f"{columns['estimate'].name} ({units['estimate']})")
    title = f"{columns[measure].name} ({units[measure]})" if units.get(measure) else columns[measure].name
    if measure == "size":
        hints.refuse_stamps(columns["size"])
    elif "start 2" in columns or not any(quantities.can_be(cell, "start") for cell in columns["start"].cells[:10]):
        # A column called 'start day' holds dates, which are no reason to count in days.
        title = ""
    return LogCells(columns, DecimalMarks.of(found, options.decimal), title)


def _note_columns(found: Header, used: list[str], unused: list[str], notes: list[str]) -> None:
    sheet = f" of sheet {quoted(found.grid.sheet)}" if found.grid.sheet else ""
    rest = f"; not used: {some(list(map(quoted, unused)))}" if unused else ""
    notes.append(f"Columns{sheet}: {', '.join(used)}{rest}.")


def _read_wide(found: Header, options: ReaderOptions, notes: list[str]) -> LogCells:
    """Gather a table that has a column for each item, and a row for each run."""
    positions = found.columns()
    taken = {k for matches in found.matches.values() for k in matches}
    others = [k for k, name in enumerate(found.names) if name and k not in taken]
    if not others:
        raise InputError(f"--wide needs a column for each item, but {found.place} holds no other than the run")
    # Each column gets a role of its own. The first is called the size, so that a row of units is known by it.
    roles = {"size" if k == others[0] else f"#{k + 1}": [k] for k in others}
    # A first column without a header may hold the labels of the rows, and so the word 'Total'.
    labels = {"label": [0]} if not found.names[0] and 0 not in taken else {}
    row_notes: list[str] = []
    columns, units = collect(replace(found, matches=found.matches | roles | labels), row_notes)
    leftmost = "label" if labels else "size"
    columns = without_totals(columns, [role for role in ("run", leftmost) if role in columns], row_notes)
    columns = where.keep(columns, positions, options, row_notes)

    totals = [role for role in roles if header.says_total(columns[role].name)]
    if not options.skip_incomplete:
        for role in roles.keys() - totals:
            columns[role].refuse_uncomputed()
    items = {role: columns[role] for role in roles if role not in totals and _holds_sizes(columns[role])}
    if not items:
        raise InputError(f"--wide needs a column of sizes for each item, but there is none below {found.place}")
    unused = [columns[role] for role in roles if role not in items]
    item_names = [quoted(column.name) for column in items.values()]
    used = [f"items from {some(item_names)}"]
    if "run" in columns:
        used.append(f"run from {quoted(columns['run'].name)}")
    _note_columns(found, used, [column.name for column in unused], notes)
    notes += row_notes
    if totals:
        notes.append(f"Left out as columns of totals: {some([quoted(columns[role].name) for role in totals])}.")

    beside = {}
    if "run" in columns:
        beside = {role: column for role, column in columns.items() if header.base_role(role) == "run"}
    elif hints.is_like_run(next(iter(items.values())).name):
        notes.append(f"Warning: {item_names[0]} was taken as an item. If it counts the runs, give it as --run-column.")
    if labels:
        unused.insert(0, replace(columns["label"], name="#1"))
    if dated := [column for column in unused if any(map(stamps.is_dated, column.cells[:10]))]:
        beside["date"] = dated[0]
    item_units = [units.get(role, "") for role in items]
    return _stacked(list(items.values()), beside, item_units, DecimalMarks.of(found, options.decimal))


def _holds_sizes(column: Column) -> bool:
    """Whether a column of a wide table is an item's. One of dates or remarks is not, nor is an empty one."""
    return any(quantities.can_be(cell, "size") for cell in column.cells)


def _stacked(items: list[Column], beside: dict[str, Column], units: list[str], marks: DecimalMarks) -> LogCells:
    """Turn a wide table into a long one, which has a row for each cell that is filled.

    Args:
        beside: The columns, by role, that hold for a whole row of the wide table.
        units: What a row of units says of each item's column.
    """
    item_names, header_units = zip(*(header.bracketed_unit(column.name) for column in items), strict=True)
    spellings = {}
    for unit in filter(None, (*header_units, *units)):
        spellings[header.stated_unit(f"({unit})") or header.stated_time_format(unit)] = unit
    if len(spellings) > 1:
        listed = some(list(map(quoted, spellings.values())))
        raise InputError(f"the columns are in different units ({listed}); convert them to one")
    title = "".join(f"size ({unit})" for unit in spellings.values())

    filled = np.stack([~column.flag_rows(quantities.is_missing) for column in items], axis=1)
    limits.within(int(filled.sum()), limits.MOST_ROWS, "filled cells")
    rows, owners = np.nonzero(filled)
    entries = np.arange(len(rows))

    def label(entry: int) -> str:
        return items[owners[entry]].place(rows[entry])

    sizes = ColumnBuilder()
    codes = np.stack([column.codes for column in items], axis=1)[filled]
    sizes.add(items[owner].cells[code] for owner, code in zip(owners.tolist(), codes.tolist(), strict=True))
    columns = {"item": Column("", list(item_names), owners, entries, label), "size": sizes.column("", entries, label)}
    columns |= {role: column.select(rows) for role, column in beside.items()}
    if "run" in columns:
        return LogCells(columns, marks, title)
    run_names = [items[0].row_label(row) for row in range(len(filled))]
    columns["run"] = Column("", list(run_names), rows, entries, label)
    return LogCells(columns, marks, title, run_names=run_names)
