"""skp demo."""

import click

from planners.cli.flags import options

_EPISODES = 2000
_TRAINING_STEPS = 10_000


@click.command()
@options.seed
def demo(seed: int) -> None:
    """Plan on the paper's instance, and compare with the optimum, greedy and a trained agent."""
    import gymnasium as gym

    import planners
    from planners.cli.output import terminal, wording
    from planners.display.outline import as_text, outline
    from planners.evaluation.actor import Actor
    from planners.evaluation.rollouts import roll_out
    from skp_env import InputError

    env = gym.make("StochasticKnapsack-v0")
    terminal.remark("The first run compiles the planners, which takes some seconds and shows in their times.")
    with terminal.working("planning"):
        plan = planners.OpStoK(epsilon=0.5, delta=0.2, seed=seed, psi=lambda b: b).plan(env)
        best = planners.Exact().plan(env)
        plans = {"OpStoK": plan, "Bracket": planners.Bracket(epsilon=0.5, delta=0.2, seed=seed).plan(env)}
    print(f"{wording.understood(plan.instance, listing=True)}\n\nOpStoK's policy, for epsilon 0.5 and delta 0.2:\n")
    print(f"{as_text(outline(plan))}\n\nIts certificate: {wording.certificate(plan)}\n", flush=True)

    plans["Greedy"], missing = planners.Greedy().plan(env), ""
    try:
        agent = planners.RL(algorithm="maskable-ppo", seed=seed)
    except InputError as error:
        missing = f"MaskablePPO is left out: {error}"
    else:
        with terminal.working("training MaskablePPO"):
            plans["MaskablePPO"] = agent.plan(env, budget=planners.Budget(samples=_TRAINING_STEPS))

    rows = [["", "status", "exact value", "of v*", f"mean of {_EPISODES:,} episodes", "samples", "seconds"]]
    for name, each in (plans | {"Exact (v*)": best}).items():
        value = planners.evaluate(each.policy, env).mean
        played = roll_out(Actor(each.policy, each.instance.table), env, None, _EPISODES, seed).totals.mean()
        figures = f"{value:.4f}", f"{value / (best.upper or 1):.1%}", f"{played:.4f}", f"{each.samples:,}"
        rows.append([name, each.status, *figures, f"{each.seconds:.2f}"])
    print(terminal.columns(rows, left=2))
    print(
        "\nGreedy and Exact read the true probabilities, so they need no samples." + (f"\n{missing}" if missing else "")
    )
