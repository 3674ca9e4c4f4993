"""skp show and skp generate."""

from pathlib import Path
from typing import Annotated, Any

import typer

from planners.cli.options import Seed
from planners.cli.reading import with_reader_options


@with_reader_options
def show(
    source: Annotated[str, typer.Argument(metavar="PLAN|INSTANCE", help="A plan file, or what `skp plan` takes.")],
    reader: dict[str, Any],
    out: Annotated[Path | None, typer.Option(metavar="PICTURE", help="Also draw it, as .png, .svg or .pdf.")] = None,
) -> None:
    """Show an instance's items, and a plan's policy as a tree."""
    from planners import storage
    from planners.cli import terminal, wording
    from planners.drawing.outline import as_text, outline
    from skp_env import InputError, load

    if out:
        from planners.drawing import pictures

        pictures.check_suffix(out)
        terminal.check_target(out, source)
    plan = storage.load(source) if storage.is_plan(source) else None
    if plan and reader:
        raise InputError(f"--{next(iter(reader)).replace('_', '-')} is for reading an instance, and this is a plan")
    instance = plan.instance if plan else load(source, **reader)
    print(wording.understood(instance, listing=True))
    if plan:
        print(f"\n{as_text(outline(plan))}\n\nGuarantee: {wording.certificate(plan)}\nPlanner: {wording.effort(plan)}")
    if out:
        pictures.save(pictures.picture(plan or instance), out)


def generate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The JSON file to write.")],
    items: Annotated[int, typer.Option(metavar="K", help="How many items.")] = 14,
    family: Annotated[str, typer.Option(metavar="NAME", help="near, heavy, coin, unrelated or linked.")] = "near",
    seed: Seed = 0,
) -> None:
    """Write a made-up instance."""
    import skp_env
    from planners.cli import terminal, wording

    terminal.check_target(out)
    instance = skp_env.generate(items, family, seed)
    skp_env.save(instance, out)
    print(wording.understood(instance))
