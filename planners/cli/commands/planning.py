"""skp plan."""

import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from planners.cli.flags import options
from planners.cli.flags.reading import with_reader_options

if TYPE_CHECKING:
    from planners.plan import Plan
    from planners.run import Watcher

_LEAST_SCORING_SECONDS = 3
"""Under --max-seconds, scoring may take half as long as planning, or this if it is more."""

_ALWAYS_SCORED_ITEMS = 1000
"""So few are scored in full whatever the budget, or a first run would lose figures to the compiler."""

_SCORING_SECONDS_AFTER_CTRL_C = 0.5


@click.command()
@click.argument("source", metavar="INSTANCE")
@options.planner_flags
@click.option("--certify", is_flag=True, help="For a log: bounds that hold beyond its rows, and what to measure next.")
@click.option("--max-reward", metavar="R", type=float, help="With --certify: the most that any item can ever pay.")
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

    INSTANCE is a log (CSV, xlsx, or JUnit reports or their folder), a JSON or classic knapsack file, or a built-in
    name such as paper or workout.
    """
    from planners.cli.output import report, terminal, wording
    from planners.history.summary import summarise
    from skp_env import InputError, State, load
    from skp_env.formats import duration

    if done and remaining is None:
        raise InputError("--done needs --remaining, the capacity that is left now")
    budget, make_plan = options.chosen_budget(flags), _plan_maker(flags)
    if out:
        terminal.check_target(out, source, reader.get("items"))
    with terminal.busy("reading"):
        instance, state = load(source, **reader), None
    if remaining is not None:
        state = State(duration(remaining, instance.unit, reader.get("time_format"), what="--remaining"), done)
        instance.table.locate(state)
    if as_json:
        terminal.remark(wording.understood(instance))
    else:
        print(wording.understood(instance) + "\n", flush=True)

    unsaved = None
    with terminal.working("certify" if flags["certify"] else flags["planner"]) as progress:
        result = make_plan(instance, state=state, budget=budget)
        progress.turn_to("saving")
        try:
            if out:
                result.save(out)
        except OSError as error:
            # The work is done, so its result is printed before the failure is.
            unsaved = error
        progress.turn_to("scoring")
        seconds = budget.seconds if len(instance.items) > _ALWAYS_SCORED_ITEMS else None
        summary = summarise(result, _scoring_clock(progress, seconds))
    if as_json:
        for line in report.advice(result, summary):
            terminal.remark(line)
        terminal.print_json(**report.as_data(result, summary))
    else:
        print(report.as_text(result, summary))
    if unsaved:
        raise InputError(f"the plan could not be saved to {out}: {unsaved.strerror}")


def _plan_maker(flags: dict[str, Any]) -> Callable[..., "Plan"]:
    from skp_env import InputError

    if not flags["certify"]:
        if flags["max_reward"] is not None:
            raise InputError("--max-reward is for --certify")
        return options.chosen_planner(flags).plan
    from planners.history.certify import certify

    unfit = [key for key in ("variant", "kappa", "max_samples", "max_policies") if flags[key] is not None]
    if flags["planner"] != "auto" or unfit:
        flag = unfit[0].replace("_", "-") if unfit else "planner"
        raise InputError(f"--certify makes its own plan from the log's rows, and does not take --{flag}")
    return partial(certify, seed=flags["seed"], max_reward=flags["max_reward"], **options.given_settings(flags))


def _scoring_clock(watcher: "Watcher", planning_seconds: float | None) -> Callable[[], bool]:
    """Tells when scoring must make do with what it has."""
    began = time.monotonic()
    allowed = math.inf if planning_seconds is None else max(planning_seconds / 2, _LEAST_SCORING_SECONDS)
    return lambda: time.monotonic() - began > (_SCORING_SECONDS_AFTER_CTRL_C if watcher.interrupted else allowed)
