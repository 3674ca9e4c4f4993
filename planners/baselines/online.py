"""An agent that plans again at every step.

A tick is the unit in which all of an instance's sizes are whole numbers.
"""

import copy
import zlib
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from planners import registry
from planners.evaluation.actor import Actor
from planners.plan import Budget, Plan, Planner
from skp_env import InputError, Instance, Simulator, State
from skp_env.base.arrays import Array
from skp_env.base.errors import quoted
from skp_env.base.streams import stream
from skp_env.random_env import StochasticKnapsackRandomEnv
from skp_env.simulation import cloning
from skp_env.simulation.meter import meter_of
from skp_env.simulation.simulator import simulated_env

_STREAM = 0x0A11
"""This key sets the agent's draws apart from all others with the same seed."""


def reseeded(planner: Any, seed: int) -> Planner:
    """Return a copy of a planner with `seed` in its attribute of that name. The copy remembers no other run."""
    planner = copy.deepcopy(planner)
    if "seed" in getattr(planner, "__dataclass_fields__", ()) and planner.__dataclass_params__.init:
        return replace(planner, seed=seed)
    if hasattr(planner, "seed") and not callable(planner.seed):
        object.__setattr__(planner, "seed", seed)
    return planner


class Online:
    """A planner as a closed-loop agent: it plans again from every state that it sees, and plays the first action.

    The draws for a state depend only on that state and on the planner's seed. So the agent's action is a function of
    the observation, unless that seed is None.

    Args:
        planner: A planner, or the name of one of ours.
        env: An env, an Instance or a Simulator, as for `plan`. It is left untouched.
        budget: The budget of each step.

    Attributes:
        samples: The draws of all its plans so far.

    >>> from skp_env import StochasticKnapsackEnv
    >>> env = StochasticKnapsackEnv()
    >>> agent = Online("sample-greedy", env, budget=Budget(samples=60))
    >>> action, _ = agent.predict(env.reset(seed=0)[0])
    >>> agent.samples
    60
    """

    def __init__(self, planner: Planner | str, env: Any, budget: Budget | None = None) -> None:
        if isinstance(planner, str):
            planner = registry.create(planner)
        if isinstance(planner, type) or not isinstance(planner, Planner):
            raise InputError(f"Online takes a planner, such as planners.UCT() or 'uct', not {quoted(planner)}")
        if not isinstance(budget, Budget | None):
            raise InputError(f"budget must be a planners.Budget, not {quoted(budget)}")
        self.planner = planner
        self.budget = budget
        self.samples = 0
        self._source = env if isinstance(env, Simulator) else cloning.as_env(env)
        live_env = simulated_env(env) if isinstance(env, Simulator) else cloning.as_env(self._source)
        self._core = cloning.core(live_env)
        self._instance_changes = isinstance(self._core, StochasticKnapsackRandomEnv)
        if self._core.instance.max_overrun is not None and not self._instance_changes:
            layers = cloning.changes(live_env)
            if layers:
                raise InputError(f"Online cannot keep to max_overrun under {layers[-1]}, which may change the env")
        self._priced: tuple[Instance, Instance] | None = None
        """The latest instance with `max_overrun`, and its twin that has a cost of overrunning instead."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Array, None]:
        """Return the action for one observation or a batch, as a policy's `predict` does."""
        table = self._core.instance.table
        if isinstance(observation, np.ndarray) and observation.shape[-1:] == self._core.observation_space.shape:
            # The random env describes the items after the numbers of the state.
            observation = observation[..., : len(table.names) + 1]
        remaining, used = table.decode(observation)
        masks = table.masks(remaining, used)
        if action_masks is not None:
            masks &= np.asarray(action_masks, bool).reshape(masks.shape)
        return self._actions(remaining, used, masks).reshape(np.shape(observation)[:-1]), None

    def _actions(self, remaining: Array, used: Array, masks: Array) -> Array:
        """Plan for each state, and return its first action.

        Args:
            remaining: [states], in ticks.
            used: [states, items].
            masks: [states, actions].
        """
        table = self._core.instance.table
        when_none_is_legal = len(table.names) if table.stops else 0
        actions = np.full(len(used), when_none_is_legal)
        for row in np.flatnonzero(masks.any(axis=1)).tolist():
            actor = Actor(self._plan(int(remaining[row]), used[row]).policy, table)
            observation = table.observe(remaining[row], used[row])
            actions[row] = np.asarray(actor.predict(observation, masks[row])).item()
        return actions

    def _plan(self, remaining: int, used: Array) -> Plan:
        instance = self._core.instance
        source = cloning.as_env(instance) if self._instance_changes else self._source
        if instance.max_overrun is not None:
            source = cloning.as_env(self._priced_instance(instance, source))
        return self._plan_on(source, remaining, used)

    def _priced_instance(self, instance: Instance, source: Any) -> Instance:
        """Return the instance with the Lagrangian multiplier of `max_overrun` as a cost, in place of that limit.

        The limit is on the whole episode, so granting it anew at each step would break it. One plan for the empty
        knapsack finds the multiplier.
        """
        if self._priced is None or self._priced[0] is not instance:
            first_plan = self._plan_on(source, *instance.table.locate(None))
            if not hasattr(first_plan, "priced_instance"):
                raise InputError("to plan at every step under max_overrun, a planner must return a planners.Plan")
            priced = first_plan.priced_instance
            meter = meter_of(instance)
            if meter:
                priced = meter.watching(priced)
            self._priced = instance, priced
        return self._priced[1]

    def _plan_on(self, source: Any, remaining: int, used: Array) -> Plan:
        """Plan from one state, with a seed that follows from that state and the planner's own seed."""
        seed = getattr(self.planner, "seed", 0)
        if seed is not None:
            seed = int(seed) if isinstance(seed, Integral) else 0
        rng = stream(seed, _STREAM, remaining, zlib.crc32(used.tobytes()))
        if not isinstance(source, Simulator):
            # A user's planner may step the env that it is given.
            source = cloning.clone(source, rng)
        planner = reseeded(self.planner, int(rng.integers(2**31)))
        return self._call(planner, source, self._core.instance.table.state(remaining, used))

    def _call(self, planner: Planner, source: Any, state: State) -> Plan:
        """Call the planner once, and count its samples."""
        plan = planner.plan(source, state=state, budget=self.budget)
        self.samples += plan.samples
        return plan
