"""The command `skp backtest`, which replays a log and prints the verdict."""

import logging
import re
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
@click.option("--book", is_flag=True, help="Book a list from each run's rows, as skp book does, and do all of it.")
@click.option("--rooms", metavar="N", help="With --book: book each run's rows into this many rooms.")
@click.option(
    "--failures/--no-failures", default=None, help="Whether a reward of 1 is a failed test, if its header does not say."
)
@click.option("--warm-up", metavar="N", type=int, help="How many runs are only learnt from.", show_default="a fifth")
@click.option("--out", metavar="REPORT", type=options.PATH, help="Write a page with pictures here, as one HTML file.")
@click.option("--jobs", metavar="N", default=1, help="Processes on this machine; -1 for one per core.")
@click.option("--scheduler", metavar="ADDRESS", help="Replay the runs on this Dask cluster.")
@options.as_json
@options.planner_flags
@with_reader_options
def backtest(
    source: str,
    book: bool,
    rooms: str | None,
    failures: bool | None,
    warm_up: int | None,
    out: Path | None,
    jobs: int,
    scheduler: str | None,
    as_json: bool,
    reader: dict[str, Any],
    **flags: Any,
) -> None:
    """Replay a log: what would planning have changed? Ctrl-C reports the runs done so far.

    Each run is planned from earlier runs only, and played against what really happened. LOG needs --run-column,
    unless it is --wide or a folder of JUnit reports. Without --planner, --epsilon or --gap, a plan gets less effort
    than auto gives it. A budget is for each plan.
    """
    from planners.cli.output import terminal
    from planners.history.backtest import replay
    from skp_env.base.errors import InputError, printable

    budget = options.chosen_budget(flags)
    if out:
        terminal.check_target(out, source, reader.get("items"))
    planner = _planner(flags, book)
    room_count = _room_count(rooms, book)
    _drop_waiting_list(reader, for_rooms=rooms is not None)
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
            book=book,
            rooms=room_count,
            failures=failures,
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


def _source_of(parameter: str) -> ParameterSource | None:
    return click.get_current_context().get_parameter_source(parameter)


def _is_from_file(parameter: str) -> bool:
    """Tell whether --settings gave this flag. That file also serves other commands, so its flags may not suit us."""
    return _source_of(parameter) is ParameterSource.DEFAULT_MAP


def _planner(flags: dict[str, Any], book: bool) -> "Planner | None":
    """Return the planner that the flags ask for, or None for the quick plans that a backtest makes by default."""
    from planners.cli.output.terminal import remark

    planner = options.chosen_planner(flags)
    given = [key for key in ("planner", "epsilon", "gap") if _source_of(key) is not ParameterSource.DEFAULT]
    if book and given and all(map(_is_from_file, given)):
        remark(f"The setting '{given[0]}' is not used, since a booked list has a search of its own.")
        return None
    return planner if given else None


def _room_count(rooms: str | None, book: bool) -> int | None:
    """Read --rooms. A timetable, or rooms without --book, are passed over if they come from the settings."""
    from planners.cli.output.terminal import remark
    from skp_env.base.errors import InputError, quoted

    if rooms is None:
        return None
    is_number = re.fullmatch(r"\s*[-+]?[0-9]{1,18}\s*", rooms) is not None
    if _is_from_file("rooms") and not book:
        remark("The setting 'rooms' is not used, since only --book replays rooms.")
        return None
    if _is_from_file("rooms") and not is_number:
        remark("The timetable in the settings is not used, so each run is one room. --rooms N replays several.")
        return None
    if not is_number:
        raise InputError(f"--rooms must be a number, not {quoted(rooms)}: a timetable says nothing of past runs")
    return int(rooms)


def _drop_waiting_list(reader: dict[str, Any], for_rooms: bool) -> None:
    """Take a list of today's cases out of the reader's options, if it comes from the settings."""
    from planners.cli.output.terminal import remark

    has_cases = for_rooms or any(key in reader for key in ("id_column", "forecast", "estimate_column", "by"))
    if has_cases and _is_from_file("items"):
        del reader["items"]
        reader.pop("allow_new", None)
        remark("The waiting list in the settings is not used: in a backtest, each run's own rows are its list.")
    if "items" not in reader and _is_from_file("id_column"):
        del reader["id_column"]


def _report(result: "Backtest") -> str:
    """Return the verdict, the table, the warnings and the notes, as paragraphs."""
    from planners.cli.output.terminal import columns
    from planners.history.backtest import verdict
    from skp_env.base.errors import printable

    warnings = "\n".join(f"Warning, {word}: {finding}" for word, finding in result.findings.items())
    notes = "\n".join(printable(note) for note in result.notes)
    paragraphs = [str(result), columns(list(verdict.table(result).values())), warnings, notes]
    return "\n\n".join(paragraph for paragraph in paragraphs if paragraph)
