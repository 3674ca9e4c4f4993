"""The command `skp rollout`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from planners.cli.flags import options

if TYPE_CHECKING:
    from planners.plan import Plan


@click.command()
@options.plan_file
@click.option("--episodes", metavar="N", type=click.IntRange(1, 10_000_000), default=1000, show_default=True)
@options.seed
@click.option("--narrate", is_flag=True, help="Play one episode and tell each step, as --episodes 1 does.")
@options.as_json
def rollout(path: Path, episodes: int, seed: int, narrate: bool, as_json: bool) -> None:
    """Play a plan's policy on its instance, with fresh draws. Ctrl-C keeps the episodes played so far."""
    from planners.bounds_text import up
    from planners.cli.output import figures, terminal, wording
    from planners.evaluation import evaluate

    plan = terminal.read_plan(path)
    if narrate or episodes == 1:
        _narrate(plan, seed, as_json)
        return
    with terminal.working(f"playing {episodes:,} episodes") as progress:
        result = evaluate(plan.policy, plan.instance, plan.state, episodes, seed, halted=lambda: progress.interrupted)

    if as_json:
        terminal.print_json(**asdict(result), overflow_high=figures.overflow_limits(result)[1])
        return
    mean = f"{figures.number(result.mean)} ± {up(result.margin, 2)}"
    rows = [
        ["Mean reward", f"{mean} (95% interval, {result.episodes:,} episodes)"],
        ["Standard deviation", figures.number(result.std or 0, 4)],
        ["Overran", figures.overflow(result)],
        ["Mean overtime", figures.overtime(result, plan.instance)],
        ["Guarantee", wording.certificate(plan)],
    ]
    print(terminal.columns(rows, left=2))


def _narrate(plan: "Plan", seed: int, as_json: bool) -> None:
    """Play one episode, and print each of its steps."""
    from planners.cli.output import terminal

    steps, stopped = _play_one_episode(plan, seed)
    total = sum((step["reward"] for step in steps), 0.0)
    if as_json:
        terminal.print_json(mean=total, episodes=1, steps=steps, stopped=stopped)
        return
    left = plan.state.remaining
    print(f"Starting with {left:.6g}.")
    for step in steps:
        print(_describe_step(step, left))
        left = step["remaining"]
    if stopped:
        print(f"Stopped with {left:.6g} left, rather than risk an overrun.")
    print(f"Total reward {total:.6g}.")


def _play_one_episode(plan: "Plan", seed: int) -> tuple[list[dict[str, Any]], bool]:
    """Return the steps that played an item, as `--json` prints them, and whether the policy then chose to stop."""
    from planners.cli.output import terminal
    from planners.evaluation.actor import Actor
    from planners.evaluation.draws import generator
    from planners.evaluation.rollouts import episode
    from skp_env import StochasticKnapsackEnv

    table = plan.instance.table
    stop_action = len(table.names)
    env = StochasticKnapsackEnv(plan.instance)
    env.np_random = generator(seed)
    steps: list[dict[str, Any]] = []
    with terminal.busy("playing") as progress:
        for reward, info in episode(Actor(plan.policy, table), env, plan.state):
            if info["item"] == stop_action:
                return steps, True
            step = {key: info[key] for key in ("size", "remaining", "overflow")}
            step.update(item=table.names[info["item"]], reward=reward)
            steps.append(step)
            progress.text = f"step {len(steps):,}"
    return steps, False


def _describe_step(step: dict[str, Any], left_before: float) -> str:
    from skp_env.base.errors import printable

    reward = step["reward"]
    if not step["overflow"]:
        outcome = f"paid {reward:.6g}, leaving {step['remaining']:.6g}"
    elif reward:
        result = "a net reward" if reward > 0 else "a loss"
        outcome = f"overran by {step['size'] - left_before:.6g}: {result} of {abs(reward):.6g}"
    else:
        outcome = "overran: no reward"
    return f"{printable(step['item'])} took {step['size']:.6g} and {outcome}."
