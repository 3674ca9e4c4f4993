"""The command `skp generate`."""

from pathlib import Path

import click

from planners.cli.flags import options


class _ListingFamilies(click.Command):
    """Its help lists the families. They are looked up only then, since that loads numpy."""

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from skp_env.catalog.families import FAMILIES

        with formatter.section("Families"):
            formatter.write_dl(list(FAMILIES.items()))


@click.command(cls=_ListingFamilies)
@click.option("--items", metavar="K", default=14, show_default=True, help="How many items.")
@click.option("--family", metavar="NAME", default="near", show_default=True, help="One of those below.")
@options.seed
@click.option("--out", metavar="FILE", type=options.PATH, required=True, help="The JSON file to write.")
def generate(items: int, family: str, seed: int, out: Path) -> None:
    """Write a made-up instance."""
    import skp_env
    from planners.cli.output import terminal, wording

    terminal.check_target(out)
    with terminal.busy("generating"):
        instance = skp_env.generate(items, family, seed)
        skp_env.save(instance, out)
    print(wording.understood(instance))
