"""Telling what a source is, and handing it to its reader."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from skp_env import catalog
from skp_env.base.errors import InputError, printable, quoted, suggestion
from skp_env.formats import classic
from skp_env.formats.common import text
from skp_env.formats.common.options import FOR_LOGS, Options
from skp_env.formats.grids import delimited, memory, workbook
from skp_env.formats.json import json_text
from skp_env.formats.json.document import from_document
from skp_env.formats.log import reader, today
from skp_env.problem.instance import Instance


def read(source: Any, options: Options) -> Instance:
    if isinstance(source, Instance):
        options.allow("an Instance")
        settings = options.settings(source.unit)
        return replace(source, **settings) if settings else source
    if not isinstance(source, str | os.PathLike):
        hint = " For a log in memory, use skp_env.from_rows." if hasattr(source, "__len__") else ""
        raise InputError(f"an instance is a path, a catalog name or an Instance, not {quoted(source)}.{hint}")
    name = os.fsdecode(source)
    if not os.path.isfile(name) and (built_in := catalog.path(name)):
        if options.capacity is None:
            options = replace(options, capacity=catalog.CAPACITIES.get(name))
        with _naming(name):
            instance = _file(built_in, options)
        return instance if instance.name else replace(instance, name=name)
    path = _existing(name, catalog.names())
    with _naming(name):
        return _file(path, options)


def read_rows(rows: Any, options: Options) -> Instance:
    options.allow("rows in memory", *FOR_LOGS)
    notes: list[str] = []
    grid = memory.grid(rows, [names[0] for names in reader.headers(options).values()])
    return reader.read([grid], _today(options, notes), options, notes)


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
    folder, last = os.path.split(path)
    try:
        nearby = os.listdir(folder or ".")[:10_000]
    except (OSError, ValueError):
        nearby = []
    built_in = [] if folder else built_in
    hint = suggestion(last, [*nearby, *built_in]) or (f" Built in: {', '.join(built_in)}." if built_in else "")
    raise InputError(f"there is no file{' or built-in instance' * bool(built_in)} '{printable(name)[-300:]}'.{hint}")


def _file(path: Path, options: Options) -> Instance:
    data = text.read_bytes(path)
    notes: list[str] = []
    if data.startswith(workbook.SIGNATURE):
        with workbook.grids(data, options.sheet) as grids:
            options.allow("a workbook", *FOR_LOGS, "sheet")
            return reader.read(grids, _today(options, notes), options, notes)
    content = text.decode(data, options.encoding, notes)
    del data
    if json_text.looks_like_json(content):
        options.allow("a JSON instance", "encoding")
        document = json_text.parse(content)
        unit = document.get("unit") if isinstance(document, Mapping) else None
        return from_document(document, notes=tuple(notes), **options.settings(unit))
    if classic.looks_classic(content):
        return classic.read(
            content, path, lambda other: text.decode(text.read_bytes(other), options.encoding, []), options, notes
        )
    options.allow("a CSV log", *FOR_LOGS, "encoding")
    return reader.read(delimited.grids(content), _today(options, notes), options, notes)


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
