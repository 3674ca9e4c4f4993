"""The flag `--settings FILE.toml`, which every command has. The file's values become the defaults of the other flags.

docs/reference/command.md describes the file.
"""

import datetime
import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

_ALTERNATIVES = [
    ({"epsilon"}, {"gap"}),
    ({"reward"}, {"reward-column"}),
    ({"size-column"}, {"start-column", "end-column"}),
]
"""Pairs of ways to say one thing. If the command line uses one way, the file's keys for the other are dropped."""

_MAY_NAME_FILES = "instances", "agents", "against"
"""These flags take names with commas between them, and each name may be a built-in or a file."""


class CommandWithSettings(click.Command):
    """A command that also takes `--settings`.

    Args:
        plain: The command without that flag.
        commands: All commands by name, since a key that another command knows is no error.
    """

    def __init__(self, plain: click.Command, commands: Mapping[str, click.Command]) -> None:
        settings = click.Option(
            ["--settings"],
            metavar="FILE",
            expose_value=False,
            help="Read flags from this TOML file. The command line wins.",
        )
        super().__init__(plain.name, callback=plain.callback, params=[*plain.params, settings], help=plain.help)
        self._plain = plain
        self._commands = commands

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """End the help as the plain command does."""
        self._plain.format_epilog(ctx, formatter)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Look for `--settings` first, so that the file's values are in place when click reads the other flags."""
        typed, _, order = self.make_parser(ctx).parse_args(list(args))
        path = typed.get("settings")
        if isinstance(path, str):
            from skp_env.base.errors import InputError

            try:
                keys = {_key_of(each) for each in order if isinstance(each, click.Option)}
                ctx.default_map = self._defaults(ctx, Path(path), keys)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
        return super().parse_args(ctx, args)

    def _defaults(self, ctx: click.Context, path: Path, typed_keys: set[str]) -> dict[str, Any]:
        """Return the file's values for this command, by the names of its parameters."""
        from skp_env.base.errors import InputError, quoted, suggestion

        flags = _flags_of(self)
        shared: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for table, key, value in self._entries(_read_toml(path)):
            if key in flags and table is None:
                shared[key] = value
            elif key in flags and table == self.name:
                own[key] = value
            elif table == self.name:
                raise InputError(
                    f"[{table}] has {quoted(key)}, which is no flag of skp {table}{suggestion(key, flags)}"
                )
            elif key not in flags:
                known = {known_key for command in self._commands.values() for known_key in _flags_of(command)}
                if key not in known:
                    raise InputError(f"{quoted(key)} is not a flag of any command{suggestion(key, known)}")
        values = _without_alternatives_to(set(own), shared) | own
        values = _without_alternatives_to(typed_keys, values)
        return {
            str(flags[key].name): _as_typed(ctx, flags[key], value, path.parent)
            for key, value in values.items()
            if key not in typed_keys
        }

    def _entries(self, document: dict[str, Any]) -> Iterator[tuple[str | None, str, Any]]:
        """Yield each setting as the command whose table it is in, or None, with its key and its value."""
        from skp_env.base.errors import InputError, quoted, suggestion

        seen = set()
        for name, content in document.items():
            is_table = isinstance(content, dict) and name != "where"
            if is_table and name not in self._commands:
                raise InputError(f"the table {quoted(name)} is not a command{suggestion(name, self._commands)}")
            table = name if is_table else None
            for spelling, value in content.items() if is_table else [(name, content)]:
                key = spelling.removeprefix("--").replace("_", "-")
                if (table, key) in seen:
                    raise InputError(f"{quoted(key)} is given twice")
                seen.add((table, key))
                yield table, key, value


def _read_toml(path: Path) -> dict[str, Any]:
    """Read the file in whichever encoding an editor saved it."""
    from skp_env.base.errors import InputError
    from skp_env.formats.parsing import text

    content = text.decode(text.read_bytes(path), None, [])
    try:
        return tomllib.loads(content)
    except RecursionError:
        raise InputError("its lists or tables are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        hint = 'Text needs straight quotes, as in capacity = "8h".'
        if "\\" in content:
            hint += " A path with backslashes needs single quotes."
        raise InputError(f"it is not valid TOML: {error}. {hint}") from None


def _key_of(flag: click.Option) -> str:
    return flag.opts[-1].removeprefix("--")


def _flags_of(command: click.Command) -> dict[str, click.Option]:
    """Return the flags that a file may set for a command, by their keys."""
    return {_key_of(each): each for each in command.params if isinstance(each, click.Option) and each.expose_value}


def _without_alternatives_to(winning_keys: set[str], values: dict[str, Any]) -> dict[str, Any]:
    """Drop the values that say in another way what the winning keys say."""
    dropped: set[str] = set()
    for one, other in _ALTERNATIVES:
        if one & winning_keys:
            dropped |= other
        if other & winning_keys:
            dropped |= one
    return {key: value for key, value in values.items() if key not in dropped}


def _as_typed(ctx: click.Context, flag: click.Option, value: Any, folder: Path) -> Any:
    """Turn a value from the file into what the user would have typed, and check it.

    Args:
        folder: The file's folder, to which its paths are relative.
    """
    from skp_env.base.errors import InputError

    key = _key_of(flag)
    if flag.is_flag:
        if not isinstance(value, bool):
            raise InputError(f"{key} is a switch, so it must be true or false, without quotes")
        return value
    if isinstance(value, dict) and key == "where":
        value = [f"{column}={_text(key, each)}" for column, wanted in value.items() for each in _listed(wanted)]
    texts = [_text(key, each) for each in _listed(value)]
    if key in _MAY_NAME_FILES:
        texts = [_in_folder_if_there(name.strip(), folder) for text in texts for name in text.split(",")]
    elif _takes_a_path(flag):
        texts = [_in_folder(text, flag, folder) for text in texts]
    if not flag.multiple and isinstance(value, list) and "," not in (flag.metavar or ""):
        raise InputError(f"{key} takes one value, and not a list")
    typed = texts if flag.multiple else ",".join(texts)
    try:
        flag.type_cast_value(ctx, typed)
    except click.BadParameter as error:
        raise InputError(f"{key}: {error.message}") from None
    return typed


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _text(key: str, value: Any) -> str:
    """Spell one value. TOML has times and dates of its own, which need no quotes."""
    from skp_env.base.errors import InputError

    if isinstance(value, bool | list | dict):
        raise InputError(f"{key} takes a number, or text in quotes")
    if isinstance(value, datetime.time) and key == "begin":
        return value.strftime("%H:%M")
    return str(value)


def _takes_a_path(flag: click.Option) -> bool:
    return isinstance(flag.type, click.Path) or "FILE" in (flag.metavar or "")


def _in_folder(text: str, flag: click.Option, folder: Path) -> str:
    """Make a path relative to the folder. For a flag such as `--rooms N|FILE`, a number stays a number."""
    if "|" in (flag.metavar or "") and text.strip().lstrip("-").isdigit():
        return text
    return str(folder / os.path.expanduser(text))


def _in_folder_if_there(name: str, folder: Path) -> str:
    """Make a name relative to the folder if it is a file there, as `week.json` or `mine.py:Planner` may be."""
    return str(folder / name) if name and os.path.exists(folder / name.partition(":")[0]) else name
