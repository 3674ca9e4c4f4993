"""An observation log as an instance: the rows of an item are its joint distribution."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted, suggestion
from skp_env.formats.common import limits
from skp_env.formats.common.options import Options
from skp_env.formats.common.units import MILLISECONDS, time_unit
from skp_env.formats.grids.grid import Grid
from skp_env.formats.log import header, hints, names, quantities
from skp_env.formats.log.records import Column, collect, some
from skp_env.formats.log.today import Wanted
from skp_env.problem.instance import MOST_ITEMS, Instance
from skp_env.problem.item import Item, Outcomes, blame

FIELDS = "item", "size", "reward", "probability"

Today = Mapping[str, Wanted]


def headers(options: Options) -> dict[str, list[str]]:
    """The names that each role's column goes by."""
    return {
        "item": [options.item_column] if options.item_column else ["item", "items", "item name"],
        "size": [options.size_column] if options.size_column else ["size", "sizes"],
        "reward": [options.reward_column] if options.reward_column else ["reward", "rewards"],
        "probability": ["probability", "probabilities", "prob"],
    }


def read(grids: Sequence[Grid], today: Today | None, options: Options, notes: list[str]) -> Instance:
    found = _header(grids, today, options, notes)
    columns, units = collect(found, notes)
    known, owners = names.read(columns["item"], bool(options.merge_names), notes)
    if today is None:
        limits.within(len(known), MOST_ITEMS, "items")
        today = dict.fromkeys(known, Wanted("", 1, None))
    else:
        if options.merge_names:
            listed = {names.outline(name): name for name in today}
            known = [listed.get(names.outline(name), name) for name in known]
        owners = _listed_only(known, owners, today, notes)
        columns = {role: column.select(owners < len(today)) for role, column in columns.items()}
        owners = owners[owners < len(today)]

    title = f"{columns['size'].name} ({units.strip('()[] ')})" if units else columns["size"].name
    numeric = {role: column for role, column in columns.items() if role != "item"}
    read = quantities.read(numeric, options.decimal, found.grid.decimal, _time_format(title, options), notes)
    unit, sizes = _in_one_unit(read["size"], title, options, notes)
    settings: dict[str, Any] = {"unit": unit} | options.settings(unit)

    values = {"size": sizes, "reward": _rewards(read.get("reward"), owners, today, options.reward)}
    if "probability" in read and np.isnan(read["probability"].values).all():
        notes.append("The column of probabilities is empty, so an item's rows are equally likely.")
    elif "probability" in read:
        values["probability"] = read["probability"].values
    complete = _complete(columns, owners, values, options, notes)
    items = _items(today, owners[complete], [column[complete] for column in values.values()], notes)
    return Instance(items=items, notes=tuple(notes), **settings)


def _header(grids: Sequence[Grid], today: Today | None, options: Options, notes: list[str]) -> header.Header:
    found = header.find(grids, headers(options), ["item", "size"])
    unpaid = [name for name, entry in (today or {}).items() if entry.reward is None]
    paid = options.reward is not None or (today is not None and not unpaid)
    needed = FIELDS[:2] if paid and not options.reward_column else FIELDS[:3]
    if absent := [role for role in needed if role not in found.matches]:
        if today and absent == ["reward"] and 0 < len(unpaid) < len(today):
            raise InputError(
                f"the list gives no reward for {quoted(unpaid[0])} ({today[unpaid[0]].place}), and the log has no "
                f"column of rewards; {hints.NO_REWARD}"
            )
        raise InputError(hints.missing_columns(found, absent, options))
    if options.capacity is None:
        raise InputError(f"a log needs {hints.NO_CAPACITY}")
    if paid:
        found.matches.pop("reward", None)
    used = ", ".join(f"{role} from {quoted(found.names[k])}" for role, k in found.columns().items())
    sheet = f" of sheet {quoted(found.grid.sheet)}" if found.grid.sheet else ""
    unused = f"; not used: {some(list(map(quoted, found.unused())))}" if found.unused() else ""
    notes.append(f"Columns{sheet}: {used}{unused}.")
    if options.reward is not None:
        notes.append(f"Every item{' with no reward on the list' * (today is not None)} pays {options.reward:g}.")
    return found


def _listed_only(known: list[str], owners: Array, today: Today, notes: list[str]) -> Array:
    """Each row's position on the list: -1 if it has no name, and the list's length if it is not on it."""
    logged = set(known)
    if absent := [name for name in today if name not in logged]:
        others = f" Nor are {some(list(map(quoted, absent[1:])))}." if absent[1:] else ""
        raise InputError(
            f"{quoted(absent[0])}, on {today[absent[0]].place} of the list, is not in the log, so its size is unknown."
            f"{suggestion(absent[0], known)}{others}"
        )
    if unlisted := [quoted(name) for name in known if name not in today]:
        notes.append(f"In the log but not on the list: {some(unlisted)}.")
    positions = {name: k for k, name in enumerate(today)}
    return np.array([*(positions.get(name, len(today)) for name in known), -1])[owners]


def _time_format(title: str, options: Options) -> str | None:
    stated = header.stated_time_format(title)
    if stated and options.time_format not in (None, stated):
        raise InputError(f"the column {quoted(title)} says {stated}, but --time-format says {options.time_format}")
    return stated or options.time_format


def _in_one_unit(
    sizes: quantities.Quantities, title: str, options: Options, notes: list[str]
) -> tuple[str | None, Array]:
    stated = header.stated_unit(title)
    if stated and options.unit and time_unit(stated) != options.unit:
        raise InputError(
            f"the column {quoted(title)} is in {stated}, but --unit says {options.unit}; "
            "leave --unit out, or rename the column"
        )
    if stated:
        notes.append(f"Sizes are in {stated}, as the header says.")
    unit = options.unit or stated
    if not sizes.timed.any():
        return unit, sizes.values
    if not (target := time_unit(unit or "minutes")):
        raise InputError(f"the column {quoted(title)} is in {unit}, but holds durations")
    mixed = not unit and (~sizes.timed & ~np.isnan(sizes.values)).any()
    also = f", and the plain numbers among them were taken as {target}" if mixed else ""
    notes.append(f"Durations were converted to {target}{also}{'' if unit else '; --unit chooses another unit'}.")
    return target, np.where(sizes.timed, sizes.values / MILLISECONDS[target], sizes.values)


def _rewards(logged: quantities.Quantities | None, owners: Array, today: Today, constant: float | None) -> Array:
    """The list's reward comes first, then the option's, then the log's."""
    listed = np.array([*(entry.reward for entry in today.values()), None], float)[owners]
    otherwise = logged.values if logged else np.nan if constant is None else constant
    return np.where(np.isnan(listed), otherwise, listed)


def _complete(
    columns: Mapping[str, Column], owners: Array, values: Mapping[str, Array], options: Options, notes: list[str]
) -> Array:
    """Which rows have every value."""
    gaps = {"item": owners < 0} | {role: np.isnan(column) for role, column in values.items()}
    incomplete = np.logical_or.reduce(list(gaps.values()))
    if count := int(incomplete.sum()):
        row = int(incomplete.argmax())
        column = columns[next(role for role in gaps if gaps[role][row])]
        cell = column.cells[column.codes[row]]
        where = f"{column.place(row)}: the value is missing{f' ({quoted(cell)})' if cell else ''}"
        if count == len(owners):
            raise InputError(f"{where}, and no row is complete, so --skip-incomplete would leave nothing")
        share = f"{count} of {len(owners)} rows"
        if not options.skip_incomplete:
            raise InputError(f"{where}. A value is missing in {share}; --skip-incomplete leaves those out")
        notes.append(f"Left out {share} for a missing value, the first on {column.word} {column.numbers[row]}.")
    return ~incomplete


def _items(today: Today, owners: Array, values: list[Array], notes: list[str]) -> list[Item]:
    rows = np.bincount(owners, minlength=len(today)).tolist()
    copies = [entry.copies for entry in today.values()]
    limits.check_totals(sum(copies), sum(n * k for n, k in zip(rows, copies, strict=True)))
    if empty := [quoted(name) for name, n in zip(today, rows, strict=True) if not n]:
        notes.append(f"Left out for having no complete row: {some(empty, 50)}.")
    logged = len(values) == 2
    if not logged and (never := int((values[2] == 0).sum())):
        notes.append(f"Left out {never} of {len(owners)} rows for a probability of 0.")
    order = np.argsort(owners, kind="stable")
    values = [column[order] for column in values]
    items, start = [], 0
    for name, n, k in zip(today, rows, copies, strict=True):
        if n:
            with blame(name, "its rows"):
                outcomes = Outcomes(*(column[start : start + n] for column in values), logged=logged)
            items += Item(name, outcomes=outcomes).copies(k)
            start += n
    return items
