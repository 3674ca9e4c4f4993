"""skp book."""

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
    from planners.booking import book as choose
    from planners.cli.output import figures, terminal, wording
    from skp_env import InputError, load, save

    if out:
        terminal.check_target(out, source, reader.get("items"))
    with terminal.busy("reading"):
        instance = load(source, **reader)
    clock = _clock(begin, instance) if begin else figures.number
    (terminal.remark if as_json else print)(wording.understood(instance, booked=True) + "\n" * (not as_json))
    with terminal.working("book"):
        booking = choose(instance, must, max_seconds=max_seconds)
    if as_json:
        facts = {key: getattr(booking, key) for key in ("items", "value", "upper", "status", "overrun", "overtime")}
        terminal.print_json(**facts, starts=[start._asdict() for start in booking.starts])
        if booking.note:
            terminal.remark(booking.note)
    else:
        print(_report(booking, instance, clock))
    if out and not booking.items:
        raise InputError("--out was not written, since nothing is booked")
    if out:
        save(replace(instance, items=[instance.items[instance.table.index(name)] for name in booking.items]), out)


def _clock(begin: datetime, instance: "Instance") -> Callable[[float], str]:
    """From a time into the list to the time of day, to the nearest minute."""
    from skp_env import InputError
    from skp_env.formats import duration

    try:
        minute = duration("1m", instance.unit)
    except InputError:
        raise InputError("--begin needs sizes that are times; say what they are in, as with --unit minutes") from None

    def text(time: float) -> str:
        days, minutes = divmod(60 * begin.hour + begin.minute + round(time / minute), 24 * 60)
        return f"{minutes // 60:02}:{minutes % 60:02}" + f" +{days}d" * (days > 0)

    return text


def _report(booking: "Booking", instance: "Instance", clock: Callable[[float], str]) -> str:
    from planners.bounds_text import down, up
    from planners.cli.output import figures
    from planners.cli.output.terminal import columns
    from skp_env.base.errors import printable

    starts = [[printable(item), clock(median), clock(p90)] for item, median, p90 in booking.starts]
    bounds = f"{down(booking.value)} ≤ this list ≤ the best list ≤ {up(booking.upper)}"
    facts = [
        ["Booked", f"{len(booking.items):,} of {len(instance.items):,} items"],
        ["Expected value", figures.number(booking.value)],
        ["Chance of overrunning", figures.chance(booking.overrun)],
        ["Mean overtime", figures.size(booking.overtime, instance, 3)],
        ["Guarantee", "no list is better" if booking.status == "exact" else bounds],
    ]
    notes = [booking.note]
    if any(item.logged_rows for item in instance.items):
        notes.append("These figures hold for the log's own rows, with items that do not affect each other.")
    order = columns([["in this order", "median start", "nine in ten by"], *starts]) if starts else ""
    return "\n\n".join(filter(None, [order, columns(facts, left=2), "\n".join(filter(None, notes))]))
