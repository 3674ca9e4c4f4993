"""A benchmark's summary in the terminal."""

from rich import box
from rich.console import Console
from rich.table import Column, Table

from planners.bench.report import groups, labels
from planners.bench.results.summary import Results
from skp_env.base.errors import printable


def show(results: Results) -> None:
    """A table for each named instance, and one for each suite."""
    for name, reference in results.within("").references.items():
        rows = [
            (one.agent, one.budget, one.note, labels.score(one), labels.interval(one), labels.seconds(one.seconds))
            for agent in results.agents
            for one in results.of(name, agent)
        ]
        headers = "share" if reference.value else "value", "95% interval", "seconds"
        _table(results, f"{name}: {labels.reference_line(reference)}", headers, rows)
    for group in groups.of_suites(results):
        title = f"{group.title}: the interquartile mean over {len(group.results.references):,} instances"
        rows_of_suite = [
            (agent, budget, group.note(agent, budget), *_middle(group, agent, budget))
            for agent in group.results.agents
            for budget in group.results.budgets
        ]
        _table(results, title, ("share", "95% interval"), rows_of_suite)


def _middle(group: groups.Group, agent: str, budget: int) -> tuple[str, str]:
    middle = group.middles.get((agent, budget))
    return ("none", "") if middle is None else (f"{middle.value:.1%}", labels.percent_interval(middle))


def _table(results: Results, title: str, headers: tuple[str, ...], rows: list) -> None:
    """A row is an agent, a budget, a note and the figures. The notes go beneath, where no narrow screen breaks them."""
    console = Console(markup=False, emoji=False, highlight=False)
    texts = [Column(header, overflow="fold") for header in ("agent", "is told")]
    numbers = [Column(header, justify="right", overflow="fold") for header in ("budget", *headers)]
    table, notes = Table(*texts, *numbers, box=box.SIMPLE_HEAD), dict[str, str]()
    for agent, budget, note, *figures in rows:
        mark = notes.setdefault(note, f" [{len(notes) + 1}]") if note else ""
        table.add_row(printable(agent) + mark, labels.told(results, agent), f"{budget:,}", *figures)
    console.print(printable(title), style="bold", soft_wrap=True)
    console.print(table)
    if notes:
        console.print(
            "\n".join(f" {mark} {printable(note)}" for note, mark in notes.items()), end="\n\n", soft_wrap=True
        )
