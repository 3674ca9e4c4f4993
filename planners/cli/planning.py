"""skp plan."""

from pathlib import Path
from typing import Annotated, Any

import typer

from planners import registry
from planners.cli.options import AsJson, Done, Seed
from planners.cli.reading import with_reader_options


@with_reader_options
def plan(
    source: Annotated[
        str, typer.Argument(metavar="INSTANCE", help="A log, a JSON or classic file, or a catalog name.")
    ],
    reader: dict[str, Any],
    planner: Annotated[str, typer.Option(metavar="NAME", help=", ".join(registry.PLANNERS))] = "auto",
    epsilon: Annotated[float | None, typer.Option(metavar="E", help="Stop when upper - lower is at most this.")] = None,
    gap: Annotated[float | None, typer.Option(metavar="G", help="Or at most this share of upper.")] = None,
    delta: Annotated[float | None, typer.Option(metavar="D", help="The chance that a bound is wrong: 0.05.")] = None,
    variant: Annotated[str | None, typer.Option(metavar="NAME", help="Of opstok: tight or published.")] = None,
    kappa: Annotated[float | None, typer.Option(metavar="K", help="Of dean: the share that is small.")] = None,
    seed: Seed = 0,
    remaining: Annotated[str | None, typer.Option(metavar="X", help="Plan from this much capacity left.")] = None,
    done: Done = None,
    max_samples: Annotated[int | None, typer.Option(metavar="N", min=0, help="Of simulator calls.")] = None,
    max_policies: Annotated[int | None, typer.Option(metavar="N", min=0, help="Of policies evaluated.")] = None,
    max_seconds: Annotated[float | None, typer.Option(metavar="S", min=0, help="Of planning.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="PLAN", help="Save the plan here.")] = None,
    as_json: AsJson = False,
) -> None:
    """Make a plan, and say how good it is. Ctrl-C keeps the best so far."""
    from planners.cli import terminal, wording
    from planners.plan import Budget
    from planners.summary import summarise
    from skp_env import InputError, State, load
    from skp_env.formats import duration

    if epsilon is not None and gap is not None:
        raise InputError("give either --epsilon or --gap, not both")
    if done and remaining is None:
        raise InputError("--done needs --remaining, the capacity that is left now")
    settings = _settings(planner, epsilon=epsilon, gap=gap, delta=delta, variant=variant, kappa=kappa)
    chosen, budget = registry.create(planner, seed, **settings), Budget(max_samples, max_policies, max_seconds)
    if out:
        terminal.check_target(out, source, reader.get("items"))
    instance, state = load(source, **reader), None
    if remaining is not None:
        state = State(duration(remaining, instance.unit, reader.get("time_format"), what="--remaining"), done or ())
        instance.table.locate(state)
    (terminal.remark if as_json else print)(wording.understood(instance) + "\n" * (not as_json))

    with terminal.working(planner):
        result = chosen.plan(instance, state, budget)
        if out:
            result.save(out)
        summary = summarise(result)
    if as_json:
        facts = "planner", "status", "lower", "upper", "samples", "policies", "seconds", "note"
        findings = "value", "first_item", "overflow", "greedy", "cross_validated", "unrounded_upper"
        terminal.print_json(
            **{key: getattr(result, key) for key in facts}, **{key: getattr(summary, key) for key in findings}
        )
    else:
        print(wording.report(result, summary))


def _settings(planner: str, **given: Any) -> dict[str, Any]:
    """Those that the planner takes. One that it cannot keep is refused, and one that it does not need is noted."""
    from planners.cli.terminal import remark
    from planners.run import check_delta
    from skp_env.errors import InputError, positive

    settings = {key: value for key, value in given.items() if value is not None}
    for key in [key for key in settings if not registry.accepts(planner, key)]:
        if key in ("variant", "kappa") or (key == "gap" and registry.accepts(planner, "epsilon")):
            raise InputError(f"{planner} does not take --{key}" + ("; use --epsilon" if key == "gap" else ""))
        value = positive(settings.pop(key), key)
        if key == "delta":
            check_delta(value)
        remark(f"--{key} has no effect on {planner}.")
    return settings
