"""Reading a folder of past reports, and estimating today's tests from them."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from planners.track_record import Expectations, expect
from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted
from skp_env.formats.columns.names import clean
from skp_env.formats.columns.records import some
from skp_env.formats.reports import folder as report_folder
from skp_env.formats.reports import junit, results

SHARD_PROPERTY = "skp_shard"
"""A job writes its shard, such as 1/3, into its own report as a property with this name."""

_SHARD = re.compile(rf'<property name="{SHARD_PROPERTY}" value="([0-9]+)/([0-9]+)"')

_MOST_RESULTS = 300_000
"""Older runs are not read once there are this many results. More would slow the start, and weigh little."""


@dataclass
class PastResults:
    """The results in a folder of reports, with the oldest first.

    Attributes:
        reports: For each report, the names, the seconds and the failures (1 or 0) of the tests that ran.
        notes: Sentences for the user about what could not be read.
    """

    reports: list[tuple[list[str], list[float], list[float]]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_past(folder: Path, sharded: bool) -> PastResults:
    """Read the newest reports of a folder. One that cannot be read is passed over, since a killed job leaves such.

    Args:
        sharded: Whether this job is one of several, which must all go by the same reports.
    """
    past = PastResults()
    if not folder.is_dir():
        return past
    runs = list(report_folder.find_runs(folder, past.notes).values())
    ignored = _of_unfinished_builds([file for files in runs for file in files]) if sharded else set()
    damaged = []
    count = 0
    for files in reversed(runs):
        if count >= _MOST_RESULTS:
            break
        for file in reversed([file for file in files if file not in ignored]):
            try:
                report = report_folder.parse_file(folder, file, None, [])
                found = results.results_of(report, ambiguous=(), decimal=None, drop_negative=True)
                seconds = results.seconds_of(found.times, found.names, None)
            except junit.OtherXmlError:
                continue
            except InputError:
                damaged.append(quoted(file.name))
                continue
            for name in found.impossible:
                seconds[found.names.index(name)] = math.nan
            if found.names:
                past.reports.append((found.names, seconds, found.failures))
                count += len(found.names)
    past.reports.reverse()
    if damaged:
        past.notes.append(f"These reports cannot be read, and were passed over: {some(damaged)}.")
    return past


def _of_unfinished_builds(files: list[report_folder.ReportFile]) -> set[report_folder.ReportFile]:
    """Find the reports of shards that are ahead of the other shards of their build.

    A job that starts late may see them, while one that started early did not. If it went by them, it would share the
    tests out differently, and the shares would overlap.
    """
    by_shard: dict[tuple[int, int], list[report_folder.ReportFile]] = defaultdict(list)
    for file in files:
        if match := _SHARD.search(file.head):
            by_shard[int(match[1]), int(match[2])].append(file)
    ahead = set()
    for (_, shards), reports in by_shard.items():
        finished = min(len(by_shard.get((number, shards), ())) for number in range(1, shards + 1))
        ahead.update(reports[finished:])
    return ahead


def expectations(
    past: PastResults, names: Sequence[Sequence[str]], modules: Array, has_setup: Array
) -> Expectations | None:
    """Estimate today's tests. The result is None if the reports have a time for none of them.

    Args:
        names: For each test, the names that it may have in a report.
        modules: [tests] The number of each test's module, from 0.
        has_setup: [modules] Whether the module has a fixture that its tests share.
    """
    return expect(*_rows(past, names, modules), modules, has_setup)


def _rows(past: PastResults, names: Sequence[Sequence[str]], modules: Array) -> tuple[Array, Array, Array, Array]:
    """Gather the results of today's tests.

    Returns:
        For each result its test, its seconds, whether it failed, and whether it was its module's first in its report.
    """
    test_of_name = {name: test for test, aliases in enumerate(names) for name in aliases}
    module_of_class = {name.partition("::")[0]: int(modules[test]) for name, test in test_of_name.items()}
    all_names = set().union(*(report_names for report_names, _, _ in past.reports))
    logged = {name: name if name in test_of_name else clean(name) for name in all_names}
    test_of = {name: test_of_name.get(tidy, -1) for name, tidy in logged.items()}
    # A test that has since been deleted may still be the one that paid for its module's set-up.
    module_of = {name: module_of_class.get(tidy.partition("::")[0], -1) for name, tidy in logged.items()}
    blocks = [np.empty((4, 0))]
    for report_names, seconds, failures in past.reports:
        came_first = np.zeros(len(report_names))
        came_first[np.unique(list(map(module_of.__getitem__, report_names)), return_index=True)[1]] = 1
        block = np.array([[test_of[name] for name in report_names], seconds, failures, came_first])
        blocks.append(block[:, block[0] >= 0])
    rows = np.hstack(blocks)
    return rows[0].astype(int), rows[1], rows[2], rows[3].astype(bool)
