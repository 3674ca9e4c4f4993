"""The commands that use a stored plan: skp next, skp order and skp rollout."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from planners.cli import options

if TYPE_CHECKING:
    from planners.plan import Plan


@click.command("next")
@options.plan_file
@click.option("--remaining", metavar="X", required=True, help="The capacity left: a number, or a duration such as 10m.")
@options.done
@click.option("--time-format", metavar="FORMAT", help="Whether 12:30 is mm:ss or hh:mm.")
@options.as_json
def next_item(path: Path, remaining: str, done: tuple[str, ...], time_format: str | None, as_json: bool) -> None:
    """Say what to do next. Where you have departed from the plan, this plans again."""
    from planners.analysis.advice import advise
    from planners.analysis.drawing.outline import percent
    from planners.cli import terminal
    from planners.storage.archive import load
    from skp_env.base.errors import printable
    from skp_env.formats import duration

    plan = load(path)
    advice = advise(
        plan, duration(remaining, plan.instance.unit, time_format, what="--remaining"), _all_done(plan, done)
    )
    if as_json:
        terminal.print_json(**advice._asdict())
    elif advice.item is None:
        print("Stop: nothing that is left can start.")
    else:
        print(
            printable(advice.item) + ("" if advice.chance is None else f" ({percent(advice.chance)} chance of fitting)")
        )
    if advice.replanned and not as_json:
        terminal.remark("This is off the plan, so it was planned again from here.")


def _all_done(plan: "Plan", done: tuple[str, ...]) -> list[str]:
    """What was done before the plan was made stays done, whether or not it is named again."""
    from skp_env import State

    table = plan.instance.table
    used = table.locate(State(0, done))[1] | table.locate(plan.state)[1]
    return list(table.state(0, used).used)


@click.command()
@options.plan_file
@options.as_json
def order(path: Path, as_json: bool) -> None:
    """Print a good fixed order, one name a line. What it loses against adapting goes to standard error."""
    from planners.analysis.summary import fixed_order
    from planners.cli import terminal
    from planners.storage.archive import load
    from skp_env.base.errors import printable

    found = fixed_order(load(path))
    if as_json:
        terminal.print_json(**found._asdict())
        return
    for name in found.order:
        print(printable(name))
    loss = f"loses {found.loss:.4g} ({found.loss / found.adaptive:.1%})" if found.loss > 0 else "loses nothing"
    terminal.remark(
        f"Run in this order until an item overruns, it earns {found.value:.6g}. "
        f"Adapting as the plan does earns {found.adaptive:.6g}, so the order {loss}."
    )


@click.command()
@options.plan_file
@click.option("--episodes", metavar="N", type=click.IntRange(1, 10_000_000), default=1000, show_default=True)
@options.seed
@click.option("--narrate", is_flag=True, help="Play one episode and tell each step, as --episodes 1 does.")
@options.as_json
def rollout(path: Path, episodes: int, seed: int, narrate: bool, as_json: bool) -> None:
    """Play a plan's policy on its instance, with fresh draws."""
    from planners.analysis.drawing.outline import percent
    from planners.cli import terminal, wording
    from planners.evaluation import evaluate
    from planners.storage.archive import load

    plan = load(path)
    if narrate or episodes == 1:
        _narrate(plan, seed, as_json)
        return
    result = evaluate(plan.policy, plan.instance, plan.state, episodes, seed)
    if as_json:
        terminal.print_json(**asdict(result))
        return
    rows = [
        [
            "Mean reward",
            f"{result.mean:.6g} ± {result.high - result.mean:.2g} (95% interval, {episodes:,} episodes)",
        ],
        ["Standard deviation", f"{result.std:.4g}"],
        ["Overran", percent(result.overflow)],
        ["Guarantee", wording.certificate(plan)],
    ]
    print(terminal.columns(rows, left=2))


def _narrate(plan: "Plan", seed: int, as_json: bool) -> None:
    from planners.cli import terminal
    from planners.evaluation.actor import Actor
    from planners.evaluation.rollouts import episode, generator
    from skp_env import StochasticKnapsackEnv
    from skp_env.base.errors import printable

    env, table = StochasticKnapsackEnv(plan.instance), plan.instance.table
    env.np_random = generator(seed)
    steps = [
        {key: info[key] for key in ("size", "remaining", "overflow")}
        | {"item": table.names[info["item"]], "reward": reward}
        for reward, info in episode(Actor(plan.policy, table), env, plan.state)
    ]
    total = sum(step["reward"] for step in steps)
    if as_json:
        terminal.print_json(mean=total, episodes=1, steps=steps)
        return
    print(f"Starting with {plan.state.remaining:.6g}.")
    for step in steps:
        paid = f"paid {step['reward']:.6g}, leaving {step['remaining']:.6g}"
        outcome = "overran: no reward" if step["overflow"] else paid
        print(f"{printable(step['item'])} took {step['size']:.6g} and {outcome}.")
    print(f"Total reward {total:.6g}.")
