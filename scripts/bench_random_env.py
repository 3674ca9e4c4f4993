"""Time the random vector env against the fixed one, on an instance of the same family and size."""

import time
from typing import Any

import gymnasium as gym
import numpy as np

import skp_env
from skp_env.base.arrays import Array

CASES = [(10, "near"), (14, "heavy"), (50, "near"), (200, "near"), (60, "weighty"), (30, "flaky"), (14, "lognormal")]
ENVS, STEPS, ROUNDS = 1024, 100, 7


def legal_actions(envs: Any) -> list[Array]:
    """Chosen at random beforehand, so that choosing them is not timed."""
    rng, actions, info = np.random.default_rng(0), [], envs.reset(seed=0)[1]
    for _ in range(STEPS):
        actions.append((info["action_mask"] * rng.random(info["action_mask"].shape)).argmax(axis=1))
        info = envs.step(actions[-1])[4]
    return actions


def seconds(envs: Any, actions: list[Array]) -> float:
    began = time.process_time()
    envs.reset(seed=0)
    for step in actions:
        envs.step(step)
    return time.process_time() - began


def main() -> None:
    print("| items | family | fixed, million steps a second | random | ratio |\n|---|---|---|---|---|")
    for items, family in CASES:
        both = [
            gym.make_vec("StochasticKnapsack-v0", ENVS, instance=skp_env.generate(items, family)),
            gym.make_vec("StochasticKnapsackRandom-v0", ENVS, items=items, family=family),
        ]
        plays = [(envs, legal_actions(envs)) for envs in both]
        # In turns, and the best of each, so that other work on the machine slows neither alone.
        times = np.min([[seconds(*play) for play in plays] for _ in range(ROUNDS)], axis=0)
        fixed, drawn = ENVS * STEPS / times / 1e6
        print(f"| {items} | {family} | {fixed:.1f} | {drawn:.1f} | {fixed / drawn:.1f} |")


if __name__ == "__main__":
    main()
