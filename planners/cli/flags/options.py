"""Arguments that several commands share."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from planners import registry

if TYPE_CHECKING:
    from planners.plan import Budget, Planner

PATH = click.Path(path_type=Path, readable=False)
COUNT = click.IntRange(min=0)

plan_file = click.argument("path", metavar="PLAN", type=PATH)
seed = click.option("--seed", metavar="N", type=COUNT, default=0, help="The same seed gives the same result.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
done = click.option("--done", metavar="NAME", multiple=True, help="An item already done. Repeat it for each.")

PLANNER_SETTINGS = "epsilon", "gap", "delta", "variant", "kappa"

_PLANNER_FLAGS = [
    click.option("--planner", metavar="NAME", default="auto", show_default=True, help=", ".join(registry.PLANNERS)),
    click.option("--epsilon", metavar="E", type=float, help="Stop when upper - lower is at most this."),
    click.option("--gap", metavar="G", type=float, help="Or when it is at most this share of upper."),
    click.option("--delta", metavar="D", type=float, help="The chance that a bound is wrong; 0.05 by default."),
    click.option("--variant", metavar="NAME", help="Of opstok: tight or published."),
    click.option("--kappa", metavar="K", type=float, help="Of dean: the share of the capacity that counts as small."),
    seed,
    click.option("--max-samples", metavar="N", type=float, help="The budget of simulator calls."),
    click.option("--max-policies", metavar="N", type=float, help="The budget of policies."),
    click.option("--max-seconds", metavar="S", type=float, help="The budget of time for planning."),
]


def planner_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the flags that choose a planner and its budget. `chosen_planner` takes their values."""
    for flag in reversed(_PLANNER_FLAGS):
        command = flag(command)
    return command


def chosen_budget(flags: Mapping[str, Any]) -> "Budget":
    from planners.plan import Budget

    return Budget(flags["max_samples"], flags["max_policies"], flags["max_seconds"])


def given_settings(flags: Mapping[str, Any]) -> dict[str, Any]:
    from skp_env.base.errors import InputError

    settings = {key: flags[key] for key in PLANNER_SETTINGS if flags[key] is not None}
    if "epsilon" in settings and "gap" in settings:
        raise InputError("give either --epsilon or --gap, not both")
    return settings


def chosen_planner(flags: Mapping[str, Any]) -> "Planner":
    """A setting that the planner cannot keep is refused, and one that it does not need is noted."""
    from planners.cli.output.terminal import remark
    from planners.run import check_delta
    from skp_env.base.errors import InputError, positive

    name, settings = flags["planner"], given_settings(flags)
    for key in [key for key in settings if not registry.accepts(name, key)]:
        if key in ("variant", "kappa") or (key == "gap" and registry.accepts(name, "epsilon")):
            raise InputError(f"{name} does not take --{key}" + ("; use --epsilon" if key == "gap" else ""))
        value = positive(settings.pop(key), key)
        if key == "delta":
            check_delta(value)
        remark(f"--{key} has no effect on {name}.")
    return registry.create(name, flags["seed"], **settings)
