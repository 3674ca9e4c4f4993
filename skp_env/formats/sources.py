"""Telling what a source is, and handing it to its reader."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from skp_env import catalog
from skp_env.base.collector import in_bulk
from skp_env.base.errors import InputError, printable, quoted, suggestion
from skp_env.formats import classic
from skp_env.formats.grids import delimited, memory, workbook
from skp_env.formats.grids.grid import Grid
from skp_env.formats.json import json_text
from skp_env.formats.json.document import from_document
from skp_env.formats.log import layouts, reader, today
from skp_env.formats.log.history import Log
from skp_env.formats.parsing import text
from skp_env.formats.parsing.options import FOR_LOGS, FOR_RUNS, FOR_TABLES, Options
from skp_env.formats.reports import durations, folder, junit
from skp_env.problem.instance import Instance

_FOR_JUNIT = *FOR_LOGS, *FOR_RUNS, "decimal", "encoding"


@in_bulk()
def read(source: Any, options: Options) -> Instance:
    if isinstance(source, Instance):
        options.allow("an Instance")
        settings = options.settings(source.unit)
        return replace(source, **settings) if settings else source
    if not isinstance(source, str | os.PathLike):
        hint = " For a log in memory, use skp_env.from_rows." if hasattr(source, "__len__") else ""
        raise InputError(f"an instance is a path, a catalog name or an Instance, not {quoted(source)}.{hint}")
    name = os.fsdecode(source)
    path, options, built_in = _locate(name, options)
    with _naming(name):
        found = _path(path, options)
        if isinstance(found, Log):
            return found.instance(name=name if built_in else None)
    return replace(found, name=name) if built_in and not found.name else found


def read_log(source: Any, options: Options) -> Log:
    if isinstance(source, Instance):
        raise InputError("a log is needed, with a row for each time that an item was done, but this is an Instance")
    if not isinstance(source, str | os.PathLike):
        return read_rows(source, options)
    name = os.fsdecode(source)
    path, options, _ = _locate(name, options)
    with _naming(name):
        found = _path(path, options)
        if not isinstance(found, Log):
            raise InputError("it is an instance, not a log with a row for each time that an item was done")
    return found


def read_rows(rows: Any, options: Options) -> Log:
    options.allow("rows in memory", *FOR_TABLES)
    return _table([memory.grid(rows, layouts.fields(options), headed=bool(options.wide))], options, [])


def _locate(name: str, options: Options) -> tuple[Path, Options, bool]:
    """The path for a name, the options with any built-in capacity, and whether it is built in."""
    if os.path.isfile(name) or not (built_in := catalog.path(name)):
        return _existing(name, catalog.names()), options, False
    if options.capacity is None:
        options = replace(options, capacity=catalog.CAPACITIES.get(name))
    return built_in, options, True


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{printable(name)}: {error}") from None


def _existing(name: str, built_in: list[str]) -> Path:
    path = name if os.path.exists(name) or "\0" in name else os.path.expanduser(name)
    if os.path.exists(path):
        return Path(path)
    parent, last = os.path.split(path)
    try:
        nearby = os.listdir(parent or ".")[:10_000]
    except (OSError, ValueError):
        nearby = []
    built_in = [] if parent else built_in
    hint = suggestion(last, [*nearby, *built_in]) or (f" Built in: {', '.join(built_in)}." if built_in else "")
    raise InputError(f"there is no file{' or built-in instance' * bool(built_in)} '{printable(name)[-300:]}'.{hint}")


def _path(path: Path, options: Options) -> Instance | Log:
    notes: list[str] = []
    if path.is_dir():
        options.allow("a folder of JUnit reports", *_FOR_JUNIT)
        wanted = _today(options, notes)
        return reader.read(folder.read(path, options, notes), wanted, options, notes)
    data = text.read_bytes(path)
    if data.startswith(workbook.SIGNATURE):
        with workbook.grids(data, options.sheet) as grids:
            options.allow("a workbook", *FOR_TABLES, "sheet")
            return _table(grids, options, notes)
    content = junit.decode(data, options.encoding, notes)
    del data
    if junit.looks_like_xml(content):
        options.allow("a JUnit report", *_FOR_JUNIT)
        return reader.read(folder.read_file(content, path.name, options, notes), _today(options, notes), options, notes)
    if json_text.looks_like_json(content):
        return _json(json_text.parse(content), options, notes)
    if classic.looks_classic(content):
        return classic.read(
            content, path, lambda other: text.decode(text.read_bytes(other), options.encoding, []), options, notes
        )
    options.allow("a CSV log", *FOR_TABLES, "encoding")
    return _table(delimited.grids(content), options, notes)


def _json(document: Any, options: Options, notes: list[str]) -> Instance | Log:
    if tests := durations.entries(document):
        options.allow("the durations of tests", *FOR_LOGS, "encoding")
        return reader.read(durations.read(tests, notes), _today(options, notes), options, notes)
    options.allow("a JSON instance", "encoding")
    unit = document.get("unit") if isinstance(document, Mapping) else None
    return from_document(document, notes=tuple(notes), **options.settings(unit))


def _table(grids: Sequence[Grid], options: Options, notes: list[str]) -> Log:
    wanted = _today(options, notes)
    return reader.read(layouts.read(grids, wanted, options, notes), wanted, options, notes)


def _today(options: Options, notes: list[str]) -> dict[str, today.Wanted] | None:
    source = options.items
    if source is None:
        return None
    own: list[str] = []
    is_file = isinstance(source, str | os.PathLike)
    with _naming(f"--items {os.fsdecode(source)}" if is_file else "items"):
        if not is_file:
            entries = today.read([memory.grid(source, today.FIELDS)], options, own)
        elif (data := text.read_bytes(_existing(os.fsdecode(source), []))).startswith(workbook.SIGNATURE):
            with workbook.grids(data, None) as grids:
                entries = today.read(grids[:1], options, own)
        else:
            entries = today.read(delimited.grids(text.decode(data, options.encoding, own)), options, own)
    notes += [f"On the list: {note[0].lower()}{note[1:]}" for note in own]
    return entries
