"""Stable-Baselines3 agents behind the Planner protocol. Only the modules beneath this one import torch."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from planners.plan import Budget, Plan
from planners.rl.settings import ALGORITHMS, DEFAULT_SAMPLES, tuned
from planners.run import Run, check_seed
from skp_env import InputError, State
from skp_env.errors import quoted, suggestion

__all__ = ["RL"]


@dataclass(frozen=True, init=False)
class RL:
    """Trains an agent for `Budget.samples` steps, by default 100,000, and returns its network as a policy.

    Args:
        algorithm: "maskable-ppo", "ppo", "dqn" or "a2c".
        settings: `n_envs`, `callback`, and any argument of the algorithm's class. They override the tuned ones.
    """

    algorithm: str
    seed: int | None
    settings: dict[str, Any]

    def __init__(self, algorithm: str = "maskable-ppo", seed: int | None = 0, **settings: Any) -> None:
        if not isinstance(algorithm, str) or algorithm not in ALGORITHMS:
            hint = suggestion(algorithm, ALGORITHMS)
            raise InputError(f"unknown algorithm {quoted(algorithm)}.{hint} Known: {', '.join(ALGORITHMS)}")
        check_seed(seed)
        try:
            training = import_module("planners.rl.training")
        except ImportError as error:
            raise InputError(
                f'{algorithm} needs the rl extra ({error}). In a checkout, run: pip install ".[rl]"'
            ) from error
        training.check_settings(algorithm, settings)
        vars(self).update(algorithm=algorithm, seed=seed, settings=settings)

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        from planners.rl.training import train

        run = Run(self.algorithm, {"algorithm": self.algorithm, "seed": self.seed}, env, state, budget)
        run.set_defaults(Budget(samples=DEFAULT_SAMPLES))
        settings = tuned(self.algorithm, int(run.limit("samples"))) | self.settings
        return train(run, self.algorithm, None if self.seed is None else int(self.seed), settings)
