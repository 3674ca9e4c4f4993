"""The bookkeeping of one call of `plan`: its access to the env, its budget, its progress, and the Plan that it returns.

A planner makes a `Run`, opens either `run.simulator` or `run.model`, and searches until `run.halted()` says to stop.
It then returns `run.finish(policy)`, or `run.certify(...)` if it has proved bounds.

A tick is the unit in which all of an instance's sizes are whole numbers. An instance has stakes if it says what an
overrun costs or pays, or sets `max_overrun`. A policy may then stop early.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Set
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields
from typing import Any

from planners import registry
from planners.plan import Budget, Plan, Status, TracePoint
from planners.policies import Policy
from planners.problem import Model, Problem
from skp_env import InputError, Instance, Simulator, State
from skp_env.base.errors import number, quoted, whole
from skp_env.problem.table import Table
from skp_env.simulation import cloning
from skp_env.simulation.simulator import simulated_env

ROUNDING = 1e-9
"""Bounds are widened by this share, which is far above the error of the floating-point sums behind them."""

_LEAST_ROUNDING = 1e-12
"""Bounds are widened by only this share where `ROUNDING` would push them outside the user's tolerance."""

_CANCELLATION_ERROR = 1e-13
"""Under stakes, costs cancel against rewards. The result's error is at most this share of the terms that cancel."""

_SUBNORMAL_BELOW = 1e-290
"""A bound below this may be a sum of subnormal numbers, whose error is not a share of their size."""

_SUBNORMAL_ERROR = 1e-315
"""The absolute error that is allowed for such a sum."""


@dataclass
class Watcher:
    """An observer of the planners that run inside `watch`. It can also stop them.

    Attributes:
        report: Called with each point that a planner adds to its trace.
        interrupted: Set this to make the planners finish with the best plan that they have.
        clock: The time in seconds, by which budgets are kept and `Plan.seconds` is measured.
    """

    report: Callable[[TracePoint], None] = lambda point: None
    interrupted: bool = False
    clock: Callable[[], float] = time.perf_counter


_current_watcher: ContextVar[Watcher] = ContextVar("watcher")


@contextmanager
def watch(watcher: Watcher) -> Iterator[Watcher]:
    """Make every `Run` that begins inside the block report to `watcher`."""
    token = _current_watcher.set(watcher)
    try:
        yield watcher
    finally:
        _current_watcher.reset(token)


def check_seed(seed: int | None) -> None:
    """Refuse a seed that is neither None nor a whole number of at least 0."""
    if seed is not None:
        whole(seed, "seed")


def check_delta(delta: float) -> None:
    """Refuse a probability of failure that is not strictly between 0 and 1."""
    if not 0 < number(delta, "delta") < 1:
        raise InputError(f"delta is a probability of failure, above 0 and below 1, not {delta:g}")


def plain(value: Any) -> Any:
    """Convert a planner's setting to data that JSON can hold. A function or another object becomes its name."""
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if hasattr(value, "tolist") and not isinstance(value, type):
        return value.tolist()
    if isinstance(value, str | int | float | None):
        return value
    return getattr(value, "__qualname__", type(value).__qualname__)


def settings_of(planner: Any) -> dict[str, Any]:
    """Return the fields of a planner that is a dataclass, by name."""
    return {field.name: getattr(planner, field.name) for field in fields(planner)}


def _check_options(name: str, instance: Instance, supported: Set[str]) -> None:
    """Refuse an instance with an option that the planner does not support, and name the planners that do."""
    refused = [option for option in instance.options if option not in supported]
    if not refused:
        return
    able = [other for other, entry in registry.PLANNERS.items() if entry.supports >= set(instance.options)]
    options = " or ".join(f"{option} (--{option.replace('_', '-')})" for option in refused)
    raise InputError(f"{name} cannot plan with {options}. These planners can: {', '.join(able)}")


def _float_or_none(value: float | None) -> float | None:
    return None if value is None else float(value)


class Run:
    """One call of a planner's `plan`. It keeps the budget, the clock and the trace, and builds the Plan.

    Args:
        name: The planner's name, as the Plan and error messages give it.
        settings: The planner's arguments, which the Plan records.
        env: An env, an Instance or a Simulator.
        state: The state to plan from. None is the empty knapsack.
        budget: The caller's limits.
        supports: The instance options, such as `overrun_cost`, that the planner can handle. An instance with any
            other is refused. By default the registry says which they are.

    Attributes:
        instance: The env's instance. It holds the true probabilities, so a planner that samples must not read it.
        remaining: The ticks that are left in the state planned from.
        used: `[items]`, a flag for each item that is used in that state.
        policies: The number of policies evaluated so far. The planner adds to it.
        steps: The samples taken by stepping an env instead of the simulator. The planner adds to it.
        overrun_price: Under `max_overrun`, the Lagrangian multiplier: the cost of an overrun that enforces the limit.

    Example:
        >>> import skp_env
        >>> run = Run("by-ratio", {}, skp_env.load("paper"), state=None, budget=None)
        >>> plan = run.finish(run.model().in_order())
        >>> plan.planner, plan.status, plan.samples
        ('by-ratio', 'heuristic', 0)
    """

    def __init__(
        self,
        name: str,
        settings: dict[str, Any],
        env: Any,
        state: State | None,
        budget: Budget | None,
        *,
        supports: Set[str] | None = None,
    ) -> None:
        self._watcher = _current_watcher.get(Watcher())
        self._began = self._watcher.clock()
        if not isinstance(budget, Budget | None):
            raise InputError(f"budget must be a planners.Budget, not {quoted(budget)}")
        self.name = name
        self.settings = settings
        self.budget = budget or Budget()
        self._defaults = Budget()

        self._simulator: Simulator | None = None
        self._samples_before = 0
        if isinstance(env, Simulator):
            self._simulator = env
            self._samples_before = env.samples
            self.env = simulated_env(env)
        else:
            self.env = cloning.as_env(env)
        self.instance: Instance = cloning.core(self.env).instance

        if supports is None:
            supports = registry.supported(name, settings)
        _check_options(name, self.instance, supports)
        self.remaining, self.used = self.instance.table.locate(state)

        self.policies = 0
        self.steps = 0
        self.trace: list[TracePoint] = []
        self.overrun_price: float | None = None

    # What the planner may know.

    def simulator(self, seed: int | None) -> tuple[Simulator, Problem]:
        """Return the generative model, seeded, and the problem that is left to solve, without its probabilities."""
        if self._simulator is None:
            self._simulator = Simulator(self.env)
        self._simulator.reseed(None if seed is None else int(seed))
        return self._simulator, Problem.at(self._simulator.ranges, self.remaining, self.used)

    def true_table(self) -> Table:
        """Return the instance's table of probabilities. It is refused unless they are known to be the env's."""
        instead = "Use a planner that samples, such as Bracket() or OpStoK()"
        if wrappers := cloning.changes(self.env):
            raise InputError(f"{self.name} reads the true model, which {wrappers[-1]} may have changed. {instead}")
        if self.instance.functions:
            item = quoted(self.instance.functions[0])
            raise InputError(f"{self.name} reads the true model, but item {item} is a function. {instead}")
        return self.instance.table

    def model(self) -> Model:
        """Return the problem that is left to solve, with its true probabilities."""
        return Model.at_state(self.true_table(), self.remaining, self.used)

    # The budget.

    def set_defaults(self, defaults: Budget) -> None:
        """Set the limits that apply where the caller's budget has none."""
        self._defaults = defaults

    def limit(self, key: str) -> float:
        """Return the limit on "samples", "policies" or "seconds": the caller's, the default, or else infinity."""
        for budget in (self.budget, self._defaults):
            limit = getattr(budget, key)
            if limit is not None:
                return limit
        return math.inf

    def hit(self, key: str) -> str:
        """Return the note for a plan whose search was ended by the limit on `key`."""
        whose = "the default" if getattr(self.budget, key) is None else "the"
        return f"Stopped at {whose} budget of {self.limit(key):,} {key}."

    @property
    def samples(self) -> int:
        """The number of samples taken in this run, from the simulator or by stepping an env."""
        if self._simulator is None:
            return self.steps
        return self.steps + self._simulator.samples - self._samples_before

    @property
    def seconds(self) -> float:
        """The time since the run began."""
        return self._watcher.clock() - self._began

    @property
    def samples_left(self) -> float:
        """The number of samples that the budget still allows, which may be infinite."""
        return self.limit("samples") - self.samples

    @property
    def policies_left(self) -> float:
        """The number of policies that the budget still allows, which may be infinite."""
        return self.limit("policies") - self.policies

    def halted(self) -> str:
        """Return why the search must end now, by the clock or by Ctrl-C. The string is empty if it may go on."""
        if self._watcher.interrupted:
            return "Interrupted."
        if self.seconds >= self.limit("seconds"):
            return self.hit("seconds")
        return ""

    def out_of_policies(self) -> str:
        """Return why the search may not evaluate another policy. The string is empty if it may."""
        if reason := self.halted():
            return reason
        if self.policies_left < 1:
            return self.hit("policies")
        return ""

    # The result.

    def record(self, lower: float | None, upper: float | None, estimate: float | None = None) -> None:
        """Add the current bounds, and an estimate of the best policy's value, to the trace and the progress line."""
        point = TracePoint(
            samples=self.samples,
            policies=self.policies,
            lower=_float_or_none(lower),
            upper=_float_or_none(upper),
            estimate=_float_or_none(estimate),
        )
        self.trace.append(point)
        self._watcher.report(point)

    def certify(
        self, policy: Policy, lower: float, upper: float, tolerance: float, note: str = "", most: float = math.inf
    ) -> Plan:
        """Finish with bounds, which are first widened to cover floating-point error.

        Args:
            policy: The policy to return.
            lower: A lower bound on that policy's value.
            upper: An upper bound on the optimum.
            tolerance: The status is "certified" if the widened bounds are at most this far apart, and else "stopped".
            note: A sentence for the user on why the search ended.
            most: An upper bound with no rounding error, such as a declared most. `upper` is not widened beyond it.
        """
        # Only under stakes (`table.stops`) can a policy lose. The optimum can still stop at once and earn 0.
        lower = float(lower)
        if not self.instance.table.stops:
            lower = max(lower, 0.0)
        upper = max(float(upper), 0.0)

        wide_lower, wide_upper = self._widened(lower, upper, ROUNDING, most)
        if not wide_lower <= wide_upper:
            return self._finish_with_crossed_bounds(policy, lower, upper)
        for share in (ROUNDING, _LEAST_ROUNDING):
            low, high = self._widened(lower, upper, share, most)
            if 0 <= high - low <= tolerance:
                return self.finish(policy, "certified", low, high, note)
        if upper - lower <= tolerance and not note:
            note = "The tolerance is finer than the arithmetic can prove."
        return self.finish(policy, "stopped", wide_lower, wide_upper, note)

    def _finish_with_crossed_bounds(self, policy: Policy, lower: float, upper: float) -> Plan:
        """Finish with the bounds that need no sample, because a confidence bound has evidently failed."""
        ranges = self._simulator.ranges if self._simulator else self.instance.table.ranges()
        problem = Problem.at(ranges, self.remaining, self.used)
        low, high = self._widened(problem.floor, float(problem.psi(problem.capacity)), ROUNDING)
        note = (
            f"The bounds crossed, at {lower:.6g} and {upper:.6g}, so one of them is wrong. "
            "Those given follow from the declared ranges alone."
        )
        return self.finish(policy, "stopped", low, high, note)

    def _widened(self, lower: float, upper: float, share: float, most: float = math.inf) -> tuple[float, float]:
        """Move each bound outwards by `share` of itself, and by a margin for errors that are no share of it."""
        table = self.instance.table
        margin = 0.0
        # An upper bound of exactly 0 says that no item is worth starting, so nothing was summed.
        if table.stops and upper > 0:
            most_reward = min(table.reward_high.sum(), table.reward_high.max() * table.longest_episode)
            margin = _CANCELLATION_ERROR * float(most_reward + table.stakes.rate * table.capacity)
        if 0 < upper < _SUBNORMAL_BELOW:
            margin += _SUBNORMAL_ERROR

        low = lower - share * abs(lower) - margin
        # A lower bound of exactly 0 is the value of stopping at once, which has no rounding error.
        if not table.stops or lower == 0:
            low = max(low, 0.0)
        high = min(upper * (1 + share) + margin, max(most, upper))
        return low, high

    def finish(
        self,
        policy: Policy,
        status: Status = "heuristic",
        lower: float | None = None,
        upper: float | None = None,
        note: str = "",
    ) -> Plan:
        """Return the Plan of this run. Bounds are taken as they are: `certify` is the way to have them widened."""
        last_estimate = self.trace[-1].estimate if self.trace else None
        self.record(lower, upper, last_estimate)
        return Plan(
            policy=policy,
            status=status,
            lower=lower,
            upper=upper,
            samples=self.samples,
            policies=self.policies,
            seconds=self.seconds,
            planner=self.name,
            settings=plain(self.settings),
            instance=self.instance,
            state=self.instance.table.state(self.remaining, self.used),
            trace=tuple(self.trace),
            note=note,
            overrun_price=self.overrun_price,
        )
