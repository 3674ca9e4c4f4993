"""Turning the columns of a log, whatever its source, into arrays of numbers.

Items are counted by position, and those on today's list come first. A row's reward is the one on today's list;
failing that, the option `reward`; and failing that, the log's own.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted, suggestion
from skp_env.formats.columns import header, names, quantities
from skp_env.formats.columns.records import UNCOMPUTED_ADVICE, Column, some
from skp_env.formats.grids.grid import UNCOMPUTED
from skp_env.formats.log import hints, predictors, runs, sizes, spans
from skp_env.formats.log.history import ListedCase, ObservationLog
from skp_env.formats.log.today import Today, all_paid
from skp_env.formats.parsing import limits
from skp_env.formats.parsing.options import ReaderOptions, flag
from skp_env.problem.instance import MOST_ITEMS


@dataclass(frozen=True)
class LogCells:
    """A log whose cells are yet to be understood.

    Attributes:
        columns: The columns by role. There is "item", and either "size" or those of `spans.ROLES`. There may be
            "reward", "probability", "estimate", columns of "by" and of "run", and a "date" against which the order of
            the runs is checked.
        marks: What is known of the decimal mark.
        title: The header of the sizes, which may state their unit.
        unit: The unit of the sizes, where the format fixes it. The option `unit` then converts them.
        run_names: The runs, where the format fixes their order. The codes of the column of runs then point here.
        max_reward: The highest reward that the format can hold.
    """

    columns: dict[str, Column]
    marks: quantities.DecimalMarks
    title: str = ""
    unit: str | None = None
    run_names: list[str] | None = None
    max_reward: float | None = None


def read(cells: LogCells, today: Today | None, options: ReaderOptions, notes: list[str]) -> ObservationLog:
    """Understand the cells of a log, and keep its complete rows."""
    columns = dict(cells.columns)
    if options.forecasts:
        # A forecast learns from the rows of all items, and serves an item that has none.
        options = replace(options, allow_new=True)
    if options.reward is not None or all_paid(today):
        columns.pop("reward", None)
    has_rewards = "reward" in columns
    _check_needs(columns, today, options)
    _note_rewards(has_rewards, today, options, notes)
    item_names, item_of_row = names.read(columns["item"], bool(options.merge_names), notes)
    run_order = _read_runs(cells, options, notes)

    # The rows of items that are not on today's list are not read, unless pooling or the prior needs them.
    is_read = np.ones(len(item_of_row), bool)
    if today is None:
        limits.within(len(item_names), MOST_ITEMS, "items")
    else:
        item_names, item_of_row = _listed_first(item_names, item_of_row, today, options, notes)
        if not options.allow_new and not (options.prior and has_rewards):
            is_read = item_of_row < len(today.by_item)
            columns = {role: column.select(is_read) for role, column in columns.items()}
            item_of_row = item_of_row[is_read]

    unit, values = _read_numbers(cells, columns, options, notes)
    estimates = values.get("estimate")
    if options.reward != "estimate":
        # A row may then lack its estimate.
        values.pop("estimate", None)
    logged_rewards = values["reward"]
    listed_rewards = _listed_for_rows(today, "reward", item_of_row, len(item_names))
    values["reward"] = np.where(np.isnan(listed_rewards), logged_rewards, listed_rewards)

    gaps = {"item": item_of_row < 0} | {role: np.isnan(column) for role, column in values.items()}
    if run_order:
        # The further columns of runs come first, so that an empty cell in one of them is blamed on it.
        for role in list(options.named_columns("run"))[1:]:
            gaps[role] = columns[role].flag_rows(quantities.is_missing)
        gaps["run"] = run_order.of_rows[is_read] < 0
    complete = _complete_rows(columns, gaps, options, notes)
    values = {role: column[complete] for role, column in values.items()}
    if "probability" in values and (impossible := int((values["probability"] == 0).sum())):
        notes.append(f"Left out {impossible} of {complete.sum()} rows for a probability of 0.")
    if run_order:
        # The rows that were not read still show that a run took place.
        happened = ~is_read
        happened[is_read] = complete
        run_order = run_order.only(happened)
        notes.append(run_order.described(options.last, options.half_life))
    item_of_row = item_of_row[complete]
    if _on_list(today, "max_reward"):
        _check_max_rewards(columns["item"].select(complete), item_of_row, values["reward"], item_names, today)

    fixed_rewards = _for_all(options.reward, len(item_names)) | _on_list(today, "reward")
    max_rewards = _for_all(cells.max_reward if has_rewards else None, len(item_names)) | _on_list(today, "max_reward")
    replaced_rewards = None
    if not np.isnan(listed_rewards).all():
        replaced_rewards = np.where(np.isnan(logged_rewards), listed_rewards, logged_rewards)[complete]
    by_roles = list(options.named_columns("by"))
    by_names, (by_of_rows, *by_on_list) = predictors.levels(by_roles, columns, *([today.columns] if today else []))
    copies = _copies_to_plan(item_names, item_of_row, today, options, notes)
    cases: tuple[ListedCase, ...] = ()
    if today and copies:
        listed_estimates = np.full(len(today.texts), np.nan)
        if estimates is not None:
            estimate_unit = unit or header.stated_unit(columns["estimate"].name)
            listed_estimates = predictors.listed_estimates(today, estimate_unit, estimates, options, notes)
        cases = _cases(today, copies, listed_estimates, by_on_list[0])
    return ObservationLog(
        names=tuple(item_names),
        items=item_of_row,
        sizes=values["size"],
        rewards=values["reward"],
        settings={"unit": unit} | options.settings(unit),
        runs=run_order.of_rows[is_read][complete] if run_order else None,
        run_names=tuple(run_order.names) if run_order else (),
        probabilities=values.get("probability"),
        today=copies,
        fixed_rewards=fixed_rewards,
        max_rewards=max_rewards | fixed_rewards,
        logged_rewards=replaced_rewards,
        last=options.last,
        half_life=options.half_life,
        prior=options.prior if has_rewards else None,
        reward_source=_reward_source(columns.get("reward"), today),
        notes=tuple(notes),
        reward_option=options.reward,
        headers={role: column.name for role, column in columns.items() if column.name},
        first_of_period=run_order.first_of_period() if run_order else None,
        cases=cases,
        listing=today.listing() if today else None,
        forecasts=options.forecasts,
        estimates=None if estimates is None else estimates[complete],
        by=by_of_rows[complete],
        by_names=tuple(map(tuple, by_names)),
    )


def _check_needs(columns: Mapping[str, Column], today: Today | None, options: ReaderOptions) -> None:
    """Refuse a log that lacks rewards or a capacity, or lacks the runs that an option counts."""
    if "reward" not in columns and options.reward is None and not all_paid(today):
        raise InputError(hints.no_rewards(today, options))
    if options.capacity is None:
        raise InputError(f"a log needs {hints.NO_CAPACITY}")
    if "run" not in columns and (options.last or options.half_life):
        given = flag("last" if options.last else "half_life")
        raise InputError(f"{given} counts runs, so it needs --run-column: the column that has each row's day or build")


def _read_runs(cells: LogCells, options: ReaderOptions, notes: list[str]) -> runs.RunOrder | None:
    if "run" not in cells.columns:
        return None
    if cells.run_names is None:
        order = runs.read(cells.columns["run"], options, notes)
    else:
        order = runs.RunOrder(cells.run_names, cells.columns["run"].codes, "")
    if "date" in cells.columns and order.basis not in ("by date", "by number"):
        runs.check_against_dates(order, cells.columns["date"], options.date_order, notes)
    for role in list(options.named_columns("run"))[1:]:
        order = order.divided(cells.columns[role])
    return order


def _listed_first(
    item_names: list[str], item_of_row: Array, today: Today, options: ReaderOptions, notes: list[str]
) -> tuple[list[str], Array]:
    """Number the items anew, with those on today's list first. A row without a name keeps -1."""
    listed = today.by_item
    if options.merge_names:
        spellings = {names.folded(name): name for name in listed}
        item_names = [spellings.get(names.folded(name), name) for name in item_names]
    logged = set(item_names)
    absent = [name for name in listed if name not in logged]
    if absent and not options.allow_new:
        first, *rest = absent
        others = f" Nor are {some(list(map(quoted, rest)))}." if rest else ""
        raise InputError(
            f"{quoted(first)}, on {listed[first][0].place} of the list, is not in the log, so its size is unknown."
            f"{suggestion(first, item_names)}{others} With --allow-new, a new item gets the rows of all items. "
            "With --forecast, its size is forecast from them."
        )
    unlisted = [name for name in item_names if name not in listed]
    if unlisted and not options.forecasts:
        notes.append(f"In the log but not on the list: {some(list(map(quoted, unlisted)))}.")
    positions = {name: k for k, name in enumerate([*listed, *unlisted])}
    new_positions = np.array([*(positions[name] for name in item_names), -1])
    return list(positions), new_positions[item_of_row]


def _read_numbers(
    cells: LogCells, columns: Mapping[str, Column], options: ReaderOptions, notes: list[str]
) -> tuple[str | None, dict[str, Array]]:
    """Return the unit of the sizes, and by role [rows] the sizes, the rewards, and any estimates or chances.

    The rewards do not yet heed today's list. A missing value is NaN.
    """
    numeric = {role: columns[role] for role in ("size", "reward", "probability") if role in columns}
    found = quantities.read(numeric, cells.marks, sizes.time_format(cells.title, options), notes, options.day_length)
    lengths = found["size"] if "size" in found else spans.between(columns, cells.marks, options, notes)
    if cells.unit:
        unit, row_sizes = sizes.from_fixed_unit(lengths, cells.unit, options, notes)
    else:
        if "size" in columns:
            sizes.refuse_clocks_without_colons(columns["size"], lengths, cells.title, options)
        unit, row_sizes = sizes.in_header_unit(lengths, cells.title, options, notes)  # type: ignore[assignment]
    sizes.warn_of_days(columns.get("size") if lengths.timed.any() else None, unit, options, notes)

    values = {"size": row_sizes}
    if "estimate" in columns:
        values["estimate"] = _read_estimates(columns["estimate"], cells, unit, options, notes)
        predictors.refuse_other_unit(columns["estimate"], values["estimate"], row_sizes)
    if "reward" in found:
        values["reward"] = found["reward"].values
    elif isinstance(options.reward, str):
        # A missing size or estimate is blamed on its own column, and not on the reward.
        values["reward"] = np.nan_to_num(values[options.reward])
    else:
        # Without the option, today's list pays every item that is planned.
        values["reward"] = np.full(len(row_sizes), options.reward or 0.0)
    if "probability" in found and np.isnan(found["probability"].values).all():
        columns["probability"].refuse_uncomputed()
        notes.append("The column of probabilities is empty, so an item's rows are equally likely.")
    elif "probability" in found:
        if given := [
            option
            for option in ("last", "half_life", "prior", "forecast", "estimate_column", "by")
            if getattr(options, option)
        ]:
            raise InputError(f"{flag(given[0])} is for observations, but these rows have a column of probabilities")
        values["probability"] = found["probability"].values
    return unit, values


def _read_estimates(
    column: Column, cells: LogCells, unit: str | None, options: ReaderOptions, notes: list[str]
) -> Array:
    """Return [rows] the log's estimates in the unit of its sizes, with NaN where there is none."""
    if not options.skip_incomplete:
        column.refuse_uncomputed()
    time_format = sizes.time_format(column.name, options)
    own_notes: list[str] = []
    found = quantities.read({"estimate": column}, cells.marks, time_format, own_notes, options.day_length)["estimate"]
    if found.timed.any():
        sizes.warn_of_days(column, unit, options, own_notes)
    notes += [note for note in own_notes if note not in notes]
    return predictors.in_unit_of_sizes(column, found, unit, options)


def _complete_rows(
    columns: Mapping[str, Column], gaps: Mapping[str, Array], options: ReaderOptions, notes: list[str]
) -> Array:
    """Flag the rows that have every value. `gaps` flags, for each role, the rows that lack its value."""
    incomplete = np.logical_or.reduce(list(gaps.values()))
    count = int(incomplete.sum())
    if not count:
        return ~incomplete
    row = int(incomplete.argmax())
    role = next(role for role in gaps if gaps[role][row])
    suspects = [columns[role]] if role in columns else [columns[each] for each in spans.ROLES if each in columns]
    column = next((each for each in suspects if quantities.is_missing(each.cell(row))), suspects[0])
    cell = column.cell(row)
    what = "value" if column.name else {"item": "name", "size": "time"}.get(role, role)
    cause = ""
    if cell == UNCOMPUTED:
        cause = f": {UNCOMPUTED_ADVICE}"
    fault = f"{column.place(row)}: the {what} is missing{cause or (f' ({quoted(cell)})' if cell else '')}"
    if count == len(incomplete):
        raise InputError(f"{fault}, and no row is complete, so --skip-incomplete would leave nothing")
    share = f"{count} of {len(incomplete)} rows"
    if not options.skip_incomplete:
        raise InputError(f"{fault}. A value is missing in {share}; --skip-incomplete leaves those out")
    notes.append(f"Left out {share} for a missing value, the first on {column.row_label(row)}{cause}.")
    return ~incomplete


def _copies_to_plan(
    item_names: list[str], item_of_row: Array, today: Today | None, options: ReaderOptions, notes: list[str]
) -> dict[int, int] | None:
    """Return the copies of each item on today's list. One without a complete row goes, unless it may count as new."""
    rowless = set()
    if not (today and options.allow_new):
        row_counts = np.bincount(item_of_row, minlength=len(item_names))
        rowless = set(np.flatnonzero(row_counts[: len(today.by_item if today else item_names)] == 0).tolist())
    if rowless:
        listed = some([quoted(item_names[k]) for k in sorted(rowless)], 50)
        notes.append(f"Left out for having no complete row: {listed}.")
    if today is None:
        return None
    if len(rowless) == len(today.by_item):
        raise InputError("no item on the list has a complete row")
    copies = [sum(entry.copies for entry in entries) for entries in today.by_item.values()]
    return {k: count for k, count in enumerate(copies) if k not in rowless}


def _cases(today: Today, planned: Mapping[int, int], estimates: Array, by: Array) -> tuple[ListedCase, ...]:
    """Return the cases of the items that are planned. `estimates` and `by` have an entry for each row of the list."""
    position_of = {name: k for k, name in enumerate(today.by_item)}
    row_estimates = estimates.tolist()
    row_levels = list(map(tuple, by.tolist()))
    cases = []
    for name, entry in today.cases.items():
        item = position_of[entry.item]
        if item in planned:
            known = row_estimates[entry.row], row_levels[entry.row]
            cases.append(ListedCase(name, item, entry.reward, entry.max_reward, *known))
    return tuple(cases)


# Rewards


def _for_all(value: object, item_count: int) -> dict[int, float]:
    """Give every item this value, if it is a number."""
    return dict.fromkeys(range(item_count), value) if isinstance(value, float) else {}


def _on_list(today: Today | None, field: str) -> dict[int, float]:
    """Return what today's list gives in one field, by the position of each item for all of whose cases it does.

    Where an item's cases differ, this is their mean reward, or their highest max_reward.
    """
    found = {}
    for k, entries in enumerate(today.by_item.values() if today else ()):
        values = {getattr(entry, field) for entry in entries}
        if None in values:
            continue
        is_mean = field == "reward" and len(values) > 1
        found[k] = float(np.mean([entry.reward or 0 for entry in entries])) if is_mean else max(values)
    return found


def _listed_for_rows(today: Today | None, field: str, item_of_row: Array, item_count: int) -> Array:
    """Return [rows] what today's list gives in one field for each row's item, or NaN."""
    given = _on_list(today, field)
    # The further NaN at the end serves the rows whose item is -1.
    by_item = np.full(item_count + 1, np.nan)
    by_item[list(given)] = list(given.values())
    return by_item[item_of_row]


def _check_max_rewards(
    column: Column, item_of_row: Array, rewards: Array, item_names: list[str], today: Today | None
) -> None:
    declared = _listed_for_rows(today, "max_reward", item_of_row, len(item_names))
    above = rewards > declared
    if above.any():
        row = int(above.argmax())
        raise InputError(
            f"{column.row_label(row)}: {quoted(item_names[item_of_row[row]])} pays {rewards[row]:g}, "
            f"but the list says that its max_reward is {declared[row]:g}"
        )


def _note_rewards(has_rewards: bool, today: Today | None, options: ReaderOptions, notes: list[str]) -> None:
    """Note what the options do to the rewards. `has_rewards` says whether any comes from the log."""
    if options.reward is not None:
        items = "Every item" if today is None else "Every item with no reward on the list"
        pays = f"its {options.reward}" if isinstance(options.reward, str) else f"{options.reward:g}"
        notes.append(f"{items} pays {pays}.")
    if options.prior and has_rewards:
        notes.append(
            f"Rewards were drawn towards the mean of all rows, which counts as {options.prior:g} of each item's."
        )
    elif options.prior:
        notes.append("--prior has no effect, as no reward comes from the log.")


def _reward_source(column: Column | None, today: Today | None) -> str:
    """Say where the rewards are from, in words that follow 'every reward'."""
    if column is None:
        return "on the list" if all_paid(today) else "from --reward"
    if column.name:
        return f"in the column {quoted(column.name)}"
    return "(1 for a failure or an error; --reward 1 would count the tests run)"
