"""JUnit reports, one or a folder of them, as the columns of a log."""

import os
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from skp_env.base.errors import InputError, printable, quoted
from skp_env.formats.columns.quantities import Marks
from skp_env.formats.columns.records import Coder, Column, some
from skp_env.formats.log.reader import Cells
from skp_env.formats.parsing import limits, text
from skp_env.formats.parsing.options import Options
from skp_env.formats.reports import junit

Found = tuple[str, str, junit.Report]
"""The name of a run, the name of a file, and what it holds."""


def read_file(content: str, name: str, options: Options, notes: list[str]) -> Cells:
    return _cells([(name, "", junit.parse(content))], options, notes)


def read(folder: Path, options: Options, notes: list[str]) -> Cells:
    """Each subfolder with reports is a run; if there is none, each file is."""
    files = sorted(_xml_files(folder), key=lambda parts: list(map(_natural, parts)))
    if not files:
        raise InputError("it is a folder with no .xml file in it, so it cannot be read as JUnit reports")
    return _cells(_reports(folder, files, options, notes), options, notes)


def _natural(name: str) -> tuple[list[str | int], str]:
    """A key by which build-9 comes before build-10, and build.xml before build-2.xml."""
    parts = re.split(r"([0-9]+)", name.casefold().removesuffix(".xml"))
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], name


def _xml_files(folder: Path) -> Iterator[tuple[str, ...]]:
    """Their paths within the folder. What a link such as `latest` leads to is seen once, under its own name."""
    waiting: list[tuple[str, ...]] = [()]
    links: list[tuple[str, ...]] = []
    seen, count, size = set(), 0, 0
    while waiting or links:
        parts = (waiting or links).pop()
        path = folder.joinpath(*parts)
        try:
            facts = path.stat()
            # Some file systems number no file, and a hard link is a report in its own right.
            if (real := os.path.realpath(path)) in seen:
                continue
            seen.add(real)
            if path.is_file():
                size += facts.st_size
                limits.within(size >> 20, limits.MOST_FOLDER_BYTES >> 20, "MB of XML")
                yield parts
            elif path.is_dir():
                with os.scandir(path) as entries:
                    for entry in entries:
                        limits.within(count := count + 1, limits.MOST_FILES, "files and folders in it")
                        if not entry.name.startswith(".") and (entry.is_dir() or entry.name.lower().endswith(".xml")):
                            (links if entry.is_symlink() else waiting).append((*parts, entry.name))
        except OSError as error:
            raise InputError(f"{printable('/'.join(parts)) or 'it'} cannot be read: {error.strerror}") from None


def _reports(folder: Path, files: list[tuple[str, ...]], options: Options, notes: list[str]) -> Iterator[Found]:
    others: list[str] = []
    damaged: list[str] = []
    decoding: list[str] = []

    def parsed(paths: Iterable[tuple[str, ...]]) -> Iterator[Found]:
        for parts in paths:
            name = "/".join(parts)
            try:
                content = junit.decode(text.read_bytes(folder.joinpath(*parts)), options.encoding, decoding)
                report = junit.parse(content)
            except junit.OtherXmlError:
                others.append(quoted(name))
            except InputError as error:
                if not options.skip_incomplete:
                    raise InputError(
                        f"{printable(name)}: {error}. --skip-incomplete leaves such a report out"
                    ) from None
                damaged.append(quoted(name))
            else:
                yield parts[0], name, report

    loose, nested = [parts for parts in files if len(parts) == 1], False
    for found in parsed(parts for parts in files if len(parts) > 1):
        nested = True
        yield found
    if not nested:
        yield from parsed(loose)
    notes += dict.fromkeys(decoding)
    for names, why in (
        (others, "as they are no JUnit reports"),
        (damaged, "as they cannot be read"),
        ([quoted(parts[0]) for parts in loose] * nested, "as each subfolder is a run, and these are in none"),
    ):
        if names:
            notes.append(f"Files left out, {why}: {some(names)}.")


def _cells(reports: Iterable[Found], options: Options, notes: list[str]) -> Cells:
    coders = {role: Coder() for role in ("item", "size", "reward")}
    runs: dict[str, int] = {}
    files, starts, owners, skipped = [], [], [], 0
    for run, file, report in reports:
        files.append(file)
        starts.append(len(coders["item"]))
        owners.append(runs.setdefault(run, len(runs)))
        skipped += report.skipped
        limits.within(starts[-1] + len(report.names), limits.MOST_ROWS, "results of tests")
        coders["item"].add(report.names)
        coders["size"].add(report.times)
        coders["reward"].add(report.failures)
    if not files:
        raise InputError("no file in it can be read as a JUnit report")
    if not (count := len(coders["item"])):
        raise InputError(f"no test ran: {f'all {skipped:,} were skipped' if skipped else 'there is no testcase'}")

    def label(row: int) -> str:
        k, name = bisect_right(starts, row) - 1, columns["item"].cells[columns["item"].codes[row]]
        return f"{printable(files[k])}{', ' * bool(files[k])}test {quoted(name) if name else row - starts[k] + 1}"

    rows = np.arange(count)
    columns = {role: coder.column("", rows, label) for role, coder in coders.items()}
    columns["run"] = Column("", list(runs), np.repeat(owners, np.diff([*starts, count])), rows, label)
    paid = " A failure or an error pays 1." if options.reward is None else ""
    left_out = f" Left out as skipped: {skipped:,}." if skipped else ""
    reports_read = f"{len(files):,} JUnit report{'s' * (len(files) > 1)}"
    notes.append(f"Read {count:,} results of tests, in seconds, from {reports_read}.{paid}{left_out}")
    return Cells(columns, Marks(options.decimal, "."), unit="seconds", run_names=list(runs), max_reward=1.0)
