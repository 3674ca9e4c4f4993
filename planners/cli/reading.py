"""The flags that say how to read an instance, for every command that takes one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

_ANY, _LOGS, _CLASSIC = "Reading an instance", "Reading a log", "Reading a classic knapsack file"

# Each is the option of `skp_env.load` of the same name: its type, metavar, panel and help.
_FLAGS: dict[str, tuple[Any, str | None, str, str]] = {
    "capacity": (str, "B", _ANY, "A number in the sizes' unit, or a duration such as 10m. A log needs it."),
    "max_risk": (float, "P", _ANY, "Start an item only if it overruns with at most this probability."),
    "resolution": (str, "R", _ANY, "Round sizes up to multiples of this number or duration."),
    "unit": (str, "UNIT", _ANY, "What sizes are in: milliseconds, seconds, minutes, hours or days."),
    "time_format": (str, "FORMAT", _ANY, "Whether 12:30 is mm:ss or hh:mm."),
    "encoding": (str, "NAME", _ANY, "The text's encoding, if not UTF-8, UTF-16 or Windows-1252."),
    "item_column": (str, "HEADER", _LOGS, "The column of names, if not 'item'."),
    "size_column": (str, "HEADER", _LOGS, "The column of sizes or durations, if not 'size'."),
    "reward_column": (str, "HEADER", _LOGS, "The column of rewards, if not 'reward'."),
    "reward": (float, "R", _LOGS, "Every item pays this. 1 counts the items done."),
    "items": (str, "FILE", _LOGS, "Today's list: a column 'item', and optionally 'count' and 'reward'."),
    "skip_incomplete": (bool, None, _LOGS, "Leave out rows with a missing value, and say how many."),
    "merge_names": (bool, None, _LOGS, "Take names such as 'Rowing' and 'rowing' as one item."),
    "decimal": (str, "MARK", _LOGS, "The decimal mark, point or comma, where the file leaves it open."),
    "sheet": (str, "NAME", _LOGS, "The sheet of a workbook, by name or number."),
    "block": (int, "N", _CLASSIC, "Which of several instances in the file, from 1."),
    "noise": (str, "FAMILY", _CLASSIC, "Make the sizes random: near, heavy or coin."),
}


def _parameter(name: str) -> inspect.Parameter:
    kind, metavar, panel, text = _FLAGS[name]
    flag = "--" + name.replace("_", "-")
    option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def with_reader_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Put the reader's flags in place of a command's parameter `reader`, which gets those given, as a dict.

    The dict is fit for `skp_env.load(path, **reader)`. Apply this below `@app.command()`.
    """

    @functools.wraps(command)
    def wrapper(*args: Any, **arguments: Any) -> Any:
        given = {name: arguments.pop(name, None) for name in _FLAGS}
        return command(*args, **arguments, reader={name: value for name, value in given.items() if value is not None})

    signature = inspect.signature(command, eval_str=True)
    own = [parameter for parameter in signature.parameters.values() if parameter.name != "reader"]
    parameters = [*own, *map(_parameter, _FLAGS)]
    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters if p.annotation is not p.empty}
    return wrapper
