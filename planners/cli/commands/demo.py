"""The command `skp demo`."""

from typing import TYPE_CHECKING, Any

import click

from planners.cli.flags import options

if TYPE_CHECKING:
    from planners.plan import Plan

_EPSILON = 0.5
_DELTA = 0.2
"""The tolerance and the chance of a wrong bound with which OpStoK and Bracket plan."""

_EPISODES = 2000
"""Each policy plays this many episodes in the env, as a check on its exact value."""

_TRAINING_STEPS = 10_000
"""MaskablePPO comes close to the optimum in this many steps, which take it a few seconds."""


@click.command()
@options.seed
def demo(seed: int) -> None:
    """Plan on the paper's instance, and compare with the optimum, greedy and a trained agent."""
    import gymnasium as gym

    import planners
    from planners.cli.output import terminal, wording
    from planners.display.outline import as_text, outline
    from skp_env import InputError

    env = gym.make("StochasticKnapsack-v0")
    terminal.remark("The first run compiles the planners, which takes some seconds and shows in their times.")
    with terminal.working("planning"):
        opstok = planners.OpStoK(epsilon=_EPSILON, delta=_DELTA, seed=seed, psi=lambda capacity: capacity).plan(env)
        optimal = planners.Exact().plan(env)
        bracket = planners.Bracket(epsilon=_EPSILON, delta=_DELTA, seed=seed).plan(env)
    print(wording.understood(opstok.instance, listing=True))
    print(f"\nOpStoK's policy, for epsilon {_EPSILON} and delta {_DELTA}:\n")
    print(as_text(outline(opstok)))
    print(f"\nIts certificate: {wording.certificate(opstok)}\n", flush=True)

    plans = {"OpStoK": opstok, "Bracket": bracket, "Greedy": planners.Greedy().plan(env)}
    notes = ["Greedy and Exact read the true probabilities, so they need no samples."]
    try:
        agent = planners.RL(algorithm="maskable-ppo", seed=seed)
    except InputError as error:
        notes.append(f"MaskablePPO is left out: {error}")
    else:
        with terminal.working("training MaskablePPO"):
            plans["MaskablePPO"] = agent.plan(env, budget=planners.Budget(samples=_TRAINING_STEPS))
    plans["Exact (v*)"] = optimal

    rows = [["", "status", "exact value", "of v*", f"mean of {_EPISODES:,} episodes", "samples", "seconds"]]
    for name, plan in plans.items():
        rows.append([name, *_figures_of(plan, env, optimal.upper or 1, seed)])
    print(terminal.columns(rows, left=2))
    print("\n" + "\n".join(notes))


def _figures_of(plan: "Plan", env: Any, optimum: float, seed: int) -> list[str]:
    """Return the cells of one plan's row in the table."""
    from planners.evaluation import evaluate
    from planners.evaluation.actor import Actor
    from planners.evaluation.rollouts import roll_out

    value = evaluate(plan.policy, env).mean
    played = roll_out(Actor(plan.policy, plan.instance.table), env, state=None, episodes=_EPISODES, seed=seed)
    return [
        plan.status,
        f"{value:.4f}",
        f"{value / optimum:.1%}",
        f"{played.totals.mean():.4f}",
        f"{plan.samples:,}",
        f"{plan.seconds:.2f}",
    ]
