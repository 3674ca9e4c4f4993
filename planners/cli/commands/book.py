"""The command `skp book`, which chooses a list for one room or for several, and prints when each item will start.

The libraries are imported inside the functions, so that `skp --help` starts quickly.
"""

import json
import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from planners.cli.flags import options
from planners.cli.flags.reading import with_reader_options

if TYPE_CHECKING:
    from planners.booking import Assignment, Booking
    from skp_env import Instance
    from skp_env.formats.timetable import Timetable

_SHARED_WITH_TIMETABLE = "date_order", "decimal", "encoding"
"""The reader's flags that apply to the timetable too."""


@click.command()
@click.argument("source", metavar="INSTANCE")
@click.option("--rooms", metavar="N|FILE", help="Book this many rooms, or a timetable: room, date, capacity, begin.")
@click.option(
    "--match", metavar="HEADER", multiple=True, help="A case goes only into a room with the same value in this column."
)
@click.option("--must", metavar="NAME", multiple=True, help="An item that has to be booked. Repeat it for each.")
@click.option("--max-seconds", metavar="S", type=float, help="When to end the search for a better list.")
@click.option("--begin", metavar="HH:MM", type=click.DateTime(["%H:%M"]), help="Print starts as clock times from this.")
@click.option(
    "--out",
    metavar="FILE",
    type=options.PATH,
    help="Write a sheet as .xlsx, .csv or .html. Any other name gets JSON: the booked items as an instance for "
    "skp plan, or with --rooms the result.",
)
@options.as_json
@with_reader_options
def book(
    source: str,
    rooms: str | None,
    match: tuple[str, ...],
    must: tuple[str, ...],
    max_seconds: float | None,
    begin: datetime | None,
    out: Path | None,
    as_json: bool,
    reader: dict[str, Any],
) -> None:
    """Choose a list in advance that will all be done, however long it takes. Ctrl-C keeps the best so far.

    Say what an overrun means with at least one of --max-overrun, --overrun-cost and --overtime-rate.
    With --rooms each room gets such a list, and the list of --items may have the columns must, due and earliest.
    """
    from planners.booking import Booking
    from planners.booking import book as choose
    from planners.booking.clock import check_begin
    from planners.booking.sheets import writing
    from planners.booking.sheets.contents import Sheet
    from planners.cli.output import booked, terminal, wording
    from skp_env.base.errors import printable

    # Mistakes in --out and --begin are reported before the search, which may be long.
    wants_sheet = out is not None and writing.names_a_sheet(out)
    if out:
        terminal.check_target(out, source, reader.get("items"), rooms)
    with terminal.busy("reading"):
        timetable = None if rooms is None else _timetable(rooms, reader)
        instance = _instance(source, reader, timetable)
    begin_time = begin.time() if begin else None
    check_begin(begin_time, instance.unit)

    capacity = None if timetable is None else booked.rooms_in_words(timetable, instance)
    summary = wording.understood(instance, booked=True, capacity=capacity)
    if as_json:
        terminal.remark(summary)
    else:
        print(summary + "\n", flush=True)

    with terminal.working("book") as progress:
        result: Booking | Assignment = choose(
            instance, must, max_seconds=max_seconds, rooms=timetable, match=match, date_order=reader.get("date_order")
        )
        progress.turn_to("start times")
        sheet = Sheet.of(result, instance, begin_time) if wants_sheet or (timetable and not as_json) else None

    if as_json:
        terminal.print_json(**booked.json_fields(result))
        if result.note:
            terminal.remark(result.note)
    elif isinstance(result, Booking):
        print(booked.report_of_list(result, instance, begin_time))
    elif sheet:
        print(booked.report_of_rooms(result, sheet, instance, with_cases=not wants_sheet))

    if out and wants_sheet and sheet:
        with terminal.busy("writing"):
            writing.save(sheet, out)
        terminal.remark(f"Sheet: {printable(out)}")
    elif out:
        _save_as_json(result, instance, out)


def _timetable(rooms: str, reader: dict[str, Any]) -> "Timetable":
    """Read --rooms, which is a number of rooms or the name of a file."""
    from planners.booking.rooms.assignment import timetable_of
    from skp_env.formats.timetable import read_timetable

    if re.fullmatch(r"\s*[-+]?[0-9]{1,18}\s*", rooms):
        return timetable_of(int(rooms))
    return read_timetable(rooms, **{key: reader[key] for key in _SHARED_WITH_TIMETABLE if key in reader})


def _instance(source: str, reader: dict[str, Any], timetable: "Timetable | None") -> "Instance":
    """Load the instance. --capacity is not needed if the timetable gives every room its own."""
    from skp_env import InputError, load
    from skp_env.base.errors import quoted
    from skp_env.formats.log.hints import NO_CAPACITY

    if timetable is None or not timetable.headers or "capacity" in reader:
        return load(source, **reader)
    lacking = [row for row in timetable.rows if row.capacity is None]
    if not lacking:
        return load(source, **reader, capacity=timetable.largest_capacity())
    try:
        return load(source, **reader)
    except InputError as error:
        # A source that is no log has a capacity of its own, and serves these rooms.
        if NO_CAPACITY not in str(error):
            raise
    raise InputError(
        f"{timetable.source}: {lacking[0].place}: room {quoted(lacking[0].room)} has no capacity; "
        "give it one in the column 'capacity', or give --capacity for all such rooms"
    )


def _save_as_json(result: "Booking | Assignment", instance: "Instance", path: Path) -> None:
    """Save an assignment as --json prints it, and a single list as an instance that has only its items, in order."""
    from planners.booking import Assignment
    from planners.cli.output.booked import json_fields
    from skp_env import InputError, save
    from skp_env.base.files import atomic_write

    if isinstance(result, Assignment):
        with atomic_write(path) as file:
            file.write(json.dumps(json_fields(result)).encode() + b"\n")
        return
    if not result.items:
        raise InputError("--out was not written, since nothing is booked")
    items = [instance.items[instance.table.index(name)] for name in result.items]
    save(replace(instance, items=items), path)
