"""The commands that tell a user what to do: skp next and skp order."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from planners.cli.flags import options

if TYPE_CHECKING:
    from planners.display.advice import Advice
    from planners.ordering import FixedOrder
    from planners.plan import Plan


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
    from planners.cli.output import terminal
    from planners.display.advice import advise
    from planners.display.outline import percent
    from planners.plan import Budget
    from skp_env.base.errors import printable
    from skp_env.formats import duration

    budget, plan = Budget(seconds=max_seconds), terminal.read_plan(path)
    left = duration(remaining, plan.instance.unit, time_format, what="--remaining")
    with terminal.working("choosing"):
        advice = advise(plan, left, _all_done(plan, done), budget)
    reason = _why_stop(plan, advice) if advice.item is None else None
    if as_json:
        more = {"reason": reason} if plan.instance.table.stops else {}
        terminal.print_json(item=advice.item, chance=advice.chance, replanned=advice.replanned, **more)
        return
    if advice.item is None:
        print(f"Stop: {reason}")
    else:
        odds = "" if advice.chance is None else f" ({percent(advice.chance)} chance of fitting)"
        print(printable(advice.item) + odds)
    if advice.replanned:
        terminal.remark("This is off the plan, so it was planned again from here.")


def _all_done(plan: "Plan", done: tuple[str, ...]) -> list[str]:
    """What was done before the plan was made stays done, whether or not it is named again."""
    from skp_env import State

    table = plan.instance.table
    used = table.locate(State(0, done))[1] | table.locate(plan.state)[1]
    return list(table.state(0, used).used)


def _why_stop(plan: "Plan", advice: "Advice") -> str:
    from planners.cli.output import figures
    from skp_env.base.errors import quoted

    best = advice.passed
    if not advice.could_go_on:
        return "nothing that is left can start."
    if best is None:
        return "the plan ends here, although an item could still start."
    facts = f"{quoted(best.item)}, would overrun with a chance of {figures.chance(best.risk)} and"
    facts += f" {'earn' if best.reward >= 0 else 'lose'} {abs(best.reward):.4g} on average."
    if best.reward <= 0:
        return f"nothing that is left is worth the risk. The best item, {facts}"
    if plan.instance.max_overrun is not None:
        limit = f"{100 * plan.instance.max_overrun:.6g}%"
        return f"to keep the whole plan's chance of overrunning within {limit}. The best item, {facts}"
    return f"the plan ends here, though going on would pay. The best item, {facts}"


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
    from planners.cli.output import figures, terminal
    from planners.ordering import fixed_order
    from planners.plan import Budget
    from skp_env.base.errors import printable

    budget, plan = Budget(seconds=max_seconds), terminal.read_plan(path)
    with terminal.working("ordering"):
        found = fixed_order(plan, budget, fit=fit)
    if as_json:
        result = found.evaluation
        terminal.print_json(
            **{key: getattr(found, key) for key in ("order", "value", "adaptive", "loss", "left_out")},
            margin=result.high - result.mean,
            **{key: getattr(result, key) for key in ("episodes", "overflow", "overtime")},
            overflow_high=figures.overflow_limits(result)[1],
        )
        return
    for name in found.order:
        print(printable(name))
    terminal.remark("\n".join(_about_order(plan, found)))


def _about_order(plan: "Plan", found: "FixedOrder") -> list[str]:
    from planners.cli.output import figures

    instance, result = plan.instance, found.evaluation
    if instance.max_risk is not None:
        barred = f"whose risk of overrunning is above {100 * instance.max_risk:.4g}%"
    else:
        barred = "for which nothing is left" if instance.overrun_pays else "that cannot fit"
    share = f" ({found.loss / found.adaptive:.1%})" if found.adaptive > 0 else ""
    loss = f"loses {found.loss:.4g}{share}" if found.loss > 0 else "loses nothing"
    if (margin := result.high - result.mean + found.adaptive_margin) and abs(found.loss) <= margin:
        loss = "loses too little to tell"
    elif found.loss < 0:
        loss = "does better"
    lines = [
        "Start each item in turn, skipping none. Stop at an overrun, or at the first item that may not start: "
        f"one {barred}.",
        f"That earns {figures.mean(found.value, result.high - result.mean)}. Adapting as the plan does earns "
        f"{figures.mean(found.adaptive, found.adaptive_margin)}, so the order {loss}.",
    ]
    if found.fit:
        lines.append(
            f"The list has {len(found.order):,} of {len(found.order) + len(found.left_out):,} items, which take "
            f"{figures.size(found.fit.mean_size, instance)} on average. If all are run whatever the clock says, "
            f"the chance of overrunning is {figures.overflow(found.fit.evaluation)}."
        )
    elif instance.table.stops:
        rest = f" Stop at the end of the list: it leaves out {len(found.left_out):,} of the items, as too risky."
        lines.append(f"Its chance of overrunning is {figures.overflow(result)}.{rest * bool(found.left_out)}")
    return lines
