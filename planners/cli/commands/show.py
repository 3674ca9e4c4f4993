"""The command `skp show`."""

from pathlib import Path
from typing import Any

import click

from planners.cli.flags import options
from planners.cli.flags.reading import with_reader_options


@click.command()
@click.argument("source", metavar="PLAN|INSTANCE")
@click.option("--out", metavar="PICTURE", type=options.PATH, help="Also draw it, as .png, .svg or .pdf.")
@with_reader_options
def show(source: str, out: Path | None, reader: dict[str, Any]) -> None:
    """Show an instance's items, and a plan's policy as a tree."""
    from planners.cli.output import terminal, wording
    from planners.display.outline import as_text, outline
    from planners.plan import load as load_plan
    from planners.storage import archive
    from skp_env import InputError, load

    if out:
        from planners.display import pictures

        pictures.check_suffix(out)
        terminal.check_target(out, source)
    with terminal.busy("reading"):
        plan = load_plan(source) if archive.is_plan(source) else None
        if plan and reader:
            raise InputError(f"--{next(iter(reader)).replace('_', '-')} is for reading an instance, and this is a plan")
        instance = plan.instance if plan else load(source, **reader)
    print(wording.understood(instance, listing=True), flush=True)
    if plan:
        with terminal.busy("following the plan"):
            tree = outline(plan)
        print(f"\n{as_text(tree)}\n\nGuarantee: {wording.certificate(plan)}\nPlanner: {wording.effort(plan)}")
    if out:
        with terminal.busy("drawing"):
            pictures.save(pictures.picture(plan or instance, tree if plan else None), out)
