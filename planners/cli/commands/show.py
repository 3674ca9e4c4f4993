"""The command `skp show`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from planners.cli.flags import options
from planners.cli.flags.reading import with_reader_options

if TYPE_CHECKING:
    from planners.plan import Plan
    from skp_env import Instance


@click.command()
@click.argument("source", metavar="PLAN|INSTANCE")
@click.option(
    "--out",
    metavar="FILE",
    type=options.PATH,
    help="Also draw it, as .png, .svg or .pdf. With .html, write a page that runs the plan on a phone.",
)
@with_reader_options
def show(source: str, out: Path | None, reader: dict[str, Any]) -> None:
    """Show an instance's items, and a plan's policy as a tree."""
    from planners.cli.output import terminal, wording
    from planners.display.outline import as_text, outline

    if out and out.suffix.lower() in (".html", ".htm"):
        terminal.check_target(out, source)
        _write_day_page(source, out, reader)
        return
    if out:
        # Importing this loads matplotlib, which is slow.
        from planners.display import pictures

        pictures.check_suffix(out, hint=", and that of a page for the day in .html")
        terminal.check_target(out, source)
    with terminal.busy("reading"):
        plan, instance = _read(source, reader)
    print(wording.understood(instance, listing=True), flush=True)

    tree = None
    if plan:
        with terminal.busy("following the plan"):
            tree = outline(plan)
        print(f"\n{as_text(tree)}\n")
        print(f"Guarantee: {wording.certificate(plan)}")
        print(f"Planner: {wording.effort(plan)}")
    if out:
        with terminal.busy("drawing"):
            pictures.save(pictures.picture(plan or instance, tree), out)


def _write_day_page(source: str, out: Path, reader: dict[str, Any]) -> None:
    """Write the page for the day, and say what to do with it."""
    from planners.cli.output import streams, terminal
    from planners.display.day.page import day_page
    from skp_env.base.errors import InputError, printable
    from skp_env.formats.parsing.units import time_unit

    with terminal.busy("reading"):
        plan, instance = _read(source, reader)
    if plan is None:
        raise InputError(
            f"the day's page runs a plan, and {printable(source)} is an instance. "
            "Make one with `skp plan ... --out today.skp`, and show that"
        )
    with terminal.busy("writing the page"):
        page = day_page(plan, out)
    streams.use_utf8_if_redirected()
    print(f"Wrote {printable(out)} ({len(page.encode()) / 1e3:,.0f} kB). Open it in a browser; it needs no network.")
    if not time_unit(instance.unit):
        terminal.remark("The page has no clock, as the sizes have no unit of time. `skp plan --unit` gives them one.")


def _read(source: str, reader: dict[str, Any]) -> "tuple[Plan | None, Instance]":
    """Read a plan file, or else any source of an instance. Return the plan if there is one, and the instance."""
    import planners
    import skp_env
    from planners.storage import archive

    if not archive.is_plan(source):
        return None, skp_env.load(source, **reader)
    plan = planners.load(source)
    # A file of settings serves other commands too, so only a flag that was typed is a mistake.
    source_of = click.get_current_context().get_parameter_source
    typed = [name for name in reader if source_of(name) is not ParameterSource.DEFAULT_MAP]
    if typed:
        flag = typed[0].replace("_", "-")
        raise skp_env.InputError(f"--{flag} is for reading an instance, and this is a plan")
    return plan, plan.instance
