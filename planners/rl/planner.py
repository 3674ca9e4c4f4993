"""The planners that train a Stable-Baselines3 agent: `RL` for ours, and `OwnModel` for the user's."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from planners.evaluation.trained import reads_features
from planners.plan import Budget, Plan
from planners.registry import PLANNERS, Told
from planners.rl.settings import ALGORITHMS, DEFAULT_SAMPLES
from planners.run import Run, check_seed
from skp_env import InputError, State
from skp_env.base.errors import quoted, suggestion, whole


def _import_training(needed_by: str) -> Any:
    """Import the module that needs torch, or tell the user what to install."""
    try:
        return import_module("planners.rl.training")
    except ImportError as error:
        raise InputError(
            f'{needed_by} needs the rl extra ({error}). In a checkout, run: pip install ".[rl]"'
        ) from error


@dataclass(frozen=True, init=False)
class RL:
    """A planner that trains an agent for `Budget.samples` steps, by default 100,000. Its policy is the network.

    Args:
        algorithm: "maskable-ppo", "itemwise-ppo", "ppo", "dqn" or "a2c". "itemwise-ppo" scores every item with
            one shared network. The others have a multilayer perceptron of the whole observation.
        settings: `n_envs`, `callback`, and any argument of the algorithm's class; for "itemwise-ppo" also
            `sharpness`, `pace` and `optimism`. They override the tuned ones.
    """

    algorithm: str
    seed: int | None
    settings: dict[str, Any]

    def __init__(self, algorithm: str = "maskable-ppo", seed: int | None = 0, **settings: Any) -> None:
        if not isinstance(algorithm, str) or algorithm not in ALGORITHMS:
            hint = suggestion(algorithm, ALGORITHMS)
            raise InputError(f"unknown algorithm {quoted(algorithm)}.{hint} Known: {', '.join(ALGORITHMS)}")
        check_seed(seed)
        _import_training(algorithm).check_settings(algorithm, settings)
        # The class is frozen, so its fields cannot be assigned.
        vars(self).update(algorithm=algorithm, seed=seed, settings=settings)

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Train on episodes that begin at `state`."""
        from planners.rl.training import train

        run = Run(self.algorithm, {"algorithm": self.algorithm, "seed": self.seed}, env, state, budget)
        run.set_defaults(Budget(samples=DEFAULT_SAMPLES))
        return train(run, self.algorithm, self.seed, self.settings)


@dataclass(frozen=True)
class OwnModel:
    """The user's own Stable-Baselines3 model as a planner.

    The plan's policy heeds the masks, applies the model's `VecNormalize` and carries a recurrent state, whatever the
    network is. The plan can be saved only if the network is one of the library's own multilayer perceptrons.

    Args:
        model: A function `(envs, seed)` that builds a model, which is then trained within the budget. Or a trained
            model, whose `num_timesteps` count as its samples.
        n_envs: The number of envs that the function is given. Their rewards are scaled.
    """

    model: Any
    n_envs: int = 8
    seed: int | None = 0

    def __post_init__(self) -> None:
        _import_training("OwnModel")
        check_seed(self.seed)
        object.__setattr__(self, "n_envs", whole(self.n_envs, "n_envs", 1))
        if not callable(self.model) and not hasattr(self.model, "num_timesteps"):
            raise InputError(
                f"expected a Stable-Baselines3 model or a function of envs and seed, not {quoted(self.model)}"
            )

    @property
    def told(self) -> Told:
        """What it knows of an instance: "model" if it trained on StochasticKnapsackRandom-v0, else "nothing"."""
        if not callable(self.model) and reads_features(self.model):
            return "model"
        return "nothing"

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Train the model on episodes that begin at `state`, or take it as it is."""
        from planners.rl.training import adopt, train_own

        run = Run("own-model", {"seed": self.seed}, env, state, budget, supports=PLANNERS["ppo"].supports)
        run.set_defaults(Budget(samples=DEFAULT_SAMPLES))
        if callable(self.model):
            return train_own(run, self.model, self.n_envs, self.seed)
        return adopt(run, self.model)
