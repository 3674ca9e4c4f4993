"""The command `skp generate`, which writes a made-up instance: one of a family, or one that is hard for some agents."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from planners.cli.flags import options

if TYPE_CHECKING:
    from skp_env import Instance

_HARD_ITEMS = 8
"""The default number of items with --hard, at which the search takes seconds."""

_ONLY_WITH_HARD = "against", "max_seconds", "max_policies", "max_samples"


class _CommandWithFamilies(click.Command):
    """A command whose help ends with the families. They are looked up only for the help, since that loads numpy."""

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from skp_env.catalog.families import FAMILIES

        with formatter.section("Families"):
            formatter.write_dl(list(FAMILIES.items()))


@click.command(cls=_CommandWithFamilies)
@click.option("--items", metavar="K", default=14, help=f"How many items: 14 by default, or {_HARD_ITEMS} with --hard.")
@click.option("--family", metavar="NAME", default="near", show_default=True, help="One of the families below.")
@options.seed
@click.option("--out", metavar="FILE", type=options.PATH, required=True, help="The JSON file to write.")
@click.option("--overrun-cost", metavar="C", type=float, help="An overrun costs this much, in the reward's units.")
@click.option("--overtime-rate", metavar="R", type=float, help="It costs this much for each unit beyond the capacity.")
@click.option("--overrun-pays", is_flag=True, help="The item that overruns is finished, and pays its reward.")
@click.option("--max-overrun", metavar="P", type=float, help="The highest chance of overrunning that a plan may have.")
@click.option("--hard", is_flag=True, help="Search for an instance on which some agents fall far short of the optimum.")
@click.option(
    "--against",
    metavar="A,B",
    help="With --hard: the agents, as planners' names or module:name.",
    show_default="greedy,adaptive-greedy,fixed-order",
)
@click.option("--max-seconds", metavar="S", type=float, help="With --hard: the budget of time.")
@click.option("--max-policies", metavar="N", type=float, help="With --hard: how many instances the agents are run on.")
@click.option("--max-samples", metavar="N", type=float, help="With --hard: an agent's draws on each, 1000 by default.")
def generate(items: int, family: str, seed: int, out: Path, hard: bool, **flags: Any) -> None:
    """Write a made-up instance."""
    import skp_env
    from planners.cli.output import terminal, wording
    from skp_env.problem.instance import STAKES

    _refuse_idle_flags(hard)
    terminal.check_target(out)
    stakes = {key: flags[key] for key in STAKES if flags[key] is not None and flags[key] is not False}
    if hard:
        instance = _search(items if _was_given("items") else _HARD_ITEMS, seed, stakes, flags)
    else:
        with terminal.busy("generating"):
            instance = skp_env.load(skp_env.generate(items, family, seed), **stakes)
    with terminal.busy("writing"):
        skp_env.save(instance, out)
    print(wording.understood(instance))


def _was_given(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) is not ParameterSource.DEFAULT


def _refuse_idle_flags(hard: bool) -> None:
    """Refuse a flag that belongs to the other way of making an instance."""
    from skp_env import InputError

    if hard and _was_given("family"):
        raise InputError("give either --family or --hard, which makes its own items")
    for name in _ONLY_WITH_HARD:
        if _was_given(name) and not hard:
            raise InputError(f"--{name.replace('_', '-')} needs --hard")


def _search(items: int, seed: int, stakes: dict[str, Any], flags: dict[str, Any]) -> "Instance":
    """Search for a hard instance, showing progress. One Ctrl-C keeps the hardest so far."""
    from planners.cli.output import terminal

    with terminal.working("searching") as line:
        from planners.bench.hard.judge import RULES
        from planners.bench.hard.search import find_hard

        against = list(RULES)
        if flags["against"] is not None:
            against = [name.strip() for name in flags["against"].split(",") if name.strip()]
        if any(":" in name for name in against) and os.getcwd() not in sys.path:
            # This lets module:name find a file in the current folder, as `python -m` would.
            sys.path.insert(0, os.getcwd())

        def show(text: str) -> None:
            line.text = text

        return find_hard(against, items, seed, budget=options.chosen_budget(flags), progress=show, **stakes)
