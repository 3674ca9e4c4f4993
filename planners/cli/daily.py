"""The commands that use a stored plan: skp next, skp order and skp rollout."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from planners.cli.options import AsJson, Done, PlanFile, Seed

if TYPE_CHECKING:
    from planners.plan import Plan


def next_item(
    path: PlanFile,
    remaining: Annotated[
        str, typer.Option(metavar="X", help="The capacity left: a number, or a duration such as 10m.")
    ],
    done: Done = None,
    time_format: Annotated[str | None, typer.Option(metavar="FORMAT", help="Whether 12:30 is mm:ss or hh:mm.")] = None,
    as_json: AsJson = False,
) -> None:
    """Say what to do next. Where you have departed from the plan, this plans again."""
    from planners.advice import advise
    from planners.cli import terminal
    from planners.drawing.outline import percent
    from planners.storage import load
    from skp_env.errors import printable
    from skp_env.formats import duration

    plan = load(path)
    advice = advise(
        plan, duration(remaining, plan.instance.unit, time_format, what="--remaining"), _all_done(plan, done or [])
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


def _all_done(plan: "Plan", done: list[str]) -> list[str]:
    """What was done before the plan was made stays done, whether or not it is named again."""
    from skp_env import State

    table = plan.instance.table
    used = table.locate(State(0, done))[1] | table.locate(plan.state)[1]
    return list(table.state(0, used).used)


def order(path: PlanFile, as_json: AsJson = False) -> None:
    """Print a good fixed order, one name a line. What it loses against adapting goes to standard error."""
    from planners.cli import terminal
    from planners.storage import load
    from planners.summary import fixed_order
    from skp_env.errors import printable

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


def rollout(
    path: PlanFile,
    episodes: Annotated[int, typer.Option(metavar="N", min=1, max=10_000_000, help="With 1, it is narrated.")] = 1000,
    seed: Seed = 0,
    narrate: Annotated[bool, typer.Option("--narrate", help="Play one episode, and tell each step.")] = False,
    as_json: AsJson = False,
) -> None:
    """Play a plan's policy on its instance, with fresh draws."""
    from planners.cli import terminal, wording
    from planners.drawing.outline import percent
    from planners.evaluation import evaluate
    from planners.storage import load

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
    from skp_env.errors import printable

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
