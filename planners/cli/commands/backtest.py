"""The command `skp backtest`, which replays a log and prints the verdict."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from planners.cli.flags import options
from planners.cli.flags.reading import with_reader_options

if TYPE_CHECKING:
    from planners.history.backtest import Backtest
    from planners.plan import Planner


@click.command()
@click.argument("source", metavar="LOG")
@click.option("--warm-up", metavar="N", type=int, help="How many runs are only learnt from.", show_default="a fifth")
@click.option("--out", metavar="REPORT", type=options.PATH, help="Write a page with pictures here, as one HTML file.")
@click.option("--jobs", metavar="N", default=1, help="Processes on this machine; -1 for one per core.")
@click.option("--scheduler", metavar="ADDRESS", help="Replay the runs on this Dask cluster.")
@options.as_json
@options.planner_flags
@with_reader_options
def backtest(
    source: str,
    warm_up: int | None,
    out: Path | None,
    jobs: int,
    scheduler: str | None,
    as_json: bool,
    reader: dict[str, Any],
    **flags: Any,
) -> None:
    """Replay a log: would planning have beaten a simple rule? Ctrl-C reports the runs done so far.

    Each run is planned from earlier runs only, and played against what really happened. LOG needs --run-column,
    unless it is --wide or a folder of JUnit reports. Without --planner, --epsilon or --gap, a plan gets less effort
    than auto gives it. A budget is for each plan.
    """
    from planners.cli.output import terminal
    from planners.history.backtest import replay
    from skp_env.base.errors import InputError, printable

    planner = _planner(flags)
    budget = options.chosen_budget(flags)
    if out:
        terminal.check_target(out, source, reader.get("items"))
    # Dask logs tracebacks of its own when it loses the scheduler, which our one message reports anyway.
    logging.getLogger("distributed.client").disabled = True
    with terminal.working("backtest") as progress:
        # The progress line counts runs, and does not show the bounds of each plan.
        progress.report = lambda point: None
        progress.text = "reading"

        def show(done: int, runs: int) -> None:
            if progress.interrupted:
                raise KeyboardInterrupt
            progress.text = f"run {done:,} of {runs:,}"

        result = replay.backtest(
            source,
            warm_up=warm_up,
            planner=planner,
            budget=budget,
            seed=flags["seed"],
            jobs=jobs,
            scheduler=scheduler,
            progress=show,
            **reader,
        )
    if as_json:
        terminal.remark(_report(result))
        terminal.print_json(**result.as_dict())
    else:
        print(_report(result))
    if out:
        try:
            result.write_page(out)
        except OSError as error:
            raise InputError(f"the page could not be written to {out}: {error.strerror}") from None
        terminal.remark(f"Report: {printable(out)}")


def _planner(flags: dict[str, Any]) -> "Planner | None":
    """Return the planner that the flags ask for, or None for the quick plans that a backtest makes by default."""
    planner = options.chosen_planner(flags)
    named = click.get_current_context().get_parameter_source("planner") is not ParameterSource.DEFAULT
    has_tolerance = flags["epsilon"] is not None or flags["gap"] is not None
    return planner if named or has_tolerance else None


def _report(result: "Backtest") -> str:
    """Return the verdict, the table, the warnings and the notes, as paragraphs."""
    from planners.cli.output.terminal import columns
    from planners.history.backtest import verdict
    from skp_env.base.errors import printable

    warnings = "\n".join(f"Warning, {word}: {finding}" for word, finding in result.findings.items())
    notes = "\n".join(printable(note) for note in result.notes)
    paragraphs = [str(result), columns(verdict.table(result)), warnings, notes]
    return "\n\n".join(paragraph for paragraph in paragraphs if paragraph)
