"""The lines in which the plugin says what ran, what did not, and why."""

from collections.abc import Set
from dataclasses import dataclass, field
from pathlib import Path

from skp_env.base.errors import printable


@dataclass
class Choice:
    """What was decided when the tests were collected. A worker of pytest-xdist sends this to the controller.

    Attributes:
        reports: How many reports were read.
        notes: Sentences about the folder of reports.
        has_history: Whether those reports have any of today's tests.
        new: How many of today's tests are in none of them.
        past_failures: By node id, how often each of today's tests has failed in them.
        always_skipped: How many tests were left out because a mark skips them.
        in_other_shards: How many belong to other jobs.
        too_long: How many would not end within the capacity even if they came first.
        less_useful: How many were left out for tests that find more failures per second.
    """

    reports: int
    notes: list[str]
    has_history: bool = False
    new: int = 0
    past_failures: dict[str, int] = field(default_factory=dict)
    always_skipped: int = 0
    in_other_shards: int = 0
    too_long: int = 0
    less_useful: int = 0


def summary_lines(choice: Choice, ran: Set[str], out_of_time: int, folder: Path) -> list[str]:
    """Word the summary.

    Args:
        ran: The node ids of the tests that ran.
        out_of_time: How many tests were skipped when their turn came.
    """
    reasons = {
        "for tests that find more failures per second": choice.less_useful,
        "as too little time was left": out_of_time,
        "as too long for the whole capacity": choice.too_long,
        "as part of other shards": choice.in_other_shards,
        "as marked to be skipped": choice.always_skipped,
    }
    left_out = sum(reasons.values())
    first = f"skp: {_counted(len(ran), 'test')} ran, and {left_out:,} {'was' if left_out == 1 else 'were'} left out"
    lines = [first + (":" if left_out else ".")]
    lines += [f"  {count:,} {reason}" for reason, count in reasons.items() if count]
    lines.append(_about_history(choice, ran, folder))
    if choice.new:
        lines.append(f"No report has a time for {_counted(choice.new, 'test')}, so that was taken from similar tests.")
    lines += choice.notes
    if not ran:
        hint = " Raise --skp-capacity." if out_of_time or choice.too_long or choice.less_useful else ""
        lines.append(f"No test ran, so this run does not pass.{hint}")
    return lines


def _about_history(choice: Choice, ran: Set[str], folder: Path) -> str:
    reports = _counted(choice.reports, "report")
    if not choice.reports:
        return f"There are no reports in {printable(folder)} yet, so the tests kept their usual order."
    if not choice.has_history:
        return (
            f"None of these tests is in the {reports}, so they kept their usual order. "
            "Were the reports made with another --rootdir or --junit-prefix?"
        )
    total = sum(choice.past_failures.values())
    if not total:
        return f"None of today's tests failed in the {reports}."
    covered = sum(count for name, count in choice.past_failures.items() if name in ran)
    # Rounding down keeps 100% for the case that none is missing.
    share = f"{100 * covered // total}% of past failures ({covered:,} of {total:,}, in {reports})"
    return f"The tests that ran account for {share}."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
