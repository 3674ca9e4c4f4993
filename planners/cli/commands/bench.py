"""The command `skp bench`."""

import logging
import os
import sys
from pathlib import Path
from typing import Any

import click

from planners.cli.flags.options import PATH
from planners.cli.flags.reading import with_reader_options


@click.command()
@click.option("--out", metavar="DIR", type=PATH, required=True, help="The folder for the results. Run again to resume.")
@click.option("--instances", metavar="A,B", help="Files or built-in names.", show_default="three small ones")
@click.option(
    "--suite",
    metavar="SUITE",
    multiple=True,
    help="A frozen suite such as hard-8, or FAMILY:ITEMS:COUNT to draw made-up instances. May be repeated.",
)
@click.option(
    "--agents", metavar="A,B", help="Planners' names, or module:Class.", show_default="planners, baselines and RL"
)
@click.option("--samples", metavar="N,M", help="The budgets.", show_default="1000,10000")
@click.option(
    "--samples-per-step",
    metavar="N",
    type=int,
    help="Each planner that samples plans again at every step, with N draws each time. "
    "The other agents get --samples, or N without it.",
)
@click.option("--seeds", metavar="N", type=int, help="How many seeds.", show_default="3")
@click.option("--jobs", metavar="N", default=1, help="Processes on this machine; -1 for one per core.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--retry-failed", is_flag=True, help="Do the runs again that failed.")
@with_reader_options
def bench(
    out: Path,
    instances: str | None,
    suite: tuple[str, ...],
    agents: str | None,
    samples: str | None,
    samples_per_step: int | None,
    seeds: int | None,
    jobs: int,
    scheduler: str | None,
    retry_failed: bool,
    reader: dict[str, Any],
) -> None:
    """Run planners against RL agents on equal budgets of samples, and write a report."""
    from planners.bench import report, run, schedule
    from planners.bench.instances import instance_of, named_instances, parse_suite
    from planners.bench.report import console
    from skp_env.base.errors import printable

    sources = [] if instances is None else _sources(instances)
    if instances is None and not suite:
        sources = list(schedule.INSTANCES)
    loaded = {} if suite and not sources else named_instances(sources, **reader)
    for name, instance in loaded.items():
        for note in instance_of(instance).notes:
            click.echo(printable(f"{name}: {note}"), err=True)
    if agents is None and not schedule.has_rl():
        click.echo('The RL agents are left out. For them, run in a checkout: pip install ".[rl]"', err=True)
    if ":" in (agents or "") and os.getcwd() not in sys.path:
        # As `python -m` would, so that module:Class finds a file in this folder.
        sys.path.insert(0, os.getcwd())
    # Dask's client logs tracebacks when it loses the scheduler, and we report that in one message.
    logging.getLogger("distributed.client").disabled = True
    try:
        results = run(
            out,
            instances=loaded,
            agents=None if agents is None else _split(agents),
            samples=schedule.SAMPLES if samples is None else [_budget(text) for text in _split(samples)],
            seeds=schedule.SEEDS if seeds is None else seeds,
            suite=[parse_suite(text, **reader) for text in suite] or None,
            samples_per_step=samples_per_step,
            jobs=jobs,
            scheduler=scheduler,
            retry_failed=retry_failed,
        )
    except KeyboardInterrupt:
        click.echo("Interrupted. Finished runs are kept, and the same command resumes.", err=True)
        raise SystemExit(130) from None
    console.show(results)
    click.echo(f"Report: {printable(out / report.PAGE)}")
    unable = [name for name in schedule.default_agents([]) if name not in results.agents]
    if agents is None and unable:
        click.echo(f"Left out, since they cannot take these options: {', '.join(unable)}.", err=True)
    if results.failures:
        click.echo(f"{len(results.failures)} of {len(results.runs)} runs failed; the report says why.", err=True)


def _split(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def _sources(text: str) -> list[str]:
    """Split --instances at its commas, unless the whole text is the name of one file."""
    return [text] if os.path.isfile(text) else _split(text)


def _budget(text: str) -> float:
    from skp_env.base.errors import InputError, quoted

    try:
        return float(text)
    except ValueError:
        raise InputError(f"--samples takes numbers such as 1000,10000, not {quoted(text)}") from None
