"""Planning again at every step."""

import copy
import zlib
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from planners.evaluation.actor import Actor
from planners.plan import Budget, Plan, Planner
from skp_env import InputError, Instance, Simulator
from skp_env.base.arrays import Array
from skp_env.base.errors import quoted
from skp_env.base.streams import stream
from skp_env.random_env import StochasticKnapsackRandomEnv
from skp_env.simulation import cloning
from skp_env.simulation.meter import meter_of
from skp_env.simulation.simulator import simulated_env

_STREAM = 0x0A11
"""Sets these draws apart from all others with the same seed."""


def reseeded(planner: Any, seed: int) -> Planner:
    """A copy of a planner, which remembers nothing of other runs, with `seed` in its attribute of that name."""
    planner = copy.deepcopy(planner)
    if "seed" in getattr(planner, "__dataclass_fields__", ()) and planner.__dataclass_params__.init:
        return replace(planner, seed=seed)
    if hasattr(planner, "seed") and not callable(planner.seed):
        object.__setattr__(planner, "seed", seed)
    return planner


class Online:
    """A planner as a closed-loop agent: it plans again from every state that it sees, and plays the first action.

    Each state has its own draws, which depend on it and on the planner's seed. So the agent is a function of the
    observation, unless that seed is None. `env` is left untouched.

    Args:
        env: An env, an Instance or a Simulator, as for `plan`.
        budget: For each step.

    Attributes:
        samples: The draws of all its plans so far.
    """

    def __init__(self, planner: Planner, env: Any, budget: Budget | None = None) -> None:
        if isinstance(planner, type) or not isinstance(planner, Planner):
            raise InputError(f"Online takes a planner, such as planners.UCT(), not {quoted(planner)}")
        if not isinstance(budget, Budget | None):
            raise InputError(f"budget must be a planners.Budget, not {quoted(budget)}")
        self.planner, self.budget, self.samples = planner, budget, 0
        self._source = env if isinstance(env, Simulator) else cloning.as_env(env)
        live = simulated_env(env) if isinstance(env, Simulator) else cloning.as_env(self._source)
        self._core = cloning.core(live)
        if self._core.instance.max_overrun is not None and not self._drawn_anew and (layers := cloning.changes(live)):
            raise InputError(f"Online cannot keep to max_overrun under {layers[-1]}, which may change the env")
        self._priced: tuple[Instance, Instance] | None = None

    @property
    def _drawn_anew(self) -> bool:
        return isinstance(self._core, StochasticKnapsackRandomEnv)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Array, None]:
        """The action for one observation or a batch, as a policy's `predict` gives it."""
        table, width = self._core.instance.table, len(self._core.instance.items) + 1
        if isinstance(observation, np.ndarray) and observation.shape[-1:] == self._core.observation_space.shape:
            # The random env shows more, after the numbers of the state.
            observation = observation[..., :width]
        remaining, used = table.decode(observation)
        masks = table.masks(remaining, used)
        if action_masks is not None:
            masks &= np.asarray(action_masks, bool).reshape(masks.shape)
        actions = np.full(len(used), (width - 1) * table.stops)
        for k in np.flatnonzero(masks.any(axis=1)).tolist():
            actor = Actor(self._plan(int(remaining[k]), used[k]).policy, table)
            actions[k] = np.asarray(actor.predict(table.observe(remaining[k], used[k]), masks[k])).item()
        return actions.reshape(np.shape(observation)[:-1]), None

    def _plan(self, remaining: int, used: Array) -> Plan:
        instance = self._core.instance
        source = cloning.as_env(instance) if self._drawn_anew else self._source
        if instance.max_overrun is None:
            return self._plan_on(source, remaining, used)
        # The limit is on the whole episode. Granting it anew at each step would break it, so its price is kept.
        if self._priced is None or self._priced[0] is not instance:
            priced = self._plan_on(source, *instance.table.locate(None)).priced_instance
            self._priced = instance, meter.watching(priced) if (meter := meter_of(instance)) else priced
        return self._plan_on(cloning.as_env(self._priced[1]), remaining, used)

    def _plan_on(self, source: Any, remaining: int, used: Array) -> Plan:
        own = getattr(self.planner, "seed", 0)
        key = zlib.crc32(used.tobytes())
        rng = stream(None if own is None else int(own) if isinstance(own, Integral) else 0, _STREAM, remaining, key)
        if not isinstance(source, Simulator):
            # A planner of the user's may step the env that it is given.
            source = cloning.clone(source, rng)
        planner = reseeded(self.planner, int(rng.integers(2**31)))
        plan = planner.plan(source, state=self._core.instance.table.state(remaining, used), budget=self.budget)
        self.samples += plan.samples
        return plan
