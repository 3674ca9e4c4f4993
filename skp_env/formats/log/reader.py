"""From the columns of a log, whatever its source, to its rows as numbers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted, suggestion
from skp_env.formats.columns import names, quantities
from skp_env.formats.columns.records import Column, some
from skp_env.formats.log import hints, rewards, runs, spans, units
from skp_env.formats.log.history import Log
from skp_env.formats.log.today import Today, all_paid
from skp_env.formats.parsing import limits
from skp_env.formats.parsing.options import Options, flag
from skp_env.problem.instance import MOST_ITEMS


@dataclass(frozen=True)
class Cells:
    """A log whose cells are yet to be understood.

    Attributes:
        columns: By role: item; size, or start and end; and perhaps reward, probability and run.
        title: The heading of the sizes, which may state their unit.
        unit: The unit of the sizes, where the format fixes it. The option `unit` then converts them.
        run_names: Given where the format fixes the order of the runs. The codes of the column of runs point here.
        max_reward: The highest reward that the format can hold.
    """

    columns: dict[str, Column]
    marks: quantities.Marks
    title: str = ""
    unit: str | None = None
    run_names: list[str] | None = None
    max_reward: float | None = None


def read(cells: Cells, today: Today | None, options: Options, notes: list[str]) -> Log:
    columns = dict(cells.columns)
    if options.reward is not None or all_paid(today):
        columns.pop("reward", None)
    _check_needs(columns, today, options)
    rewards.describe("reward" in columns, today, options, notes)
    known, owners = names.read(columns["item"], bool(options.merge_names), notes)
    ordered = _runs(cells, options)
    kept = np.ones(len(owners), bool)
    if today is None:
        limits.within(len(known), MOST_ITEMS, "items")
    else:
        known, owners = _list_first(known, owners, today, options, notes)
        if not options.allow_new and not (options.prior and "reward" in columns):
            kept = owners < len(today)
            columns, owners = {role: column.select(kept) for role, column in columns.items()}, owners[kept]

    unit, values = _numbers(cells, columns, options, notes)
    logged, listed = values["reward"], rewards.on_list(today, "reward", len(known))[owners]
    values["reward"] = np.where(np.isnan(listed), logged, listed)
    gaps = {"item": owners < 0} | {role: np.isnan(column) for role, column in values.items()}
    if ordered:
        gaps["run"] = ordered.of_rows[kept] < 0
    complete = _complete(columns, gaps, options, notes)
    probabilities = values["probability"][complete] if "probability" in values else None
    if probabilities is not None and (never := int((probabilities == 0).sum())):
        notes.append(f"Left out {never} of {complete.sum()} rows for a probability of 0.")
    if ordered:
        # The rows of items that are not on the list still show that a run took place.
        happened = ~kept
        happened[kept] = complete
        ordered = ordered.only(happened)
        notes.append(ordered.described(options.last, options.half_life))

    rewards.check_highest(columns["item"], owners, np.where(complete, values["reward"], 0), known, today)
    fixed = rewards.fixed(today, options, len(known))
    has_rows = np.bincount(owners[complete], minlength=len(known)) > 0
    return Log(
        tuple(known),
        owners[complete],
        values["size"][complete],
        values["reward"][complete],
        {"unit": unit} | options.settings(unit),
        runs=ordered.of_rows[kept][complete] if ordered else None,
        run_names=tuple(ordered.names) if ordered else (),
        probabilities=probabilities,
        today=_with_rows(known, has_rows, today, options, notes),
        fixed_rewards=fixed,
        max_rewards=rewards.highest(today, cells.max_reward if "reward" in columns else None, len(known)) | fixed,
        logged_rewards=None if np.isnan(listed).all() else np.where(np.isnan(logged), listed, logged)[complete],
        last=options.last,
        half_life=options.half_life,
        prior=options.prior if "reward" in columns else None,
        reward_source=rewards.source(columns.get("reward"), today),
        notes=tuple(notes),
    )


def _check_needs(columns: Mapping[str, Column], today: Today | None, options: Options) -> None:
    if "reward" not in columns and options.reward is None and not all_paid(today):
        raise InputError(hints.no_rewards(today, options))
    if options.capacity is None:
        raise InputError(f"a log needs {hints.NO_CAPACITY}")
    if "run" not in columns and (options.last or options.half_life):
        given = flag("last" if options.last else "half_life")
        raise InputError(f"{given} counts runs, so it needs --run-column: the column that has each row's day or build")


def _runs(cells: Cells, options: Options) -> runs.Runs | None:
    if "run" not in cells.columns:
        return None
    if cells.run_names is not None:
        return runs.Runs(cells.run_names, cells.columns["run"].codes, "")
    return runs.read(cells.columns["run"], options.date_order)


def _list_first(
    known: list[str], owners: Array, today: Today, options: Options, notes: list[str]
) -> tuple[list[str], Array]:
    """The names on the list and then the log's others, and each row's position in those; -1 if it has no name."""
    if options.merge_names:
        listed = {names.outline(name): name for name in today}
        known = [listed.get(names.outline(name), name) for name in known]
    logged = set(known)
    if (absent := [name for name in today if name not in logged]) and not options.allow_new:
        others = f" Nor are {some(list(map(quoted, absent[1:])))}." if absent[1:] else ""
        raise InputError(
            f"{quoted(absent[0])}, on {today[absent[0]].place} of the list, is not in the log, so its size is unknown."
            f"{suggestion(absent[0], known)}{others} With --allow-new, a new item gets the rows of all items."
        )
    if unlisted := [name for name in known if name not in today]:
        notes.append(f"In the log but not on the list: {some(list(map(quoted, unlisted)))}.")
    positions = {name: k for k, name in enumerate([*today, *unlisted])}
    return list(positions), np.array([*(positions[name] for name in known), -1])[owners]


def _numbers(
    cells: Cells, columns: Mapping[str, Column], options: Options, notes: list[str]
) -> tuple[str | None, dict[str, Array]]:
    """The unit of the sizes; and for each row its size, its reward but for the list, and any probability."""
    numeric = {role: columns[role] for role in ("size", "reward", "probability") if role in columns}
    read = quantities.read(numeric, cells.marks, units.time_format(cells.title, options), notes)
    found = read.get("size") or spans.between(columns["start"], columns["end"], cells.marks, options, notes)
    unit, sizes = (
        units.converted(found, cells.unit, options, notes)
        if cells.unit
        else units.as_headed(found, cells.title, options, notes)
    )
    if "reward" in read:
        paid = read["reward"].values
    else:
        # A missing size is blamed on its own column. With no option, the list pays every item that is planned.
        paid = np.nan_to_num(sizes) if options.reward == "size" else np.full(len(sizes), options.reward or 0.0)
    values = {"size": sizes, "reward": paid}
    if "probability" in read and np.isnan(read["probability"].values).all():
        notes.append("The column of probabilities is empty, so an item's rows are equally likely.")
    elif "probability" in read:
        if given := [option for option in ("last", "half_life", "prior") if getattr(options, option)]:
            raise InputError(f"{flag(given[0])} is for observations, but these rows have a column of probabilities")
        values["probability"] = read["probability"].values
    return unit, values


def _complete(columns: Mapping[str, Column], gaps: Mapping[str, Array], options: Options, notes: list[str]) -> Array:
    """Which rows have every value."""
    incomplete = np.logical_or.reduce(list(gaps.values()))
    if count := int(incomplete.sum()):
        row = int(incomplete.argmax())
        role = next(role for role in gaps if gaps[role][row])
        blamed = [columns[role]] if role in columns else [columns["start"], columns["end"]]
        column = next((found for found in blamed if quantities.is_missing(found.cells[found.codes[row]])), blamed[0])
        cell = column.cells[column.codes[row]]
        what = "value" if column.name else {"item": "name", "size": "time"}.get(role, role)
        where = f"{column.place(row)}: the {what} is missing{f' ({quoted(cell)})' if cell else ''}"
        if count == len(incomplete):
            raise InputError(f"{where}, and no row is complete, so --skip-incomplete would leave nothing")
        share = f"{count} of {len(incomplete)} rows"
        if not options.skip_incomplete:
            raise InputError(f"{where}. A value is missing in {share}; --skip-incomplete leaves those out")
        notes.append(f"Left out {share} for a missing value, the first on {column.row_label(row)}.")
    return ~incomplete


def _with_rows(
    known: list[str], has_rows: Array, today: Today | None, options: Options, notes: list[str]
) -> dict[int, int] | None:
    """Today's list by position, without the items whose rows were all left out, unless they may count as new."""
    candidates = range(0 if options.allow_new and today else len(today or known))
    if empty := {k for k in candidates if not has_rows[k]}:
        notes.append(f"Left out for having no complete row: {some([quoted(known[k]) for k in sorted(empty)], 50)}.")
    if today is None:
        return None
    if len(empty) == len(today):
        raise InputError("no item on the list has a complete row")
    return {k: entry.copies for k, entry in enumerate(today.values()) if k not in empty}
