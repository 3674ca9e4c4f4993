"""Tune the flat agents on made-up instances that no benchmark reports, and print the winners for rl/settings.py.

A random search at 1,000 and at 10,000 samples. The best three at 10,000 go on to 100,000, each also with a third
of its learning rate. MaskablePPO's winners are then refined, one change at a time. The score is the mean ratio to
greedy's value. It takes about twenty minutes on one core.
"""

import sys
from collections.abc import Callable
from functools import cache
from pprint import pprint
from typing import Any

import numpy as np

import planners
import skp_env
from planners.rl.settings import Settings

INSTANCES = [skp_env.generate(*spec) for spec in [(8, "unrelated", 101), (18, "heavy", 102), (80, "near", 103)]]

CANDIDATES = 16
"""The number of settings that are drawn for each algorithm. More may find better ones, and take longer."""

FINALISTS = 3
"""So many of them go on to the largest budget, which takes most of the time."""

EPISODES = 2000
"""Each policy is scored on this many episodes."""

_ACTOR_CRITIC = {"ent_coef": [0.0, 0.003, 0.01, 0.03], "gae_lambda": [0.5, 0.8, 0.95, 1.0]}
_PPO = _ACTOR_CRITIC | {
    "learning_rate": [3e-4, 1e-3, 3e-3, 6e-3],
    "n_steps": [10, 20, 50],
    "minibatches": [1, 2, 5],
    "n_epochs": [4, 10],
}
SPACES: dict[str, dict[str, Any]] = {
    "maskable-ppo": _PPO,
    "ppo": _PPO,
    "a2c": _ACTOR_CRITIC
    | {"learning_rate": [7e-4, 2e-3, 5e-3], "n_steps": [3, 5, 10], "normalize_advantage": [False, True]},
    "dqn": {
        "learning_rate": [3e-4, 1e-3, 3e-3],
        "batch_size": [64, 128, 256],
        "train_freq": [1],
        "target_updates": [20, 50, 200],
        "exploration_fraction": [0.1, 0.3, 0.6],
        "exploration_final_eps": [0.01, 0.05],
    },
}

CHANGES: list[Callable[[Settings], Settings]] = [
    lambda now: {"gae_lambda": 0.8},
    lambda now: {"gae_lambda": 0.5},
    lambda now: {"learning_rate": now["learning_rate"] * 2},
    lambda now: {"learning_rate": now["learning_rate"] / 2},
    lambda now: {"learning_rate": 0.02, "policy_kwargs": {"net_arch": {"pi": [], "vf": [64, 64]}}},
    lambda now: {"n_steps": now["n_steps"] // 2},
    lambda now: {"ent_coef": 0.03},
    lambda now: {"ent_coef": 0.0},
    lambda now: {"n_epochs": 10 if now["n_epochs"] == 4 else 4},
    lambda now: {"clip_range": 0.1},
]


def settings_at(algorithm: str, samples: int, candidate: Settings) -> Settings:
    """Return a candidate's settings at a budget. More envs step together where there are more samples."""
    if algorithm.endswith("ppo"):
        envs = {1_000: 5, 10_000: 20, 100_000: 100}[samples]
    else:
        envs = {1_000: 2, 10_000: 10, 100_000: 40}[samples]
    settings = {"n_envs": envs} | candidate
    if "minibatches" in settings:
        settings["batch_size"] = envs * settings["n_steps"] // settings.pop("minibatches")
    if "target_updates" in settings:
        settings["target_update_interval"] = samples // settings.pop("target_updates")
    return settings


def value(planner: planners.Planner, instance: skp_env.Instance, samples: int) -> float:
    """Return the value of the planner's policy after so many samples."""
    policy = planner.plan(instance, budget=planners.Budget(samples=samples)).policy
    return planners.evaluate(policy, instance, episodes=EPISODES).mean


@cache
def greedy() -> list[float]:
    """Return the greedy rule's value on each instance."""
    return [value(planners.Greedy(), instance, 0) for instance in INSTANCES]


def score(algorithm: str, samples: int, settings: Settings, seeds: int = 1) -> float:
    """Return the mean ratio to greedy's value over the instances and seeds, and print it."""
    ratios = [
        value(planners.RL(algorithm, 100 + k + 10 * seed, **settings), instance, samples) / greedy()[k]
        for k, instance in enumerate(INSTANCES)
        for seed in range(seeds)
    ]
    print(algorithm, samples, f"{np.mean(ratios):.3f}", np.round(ratios, 3), settings, file=sys.stderr)
    return float(np.mean(ratios))


def ranked(algorithm: str, samples: int, candidates: list[Settings]) -> list[Settings]:
    """Return the candidates by falling score."""
    scores = [score(algorithm, samples, settings_at(algorithm, samples, candidate)) for candidate in candidates]
    return [candidates[k] for k in np.argsort(scores)[::-1]]


def refined(algorithm: str, samples: int, best: Settings) -> Settings:
    """Try each of CHANGES in turn, and keep those that raise the score over two seeds."""
    highest = score(algorithm, samples, best, seeds=2)
    for change in CHANGES:
        settings = best | change(best)
        if settings != best and (found := score(algorithm, samples, settings, seeds=2)) > highest:
            best = settings
            highest = found
    return best


def main() -> None:
    table = {}
    for algorithm, space in SPACES.items():
        rng = np.random.default_rng(0)
        drawn = [{key: space[key][rng.integers(len(space[key]))] for key in space} for _ in range(CANDIDATES)]
        order = {samples: ranked(algorithm, samples, drawn) for samples in (1_000, 10_000)}
        finalists = order[10_000][:FINALISTS]
        slower = [best | {"learning_rate": round(best["learning_rate"] / 3, 5)} for best in finalists]
        order[100_000] = ranked(algorithm, 100_000, finalists + slower)
        table[algorithm] = {samples: settings_at(algorithm, samples, best[0]) for samples, best in order.items()}
    table["maskable-ppo"] = {n: refined("maskable-ppo", n, best) for n, best in table["maskable-ppo"].items()}
    pprint(table, width=120, sort_dicts=False)


if __name__ == "__main__":
    main()
