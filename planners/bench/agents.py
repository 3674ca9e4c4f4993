"""The agents of a benchmark: ours by name, and the user's own in any of several forms."""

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
from skp_env.base.errors import printable, quoted, whole


@dataclass(frozen=True)
class Agent:
    """One contestant of a benchmark.

    Args:
        source: A planner's name; a planner, which is copied for each run and given that run's `seed`; its class; a
            function from a seed to a planner; a trained Stable-Baselines3 model; or "module:name" for any of these.
        told: What the report says that it is told of an instance: "nothing"; "ranges", which are the possible
            sizes and rewards without their chances; or "model", which adds the chances.
        samples_per_step: If given, it plans again at every step with this many draws, whatever the other budgets are.
    """

    source: Any
    told: str | None = None
    samples_per_step: int | None = field(default=None, kw_only=True)
    _path: str = field(default="", kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.source, str) and ":" in self.source:
            object.__setattr__(self, "_path", self.source)
            object.__setattr__(self, "source", _imported(self.source))
        if self.told not in (None, *get_args(registry.Told)):
            raise InputError(f"told must be 'nothing', 'ranges' or 'model', not {quoted(self.told)}")
        if self.samples_per_step is not None:
            object.__setattr__(self, "samples_per_step", whole(self.samples_per_step, "samples_per_step", 1))
        source = self.source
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
        """The name by which the report calls the agent, unless a mapping gives it another."""
        if self._path:
            return self._path
        if isinstance(self.source, str):
            return self.source
        if isinstance(self.source, RL):
            return self.source.algorithm
        return str(getattr(self.source, "__name__", type(self.source).__name__))

    def planner(self, seed: int) -> Planner:
        """Make the planner for one run."""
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
        """Return all that decides what the agent does with this budget, defaults included, for a row's hash."""
        source = self.planner(0) if isinstance(self.source, str) else self.source
        tuned_settings = tuned(source.algorithm, samples) if isinstance(source, RL) else None
        if self.samples_per_step is None:
            return source, tuned_settings, self.told
        return source, tuned_settings, self.told, self.samples_per_step

    def knowledge(self, planner: Planner) -> str:
        """Return what `planner`, which this agent made, is told of the instance. It is "unstated" if nobody says."""
        if self.told:
            return self.told
        if getattr(planner, "known_model", False):
            return "model"
        if isinstance(planner, OwnModel):
            return planner.told
        names = registered(planner)
        return registry.entry(names[0]).told if names else "unstated"


def plans_from_samples(agent: Agent) -> bool:
    """Say whether `--samples-per-step` applies to an agent.

    It does not apply to one that is told the model, and so draws nothing, nor to one that is told nothing, and so
    trains. A user's planner that states neither is taken to sample.
    """
    return agent.knowledge(agent.planner(0)) in ("ranges", "unstated")


def _imported(path: str) -> Any:
    """Import what "module:name" names."""
    try:
        return pkgutil.resolve_name(path)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load the agent {quoted(path)}: {type(error).__name__}: {printable(error)}") from error
