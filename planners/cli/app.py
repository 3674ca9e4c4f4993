"""The entry point of `skp`, and its table of commands."""

import atexit
import gc
import os
import pkgutil
import sys
from collections import UserDict
from typing import Any

import click

from planners.cli.flags.settings import CommandWithSettings
from planners.cli.output.streams import lasting_streams

_COMMANDS = {
    "backtest": "backtest:backtest",
    "bench": "bench:bench",
    "book": "book:book",
    "demo": "demo:demo",
    "generate": "instances:generate",
    "next": "daily:next_item",
    "order": "daily:order",
    "plan": "planning:plan",
    "rollout": "rollout:rollout",
    "show": "show:show",
}
"""Where each command is defined, as module:function within `planners.cli.commands`."""

_ERROR_STATUS = 2

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
"""Python looks for cycles after this many new objects. Its default of 700 makes it search in vain all through the
imports. A higher figure would free garbage later."""


class _LazyCommands(UserDict[str, Any]):
    """The commands by name. A command's module is imported only when that command is looked up."""

    def __getitem__(self, name: str) -> click.Command:
        command: str | click.Command = self.data[name]
        if isinstance(command, click.Command):
            return command
        self.data[name] = CommandWithSettings(pkgutil.resolve_name(f"planners.cli.commands.{command}"), self)
        return self.data[name]


app = click.Group(
    "skp",
    _LazyCommands(_COMMANDS),
    help="Plan what to do within a budget when sizes and rewards are random, with bounds on how good the plan is.",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)


def main() -> None:
    """Run the command in `sys.argv`. An error that the user can mend is printed without a traceback."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Python's last search for cycles takes half a second after a plan for 100,000 items, and frees nothing of use.
    atexit.register(gc.freeze)
    with lasting_streams():
        try:
            try:
                app(prog_name="skp")
            finally:
                sys.stdout.flush()
        except Exception as error:
            message = _message_for_user(error)
            if message is None:
                raise
            print(f"error: {message}", file=sys.stderr)
            sys.exit(_ERROR_STATUS)


def _message_for_user(error: Exception) -> str | None:
    """Return what to print for an error, or None if the error is a fault of this program."""
    from skp_env.base.errors import InputError, printable

    if isinstance(error, OSError) and error.filename:
        message = f"{os.fsdecode(error.filename)}: {error.strerror}"
    elif isinstance(error, OSError | InputError):
        message = str(error)
    elif isinstance(error, MemoryError):
        message = str(error) or "there is not enough memory"
    else:
        return None
    return "\n".join(printable(line) for line in message.split("\n"))
