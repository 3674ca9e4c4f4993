"""Every speed figure in docs/results/speed.md, as a ratio to a peer in the same run. Needs the extras rl and peers."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import gymnasium as gym
import numpy as np
import peers
from measure import duration, in_fresh_process, run_parts, side_by_side, table, timed

import planners
import skp_env
from planners import registry

ID = "StochasticKnapsack-v0"
SKP = str(Path(sys.executable).with_name("skp"))
HEADER = "what", "ours", "beside", "theirs", "ratio"
Row = tuple[str, str, str, str, str]


def faster(what: str, ours: float, beside: str, theirs: float) -> Row:
    return (
        what,
        duration(ours),
        beside,
        duration(theirs),
        f"{theirs / ours:,.{2 if theirs < 10 * ours else 0}f}× as fast",
    )


def time_of(what: str, ours: float, beside: str, theirs: float) -> Row:
    return what, duration(ours), beside, duration(theirs), f"{ours / theirs:.2f}× the time"


def replay(env: Any, steps: int, resets: bool = True) -> Callable[[], None]:
    """Random legal actions, recorded beforehand so that choosing them is not timed. The seed makes them legal again."""
    rng, actions = np.random.default_rng(0), []
    _, info = env.reset(seed=0)
    for _ in range(steps):
        mask = info.get("action_mask", np.ones((*env.action_space.shape, 2)))
        chosen = (mask * (1 + rng.random(mask.shape))).argmax(axis=-1)
        actions.append(chosen.item() if resets else chosen)
        _, _, terminated, truncated, info = env.step(actions[-1])
        if resets and (terminated or truncated):
            _, info = env.reset()

    def run() -> None:
        env.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if resets and (terminated or truncated):
                env.reset()

    return run


def envs() -> Iterator[Row]:
    steps = 50_000
    made = gym.make(ID), gym.make("CartPole-v1"), gym.make(ID, instance="near-1000")
    ours, cartpole, large = (each / steps for each in side_by_side(*(replay(env, steps) for env in made)))
    yield faster("a step through `gym.make`, resets included", ours, "CartPole-v1", cartpole)
    yield time_of("a step at 1,000 items", large, "a step at 6 items", ours)
    batches = (replay(gym.make_vec(name, 1024), 3000, resets=False) for name in (ID, "CartPole-v1"))
    ours, cartpole = (each / 3000 for each in side_by_side(*batches))
    yield faster("a step of 1,024 envs through `gym.make_vec`", ours, "CartPole's native vector env", cartpole)


def numpy_draws(instance: skp_env.Instance, total: int) -> None:
    """As many sizes and Beta rewards of each item, in batches that stay in cache."""
    rng, batch = np.random.default_rng(0), 1 << 15
    for item in instance.items:
        size, reward = item.size, item.reward
        for done in range(0, total // len(instance.items), batch):
            n = min(batch, total // len(instance.items) - done)
            np.where(rng.random(n) < size.probabilities[0], *size.values)
            reward.low + (reward.high - reward.low) * rng.beta(reward.a, reward.b, n)


def papers_experiment(variant: str) -> planners.Plan:
    return planners.OpStoK(epsilon=0.5, delta=0.2, psi=lambda b: b, variant=variant).plan(skp_env.load("paper"))


def samples_in_papers_experiment(variant: str) -> int:
    return papers_experiment(variant).samples


def sampling() -> Iterator[Row]:
    paper = skp_env.load("paper")
    simulator = skp_env.Simulator(paper, 0)
    ours, floor = side_by_side(
        lambda: [simulator.draw(item, 1 << 15) for item in range(6) for _ in range(10)],
        partial(numpy_draws, paper, 60 << 15),
    )
    yield time_of("2 million Simulator draws", ours, "numpy drawing the same", floor)
    for variant in "tight", "published":
        samples, peak = in_fresh_process(samples_in_papers_experiment, variant)
        ours, floor = side_by_side(partial(papers_experiment, variant), partial(numpy_draws, paper, samples))
        yield time_of(
            f"OpStoK `{variant}` on the paper's experiment ({peak:.0f} MB)", ours, "numpy drawing as much", floor
        )


def solve(instance: skp_env.Instance) -> float:
    """From the items, so that the table of sizes is built in the time measured."""
    return planners.Exact().plan(replace(instance)).upper or 0.0


def timed_value(solver: Callable[[skp_env.Instance], float], instance: skp_env.Instance) -> tuple[float, float]:
    solver(skp_env.load("paper"))
    began = time.perf_counter()
    value = solver(instance)
    return time.perf_counter() - began, value


def exact() -> Iterator[Row]:
    near = skp_env.load("near-14")
    for count in 12, 13, 14:
        instance = replace(near, items=near.items[:count], capacity=round(near.capacity * count / 14))
        rivals = {"stormpy": peers.storm, "mdpsolver": peers.mdp_solver}
        found = {name: in_fresh_process(timed_value, solver, instance)[0] for name, solver in rivals.items()}
        for name, (_, value) in found.items():
            if abs(value / solve(instance) - 1) > 1e-5:
                raise SystemExit(f"{name} found {value}, and Exact {solve(instance)}")
        first, second = sorted(found, key=lambda name: found[name][0])
        ours = side_by_side(partial(solve, instance), rounds=21)[0]
        yield faster(
            f"`Exact`, {count} items", ours, f"{first} ({second}: {duration(found[second][0])})", found[first][0]
        )


def exact_and_numpy_seconds() -> list[float]:
    instance = replace(skp_env.load("near-14"), items=skp_env.load("near-50").items[:16], capacity=142)
    if abs(peers.numpy_table(instance) / solve(instance) - 1) > 1e-9:
        raise SystemExit("the numpy table and Exact disagree")
    return side_by_side(partial(solve, instance), partial(peers.numpy_table, instance), rounds=5)


def dense() -> Iterator[Row]:
    """A fresh process is used, since memory that earlier parts have freed would spare both sides their page faults."""
    (ours, theirs), _ = in_fresh_process(exact_and_numpy_seconds)
    yield faster("`Exact`, 16 items", ours, "a vectorised numpy table", theirs)


def seconds_until(name: str, instance: skp_env.Instance, goal: float, seed: int) -> float:
    """Those of the first run, of budgets that double, whose policy is worth `goal`."""
    planner = registry.create(name, seed, **({"delta": 0.2} if name == "bracket" else {}))
    for samples in (250 << k for k in range(12)):
        plan = planner.plan(instance, budget=planners.Budget(samples=samples))
        if planners.evaluate(plan.policy, instance).mean >= goal:
            return plan.seconds
    return np.inf


def ppo_until(instance: skp_env.Instance, goal: float, limit: float) -> tuple[float, float]:
    """The seconds of training until the policy is worth `goal`, or `limit`; and its best value. Scoring is free."""
    from stable_baselines3.common.callbacks import BaseCallback

    class Score(BaseCallback):
        began, best, seconds, due = time.perf_counter(), 0.0, 0.0, 0.0

        def _on_step(self) -> bool:
            now = time.perf_counter()
            self.seconds = now - self.began
            if self.seconds >= self.due:
                self.best, self.due = max(self.best, planners.evaluate(self.model, instance).mean), self.seconds + 2
                self.began += time.perf_counter() - now
            return self.best < goal and self.seconds < limit

    score = Score()
    planners.RL(callback=score).plan(instance, budget=planners.Budget(samples=100_000_000))
    return score.seconds, score.best


def learning() -> Iterator[Row]:
    instance = skp_env.load("near-14")
    optimum = solve(instance)
    names = "bracket", "itemwise-ppo"
    for name in names:
        seconds_until(name, instance, 0, 0)
    ours, itemwise = (
        median(seconds_until(name, instance, 0.99 * optimum, seed) for seed in range(5)) for name in names
    )
    yield faster("`Bracket` to 99% of v* on near-14", ours, "`itemwise-ppo`", itemwise)
    theirs, best = ppo_until(instance, 0.99 * optimum, 600)
    yield faster("`Bracket` to 99% of v* on near-14", ours, f"MaskablePPO, which came to {best / optimum:.1%}", theirs)


def process(*words: str, **environment: str) -> Callable[[], Any]:
    return partial(subprocess.run, words, check=True, capture_output=True, env=os.environ | environment)


def startup() -> Iterator[Row]:
    # As pip does when it installs, in case this is a checkout that may not write bytecode.
    for package in skp_env, planners:
        compileall.compile_dir(package.__path__[0], quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        plan = f"{folder}/today.skp"
        process(SKP, "plan", "workout", "--out", plan)()
        commands = {
            "`import skp_env`": process(sys.executable, "-c", "import skp_env"),
            "`skp next`": process(SKP, "next", plan, "--remaining", "41.5", "--done", "rowing"),
            "`skp --help`": process(SKP, "--help"),
        }
        floor, *times = side_by_side(process(sys.executable, "-c", "import gymnasium"), *commands.values(), rounds=21)
        for what, ours in zip(commands, times, strict=True):
            yield time_of(f"{what}, whole process", ours, "`import gymnasium`", floor)
    imports = "import gymnasium, numba"
    ours, floor = side_by_side(process(SKP, "plan", "paper"), process(sys.executable, "-c", imports), rounds=21)
    yield time_of("`skp plan paper`, whole process", ours, f"`{imports}`", floor)


def compiling() -> Iterator[Row]:
    for words in "plan workout", "plan paper --planner opstok", "plan near-200":
        with tempfile.TemporaryDirectory() as cache:
            run = process(SKP, *words.split(), NUMBA_CACHE_DIR=cache)
            yield time_of(f"the first `skp {words}`, which compiles", timed(run), "the second", timed(run))


if __name__ == "__main__":
    parts = envs, sampling, exact, dense, startup, compiling, learning
    run_parts(__doc__, {part.__name__: partial(table, HEADER, part()) for part in parts})
