"""Scoring a planner that plans again at every step, as tree search is normally used."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from planners.baselines.online import Online
from planners.bench.stopwatch import Stopwatch
from planners.evaluation import Evaluation, evaluate
from planners.plan import Budget, Plan, Planner
from skp_env import InputError, Instance, State
from skp_env.base.arrays import Array
from skp_env.base.errors import whole
from skp_env.simulation.meter import Meter

_MOST_STATES = 1000
"""An exact value needs a plan for each state that the agent can reach. More states allow it more often, but slowly."""

_SCORED_EPISODES = 200
"""The episodes played where there are more states than that. More narrow the margin, and each needs new plans."""

_COSTED_EPISODES = 2000
"""The episodes over which the cost is averaged where the value is exact. They need no new plan, and so are cheap."""


class PerStepScore(NamedTuple):
    """What an agent that plans at every step earns, and what it costs.

    Attributes:
        largest_plan: The most samples that one of its plans took.
        samples, seconds, cpu_seconds: The mean cost of all the plans of one episode.
        first_plan: The plan for the empty knapsack, or None if no item can start.
    """

    evaluation: Evaluation
    largest_plan: int
    samples: float
    seconds: float
    cpu_seconds: float
    first_plan: Plan | None


class _TooManyStates(Exception):
    """The agent reaches too many states for an exact value."""


def check_samples(counted: int, reported: int, budget: int) -> None:
    """Refuse a plan over its budget. Its own report counts too, as a model trained beforehand draws nothing here."""
    taken = max(counted, reported)
    if taken <= budget:
        return
    message = f"it took {taken:,} samples, over the budget of {budget:,}"
    if reported < counted:
        message += f", though it reports {reported:,}"
    raise InputError(message)


class _MeteredOnline(Online):
    """`Online`, which also holds each plan to its budget and adds up what the plans cost.

    Its action depends on the state alone. So it plans once for each state, and charges that cost at every visit.

    Attributes:
        charged: The samples, the seconds and the processor's seconds of all visits so far.
        most_states: Being asked about more states than this raises `_TooManyStates`.
    """

    def __init__(self, planner: Planner, env: Any, samples: int, meter: Meter, stopwatch: Stopwatch) -> None:
        super().__init__(planner, env, Budget(samples=samples))
        self._samples_per_step = samples
        self._meter = meter
        self._stopwatch = stopwatch
        self._decisions: dict[tuple[int, bytes], tuple[int, Array]] = {}
        self._samples_taken = 0
        self.charged = np.zeros(3)
        self.most_states = np.inf
        self.largest_plan = 0
        self.first_plan: Plan | None = None

    def _actions(self, remaining: Array, used: Array, masks: Array) -> Array:
        """Return each state's action, planning only for new states, and charge the cost of each state's plan."""
        keys = [(int(left), flags.tobytes()) for left, flags in zip(remaining, used, strict=True)]
        if len(self._decisions.keys() | keys) > self.most_states:
            raise _TooManyStates
        actions = np.zeros(len(keys), int)
        for row, key in enumerate(keys):
            if key not in self._decisions:
                before = self._spent()
                action = super()._actions(remaining[[row]], used[[row]], masks[[row]]).item()
                self._decisions[key] = action, self._spent() - before
            actions[row], cost = self._decisions[key]
            self.charged += cost
        return actions

    def _spent(self) -> Array:
        return np.array([self._samples_taken, *self._stopwatch.read()])

    def _call(self, planner: Planner, source: Any, state: State) -> Plan:
        """Call the planner once, and refuse a plan that took more than its budget."""
        count_before = self._meter.count
        # The limit also holds while the plan's policy picks its action, since a policy can draw too.
        self._meter.limit = np.inf
        plan = super()._call(planner, source, state)
        self._meter.limit = count_before + self._samples_per_step
        counted = self._meter.count - count_before
        reported = whole(plan.samples, "the plan's samples")
        check_samples(counted, reported, self._samples_per_step)
        self._samples_taken += max(counted, reported)
        self.largest_plan = max(self.largest_plan, counted, reported)
        if self.first_plan is None:
            self.first_plan = plan
        return plan


def score_per_step(
    planner: Planner, env: Any, scored_on: Any, *, samples: int, meter: Meter, stopwatch: Stopwatch, seed: int
) -> PerStepScore:
    """Score a planner that gets `samples` draws at every step: exactly if it reaches few states, else by episodes.

    Args:
        env: The env that the planner draws from. `meter` counts those draws.
        scored_on: The same instance or env, without the meter.
        seed: The seed of the episodes' draws.
    """
    agent = _MeteredOnline(planner, env, samples, meter, stopwatch)
    exact = _exact_evaluation(agent, scored_on)
    episodes = _SCORED_EPISODES if exact is None else _COSTED_EPISODES
    agent.most_states = np.inf
    agent.charged[:] = 0
    simulated = evaluate(agent, scored_on, episodes=episodes, seed=seed)
    mean_samples, seconds, cpu_seconds = (agent.charged / episodes).tolist()
    return PerStepScore(
        evaluation=exact or simulated,
        largest_plan=agent.largest_plan,
        samples=mean_samples,
        seconds=seconds,
        cpu_seconds=cpu_seconds,
        first_plan=agent.first_plan,
    )


def _exact_evaluation(agent: _MeteredOnline, scored_on: Any) -> Evaluation | None:
    """Return the agent's exact value, or None where the model is unknown or the states are too many."""
    if not isinstance(scored_on, Instance) or scored_on.functions:
        return None
    agent.most_states = _MOST_STATES
    try:
        evaluation = evaluate(agent, scored_on)
    except _TooManyStates:
        return None
    return evaluation if evaluation.exact else None
