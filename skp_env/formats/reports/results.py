"""From the test cases of a report to one result for each test that ran.

Writers differ in what a `testcase` stands for: a test, one attempt at it, one row of its table, or a subtest.
"""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from skp_env.base.errors import quoted
from skp_env.formats.columns import quantities
from skp_env.formats.columns.records import ColumnBuilder
from skp_env.formats.reports.junit import Report

_GO_SUBTEST = re.compile(r"((?:Test|Example|Benchmark|Fuzz)\w*)/")

_IMPOSSIBLE_FACTOR = 10
_IMPOSSIBLE_EXCESS_SECONDS = 3600
"""A test's time is impossible if it exceeds its suite's by both this factor and this many seconds."""


@dataclass
class ReportResults:
    """The tests that ran in one report. The first three lists have an entry for each.

    Attributes:
        names: The name of each test as an item, which is `classname::name`.
        times: Its time: as written, or in seconds if several were added up. It is empty if it is missing.
        failures: 1 if any of its cases failed, and otherwise 0.
        skipped: How many cases did not run.
        subtests: How many cases were counted within their parent.
        impossible: The names of the tests that claim to have taken far longer than their whole suite.
    """

    names: list[str] = field(default_factory=list)
    times: list[str | float] = field(default_factory=list)
    failures: list[float] = field(default_factory=list)
    skipped: int = 0
    subtests: int = 0
    impossible: list[str] = field(default_factory=list)


def item_names(report: Report) -> list[str]:
    """Name each case as an item."""
    pairs = zip(report.classes, report.names, strict=True)
    return [f"{group}::{name}" if group and name else name for group, name in pairs]


def names_in_several_suites(run: Sequence[Report]) -> set[str]:
    """Find the names in one run that belong to different tests, as when Jest has 'works' in two files.

    A name with a class may come again in another report of the run, for example on another platform. It is then
    still the same test.
    """
    suites: dict[tuple[int, str], set[str]] = defaultdict(set)
    if len({suite.name for report in run for suite in report.suites}) < 2:
        return set()
    for position, report in enumerate(run):
        for name, group, suite in zip(item_names(report), report.classes, report.suites, strict=True):
            suites[position if group else -1, name].add(suite.name)
    return {name for (_, name), found in suites.items() if name and len(found) > 1}


def results_of(report: Report, ambiguous: Collection[str], decimal: str | None, drop_negative: bool) -> ReportResults:
    """Make one result for each test of a report.

    Args:
        ambiguous: The names that need their suite's name in front, to tell different tests apart.
        decimal: The decimal mark that the user stated, if any.
        drop_negative: Treat a negative time as missing. Otherwise it is an error when the time is read.
    """
    names = item_names(report)
    if ambiguous:
        pairs = zip(names, report.suites, strict=True)
        names = [f"{suite.name}::{name}" if name in ambiguous and suite.name else name for name, suite in pairs]
    times = report.times
    if drop_negative:
        times = ["" if _plain_number(time) < 0 else time for time in times]
    ran = [case for case in range(len(names)) if case not in report.skipped]
    results = ReportResults(skipped=len(report.skipped), impossible=[names[case] for case in _impossible(report, ran)])
    parents = _parents(report, names, ran)
    results.subtests = len(parents)

    if not parents and not report.retries and len(set(names)) == len(names):
        results.names = [names[case] for case in ran]
        results.times = [times[case] for case in ran]
        results.failures = [float(case in report.failed) for case in ran]
        return results

    # A case without a name is merged with no other, so that it is reported as incomplete.
    keys: dict[int, str | int] = {case: parents.get(case) or names[case] or case for case in ran}
    parts = [(case, times[case]) for case in ran] + [(case, time) for case, time in report.retries if case in keys]
    seconds = seconds_of([time for _, time in parts], [names[case] for case, _ in parts], decimal)
    own_seconds: dict[str | int, float] = defaultdict(float)
    longest_subtest: dict[str | int, float] = defaultdict(float)
    for (case, _), taken in zip(parts, seconds, strict=True):
        if case in parents:
            longest_subtest[keys[case]] = max(longest_subtest[keys[case]], taken)
        else:
            own_seconds[keys[case]] += taken
    failed = {keys[case] for case in report.failed if case in keys}
    for key, taken in own_seconds.items():
        results.names.append(key if isinstance(key, str) else "")
        # Go leaves the time of parallel subtests out of their parent's. Rounding removes the noise of the sum.
        results.times.append("" if math.isnan(taken) else round(max(taken, longest_subtest[key]), 9))
        results.failures.append(float(key in failed))
    return results


def seconds_of(times: Iterable[str | float], names: Sequence[str], decimal: str | None) -> list[float]:
    """Read times as a log's column of sizes is read. A missing one becomes NaN, and an error names the test."""
    builder = ColumnBuilder()
    builder.add(times)
    column = builder.column("", np.arange(len(names)), lambda row: f"test {quoted(names[row])}")
    found = quantities.read({"size": column}, quantities.DecimalMarks(decimal, "."), None, [])["size"]
    return list(np.where(found.timed, found.values / 1000, found.values).tolist())


def _parents(report: Report, names: list[str], ran: list[int]) -> dict[int, str]:
    """For each Go subtest whose top-level test also ran, give that test's name."""
    candidates = {}
    for case in ran:
        if "/" in report.names[case] and (match := _GO_SUBTEST.match(report.names[case])):
            candidates[case] = names[case].removesuffix(report.names[case]) + match[1]
    present = {names[case] for case in ran} if candidates else set()
    return {case: parent for case, parent in candidates.items() if parent in present}


def _impossible(report: Report, ran: list[int]) -> list[int]:
    """Find the cases whose time cannot be right, as when a test has frozen the clock."""
    found = []
    suspects = {time for time in set(report.times) if _plain_number(time) > _IMPOSSIBLE_EXCESS_SECONDS}
    for case in ran if suspects else ():
        if report.times[case] in suspects:
            whole = _plain_number(report.suites[case].time)
            taken = float(report.times[case])
            if taken > _IMPOSSIBLE_FACTOR * whole and taken > whole + _IMPOSSIBLE_EXCESS_SECONDS:
                found.append(case)
    return found


def _plain_number(text: str) -> float:
    """Read a number as Python writes one. Anything else gives NaN, with which every comparison is false."""
    try:
        return float(text)
    except ValueError:
        return math.nan
