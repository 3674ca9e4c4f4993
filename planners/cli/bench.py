"""`skp bench`."""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from planners.cli.options import PATH
from planners.cli.reading import with_reader_options

if TYPE_CHECKING:
    from planners.bench import Results


@click.command()
@click.option("--out", metavar="DIR", type=PATH, required=True, help="The folder for the results. Run again to resume.")
@click.option("--instances", metavar="A,B", help="Files or built-in names.", show_default="three small ones")
@click.option("--agents", metavar="A,B", help="Planners' names.", show_default="planners, baselines and RL")
@click.option("--samples", metavar="N,M", help="The budgets.", show_default="1000,10000")
@click.option("--seeds", metavar="N", type=int, help="How many seeds.", show_default="3")
@click.option("--jobs", metavar="N", default=1, help="Processes on this machine; -1 for one per core.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--retry-failed", is_flag=True, help="Do the runs again that failed.")
@with_reader_options
def bench(
    out: Path,
    instances: str | None,
    agents: str | None,
    samples: str | None,
    seeds: int | None,
    jobs: int,
    scheduler: str | None,
    retry_failed: bool,
    reader: dict[str, Any],
) -> None:
    """Run planners against RL agents on equal budgets of samples, and write a report."""
    from planners.bench import report, run, suite
    from skp_env.base.errors import printable

    loaded = suite.named_instances(suite.INSTANCES if instances is None else _sources(instances), **reader)
    for name, instance in loaded.items():
        for note in instance.notes:
            click.echo(printable(f"{name}: {note}"), err=True)
    if agents is None and len(suite.default_agents()) < len(suite.AGENTS):
        click.echo('The RL agents are left out. For them, run in a checkout: pip install ".[rl]"', err=True)
    # It logs tracebacks of its own when it loses the scheduler, which one message reports anyway.
    logging.getLogger("distributed.client").disabled = True
    try:
        results = run(
            out,
            loaded,
            None if agents is None else _split(agents),
            suite.SAMPLES if samples is None else list(map(_budget, _split(samples))),
            suite.SEEDS if seeds is None else seeds,
            jobs=jobs,
            scheduler=scheduler,
            retry_failed=retry_failed,
        )
    except KeyboardInterrupt:
        click.echo("Interrupted. Finished runs are kept, and the same command resumes.", err=True)
        raise SystemExit(130) from None
    _print(results)
    click.echo(f"Report: {printable(out / report.PAGE)}")
    if results.failures:
        click.echo(f"{len(results.failures)} of {len(results.runs)} runs failed; the report says why.", err=True)


def _split(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def _sources(text: str) -> list[str]:
    """One file may have a comma in its name."""
    return [text] if os.path.isfile(text) else _split(text)


def _budget(text: str) -> float:
    from skp_env.base.errors import InputError, quoted

    try:
        return float(text)
    except ValueError:
        raise InputError(f"--samples takes numbers such as 1000,10000, not {quoted(text)}") from None


def _print(results: "Results") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    from planners.bench import labels
    from skp_env.base.errors import printable

    console = Console(markup=False, emoji=False, highlight=False)
    for name, reference in results.references.items():
        console.print(f"{printable(name)}: {labels.reference_line(reference)}", style="bold", soft_wrap=True)
        texts = [Column(header, overflow="fold") for header in ("agent", "is told")]
        headers = "budget", "share" if reference.value else "value", "95% interval", "seconds"
        figures = [Column(header, justify="right", overflow="fold") for header in headers]
        table = Table(*texts, *figures, box=box.SIMPLE_HEAD)
        for agent in results.agents:
            for cell in results.of(name, agent):
                numbers = labels.score(cell), labels.interval(cell), labels.seconds(cell.seconds)
                table.add_row(printable(agent), labels.told(cell), f"{cell.budget:,}", *numbers)
        console.print(table)
