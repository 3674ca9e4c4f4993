"""The command `skp book`, which chooses a list in advance and prints when each of its items will start.

The libraries are imported inside the functions, so that `skp --help` starts quickly.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from planners.cli.flags import options
from planners.cli.flags.reading import with_reader_options

if TYPE_CHECKING:
    from planners.booking import Booking
    from skp_env import Instance

_MINUTES_PER_DAY = 24 * 60

TimeFormat = Callable[[float], str]
"""A function that writes a start, which is counted from the first item's in the unit of the sizes."""


@click.command()
@click.argument("source", metavar="INSTANCE")
@click.option("--must", metavar="NAME", multiple=True, help="An item that has to be on the list. Repeat it for each.")
@click.option("--max-seconds", metavar="S", type=float, help="When to end the search for a better list.")
@click.option("--begin", metavar="HH:MM", type=click.DateTime(["%H:%M"]), help="Print starts as clock times from this.")
@click.option("--out", metavar="JSON", type=options.PATH, help="Save the booked items as an instance, for skp plan.")
@options.as_json
@with_reader_options
def book(
    source: str,
    must: tuple[str, ...],
    max_seconds: float | None,
    begin: datetime | None,
    out: Path | None,
    as_json: bool,
    reader: dict[str, Any],
) -> None:
    """Choose a list in advance that will all be done, however long it takes. Ctrl-C keeps the best so far.

    Say what an overrun means with at least one of --max-overrun, --overrun-cost and --overtime-rate.
    """
    from planners.booking import book as choose_list
    from planners.cli.output import figures, terminal, wording
    from skp_env import load

    # Mistakes in --out and --begin are reported before the search, which may be long.
    if out:
        terminal.check_target(out, source, reader.get("items"))
    with terminal.busy("reading"):
        instance = load(source, **reader)
    format_time = _clock_format(begin, instance) if begin else figures.number

    summary = wording.understood(instance, booked=True)
    if as_json:
        terminal.remark(summary)
    else:
        print(summary + "\n")

    with terminal.working("book"):
        booking = choose_list(instance, must, max_seconds=max_seconds)

    if as_json:
        terminal.print_json(**_json_fields(booking))
        if booking.note:
            terminal.remark(booking.note)
    else:
        print(_report(booking, instance, format_time))
    if out:
        _save_booked_items(booking, instance, out)


def _clock_format(begin: datetime, instance: "Instance") -> TimeFormat:
    """Return a function that writes a start as a time of day, to the nearest minute, if the list starts at `begin`."""
    from skp_env import InputError
    from skp_env.formats import duration

    try:
        one_minute = duration("1m", instance.unit)
    except InputError:
        raise InputError("--begin needs sizes that are times; say what they are in, as with --unit minutes") from None

    def format_time(start: float) -> str:
        since_midnight = 60 * begin.hour + begin.minute + round(start / one_minute)
        days, minute_of_day = divmod(since_midnight, _MINUTES_PER_DAY)
        hour, minute = divmod(minute_of_day, 60)
        text = f"{hour:02}:{minute:02}"
        if days > 0:
            text += f" +{days}d"
        return text

    return format_time


def _json_fields(booking: "Booking") -> dict[str, Any]:
    """Return the object that --json prints. docs/reference/book.md describes its keys."""
    return {
        "items": booking.items,
        "value": booking.value,
        "upper": booking.upper,
        "status": booking.status,
        "overrun": booking.overrun,
        "overtime": booking.overtime,
        "starts": [start._asdict() for start in booking.starts],
    }


def _report(booking: "Booking", instance: "Instance", format_time: TimeFormat) -> str:
    """Return the text for a reader: the items in order, the list's figures, and any notes."""
    paragraphs = []
    if booking.starts:
        paragraphs.append(_table_of_starts(booking, format_time))
    paragraphs.append(_table_of_figures(booking, instance))

    notes = []
    if booking.note:
        notes.append(booking.note)
    if any(item.logged_rows for item in instance.items):
        notes.append("These figures hold for the log's own rows, with items that do not affect each other.")
    if notes:
        paragraphs.append("\n".join(notes))
    return "\n\n".join(paragraphs)


def _table_of_starts(booking: "Booking", format_time: TimeFormat) -> str:
    """Return a table with a row for each booked item."""
    from planners.cli.output.terminal import columns
    from skp_env.base.errors import printable

    rows = [["in this order", "median start", "nine in ten by"]]
    for start in booking.starts:
        rows.append([printable(start.item), format_time(start.median), format_time(start.p90)])
    return columns(rows)


def _table_of_figures(booking: "Booking", instance: "Instance") -> str:
    """Return a table of what the list is worth, what it risks, and how close to the best it is sure to be."""
    from planners.bounds_text import down, up
    from planners.cli.output import figures
    from planners.cli.output.terminal import columns

    if booking.status == "exact":
        guarantee = "no list is better"
    else:
        guarantee = f"{down(booking.value)} ≤ this list ≤ the best list ≤ {up(booking.upper)}"
    overrun = figures.chance(booking.overrun)
    if overrun == "0%" and booking.overrun > 0:
        # Elsewhere so small a chance is rounding noise. Here it is a bound, which the user's limit may be about.
        overrun = f"{100 * booking.overrun:.2g}%"
    rows = [
        ["Booked", f"{len(booking.items):,} of {len(instance.items):,} items"],
        ["Expected value", figures.number(booking.value)],
        ["Chance of overrunning", overrun],
        ["Mean overtime", figures.size(booking.overtime, instance, 3)],
        ["Guarantee", guarantee],
    ]
    return columns(rows, left=2)


def _save_booked_items(booking: "Booking", instance: "Instance", path: Path) -> None:
    """Save an instance that has only the booked items, in their order, with the same capacity and options."""
    from skp_env import InputError, save

    if not booking.items:
        raise InputError("--out was not written, since nothing is booked")
    items = [instance.items[instance.table.index(name)] for name in booking.items]
    save(replace(instance, items=items), path)
