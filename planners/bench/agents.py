"""The contestants: ours by name, and the user's own in any of several forms."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import Any, get_args

from planners import registry
from planners.plan import Planner
from planners.rl import RL, OwnModel
from planners.rl.settings import tuned
from skp_env import InputError
from skp_env.base.errors import quoted


@dataclass(frozen=True)
class Agent:
    """A contestant, with what the report says that it is told: "nothing", "ranges" or "model".

    `source` is a planner's name; a planner, which is copied for each run and given that run's `seed`; a function
    from a seed to a planner; or a trained Stable-Baselines3 model.
    """

    source: Any
    told: str | None = None

    def __post_init__(self) -> None:
        source = self.source
        if self.told not in (None, *get_args(registry.Told)):
            raise InputError(f"told must be 'nothing', 'ranges' or 'model', not {quoted(self.told)}")
        if isinstance(source, str):
            registry.entry(source)
        elif hasattr(source, "predict") and hasattr(source, "num_timesteps"):
            object.__setattr__(self, "source", OwnModel(source))
        elif not isinstance(source, Planner) and not callable(source):
            raise InputError(
                "an agent is a name, a planner, a function from a seed to a planner, "
                f"or a Stable-Baselines3 model, not {quoted(source)}"
            )

    @property
    def name(self) -> str:
        source = self.source.algorithm if isinstance(self.source, RL) else self.source
        return source if isinstance(source, str) else getattr(source, "__name__", type(source).__name__)

    def planner(self, seed: int) -> Planner:
        source = self.source
        if isinstance(source, str):
            return registry.create(source, seed)
        if isinstance(source, RL):
            return RL(source.algorithm, seed, **source.settings)
        if isinstance(source, OwnModel):
            return replace(source, seed=seed)
        if isinstance(source, type):
            return Agent(source()).planner(seed)
        if not isinstance(source, Planner):
            return source(seed)
        # A copy, so that a run cannot depend on which runs its process did before.
        planner: Any = copy.deepcopy(source)
        if "seed" in getattr(planner, "__dataclass_fields__", ()):
            return replace(planner, seed=seed)
        if hasattr(planner, "seed") and not callable(planner.seed):
            planner.seed = seed
        return planner

    def identity(self, samples: int) -> Any:
        """All that decides what the agent does with this budget, defaults included."""
        source = self.planner(0) if isinstance(self.source, str) else self.source
        return source, tuned(source.algorithm, samples) if isinstance(source, RL) else None, self.told

    def knowledge(self, planner: Planner) -> str:
        """What `planner`, which this agent made, is told of the instance."""
        if self.told:
            return self.told
        if getattr(planner, "known_model", False):
            return "model"
        if isinstance(planner, OwnModel):
            return "nothing"
        ours = type(planner).__module__.startswith("planners.")
        entries = (entry for entry in registry.PLANNERS.values() if entry.path.endswith(f":{type(planner).__name__}"))
        return next((entry.told for entry in entries if ours), "unstated")
