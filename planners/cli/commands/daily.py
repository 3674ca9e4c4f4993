"""The commands that tell a user what to do: `skp next` and `skp order`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from planners.cli.flags import options

if TYPE_CHECKING:
    from planners.display.advice import NextStep
    from planners.ordering import OrderResult
    from planners.plan import Plan
    from skp_env import Instance


@click.command("next")
@options.plan_file
@click.option("--remaining", metavar="X", required=True, help="The capacity left: a number, or a duration such as 10m.")
@options.done
@click.option("--time-format", metavar="FORMAT", help="Whether 12:30 is mm:ss or hh:mm.")
@click.option("--max-seconds", metavar="S", type=float, help="The budget of time for planning again.")
@options.as_json
def next_item(
    path: Path, remaining: str, done: tuple[str, ...], time_format: str | None, max_seconds: float | None, as_json: bool
) -> None:
    """Say what to do next, or to stop. Where you have departed from the plan, this plans again."""
    from planners.cli.output import streams, terminal
    from planners.display.advice import advise
    from planners.display.outline import percent
    from planners.plan import Budget
    from skp_env.base.errors import printable
    from skp_env.formats import duration

    budget = Budget(seconds=max_seconds)
    plan = terminal.read_plan(path)
    left = duration(remaining, plan.instance.unit, time_format, what="--remaining")
    with terminal.working("choosing"):
        step = advise(plan, left, _all_done(plan, done), budget)

    reason = _why_stop(plan, step) if step.item is None else None
    if as_json:
        data = {"item": step.item, "chance": step.chance, "replanned": step.replanned}
        if plan.instance.table.stops:
            data["reason"] = reason
        terminal.print_json(**data)
        return
    streams.use_utf8_if_redirected()
    if step.item is None:
        print(f"Stop: {reason}")
    elif step.chance is None:
        print(printable(step.item))
    else:
        print(f"{printable(step.item)} ({percent(step.chance)} chance of fitting)")
    if step.replanned:
        terminal.remark("This is off the plan, so it was planned again from here.")


def _all_done(plan: "Plan", done: tuple[str, ...]) -> list[str]:
    """Return the names in `done`, together with those of the items that were done before the plan was made."""
    from skp_env import State

    table = plan.instance.table
    _, named = table.locate(State(0, done))
    _, done_before = table.locate(plan.state)
    return list(table.state(0, named | done_before).used)


def _why_stop(plan: "Plan", step: "NextStep") -> str:
    """Return the reason for stopping, as the text that follows "Stop:"."""
    from planners.cli.output import figures
    from skp_env.base.errors import quoted

    if not step.could_go_on:
        return "nothing that is left can start."
    best = step.passed
    if best is None:
        return "the plan ends here, although an item could still start."

    verb = "earn" if best.reward >= 0 else "lose"
    best_item = (
        f"The best item, {quoted(best.item)}, would overrun with a chance of {figures.chance(best.risk)} "
        f"and {verb} {abs(best.reward):.4g} on average."
    )
    if best.reward <= 0:
        return f"nothing that is left is worth the risk. {best_item}"
    if plan.instance.max_overrun is not None:
        limit = f"{100 * plan.instance.max_overrun:.6g}%"
        return f"to keep the whole plan's chance of overrunning within {limit}. {best_item}"
    return f"the plan ends here, though going on would pay. {best_item}"


@click.command()
@options.plan_file
@click.option("--fit", is_flag=True, help="Only as much of it as fits on average, for a runner that has no clock.")
@click.option("--max-seconds", metavar="S", type=float, help="The budget of time for finding and valuing the order.")
@options.as_json
def order(path: Path, fit: bool, max_seconds: float | None, as_json: bool) -> None:
    """Print a good fixed order, one name a line. What it loses against adapting goes to standard error.

    It is for a runner that starts each item in turn, and stops for good at an overrun, at the first item that may
    not start, or at the end of the list.
    """
    from planners.cli.output import figures, streams, terminal
    from planners.ordering import fixed_order
    from planners.plan import Budget
    from skp_env.base.errors import printable

    budget = Budget(seconds=max_seconds)
    plan = terminal.read_plan(path)
    with terminal.working("ordering"):
        found = fixed_order(plan, budget, fit=fit)

    if as_json:
        evaluation = found.evaluation
        terminal.print_json(
            order=found.order,
            value=found.value,
            adaptive=found.adaptive,
            loss=found.loss,
            left_out=found.left_out,
            margin=evaluation.margin,
            episodes=evaluation.episodes,
            overflow=evaluation.overflow,
            overtime=evaluation.overtime,
            overflow_high=figures.overflow_limits(evaluation)[1],
        )
        return
    streams.use_utf8_if_redirected()
    for name in found.order:
        print(printable(name))
    terminal.remark(_how_to_run(plan.instance))
    terminal.remark(_against_adapting(found))
    if found.fit or plan.instance.table.stops:
        terminal.remark(_risk_of_order(plan.instance, found))


def _how_to_run(instance: "Instance") -> str:
    """State the rule that the order's figures assume of its runner."""
    if instance.max_risk is not None:
        barred = f"whose risk of overrunning is above {100 * instance.max_risk:.4g}%"
    elif instance.overrun_pays:
        barred = "for which nothing is left"
    else:
        barred = "that cannot fit"
    return (
        "Start each item in turn, skipping none. Stop at an overrun, or at the first item that may not start: "
        f"one {barred}."
    )


def _against_adapting(found: "OrderResult") -> str:
    """Compare what the order earns with what the plan earns."""
    from planners.cli.output import figures

    margin = found.evaluation.margin + found.adaptive_margin
    if margin and abs(found.loss) <= margin:
        verdict = "loses too little to tell"
    elif found.loss < 0:
        verdict = "does better"
    elif found.loss == 0:
        verdict = "loses nothing"
    else:
        verdict = f"loses {found.loss:.4g}"
        if found.adaptive > 0:
            verdict += f" ({found.loss / found.adaptive:.1%})"
    return (
        f"That earns {figures.mean(found.value, found.evaluation.margin)}. Adapting as the plan does earns "
        f"{figures.mean(found.adaptive, found.adaptive_margin)}, so the order {verdict}."
    )


def _risk_of_order(instance: "Instance", found: "OrderResult") -> str:
    """Say how likely the order is to overrun, and how many items it leaves out."""
    from planners.cli.output import figures

    if found.fit:
        return (
            f"The list has {len(found.order):,} of {len(found.order) + len(found.left_out):,} items, which take "
            f"{figures.size(found.fit.mean_size, instance)} on average. If all are run whatever the clock says, "
            f"the chance of overrunning is {figures.overflow(found.fit.evaluation)}."
        )
    text = f"Its chance of overrunning is {figures.overflow(found.evaluation)}."
    if found.left_out:
        text += f" Stop at the end of the list: it leaves out {len(found.left_out):,} of the items, as too risky."
    return text
