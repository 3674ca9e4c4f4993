"""skp book."""

from typing import TYPE_CHECKING, Any

import click

from planners.cli import options
from planners.cli.reading import with_reader_options

if TYPE_CHECKING:
    from planners.analysis.book import Booking
    from skp_env import Instance


@click.command()
@click.argument("source", metavar="INSTANCE")
@click.option("--must", metavar="NAME", multiple=True, help="An item that has to be on the list. Repeat it for each.")
@click.option("--max-seconds", metavar="S", type=float, help="When to end the search for a better list.")
@options.as_json
@with_reader_options
def book(source: str, must: tuple[str, ...], max_seconds: float | None, as_json: bool, reader: dict[str, Any]) -> None:
    """Choose a list in advance that will all be done, however long it takes. Ctrl-C keeps the best so far.

    Say what an overrun means with at least one of --max-overrun, --overrun-cost and --overtime-rate.
    """
    from planners.analysis.book import book as choose
    from planners.cli import terminal, wording
    from skp_env import load

    with terminal.busy("reading"):
        instance = load(source, **reader)
    (terminal.remark if as_json else print)(wording.understood(instance) + "\n" * (not as_json))
    with terminal.working("book"):
        booking = choose(instance, must, max_seconds=max_seconds)
    if not as_json:
        print(_report(booking, instance))
        return
    facts = {key: getattr(booking, key) for key in ("items", "value", "upper", "status", "overrun", "overtime")}
    terminal.print_json(**facts, starts=[start._asdict() for start in booking.starts])
    if booking.note:
        terminal.remark(booking.note)


def _report(booking: "Booking", instance: "Instance") -> str:
    from planners.analysis.bounds_text import down, up
    from planners.analysis.drawing.outline import percent
    from planners.cli.terminal import columns
    from skp_env.base.errors import printable

    unit = f" {printable(instance.unit)}" if instance.unit else ""
    starts = [[printable(item), f"{median:.5g}", f"{p90:.5g}"] for item, median, p90 in booking.starts]
    bounds = f"{down(booking.value)} ≤ this list ≤ the best list ≤ {up(booking.upper)}"
    facts = [
        ["Booked", f"{len(booking.items):,} of {len(instance.items):,} items"],
        ["Expected value", f"{booking.value:.6g}"],
        ["Chance of overrunning", percent(booking.overrun)],
        ["Mean overtime", f"{booking.overtime:.3g}{unit}"],
        ["Guarantee", "no list is better" if booking.status == "exact" else bounds],
    ]
    notes = [booking.note]
    if any(item.logged_rows for item in instance.items):
        notes.append("These figures hold for the log's own rows, with items that do not affect each other.")
    order = columns([["in this order", "median start", "nine in ten by"], *starts]) if starts else ""
    return "\n\n".join(filter(None, [order, columns(facts, left=2), "\n".join(filter(None, notes))]))
