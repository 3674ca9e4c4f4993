"""Tune the RL agents on made-up instances that no benchmark reports, and print the winners for planners/rl/settings.py.

A random search at 1,000 and at 10,000 samples. The best three at 10,000 go on to 100,000, each also with a third
of its learning rate. The score is the mean ratio to greedy's value. It takes about ten minutes on one core.
"""

import sys
from pprint import pprint
from typing import Any

import numpy as np

import planners
import skp_env
from planners.rl.settings import ALGORITHMS, Settings

INSTANCES = [skp_env.generate(*spec) for spec in [(8, "unrelated", 101), (18, "heavy", 102), (80, "near", 103)]]
CANDIDATES, FINALISTS, EPISODES = 16, 3, 2000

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


def settings_at(algorithm: str, samples: int, candidate: Settings) -> Settings:
    """A candidate's settings at a budget. More envs step together where there are more samples."""
    envs = ((5, 20, 100) if algorithm.endswith("ppo") else (2, 10, 40))[round(np.log10(samples)) - 3]
    settings = {"n_envs": envs} | candidate
    if "minibatches" in settings:
        settings["batch_size"] = envs * settings["n_steps"] // settings.pop("minibatches")
    if "target_updates" in settings:
        settings["target_update_interval"] = samples // settings.pop("target_updates")
    return settings


def value(planner: planners.Planner, instance: skp_env.Instance, samples: int) -> float:
    policy = planner.plan(instance, budget=planners.Budget(samples=samples)).policy
    return planners.evaluate(policy, instance, episodes=EPISODES).mean


def ranked(algorithm: str, samples: int, candidates: list[Settings], greedy: list[float]) -> list[Settings]:
    scores = []
    for candidate in candidates:
        settings = settings_at(algorithm, samples, candidate)
        agents = (planners.RL(algorithm, seed=100 + k, **settings) for k in range(len(INSTANCES)))
        ratios = np.divide([value(*pair, samples) for pair in zip(agents, INSTANCES, strict=True)], greedy)
        scores.append(ratios.mean())
        print(algorithm, samples, f"{scores[-1]:.3f}", ratios.round(3), settings, file=sys.stderr)
    return [candidates[k] for k in np.argsort(scores)[::-1]]


def main() -> None:
    greedy = [value(planners.Greedy(), instance, 0) for instance in INSTANCES]
    table = {}
    for algorithm in ALGORITHMS:
        rng, space = np.random.default_rng(0), SPACES[algorithm]
        drawn = [{key: space[key][rng.integers(len(space[key]))] for key in space} for _ in range(CANDIDATES)]
        order = {samples: ranked(algorithm, samples, drawn, greedy) for samples in (1_000, 10_000)}
        finalists = order[10_000][:FINALISTS]
        slower = [best | {"learning_rate": round(best["learning_rate"] / 3, 5)} for best in finalists]
        order[100_000] = ranked(algorithm, 100_000, finalists + slower, greedy)
        table[algorithm] = {samples: settings_at(algorithm, samples, best[0]) for samples, best in order.items()}
    pprint(table, width=120, sort_dicts=False)


if __name__ == "__main__":
    main()
