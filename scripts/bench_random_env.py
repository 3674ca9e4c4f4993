"""Time the random vector env against the fixed one, on instances of the same family and size."""

import time
from typing import Any

import gymnasium as gym
import numpy as np

import skp_env
from skp_env.base.arrays import Array

RANDOM = "StochasticKnapsackRandom-v0"
CASES = [
    (8, "near"),
    (10, "near"),
    (14, "heavy"),
    (50, "near"),
    (200, "near"),
    (60, "weighty"),
    (30, "flaky"),
    (14, "lognormal"),
]
ENVS = 1024
STEPS = 100
ROUNDS = 7

LISTED_INSTANCES = 1000
"""The length of the list, which is that of a training suite."""


def legal_actions(envs: Any) -> list[Array]:
    """Choose legal actions at random beforehand, so that choosing them is not timed."""
    rng = np.random.default_rng(0)
    actions = []
    _, info = envs.reset(seed=0)
    for _ in range(STEPS):
        actions.append((info["action_mask"] * rng.random(info["action_mask"].shape)).argmax(axis=1))
        *_, info = envs.step(actions[-1])
    return actions


def seconds(envs: Any, actions: list[Array]) -> float:
    """Return the processor time that replaying the actions takes."""
    began = time.process_time()
    envs.reset(seed=0)
    for step in actions:
        envs.step(step)
    return time.process_time() - began


def main() -> None:
    print("| items | family | fixed, million steps a second | cost of the family | of a list | of a list, in full |")
    print("|---|---|---|---|---|---|")
    for items, family in CASES:
        listed = [skp_env.generate(items, family, seed) for seed in range(LISTED_INSTANCES)]
        contenders = [
            gym.make_vec("StochasticKnapsack-v0", ENVS, instance=listed[0]),
            gym.make_vec(RANDOM, ENVS, items=items, family=family),
            gym.make_vec(RANDOM, ENVS, instances=listed),
            gym.make_vec(RANDOM, ENVS, instances=listed, observation="full"),
        ]
        plays = [(envs, legal_actions(envs)) for envs in contenders]
        # They take turns, and the best round of each counts, so that other work on the machine slows none alone.
        fixed, *others = np.min([[seconds(*play) for play in plays] for _ in range(ROUNDS)], axis=0)
        ratios = " | ".join(f"{other / fixed:.1f}" for other in others)
        print(f"| {items} | {family} | {ENVS * STEPS / fixed / 1e6:.1f} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
