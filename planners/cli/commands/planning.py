"""The command `skp plan`."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from planners.cli.flags import options
from planners.cli.flags.reading import with_reader_options

if TYPE_CHECKING:
    from planners.cli.output.terminal import ProgressLine
    from planners.halting import Halted
    from planners.plan import Plan
    from skp_env import Instance, State

_SCORING_SHARE_OF_BUDGET = 0.5
"""After planning, the plan is scored for the report. That may take this share of --max-seconds in addition."""

_LEAST_SCORING_SECONDS = 3
"""Scoring may take this long however small the budget. With less, a small log's cross-validation would be skipped."""

_DEFAULT_SCORING_SECONDS = 10
"""Scoring may take this long without --max-seconds. More time would narrow the error bars of a large plan."""

_SCORING_SECONDS_AFTER_CTRL_C = 0.5
"""Once Ctrl-C has been pressed, scoring ends as soon as it has taken this long in all."""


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
    from skp_env import InputError, load

    if done and remaining is None:
        raise InputError("--done needs --remaining, the capacity that is left now")
    budget = options.chosen_budget(flags)
    make_plan = _plan_maker(flags)
    if out:
        # --out must be writable, and must not be one of the input files.
        terminal.check_target(out, source, reader.get("items"))

    with terminal.busy("reading"):
        instance = load(source, **reader)
    state = _starting_state(instance, remaining, done, reader.get("time_format"))
    if as_json:
        terminal.remark(wording.understood(instance))
    else:
        print(wording.understood(instance) + "\n", flush=True)

    failure_to_save = None
    with terminal.working("certify" if flags["certify"] else flags["planner"]) as progress:
        result = make_plan(instance, state=state, budget=budget)
        if out:
            progress.turn_to("saving")
            try:
                result.save(out)
            except OSError as error:
                # The work is done, so its result is printed before the failure is.
                failure_to_save = error
        progress.turn_to("scoring")
        summary = summarise(result, _scoring_clock(progress, budget.seconds))

    if as_json:
        for line in report.advice(result, summary):
            terminal.remark(line)
        terminal.print_json(**report.as_data(result, summary))
    else:
        print(report.as_text(result, summary))
    if failure_to_save:
        raise InputError(f"the plan could not be saved to {out}: {failure_to_save.strerror}")


def _starting_state(
    instance: "Instance", remaining: str | None, done: tuple[str, ...], time_format: str | None
) -> "State | None":
    """Return the state that --remaining and --done describe, or None for the empty knapsack."""
    from skp_env import State
    from skp_env.formats import duration

    if remaining is None:
        return None
    state = State(duration(remaining, instance.unit, time_format, what="--remaining"), done)
    # This refuses unknown names, and more than the capacity, before anything is printed.
    instance.table.locate(state)
    return state


def _plan_maker(flags: dict[str, Any]) -> Callable[..., "Plan"]:
    """Return the function that makes the plan: `certify`, or the `plan` method of the chosen planner."""
    from skp_env import InputError

    if not flags["certify"]:
        if flags["max_reward"] is not None:
            raise InputError("--max-reward is for --certify")
        return options.chosen_planner(flags).plan

    from planners.history.certify import certify

    refused = [key for key in ("variant", "kappa", "max_samples", "max_policies") if flags[key] is not None]
    if flags["planner"] != "auto":
        refused.append("planner")
    if refused:
        flag = refused[0].replace("_", "-")
        raise InputError(f"--certify makes its own plan from the log's rows, and does not take --{flag}")
    return partial(certify, seed=flags["seed"], max_reward=flags["max_reward"], **options.given_settings(flags))


def _scoring_clock(progress: "ProgressLine", budget_seconds: float | None) -> "Halted":
    """Return a function that tells when scoring must make do with what it has.

    Time that numba spends compiling does not count, or the first run after an install would lose some figures.
    """
    if budget_seconds is None:
        # By counting processor time, a busy machine prints the same figures as an idle one.
        clock = time.process_time
        allowed: float = _DEFAULT_SCORING_SECONDS
    else:
        clock = time.monotonic
        allowed = max(_SCORING_SHARE_OF_BUDGET * budget_seconds, _LEAST_SCORING_SECONDS)
    began = clock()
    compiled_before = progress.compiling.seconds

    def halted() -> bool:
        elapsed = clock() - began
        if progress.interrupted:
            return elapsed > _SCORING_SECONDS_AFTER_CTRL_C
        compiling = progress.compiling.seconds - compiled_before
        return elapsed - compiling > allowed

    return halted
