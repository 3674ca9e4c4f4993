"""What a log's items pay. Today's list comes first, then the option `reward`, then the log's own column.

Items are counted by position, and those on the list are the first.
"""

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted
from skp_env.formats.columns.records import Column
from skp_env.formats.log.today import Today, all_paid
from skp_env.formats.parsing.options import Options


def _given(today: Today | None, field: str) -> dict[int, float]:
    values = (getattr(entry, field) for entry in (today or {}).values())
    return {k: value for k, value in enumerate(values) if value is not None}


def on_list(today: Today | None, field: str, count: int) -> Array:
    """What the list gives for each of `count` items, or NaN. A further NaN serves the rows that name no item."""
    values, given = np.full(count + 1, np.nan), _given(today, field)
    values[list(given)] = list(given.values())
    return values


def fixed(today: Today | None, options: Options, count: int) -> dict[int, float]:
    """The rewards that are the same in every row of an item, whatever the log says."""
    everywhere = dict.fromkeys(range(count), options.reward) if isinstance(options.reward, float) else {}
    return everywhere | _given(today, "reward")


def highest(today: Today | None, of_format: float | None, count: int) -> dict[int, float]:
    """The highest rewards that the list declares, or that the log's format can hold."""
    return ({} if of_format is None else dict.fromkeys(range(count), of_format)) | _given(today, "max_reward")


def check_highest(column: Column, owners: Array, rewards: Array, names: list[str], today: Today | None) -> None:
    declared = on_list(today, "max_reward", len(names))[owners]
    if (above := rewards > declared).any():
        row = int(above.argmax())
        raise InputError(
            f"{column.row_label(row)}: {quoted(names[owners[row]])} pays {rewards[row]:g}, "
            f"but the list says that its max_reward is {declared[row]:g}"
        )


def describe(logged: bool, today: Today | None, options: Options, notes: list[str]) -> None:
    """Note what the options do to the rewards. `logged` says whether any comes from the log."""
    if options.reward is not None:
        pays = "its size" if options.reward == "size" else f"{options.reward:g}"
        notes.append(f"Every item{' with no reward on the list' * (today is not None)} pays {pays}.")
    if options.prior and logged:
        notes.append(
            f"Rewards were drawn towards the mean of all rows, which counts as {options.prior:g} of each item's."
        )
    elif options.prior:
        notes.append("--prior has no effect, as no reward comes from the log.")


def source(column: Column | None, today: Today | None) -> str:
    """Where the rewards are from, to follow the words 'every reward'."""
    if column is None:
        return "on the list" if all_paid(today) else "from --reward"
    if column.name:
        return f"in the column {quoted(column.name)}"
    return "(1 for a failure or an error; --reward 1 would count the tests run)"
