"""The flags that several commands share, and the planner and budget that they choose."""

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
"""The flags that become arguments of the planner's class."""

_PLANNER_FLAGS = [
    click.option("--planner", metavar="NAME", default="auto", show_default=True, help=", ".join(registry.PLANNERS)),
    click.option("--epsilon", metavar="E", type=float, help="Stop when upper - lower is at most this."),
    click.option("--gap", metavar="G", type=float, help="Stop when upper - lower is at most this share of upper."),
    click.option("--delta", metavar="D", type=float, help="The chance that a bound is wrong; 0.05 by default."),
    click.option("--variant", metavar="NAME", help="For opstok: tight or published."),
    click.option("--kappa", metavar="K", type=float, help="For dean: the share of the capacity that counts as small."),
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
    """Return the budget that the flags set."""
    from planners.plan import Budget

    return Budget(samples=flags["max_samples"], policies=flags["max_policies"], seconds=flags["max_seconds"])


def given_settings(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of `PLANNER_SETTINGS` that the user gave, with their values."""
    from skp_env.base.errors import InputError

    settings = {key: flags[key] for key in PLANNER_SETTINGS if flags[key] is not None}
    if "epsilon" in settings and "gap" in settings:
        raise InputError("give either --epsilon or --gap, not both")
    return settings


def chosen_planner(flags: Mapping[str, Any]) -> "Planner":
    """Return the planner that the flags name, with their settings."""
    name = flags["planner"]
    settings = {}
    for key, value in given_settings(flags).items():
        if registry.accepts(name, key):
            settings[key] = value
        else:
            _refuse_or_ignore(name, key, value)
    return registry.create(name, flags["seed"], **settings)


def _refuse_or_ignore(planner: str, key: str, value: Any) -> None:
    """Deal with a setting that the planner lacks. It is refused if to ignore it would mislead, and else noted."""
    from planners.cli.output.terminal import remark
    from planners.run import check_delta
    from skp_env.base.errors import InputError, positive

    if key in ("variant", "kappa"):
        raise InputError(f"{planner} does not take --{key}")
    if key == "gap" and registry.accepts(planner, "epsilon"):
        raise InputError(f"{planner} does not take --gap; use --epsilon")
    # A value that no planner would take is an error even here.
    positive(value, key)
    if key == "delta":
        check_delta(value)
    remark(f"--{key} has no effect on {planner}.")
