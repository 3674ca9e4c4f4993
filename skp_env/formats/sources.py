"""Telling what kind of source the user has named, and handing it to the reader of that kind."""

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
from skp_env.formats.grids.grid import CellGrid
from skp_env.formats.json import json_text
from skp_env.formats.json.document import from_document
from skp_env.formats.log import layouts, reader, today
from skp_env.formats.log.history import ObservationLog
from skp_env.formats.parsing import text
from skp_env.formats.parsing.options import FOR_LOGS, FOR_RUNS, FOR_TABLES, ReaderOptions
from skp_env.formats.reports import durations, folder, junit
from skp_env.problem.instance import Instance

_FOR_JUNIT = *FOR_LOGS, *FOR_RUNS, "decimal", "encoding"

_MOST_NEIGHBOURS = 10_000
"""A misspelt name is compared with this many files of its folder. More would find more, and take longer."""


@in_bulk()
def read(source: Any, options: ReaderOptions) -> Instance:
    """Read an instance from whatever `load` takes."""
    if isinstance(source, Instance):
        options.allow("an Instance")
        settings = options.settings(source.unit)
        return replace(source, **settings) if settings else source
    if not isinstance(source, str | os.PathLike):
        hint = " For a log in memory, use skp_env.from_rows." if hasattr(source, "__len__") else ""
        raise InputError(f"an instance is a path, a catalog name or an Instance, not {quoted(source)}.{hint}")
    name = os.fsdecode(source)
    path, options, is_built_in = _locate(name, options)
    with _errors_naming(name):
        found = _read_path(path, options)
        if isinstance(found, ObservationLog):
            return found.instance(name=name if is_built_in else None)
    return replace(found, name=name) if is_built_in and not found.name else found


def read_log(source: Any, options: ReaderOptions) -> ObservationLog:
    """Read a log from a path, a catalog name or rows in memory. A source that is no log is refused."""
    if isinstance(source, Instance):
        raise InputError("a log is needed, with a row for each time that an item was done, but this is an Instance")
    if not isinstance(source, str | os.PathLike):
        return read_rows(source, options)
    name = os.fsdecode(source)
    path, options, _ = _locate(name, options)
    with _errors_naming(name):
        found = _read_path(path, options)
        if not isinstance(found, ObservationLog):
            raise InputError("it is an instance, not a log with a row for each time that an item was done")
    return found


def read_rows(rows: Any, options: ReaderOptions) -> ObservationLog:
    """Read a log from rows in memory."""
    options.allow("rows in memory", *FOR_TABLES)
    grid = memory.grid(rows, layouts.default_header(options), headed=bool(options.wide))
    return _read_table([grid], options, [])


@contextmanager
def side_table(
    source: Any, option: str, fields: Sequence[str], encoding: str | None, notes: list[str]
) -> Iterator[list[CellGrid]]:
    """Open a table that comes beside a log, such as today's list. An error inside the block names that table.

    Args:
        source: Rows in memory, or the path of a CSV file or of a workbook, whose first sheet is used.
        option: The option that gave the source, such as "items".
        fields: The header of rows in memory that come without one.
    """
    if not isinstance(source, str | os.PathLike):
        with _errors_naming(option):
            yield [memory.grid(source, fields)]
        return
    name = os.fsdecode(source)
    with _errors_naming(f"--{option} {name}"):
        data = text.read_bytes(_existing_path(name, []))
        if data.startswith(workbook.SIGNATURE):
            with workbook.grids(data, None) as grids:
                yield grids[:1]
        else:
            yield delimited.grids(text.decode(data, encoding, notes))


def _locate(name: str, options: ReaderOptions) -> tuple[Path, ReaderOptions, bool]:
    """Return the path for a name, the options with any built-in capacity, and whether the name is built in."""
    built_in = None if os.path.isfile(name) else catalog.path(name)
    if not built_in:
        return _existing_path(name, catalog.names()), options, False
    if options.capacity is None:
        options = replace(options, capacity=catalog.CAPACITIES.get(name))
    return built_in, options, True


@contextmanager
def _errors_naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{printable(name)}: {error}") from None


def _existing_path(name: str, built_in: list[str]) -> Path:
    """Return the path if it exists. Otherwise raise an error that suggests a similar file or built-in name."""
    path = name if os.path.exists(name) or "\0" in name else os.path.expanduser(name)
    if os.path.exists(path):
        return Path(path)
    parent, file_name = os.path.split(path)
    try:
        neighbours = os.listdir(parent or ".")[:_MOST_NEIGHBOURS]
    except (OSError, ValueError):
        neighbours = []
    if parent or not built_in:
        kind = "file"
        hint = suggestion(file_name, neighbours)
    else:
        kind = "file or built-in instance"
        hint = suggestion(file_name, [*neighbours, *built_in]) or f" Built in: {', '.join(built_in)}."
    raise InputError(f"there is no {kind} '{printable(name)[-300:]}'.{hint}")


def _read_path(path: Path, options: ReaderOptions) -> Instance | ObservationLog:
    """Read a file or a folder. Its content, and not its name, tells which kind it is."""
    notes: list[str] = []
    if path.is_dir():
        options.allow("a folder of JUnit reports", *_FOR_JUNIT)
        listed = _read_today(options, notes)
        return reader.read(folder.read(path, options, notes), listed, options, notes)
    data = text.read_bytes(path)
    if data.startswith(workbook.SIGNATURE):
        with workbook.grids(data, options.sheet) as grids:
            options.allow("a workbook", *FOR_TABLES, "sheet")
            return _read_table(grids, options, notes)
    content = junit.decode(data, options.encoding, notes)
    del data
    if junit.looks_like_xml(content):
        options.allow("a JUnit report", *_FOR_JUNIT)
        cells = folder.read_file(content, path.name, options, notes)
        return reader.read(cells, _read_today(options, notes), options, notes)
    if json_text.looks_like_json(content):
        return _read_json(json_text.parse(content), options, notes)
    if classic.looks_classic(content):
        return classic.read(content, path, options, notes)
    options.allow("a CSV log", *FOR_TABLES, "encoding")
    return _read_table(delimited.grids(content), options, notes)


def _read_json(document: Any, options: ReaderOptions, notes: list[str]) -> Instance | ObservationLog:
    if tests := durations.entries(document):
        options.allow("the durations of tests", *FOR_LOGS, "encoding")
        return reader.read(durations.read(tests, notes), _read_today(options, notes), options, notes)
    options.allow("a JSON instance", "encoding")
    unit = document.get("unit") if isinstance(document, Mapping) else None
    return from_document(document, notes=tuple(notes), **options.settings(unit))


def _read_table(grids: Sequence[CellGrid], options: ReaderOptions, notes: list[str]) -> ObservationLog:
    listed = _read_today(options, notes)
    return reader.read(layouts.read(grids, listed, options, notes), listed, options, notes)


def _read_today(options: ReaderOptions, notes: list[str]) -> today.Today | None:
    if options.items is None:
        return None
    list_notes: list[str] = []
    with side_table(options.items, "items", today.FIELDS, options.encoding, list_notes) as grids:
        is_file = isinstance(options.items, str | os.PathLike)
        source = f"--items {os.fsdecode(options.items)}" if is_file else "items"
        entries = today.read(grids, source, options, list_notes)
    notes += [f"On the list: {note[0].lower()}{note[1:]}" for note in list_notes]
    return entries
