"""skp backtest."""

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
@options.as_json
@options.planner_flags
@with_reader_options
def backtest(
    source: str, warm_up: int | None, out: Path | None, jobs: int, as_json: bool, reader: dict[str, Any], **flags: Any
) -> None:
    """Replay a log: would planning have beaten a simple rule? Ctrl-C reports the runs done so far.

    Each run is planned from earlier runs only, and played against what really happened. LOG needs --run-column,
    unless it is --wide or a folder of JUnit reports. Without --planner, --epsilon or --gap, a plan gets less effort
    than auto gives it. A budget is for each plan.
    """
    from planners.cli.output import terminal
    from planners.history import backtest as replaying
    from skp_env.base.errors import InputError, printable

    planner, budget = _planner(flags), options.chosen_budget(flags)
    if out:
        terminal.check_target(out, source, reader.get("items"))
    with terminal.working("backtest") as progress:
        progress.report, progress.text = lambda point: None, "reading"

        def show(done: int, runs: int) -> None:
            if progress.interrupted:
                raise KeyboardInterrupt
            progress.text = f"run {done:,} of {runs:,}"

        result = replaying.backtest(
            source,
            warm_up=warm_up,
            planner=planner,
            budget=budget,
            seed=flags["seed"],
            jobs=jobs,
            progress=show,
            **reader,
        )
    (terminal.remark if as_json else print)(_report(result))
    if as_json:
        terminal.print_json(**result.as_dict())
    if out:
        try:
            result.write_page(out)
        except OSError as error:
            raise InputError(f"the page could not be written to {out}: {error.strerror}") from None
        terminal.remark(f"Report: {printable(out)}")


def _planner(flags: dict[str, Any]) -> "Planner | None":
    """None for the quick plans that a backtest makes unless it is told otherwise."""
    planner = options.chosen_planner(flags)
    named = click.get_current_context().get_parameter_source("planner") is not ParameterSource.DEFAULT
    return planner if named or flags["epsilon"] is not None or flags["gap"] is not None else None


def _report(result: "Backtest") -> str:
    from planners.cli.output.terminal import columns
    from planners.history.backtest import verdict
    from skp_env.base.errors import printable

    warnings = "\n".join(f"Warning, {word}: {finding}" for word, finding in result.findings.items())
    parts = str(result), columns(verdict.table(result)), warnings, "\n".join(map(printable, result.notes))
    return "\n\n".join(filter(None, parts))
