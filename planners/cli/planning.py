"""skp plan."""

from pathlib import Path
from typing import Any

import click

from planners.cli import options
from planners.cli.reading import with_reader_options


@click.command()
@click.argument("source", metavar="INSTANCE")
@options.planner_flags
@click.option("--remaining", metavar="X", help="Plan from this much capacity left.")
@options.done
@click.option("--out", metavar="PLAN", type=options.PATH, help="Save the plan here.")
@options.as_json
@with_reader_options
def plan(
    source: str,
    remaining: str | None,
    done: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    reader: dict[str, Any],
    **flags: Any,
) -> None:
    """Make a plan, and say how good it is. Ctrl-C keeps the best so far.

    INSTANCE is a log (CSV or xlsx), a JSON or classic knapsack file, or a built-in name such as paper or workout.
    """
    from planners.analysis.summary import summarise
    from planners.cli import terminal, wording
    from skp_env import InputError, State, load
    from skp_env.formats import duration

    if done and remaining is None:
        raise InputError("--done needs --remaining, the capacity that is left now")
    budget, chosen = options.chosen_budget(flags), options.chosen_planner(flags)
    if out:
        terminal.check_target(out, source, reader.get("items"))
    with terminal.busy("reading"):
        instance, state = load(source, **reader), None
    if remaining is not None:
        state = State(duration(remaining, instance.unit, reader.get("time_format"), what="--remaining"), done)
        instance.table.locate(state)
    (terminal.remark if as_json else print)(wording.understood(instance) + "\n" * (not as_json))

    unsaved = None
    with terminal.working(flags["planner"]):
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
