"""The two layouts of a table as a log: a row for each observation, or a column for each item."""

from collections.abc import Sequence

import numpy as np

from skp_env.base.errors import InputError, quoted
from skp_env.formats.columns import header, quantities
from skp_env.formats.columns.header import Header
from skp_env.formats.columns.quantities import Marks
from skp_env.formats.columns.records import Coder, Column, collect, says_total, some
from skp_env.formats.grids.grid import Grid
from skp_env.formats.log import hints, where
from skp_env.formats.log.reader import Cells
from skp_env.formats.log.today import Today, all_paid
from skp_env.formats.parsing import limits
from skp_env.formats.parsing.options import Options

_USUAL = {
    "item": ["item", "items", "item name"],
    "size": ["size", "sizes"],
    "reward": ["reward", "rewards"],
    "probability": ["probability", "probabilities", "prob"],
}


def headers(options: Options) -> dict[str, list[str]]:
    """The names that each role's column goes by."""
    sizes = ["start", "end"] if options.start_column else ["size"]
    roles = [] if options.wide else ["item", *sizes, "reward", "probability"]
    wanted = {role: [name] if (name := options.column(role)) else _USUAL[role] for role in roles}
    if options.run_column:
        wanted["run"] = [options.run_column]
    return wanted | {where.role(name): [name] for name in options.where or ()}


def fields(options: Options) -> list[str]:
    """The header of rows in memory that come without one. A position such as '#4' takes its place there."""
    wanted = {role: aliases[0] for role, aliases in headers(options).items()}
    usual = dict(enumerate((name for role, name in wanted.items() if role != "run" and not where.is_role(role)), 1))
    placed = {k: name for name in wanted.values() if (k := header.position(name))}
    names = {k: name for k, name in usual.items() if not header.position(name)} | placed
    return [names.get(k, "") for k in range(1, max(names, default=0) + 1)]


def read(grids: Sequence[Grid], today: Today | None, options: Options, notes: list[str]) -> Cells:
    wanted = headers(options)
    needed = [role for role in wanted if role not in ("reward", "probability")]
    found = header.find(grids, wanted, needed, wide=bool(options.wide))
    paid = options.reward is not None or all_paid(today)
    if options.reward_column or not (paid or options.wide):
        needed.append("reward")
    if absent := [role for role in wanted if role in needed and role not in found.matches]:
        if absent == ["reward"] and any(entry.reward is not None for entry in (today or {}).values()) and not paid:
            raise InputError(hints.no_rewards(today, options))
        raise InputError(hints.missing_columns(found, absent, options))
    if paid:
        found.matches.pop("reward", None)
    return _wide(found, options, notes) if options.wide else _long(found, options, notes)


def _long(found: Header, options: Options, notes: list[str]) -> Cells:
    positions = found.columns()
    used = [f"{role} from {quoted(found.names[k])}" for role, k in positions.items() if not where.is_role(role)]
    _note_columns(found, used, found.unused(), notes)
    columns, units = collect(found, notes)
    columns = where.keep(columns, options.where or {}, positions, notes)
    if "size" in columns:
        hints.refuse_stamps(columns["size"])
    measure = "size" if "size" in columns else "start"
    title = f"{columns[measure].name} ({units[measure]})" if units.get(measure) else columns[measure].name
    # A column called 'start day' holds dates, which are no reason to count in days.
    if "start" in columns and not any(quantities.can_be(cell, "start") for cell in columns["start"].cells[:10]):
        title = ""
    return Cells(columns, Marks.of(found, options.decimal), title)


def _note_columns(found: Header, used: list[str], unused: list[str], notes: list[str]) -> None:
    sheet = f" of sheet {quoted(found.grid.sheet)}" if found.grid.sheet else ""
    notes.append(f"Columns{sheet}: {', '.join(used)}{f'; not used: {some(list(map(quoted, unused)))}' * bool(unused)}.")


def _wide(found: Header, options: Options, notes: list[str]) -> Cells:
    positions = found.columns()
    taken = {k for matches in found.matches.values() for k in matches}
    others = [k for k, name in enumerate(found.names) if name and k not in taken]
    if not others:
        raise InputError(f"--wide needs a column for each item, but {found.place} holds no other than the run")
    # The first is called the size, so that a row of units is known by it.
    roles = {"size" if k == others[0] else f"#{k + 1}": k for k in others}
    own: list[str] = []
    table = Header(found.grid, found.number, found.names, found.matches | {role: [k] for role, k in roles.items()})
    columns, units = collect(table, own)
    columns = where.keep(columns, options.where or {}, positions, own)
    used_roles = {role for role in roles if _holds_sizes(columns[role])}
    items = [columns[role] for role in roles if role in used_roles]
    if not items:
        raise InputError(f"--wide needs a column of sizes for each item, but there is none below {found.place}")
    used = [f"items from {some([quoted(column.name) for column in items])}"]
    used += [f"run from {quoted(found.names[positions['run']])}"] if "run" in positions else []
    _note_columns(found, used, [columns[role].name for role in roles if role not in used_roles], notes)
    notes += own
    if "run" not in columns and hints.is_like_run(items[0].name):
        notes.append(
            f"Warning: {quoted(items[0].name)} was taken as an item. If it counts the runs, give it as --run-column."
        )
    return _stacked(
        items,
        columns.get("run"),
        [units.get(role, "") for role in roles if role in used_roles],
        Marks.of(found, options.decimal),
    )


def _holds_sizes(column: Column) -> bool:
    """Whether a column of a wide table is an item's. One of dates, remarks or totals is not, nor an empty one."""
    return not says_total(column.name) and any(quantities.can_be(cell, "size") for cell in column.cells)


def _stacked(items: list[Column], run: Column | None, units: list[str], marks: Marks) -> Cells:
    """A row for each cell that is filled, row by row."""
    names, stated = zip(*(header.bracketed_unit(column.name) for column in items), strict=True)
    kinds = {
        header.stated_unit(f"({unit})") or header.stated_time_format(unit): unit for unit in (*stated, *units) if unit
    }
    if len(kinds) > 1:
        raise InputError(
            f"the columns are in different units ({some(list(map(quoted, kinds.values())))}); convert them to one"
        )
    filled = np.stack([~np.array(list(map(quantities.is_missing, c.cells)))[c.codes] for c in items], axis=1)
    limits.within(int(filled.sum()), limits.MOST_ROWS, "filled cells")
    rows, owners = np.nonzero(filled)
    first = items[0]

    def label(entry: int) -> str:
        return items[owners[entry]].place(rows[entry])

    entries, sizes = np.arange(len(rows)), Coder()
    codes = np.stack([column.codes for column in items], axis=1)[filled]
    sizes.add(items[k].cells[code] for k, code in zip(owners.tolist(), codes.tolist(), strict=True))
    columns = {"item": Column("", list(names), owners, entries, label), "size": sizes.column("", entries, label)}
    title = "".join(f"size ({unit})" for unit in kinds.values())
    if run:
        return Cells(columns | {"run": run.select(rows)}, marks, title)
    labels = [first.row_label(row) for row in range(len(first.codes))]
    return Cells(columns | {"run": Column("", list(labels), rows, entries, label)}, marks, title, run_names=labels)
