"""The flags that say how to read an instance, for every command that takes one."""

import functools
from collections.abc import Callable
from typing import Any

import click

_ANY, _LOGS, _CLASSIC = "", "Logs: ", "Classic files: "


def _chance(text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a probability, such as 0.1 or 10%.") from None


def _reward(text: str) -> float | str:
    """A number if it is one. Any other word is for `load` to take or refuse."""
    try:
        return float(text)
    except ValueError:
        return text


# Each is the option of `skp_env.load` of the same name: its type, metavar, what it is for, and help.
_FLAGS: dict[str, tuple[Any, str | None, str, str]] = {
    "capacity": (str, "B", _ANY, "A number in the sizes' unit, or a duration such as 10m. A log needs it."),
    "max_risk": (_chance, "P", _ANY, "Start an item only if it overruns with at most this probability."),
    "overrun_cost": (float, "C", _ANY, "An overrun costs this much, in the reward's units."),
    "overtime_rate": (float, "R", _ANY, "An overrun costs this much for each unit of size beyond the capacity."),
    "overrun_pays": (bool, None, _ANY, "The item that overruns is finished, and pays its reward."),
    "max_overrun": (_chance, "P", _ANY, "Keep the chance of overrunning at all to at most this."),
    "setup": (str, "S", _ANY, "Add this number or duration to every size."),
    "resolution": (str, "R", _ANY, "Round sizes up to multiples of this number or duration."),
    "unit": (str, "UNIT", _ANY, "What sizes are in, such as milliseconds, seconds, minutes, hours or days."),
    "time_format": (str, "FORMAT", _ANY, "Whether 12:30 is mm:ss or hh:mm."),
    "encoding": (str, "NAME", _ANY, "The text's encoding, if not UTF-8, UTF-16 or Windows-1252."),
    "item_column": (str, "HEADER", _LOGS, "The column of names, if not 'item'."),
    "size_column": (str, "HEADER", _LOGS, "The column of sizes or durations, if not 'size'. '#7' is the seventh."),
    "start_column": (str, "HEADER", _LOGS, "With --end-column: the size is the time between the two."),
    "end_column": (str, "HEADER", _LOGS, "The stamps, dates or clock times at which the rows ended."),
    "reward_column": (str, "HEADER", _LOGS, "The column of rewards, if not 'reward'."),
    "reward": (_reward, "R", _LOGS, "Every item pays this. 1 counts the items done, and 'size' fills the time."),
    "wide": (bool, None, _LOGS, "There is a column for each item, and a row for each run."),
    "where": (list, "COLUMN=VALUE", _LOGS, "Keep only these rows. Repeats of one column mean or, of several and."),
    "run_column": (str, "HEADER", _LOGS, "The column that says which day, build or list a row belongs to."),
    "last": (int, "N", _LOGS, "Use only the last N runs."),
    "half_life": (float, "N", _LOGS, "A row's weight halves with every N runs of age."),
    "prior": (float, "N", _LOGS, "Draw each item's rewards towards the mean of all rows, counted as N of its own."),
    "items": (str, "FILE", _LOGS, "Today's list: a column 'item', and optionally 'count', 'reward', 'max_reward'."),
    "allow_new": (bool, None, _LOGS, "An item on the list that the log lacks gets the rows of all items."),
    "skip_incomplete": (bool, None, _LOGS, "Leave out rows with a missing value, and say how many."),
    "merge_names": (bool, None, _LOGS, "Take names such as 'Rowing' and 'rowing' as one item."),
    "decimal": (str, "MARK", _LOGS, "The decimal mark, point or comma, where the file leaves it open."),
    "date_order": (str, "ORDER", _LOGS, "Whether 01/02/2026 is dmy or mdy, where the file leaves it open."),
    "sheet": (str, "NAME", _LOGS, "The sheet of a workbook, by name or number."),
    "block": (int, "N", _CLASSIC, "Which of several instances in the file, from 1."),
    "noise": (str, "LAW", _CLASSIC, "Make the sizes random: near, heavy, coin, or multiple:chance as in 0:0.8,5:0.2."),
}


def with_reader_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the reader's flags. Its parameter `reader` gets those given, fit for `skp_env.load`."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> Any:
        given = {name: arguments.pop(name) for name in _FLAGS}
        reader = {name: value for name, value in given.items() if value not in (None, ()) and value is not False}
        return command(**arguments, reader=reader)

    flagged: Callable[..., Any] = wrapper
    for name, (kind, metavar, source, text) in reversed(_FLAGS.items()):
        flag = "--" + name.replace("_", "-")
        value: dict[str, Any] = {"is_flag": True} if kind is bool else {"type": kind, "metavar": metavar}
        if kind is list:
            value |= {"type": str, "multiple": True}
        flagged = click.option(flag, help=source + text, **value)(flagged)
    return flagged
