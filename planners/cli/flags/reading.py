"""The flags that say how to read an instance, for every command that takes one."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import click


class _ReaderFlag(NamedTuple):
    """A flag that is the twin of an option of `skp_env.load`.

    Attributes:
        convert: Turns the typed text into the option's value. `bool` makes the flag a switch.
        metavar: What stands for the value in the help.
        repeats: Whether the flag may be given several times.
    """

    convert: Any
    metavar: str | None
    help: str
    repeats: bool = False


def _chance(text: str) -> float:
    """Read a probability, which may be a percentage."""
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a probability, such as 0.1 or 10%.") from None


def _reward(text: str) -> float | str:
    """Read a number if the text is one. Any other word is left for `load` to take or refuse."""
    try:
        return float(text)
    except ValueError:
        return text


_FOR_ANY_SOURCE = {
    "capacity": _ReaderFlag(str, "B", "A number in the sizes' unit, or a duration such as 10m. A log needs it."),
    "max_risk": _ReaderFlag(_chance, "P", "Start an item only if it overruns with at most this probability."),
    "overrun_cost": _ReaderFlag(float, "C", "An overrun costs this much, in the reward's units."),
    "overtime_rate": _ReaderFlag(float, "R", "An overrun costs this much for each unit of size beyond the capacity."),
    "overrun_pays": _ReaderFlag(bool, None, "The item that overruns is finished, and pays its reward."),
    "max_overrun": _ReaderFlag(_chance, "P", "Keep the chance of overrunning at all to at most this."),
    "setup": _ReaderFlag(str, "S", "Add this number or duration to every size."),
    "resolution": _ReaderFlag(str, "R", "Round sizes up to multiples of this number or duration."),
    "unit": _ReaderFlag(str, "UNIT", "What sizes are in, such as milliseconds, seconds, minutes, hours or days."),
    "time_format": _ReaderFlag(str, "FORMAT", "Whether 12:30 is mm:ss or hh:mm."),
    "day_length": _ReaderFlag(str, "HOURS", "The length of the day in a duration such as 1d 2h, if it is not 24h."),
    "encoding": _ReaderFlag(str, "NAME", "The text's encoding, if not UTF-8, UTF-16 or Windows-1252."),
}
_FOR_LOGS = {
    "item_column": _ReaderFlag(str, "HEADER", "The column of names, if not 'item'."),
    "size_column": _ReaderFlag(str, "HEADER", "The column of sizes or durations, if not 'size'. '#7' is the seventh."),
    "start_column": _ReaderFlag(
        str, "HEADER", "The size is the time from here to --end-column. Repeat for a date and a time.", repeats=True
    ),
    "end_column": _ReaderFlag(
        str, "HEADER", "The stamps, dates or times at which the rows ended. Repeat as the start.", repeats=True
    ),
    "reward_column": _ReaderFlag(str, "HEADER", "The column of rewards, if not 'reward'."),
    "reward": _ReaderFlag(_reward, "R", "Every item pays this: 1 to count those done, its 'size' or its 'estimate'."),
    "wide": _ReaderFlag(bool, None, "There is a column for each item, and a row for each run."),
    "where": _ReaderFlag(
        str, "COLUMN=VALUE", "Keep only these rows. Repeats of one column mean or, of several and.", repeats=True
    ),
    "run_column": _ReaderFlag(
        str, "HEADER", "The column that says which day or build a row belongs to. Repeat to add a room.", repeats=True
    ),
    "forecast": _ReaderFlag(bool, None, "Forecast each case's size from all rows, and not from its item's alone."),
    "estimate_column": _ReaderFlag(str, "HEADER", "Forecast from this column of expected sizes, in both files."),
    "by": _ReaderFlag(str, "HEADER", "Forecast by this column of both files too, such as the surgeon.", repeats=True),
    "last": _ReaderFlag(int, "N", "Use only the last N runs."),
    "half_life": _ReaderFlag(float, "N", "A row's weight halves with every N runs of age."),
    "prior": _ReaderFlag(float, "N", "Draw each item's rewards towards the mean of all rows, counted as N of its own."),
    "items": _ReaderFlag(str, "FILE", "Today's list: a column 'item', and optionally 'count', 'reward', 'max_reward'."),
    "id_column": _ReaderFlag(str, "HEADER", "The column of today's list that says what each case is called."),
    "allow_new": _ReaderFlag(bool, None, "An item on the list that the log lacks gets the rows of all items."),
    "skip_incomplete": _ReaderFlag(bool, None, "Leave out rows with a missing value, and say how many."),
    "merge_names": _ReaderFlag(bool, None, "Take names such as 'Rowing' and 'rowing' as one item."),
    "decimal": _ReaderFlag(str, "MARK", "The decimal mark, point or comma."),
    "date_order": _ReaderFlag(str, "ORDER", "Whether 01/02/26 is dmy, mdy or ymd."),
    "clock": _ReaderFlag(str, "12|24", "Whether starts and ends without am or pm are on a 12 or a 24-hour clock."),
    "sheet": _ReaderFlag(str, "NAME", "The sheet of a workbook, by its name or the number of its tab."),
}
_FOR_CLASSIC_FILES = {
    "block": _ReaderFlag(int, "N", "Which of several instances in the file, from 1."),
    "noise": _ReaderFlag(str, "LAW", "Make the sizes random: near, heavy, coin, or multiple:chance as in 0:0.8,5:0.2."),
}
_GROUPS = {"": _FOR_ANY_SOURCE, "Logs: ": _FOR_LOGS, "Classic files: ": _FOR_CLASSIC_FILES}
"""The flags by the names of their options, under the words that their help begins with."""


def with_reader_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the reader's flags. Its parameter `reader` gets those that were given, as keywords of `load`."""
    flags = [(prefix, name, flag) for prefix, group in _GROUPS.items() for name, flag in group.items()]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> Any:
        given = {name: arguments.pop(name) for _, name, _ in flags}
        # A number that is 0 equals False, but was given.
        reader = {name: value for name, value in given.items() if value not in (None, ()) and value is not False}
        return command(**arguments, reader=reader)

    decorated: Callable[..., Any] = wrapper
    # click lists last the option that is added first.
    for prefix, name, flag in reversed(flags):
        settings: dict[str, Any] = {"is_flag": True}
        if flag.convert is not bool:
            settings = {"type": flag.convert, "metavar": flag.metavar, "multiple": flag.repeats}
        decorated = click.option("--" + name.replace("_", "-"), help=prefix + flag.help, **settings)(decorated)
    return decorated
