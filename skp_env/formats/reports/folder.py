"""JUnit reports, one or a folder of them, as the columns of a log."""

import os
import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

from skp_env.base.errors import InputError, printable, quoted
from skp_env.formats.columns.quantities import DecimalMarks
from skp_env.formats.columns.records import Column, ColumnBuilder, some
from skp_env.formats.log.reader import LogCells
from skp_env.formats.parsing import limits, text
from skp_env.formats.parsing.options import ReaderOptions
from skp_env.formats.reports import junit
from skp_env.formats.reports.results import ReportResults, names_in_several_suites, results_of

_HEAD_BYTES = 4096
"""A report's root and its first suite are looked for in this many bytes at its start."""

_ROOT = re.compile(r"<testsuites?[\s>/]")
_TIMESTAMP = re.compile(r"""<testsuites?\s[^>]*?\btimestamp\s*=\s*["']([^"']+)""")


@dataclass(frozen=True)
class ReportFile:
    """An XML file of a folder.

    Attributes:
        name: Its path within the folder, with forward slashes.
        head: The text at its start, which holds the attributes and the properties of its first suite.
    """

    name: str
    head: str

    @property
    def timestamp(self) -> datetime | None:
        """When its tests began, if it says so. A time without a zone is taken as UTC."""
        match = _TIMESTAMP.search(self.head)
        try:
            moment = datetime.fromisoformat(match[1]) if match else None
        except ValueError:
            return None
        return moment.replace(tzinfo=moment.tzinfo or UTC) if moment else None


Runs = dict[str, list[ReportFile]]
"""The files of each run, by the run's name. The oldest run is first."""

_ParsedRuns = dict[str, dict[str, junit.Report]]
"""For each run, the report that each of its files holds."""


def read_file(content: str, name: str, options: ReaderOptions, notes: list[str]) -> LogCells:
    """Read one report as a log with one run."""
    return _cells({name: {"": junit.parse(content)}}, options, notes)


def read(folder: Path, options: ReaderOptions, notes: list[str]) -> LogCells:
    """Read a folder of reports as a log."""
    runs = find_runs(folder, notes)
    if not runs:
        raise InputError("it is a folder with no .xml file in it, so it cannot be read as JUnit reports")
    return _cells(_parse_runs(folder, runs, options, notes), options, notes)


def find_runs(folder: Path, notes: list[str]) -> Runs:
    """List the runs without parsing them. Each subfolder with reports is a run; if there is none, each file is."""
    paths = sorted(_xml_files(folder), key=lambda parts: [_natural(part) for part in parts])
    files = [ReportFile("/".join(parts), _head(folder.joinpath(*parts))) for parts in paths]
    if any("/" in file.name and _ROOT.search(file.head) for file in files):
        if loose := [quoted(file.name) for file in files if "/" not in file.name]:
            notes.append(f"Files left out, as each subfolder is a run, and these are in none: {some(loose)}.")
        files = [file for file in files if "/" in file.name]
    runs: Runs = {}
    for file in files:
        runs.setdefault(file.name.partition("/")[0], []).append(file)
    return _oldest_first(runs, notes)


def _oldest_first(runs: Runs, notes: list[str]) -> Runs:
    """Order the runs by their timestamps where those contradict their names, as they do for commit hashes."""
    starts = {}
    for name, files in runs.items():
        if stamps := [stamp for file in files if (stamp := file.timestamp)]:
            starts[name] = min(stamps)
    contradiction = next((pair for pair in pairwise(starts) if starts[pair[0]] > starts[pair[1]]), None)
    if contradiction is None:
        return runs
    evidence = f"{quoted(contradiction[1])} is older than {quoted(contradiction[0])}"
    reports = [name for name, files in runs.items() if any(_ROOT.search(file.head) for file in files)]
    if undated := [quoted(name) for name in reports if name not in starts]:
        notes.append(
            f"Warning: the runs are in the order of their names, although by its timestamp {evidence}. "
            f"These have no timestamp: {some(undated)}. Rename the runs so that they sort by age."
        )
        return runs
    notes.append(f"The runs are in the order of their timestamps and not of their names, since {evidence}.")
    order = sorted(starts, key=starts.__getitem__) + [name for name in runs if name not in starts]
    return {name: runs[name] for name in order}


def _natural(name: str) -> tuple[list[str | int], str]:
    """Make a key by which build-9 comes before build-10, and build.xml before build-2.xml."""
    parts = re.split(r"([0-9]+)", name.casefold().removesuffix(".xml"))
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], name


def _head(path: Path) -> str:
    """Read the start of a file, well enough to find ASCII markup in any encoding."""
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES).replace(b"\0", b"").decode("latin-1")
    except OSError:
        # The error is reported when the file is parsed.
        return ""


def _xml_files(folder: Path) -> Iterator[tuple[str, ...]]:
    """Yield the path of each XML file within the folder.

    Links are followed last, so what a link such as `latest` leads to is seen once, under its own name.
    """
    waiting: list[tuple[str, ...]] = [()]
    links: list[tuple[str, ...]] = []
    seen = set()
    entry_count = 0
    total_bytes = 0
    while waiting or links:
        parts = (waiting or links).pop()
        path = folder.joinpath(*parts)
        try:
            size = path.stat().st_size
            # Inode numbers would not do: some file systems have none, and a hard link is a report in its own right.
            real_path = os.path.realpath(path)
            if real_path in seen:
                continue
            seen.add(real_path)
            if path.is_file():
                total_bytes += size
                limits.within(total_bytes >> 20, limits.MOST_FOLDER_BYTES >> 20, "MB of XML")
                yield parts
            elif path.is_dir():
                with os.scandir(path) as entries:
                    for entry in entries:
                        entry_count += 1
                        limits.within(entry_count, limits.MOST_FILES, "files and folders in it")
                        if not entry.name.startswith(".") and (entry.is_dir() or entry.name.lower().endswith(".xml")):
                            (links if entry.is_symlink() else waiting).append((*parts, entry.name))
        except OSError as error:
            raise InputError(f"{printable('/'.join(parts)) or 'it'} cannot be read: {error.strerror}") from None


def parse_file(folder: Path, file: ReportFile, encoding: str | None, notes: list[str]) -> junit.Report:
    """Read, decode and parse one file of a folder."""
    return junit.parse(junit.decode(text.read_bytes(folder / file.name), encoding, notes))


def _parse_runs(folder: Path, runs: Runs, options: ReaderOptions, notes: list[str]) -> _ParsedRuns:
    """Parse every file, and note those that are left out."""
    parsed: _ParsedRuns = {}
    other_xml = []
    damaged = []
    decoding_notes: list[str] = []
    cases = 0
    for run, files in runs.items():
        for file in files:
            try:
                report = parse_file(folder, file, options.encoding, decoding_notes)
            except junit.OtherXmlError:
                other_xml.append(quoted(file.name))
            except InputError as error:
                if not options.skip_incomplete:
                    hint = "--skip-incomplete leaves such a report out"
                    raise InputError(f"{printable(file.name)}: {error}. {hint}") from None
                damaged.append(quoted(file.name))
            else:
                cases += len(report.names) - len(report.skipped)
                limits.within(cases, limits.MOST_ROWS, "results of tests")
                parsed.setdefault(run, {})[file.name] = report
    notes += dict.fromkeys(decoding_notes)
    if other_xml:
        notes.append(f"Files left out, as they are no JUnit reports: {some(other_xml)}.")
    if damaged:
        notes.append(f"Files left out, as they cannot be read: {some(damaged)}.")
    if not parsed:
        raise InputError("no file in it can be read as a JUnit report")
    return parsed


def _cells(runs: _ParsedRuns, options: ReaderOptions, notes: list[str]) -> LogCells:
    """Lay the results of all runs out as the columns of a log."""
    # A name that is ambiguous in one run is qualified in all, so that each test keeps one name.
    ambiguous = {name for reports in runs.values() for name in names_in_several_suites(list(reports.values()))}
    builders = {role: ColumnBuilder() for role in ("item", "size", "reward")}
    results: dict[str, ReportResults] = {}
    first_rows = []
    run_of_file = []
    for run, reports in enumerate(runs.values()):
        for file, report in reports.items():
            try:
                results[file] = results_of(report, ambiguous, options.decimal, bool(options.skip_incomplete))
            except InputError as error:
                raise InputError(f"{_in_file(file)}{error}") from None
            first_rows.append(len(builders["item"]))
            run_of_file.append(run)
            builders["item"].add(results[file].names)
            builders["size"].add(results[file].times)
            builders["reward"].add(results[file].failures)
    count = len(builders["item"])
    notes += _notes_on(results, count, options)
    files = list(results)

    def label(row: int) -> str:
        position = bisect_right(first_rows, row) - 1
        name = columns["item"].cells[columns["item"].codes[row]]
        return f"{_in_file(files[position])}test {quoted(name) if name else row - first_rows[position] + 1}"

    rows = np.arange(count)
    columns = {role: builder.column("", rows, label) for role, builder in builders.items()}
    columns["run"] = Column("", list(runs), np.repeat(run_of_file, np.diff([*first_rows, count])), rows, label)
    return LogCells(columns, DecimalMarks(options.decimal, "."), unit="seconds", run_names=list(runs), max_reward=1.0)


def _in_file(file: str) -> str:
    """Begin a message with a file's name. A report that is read alone has none."""
    return f"{printable(file)}, " if file else ""


def _notes_on(results: dict[str, ReportResults], count: int, options: ReaderOptions) -> list[str]:
    """Say what was read. Raise an error if no test ran."""
    skipped = sum(each.skipped for each in results.values())
    if not count:
        raise InputError(f"no test ran: {f'all {skipped:,} were skipped' if skipped else 'there is no testcase'}")
    reports = "1 JUnit report" if len(results) == 1 else f"{len(results):,} JUnit reports"
    summary = f"Read {count:,} results of tests, in seconds, from {reports}."
    if options.reward is None:
        summary += " A failure or an error pays 1."
    if skipped:
        summary += f" Left out as skipped: {skipped:,}."
    notes = [summary]
    if subtests := sum(each.subtests for each in results.values()):
        notes.append(f"Subtests are counted once, within their parent test: {subtests:,} results.")
    impossible = [f"{_in_file(file)}test {quoted(name)}" for file, each in results.items() for name in each.impossible]
    if impossible:
        notes.append(
            f"Warning: these times are far longer than their whole suite's, as when a test freezes the clock: "
            f"{some(impossible)}. Correct them, or empty them and give --skip-incomplete."
        )
    return notes
