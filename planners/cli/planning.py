"""skp plan."""

from pathlib import Path
from typing import Any

import click

from planners import registry
from planners.cli import options
from planners.cli.reading import with_reader_options


@click.command()
@click.argument("source", metavar="INSTANCE")
@click.option("--planner", metavar="NAME", default="auto", show_default=True, help=", ".join(registry.PLANNERS))
@click.option("--epsilon", metavar="E", type=float, help="Stop when upper - lower is at most this.")
@click.option("--gap", metavar="G", type=float, help="Or when it is at most this share of upper.")
@click.option("--delta", metavar="D", type=float, help="The chance that a bound is wrong; 0.05 by default.")
@click.option("--variant", metavar="NAME", help="Of opstok: tight or published.")
@click.option("--kappa", metavar="K", type=float, help="Of dean: the share of the capacity that counts as small.")
@options.seed
@click.option("--remaining", metavar="X", help="Plan from this much capacity left.")
@options.done
@click.option("--max-samples", metavar="N", type=float, help="The budget of simulator calls.")
@click.option("--max-policies", metavar="N", type=float, help="The budget of policies.")
@click.option("--max-seconds", metavar="S", type=float, help="The budget of time for planning.")
@click.option("--out", metavar="PLAN", type=options.PATH, help="Save the plan here.")
@options.as_json
@with_reader_options
def plan(
    source: str,
    planner: str,
    seed: int,
    remaining: str | None,
    done: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    reader: dict[str, Any],
    **given: Any,
) -> None:
    """Make a plan, and say how good it is. Ctrl-C keeps the best so far.

    INSTANCE is a log (CSV or xlsx), a JSON or classic knapsack file, or a built-in name such as paper or workout.
    """
    from planners.analysis.summary import summarise
    from planners.cli import terminal, wording
    from planners.plan import Budget
    from skp_env import InputError, State, load
    from skp_env.formats import duration

    if given["epsilon"] is not None and given["gap"] is not None:
        raise InputError("give either --epsilon or --gap, not both")
    if done and remaining is None:
        raise InputError("--done needs --remaining, the capacity that is left now")
    budget = Budget(given.pop("max_samples"), given.pop("max_policies"), given.pop("max_seconds"))
    chosen = registry.create(planner, seed, **_settings(planner, given))
    if out:
        terminal.check_target(out, source, reader.get("items"))
    instance, state = load(source, **reader), None
    if remaining is not None:
        state = State(duration(remaining, instance.unit, reader.get("time_format"), what="--remaining"), done)
        instance.table.locate(state)
    (terminal.remark if as_json else print)(wording.understood(instance) + "\n" * (not as_json))

    unsaved = None
    with terminal.working(planner):
        result = chosen.plan(instance, state, budget)
        try:
            if out:
                result.save(out)
        except OSError as error:
            # The work is done, so its result is printed before the failure is.
            unsaved = error
        summary = summarise(result)
    if as_json:
        facts = "planner", "status", "lower", "upper", "samples", "policies", "seconds", "note"
        findings = "value", "first_item", "overflow", "greedy", "cross_validated", "unrounded_upper"
        terminal.print_json(
            **{key: getattr(result, key) for key in facts}, **{key: getattr(summary, key) for key in findings}
        )
    else:
        print(wording.report(result, summary))
    if unsaved:
        raise InputError(f"the plan could not be saved to {out}: {unsaved.strerror}")


def _settings(planner: str, given: dict[str, Any]) -> dict[str, Any]:
    """Those that the planner takes. One that it cannot keep is refused, and one that it does not need is noted."""
    from planners.cli.terminal import remark
    from planners.run import check_delta
    from skp_env.base.errors import InputError, positive

    settings = {key: value for key, value in given.items() if value is not None}
    for key in [key for key in settings if not registry.accepts(planner, key)]:
        if key in ("variant", "kappa") or (key == "gap" and registry.accepts(planner, "epsilon")):
            raise InputError(f"{planner} does not take --{key}" + ("; use --epsilon" if key == "gap" else ""))
        value = positive(settings.pop(key), key)
        if key == "delta":
            check_delta(value)
        remark(f"--{key} has no effect on {planner}.")
    return settings
