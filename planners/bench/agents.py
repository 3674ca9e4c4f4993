"""The contestants: ours by name, and the user's own in any of several forms."""

from __future__ import annotations

import inspect
import pkgutil
from dataclasses import dataclass, field, replace
from typing import Any, get_args

from planners import registry
from planners.baselines.online import reseeded
from planners.bench.fingerprint import registered
from planners.plan import Planner
from planners.rl import RL, OwnModel
from planners.rl.settings import tuned
from skp_env import InputError
from skp_env.base.errors import printable, quoted


@dataclass(frozen=True)
class Agent:
    """A contestant, with what the report says that it is told: "nothing", "ranges" or "model".

    `source` is a planner's name; a planner, which is copied for each run and given that run's `seed`; its class; a
    function from a seed to a planner; a trained Stable-Baselines3 model; or "module:name" for any of these.
    """

    source: Any
    told: str | None = None
    _path: str = field(default="", kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.source, str) and ":" in self.source:
            vars(self).update(_path=self.source, source=_imported(self.source))
        source = self.source
        if self.told not in (None, *get_args(registry.Told)):
            raise InputError(f"told must be 'nothing', 'ranges' or 'model', not {quoted(self.told)}")
        if isinstance(source, str):
            registry.entry(source)
        elif hasattr(source, "predict") and hasattr(source, "num_timesteps"):
            object.__setattr__(self, "source", OwnModel(source))
        elif isinstance(source, type) and not issubclass(source, Planner):
            raise InputError(f"the class {source.__name__} is no planner: it needs plan(env, state=None, budget=None)")
        elif not isinstance(source, Planner) and not callable(source):
            raise InputError(
                "an agent is a name, a planner, a function from a seed to a planner, "
                f"or a Stable-Baselines3 model, not {quoted(source)}"
            )

    @property
    def name(self) -> str:
        """What the report calls it, unless a mapping gives it a name."""
        if self._path:
            return self._path
        source = self.source.algorithm if isinstance(self.source, RL) else self.source
        return source if isinstance(source, str) else getattr(source, "__name__", type(source).__name__)

    def planner(self, seed: int) -> Planner:
        """The planner for one run."""
        source = self.source
        if isinstance(source, str):
            return registry.create(source, seed)
        if isinstance(source, RL):
            return RL(source.algorithm, seed, **source.settings)
        if isinstance(source, OwnModel):
            return replace(source, seed=seed)
        if isinstance(source, type):
            takes_seed = "seed" in inspect.signature(source).parameters
            return source(seed=seed) if takes_seed else reseeded(source(), seed)
        if not isinstance(source, Planner):
            return source(seed)
        return reseeded(source, seed)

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
            return planner.told
        return next((registry.entry(name).told for name in registered(planner)), "unstated")


def _imported(path: str) -> Any:
    """What module:Class names."""
    try:
        return pkgutil.resolve_name(path)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load the agent {quoted(path)}: {type(error).__name__}: {printable(error)}") from error
