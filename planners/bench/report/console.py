"""A benchmark's summary in the terminal."""

from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Column, Table

from planners.bench.report import groups, labels
from planners.bench.results.summary import Results
from skp_env.base.errors import printable


class _TableRow(NamedTuple):
    agent: str
    budget: int
    note: str
    figures: tuple[str, ...]


def show(results: Results) -> None:
    """Print a table for each instance outside any suite, and one for each suite."""
    for name, reference in results.within("").references.items():
        rows = []
        for agent in results.agents:
            for one in results.of(name, agent):
                figures = labels.score(one), labels.interval(one), labels.seconds(one.seconds)
                rows.append(_TableRow(agent, one.budget, labels.note(one), figures))
        headers = "share" if reference.value else "value", "95% interval", "seconds"
        _print_table(results, f"{name}: {labels.reference_line(reference)}", headers, rows)
    for group in groups.of_suites(results):
        count = len(group.results.references)
        title = f"{group.title}: the interquartile mean over {count:,} instances, as a share of {group.reference_name}"
        _print_table(results, title, ("share", "95% interval", "plain mean"), _rows_of_suite(group))


def _rows_of_suite(group: groups.InstanceGroup) -> list[_TableRow]:
    rows = []
    for agent in group.results.agents:
        for budget in sorted({run.budget for run in group.results.runs if run.agent == agent}):
            middle = group.middles.get((agent, budget))
            figures = "none", "", ""
            if middle is not None:
                mean = group.comparisons[budget].mean(agent)
                figures = f"{middle.value:.1%}", labels.percent_interval(middle), f"{mean.value:.1%}"
            rows.append(_TableRow(agent, budget, group.note(agent, budget), figures))
    return rows


def _print_table(results: Results, title: str, headers: tuple[str, ...], rows: list[_TableRow]) -> None:
    """Print the rows. Their notes go beneath the table, where a narrow screen does not break them up."""
    text_columns = [Column(header, overflow="fold") for header in ("agent", "is told")]
    number_columns = [Column(header, justify="right", overflow="fold") for header in ("budget", *headers)]
    table = Table(*text_columns, *number_columns, box=box.SIMPLE_HEAD)
    marks: dict[str, str] = {}
    for row in rows:
        name = printable(row.agent)
        if row.note:
            name += marks.setdefault(row.note, f" [{len(marks) + 1}]")
        table.add_row(name, labels.told(results, row.agent), f"{row.budget:,}", *row.figures)
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(printable(title), style="bold", soft_wrap=True)
    console.print(table)
    if marks:
        footnotes = [f" {mark} {printable(note)}" for note, mark in marks.items()]
        console.print("\n".join(footnotes), end="\n\n", soft_wrap=True)
