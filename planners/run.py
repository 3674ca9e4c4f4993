"""The bookkeeping of one call of `plan`: its access to the env, its budget, its progress, and its Plan."""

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
"""Or by this share, where that keeps them within the tolerance."""

_CANCELLING = 1e-13
_SUBNORMAL_FROM, _SUBNORMAL_ERROR = 1e-290, 1e-315
"""A tiny reward times a chance may be a subnormal number, whose error is no share of it."""


@dataclass
class Watcher:
    """Hears of the progress of the planners that run under `watch`. Setting `interrupted` stops them."""

    report: Callable[[TracePoint], None] = lambda point: None
    interrupted: bool = False


_watcher: ContextVar[Watcher] = ContextVar("watcher")


@contextmanager
def watch(watcher: Watcher) -> Iterator[Watcher]:
    token = _watcher.set(watcher)
    try:
        yield watcher
    finally:
        _watcher.reset(token)


def check_seed(seed: int | None) -> None:
    if seed is not None:
        whole(seed, "seed")


def check_delta(delta: float) -> None:
    if not 0 < number(delta, "delta") < 1:
        raise InputError(f"delta is a probability of failure, above 0 and below 1, not {delta:g}")


def plain(value: Any) -> Any:
    """A setting as JSON data. Code is recorded by its name."""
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
    """The arguments of a planner that is a dataclass."""
    return {key.name: getattr(planner, key.name) for key in fields(planner)}


def _check_options(name: str, instance: Instance, supported: Set[str]) -> None:
    refused = [option for option in instance.options if option not in supported]
    if refused:
        able = [other for other, entry in registry.PLANNERS.items() if entry.supports >= set(instance.options)]
        options = " or ".join(f"{option} (--{option.replace('_', '-')})" for option in refused)
        raise InputError(f"{name} cannot plan with {options}. These planners can: {', '.join(able)}")


class Run:
    """One call of `plan`. A planner opens either `simulator` or `model`, searches, and calls `finish`.

    It refuses an instance with an option that the planner does not support: by the registry, or by `supports`.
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
        self._began = time.perf_counter()
        if not isinstance(budget, Budget | None):
            raise InputError(f"budget must be a planners.Budget, not {quoted(budget)}")
        self.name, self.settings, self.budget = name, settings, budget or Budget()
        self._simulator = env if isinstance(env, Simulator) else None
        self._samples_before = self._simulator.samples if self._simulator else 0
        self.env = simulated_env(env) if self._simulator else cloning.as_env(env)
        self.instance: Instance = cloning.core(self.env).instance
        """It holds the true probabilities, so a planner that samples must not read it."""
        _check_options(name, self.instance, registry.supported(name, settings) if supports is None else supports)
        self.remaining, self.used = self.instance.table.locate(state)
        self._defaults = Budget()
        self._watcher = _watcher.get(Watcher())
        self.policies = 0
        self.steps = 0
        """Samples taken by stepping an env rather than from the simulator."""
        self.trace: list[TracePoint] = []
        self.overrun_price: float | None = None

    def simulator(self, seed: int | None) -> tuple[Simulator, Problem]:
        """The generative model, and what is left of the problem as far as that tells."""
        self._simulator = self._simulator or Simulator(self.env)
        self._simulator.reseed(None if seed is None else int(seed))
        return self._simulator, Problem.at(self._simulator.ranges, self.remaining, self.used)

    def true_table(self) -> Table:
        """The instance's probabilities, refused unless they are known to be the env's."""
        instance, instead = self.instance, "Use a planner that samples, such as Bracket() or OpStoK()"
        if changes := cloning.changes(self.env):
            raise InputError(f"{self.name} reads the true model, which {changes[-1]} may have changed. {instead}")
        if instance.functions:
            name = quoted(instance.functions[0])
            raise InputError(f"{self.name} reads the true model, but item {name} is a function. {instead}")
        return instance.table

    def model(self) -> Model:
        """What is left of the problem, with its true probabilities."""
        return Model.at_state(self.true_table(), self.remaining, self.used)

    def set_defaults(self, defaults: Budget) -> None:
        """Limits that apply where the caller's budget has none."""
        self._defaults = defaults

    def limit(self, key: str) -> float:
        limits = (getattr(budget, key) for budget in (self.budget, self._defaults))
        return next((limit for limit in limits if limit is not None), math.inf)

    def hit(self, key: str) -> str:
        """The note for a search that the limit on `key` has ended."""
        whose = "the default" if getattr(self.budget, key) is None else "the"
        return f"Stopped at {whose} budget of {self.limit(key):,} {key}."

    @property
    def samples(self) -> int:
        return self.steps + (self._simulator.samples - self._samples_before if self._simulator else 0)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def samples_left(self) -> float:
        return self.limit("samples") - self.samples

    @property
    def policies_left(self) -> float:
        return self.limit("policies") - self.policies

    def halted(self) -> str:
        """Why the search must end now, for the clock or the user; empty if it need not."""
        if self._watcher.interrupted:
            return "Interrupted."
        return self.hit("seconds") if self.seconds >= self.limit("seconds") else ""

    def out_of_policies(self) -> str:
        """As `halted`, for a search that is about to evaluate another policy."""
        return self.halted() or (self.hit("policies") if self.policies_left < 1 else "")

    def record(self, lower: float | None, upper: float | None, estimate: float | None = None) -> None:
        numbers = (None if value is None else float(value) for value in (lower, upper, estimate))
        self.trace.append(TracePoint(self.samples, self.policies, *numbers))
        self._watcher.report(self.trace[-1])

    def certify(
        self, policy: Policy, lower: float, upper: float, tolerance: float, note: str = "", most: float = math.inf
    ) -> Plan:
        """Finish with bounds, as "certified" if they are within `tolerance` and else as "stopped".

        `most` is a bound that no sum went into, and so needs no widening.
        """
        # Under stakes a policy can lose, but the optimum can still stop at once.
        lower, upper = float(lower) if self.instance.table.stops else max(float(lower), 0.0), max(float(upper), 0.0)
        wide, narrow = (self._widened(lower, upper, share, most) for share in (ROUNDING, _LEAST_ROUNDING))
        if not wide[0] <= wide[1]:
            problem = self._problem()
            crossed = (
                f"The bounds crossed, at {lower:.6g} and {upper:.6g}, so one of them is wrong. "
                "Those given follow from the declared ranges alone."
            )
            ceiling = float(problem.psi(problem.capacity))
            return self.finish(policy, "stopped", *self._widened(problem.floor, ceiling, ROUNDING), crossed)
        for low, high in wide, narrow:
            if 0 <= high - low <= tolerance:
                return self.finish(policy, "certified", low, high, note)
        if upper - lower <= tolerance:
            note = note or "The tolerance is finer than the arithmetic can prove."
        return self.finish(policy, "stopped", *wide, note)

    def _problem(self) -> Problem:
        ranges = self._simulator.ranges if self._simulator else self.instance.table.ranges()
        return Problem.at(ranges, self.remaining, self.used)

    def _widened(self, lower: float, upper: float, share: float, most: float = math.inf) -> tuple[float, float]:
        """Costs cancel against rewards, so with stakes the error is a share of those, not only of the result."""
        table, margin = self.instance.table, 0.0
        if table.stops and upper > 0:
            gross = min(table.reward_high.sum(), table.reward_high.max() * table.longest_episode)
            margin = _CANCELLING * float(gross + table.stakes.rate * table.capacity)
        if 0 < upper < _SUBNORMAL_FROM:
            margin += _SUBNORMAL_ERROR
        low = lower - share * abs(lower) - margin
        return low if table.stops and lower else max(low, 0.0), min(upper * (1 + share) + margin, max(most, upper))

    def finish(
        self,
        policy: Policy,
        status: Status = "heuristic",
        lower: float | None = None,
        upper: float | None = None,
        note: str = "",
    ) -> Plan:
        self.record(lower, upper, self.trace[-1].estimate if self.trace else None)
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
