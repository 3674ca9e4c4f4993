"""The two units of a benchmark's work: one run of an agent, and finding one instance's reference.

An instance's reference is its optimum v*, or else an upper bound on that. A task runs in this process or is sent to
another. It returns a record, also when it fails.
"""

from __future__ import annotations

import copy
import json
import platform
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from typing import Any

from planners import registry
from planners.bench.agents import Agent
from planners.bench.fingerprint import registered
from planners.bench.instances import Playable, instance_of
from planners.bench.per_step import check_samples, score_per_step
from planners.bench.results.records import FALLBACK, TOO_RISKY, Reference, Result
from planners.bench.stopwatch import Stopwatch, without_compiling
from planners.evaluation import Evaluation, evaluate
from planners.plan import Budget, Plan, Planner
from planners.run import ROUNDING, Watcher, plain, watch
from skp_env import InputError, Instance, StochasticKnapsackEnv
from skp_env.base.errors import number, whole
from skp_env.simulation import cloning
from skp_env.simulation.meter import Meter

SCORING_SEED = 0
"""The seed of the scoring episodes. Only evaluation uses their stream, so no agent has trained on it."""

PROTOCOL = 1
"""This number is hashed into every row. Raise it when a change to the harness, scoring or `OwnModel` changes values."""

_REFERENCE_SAMPLES = 100_000
"""Bracket's budget for the upper bound of an instance whose items are functions. More samples tighten the bound."""

_WARM_UP_SAMPLES = 300
"""The budget of the throwaway plan that makes a planner import what it needs."""

_FALSE_ALARM = 1e-4
"""The probability that a simulated policy which keeps to max_overrun is said to break it."""

_LONGEST_ERROR = 1000
"""A row keeps this many characters of an error's message."""

_PACKAGES = "stochastic-knapsack", "numpy", "numba", "scipy", "gymnasium", "torch", "stable-baselines3", "sb3-contrib"


@cache
def versions() -> dict[str, str]:
    """Return the versions of Python, the platform and the installed packages that can change a result."""
    found = {"python": platform.python_version(), "platform": f"{platform.system()} {platform.machine()}"}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:_LONGEST_ERROR]


@cache
def _warm_up(name: str) -> None:
    """Make one small plan in each process, so that imports do not enter the seconds of a planner's first run."""
    registry.create(name).plan(StochasticKnapsackEnv(), budget=Budget(samples=_WARM_UP_SAMPLES))


@dataclass(frozen=True)
class AgentTask:
    """One run: an agent plans for an instance, and its policy is scored.

    Attributes:
        blank: The run's row before it has run. It holds the seed and the budget.
    """

    blank: Result
    instance: Playable
    agent: Agent

    def failed(self, error: BaseException) -> Result:
        """Return the row of a run that did not come back."""
        return replace(self.blank, error=_describe(error))

    def __call__(self) -> Result:
        """Do the run, and return its row."""
        fields: dict[str, Any] = {"versions": versions()}
        meter = Meter()
        try:
            # The run has its own watcher. Under the caller's, a plan cut short by Ctrl-C would count as finished.
            with without_compiling() as stopwatch, watch(Watcher(clock=stopwatch.seconds)):
                planner = self.agent.planner(self.blank.seed)
                fields["told"] = self.agent.knowledge(planner)
                for name in registered(planner)[:1]:
                    _warm_up(name)
                if self.blank.samples_per_step is None:
                    self._plan_once(planner, meter, stopwatch, fields)
                else:
                    self._plan_at_every_step(planner, meter, stopwatch, fields)
        except (Exception, SystemExit) as error:
            fields["error"] = _describe(error)
        if self.blank.samples_per_step is None and meter.count > fields.get("samples", 0):
            fields["samples"] = meter.count
        return replace(self.blank, **fields)

    def _metered_env(self, meter: Meter) -> cloning.Env:
        """Return a new env whose draws `meter` counts."""
        instance = instance_of(self.instance)
        watched = meter.watching(instance)
        if isinstance(self.instance, Instance):
            return StochasticKnapsackEnv(watched)
        # The memo makes the copy take the watched instance in place of its own.
        return copy.deepcopy(self.instance, {id(instance): watched})

    def _plan_once(self, planner: Planner, meter: Meter, stopwatch: Stopwatch, fields: dict[str, Any]) -> None:
        """Make one plan and score it. `fields` is filled step by step, so that a failed run keeps what is known."""
        env = self._metered_env(meter)
        start = stopwatch.read()
        plan = planner.plan(env, budget=Budget(samples=self.blank.budget))
        fields["seconds"], fields["cpu_seconds"] = (stopwatch.read() - start).round(6).tolist()
        fields.update(_plan_fields(plan))
        check_samples(meter.count, plan.samples, self.blank.budget)
        # A policy may go on drawing while it is scored.
        meter.limit = self.blank.budget
        fields.update(self._score_fields(evaluate(plan.policy, self.instance, seed=SCORING_SEED), plan))

    def _plan_at_every_step(self, planner: Planner, meter: Meter, stopwatch: Stopwatch, fields: dict[str, Any]) -> None:
        """Score the planner as an online agent. The row has no bounds, since no plan's bounds are about that agent."""
        score = score_per_step(
            planner,
            self._metered_env(meter),
            self.instance,
            samples=self.blank.budget,
            meter=meter,
            stopwatch=stopwatch,
            seed=SCORING_SEED,
        )
        fields.update(
            self._score_fields(score.evaluation, score.first_plan),
            status="heuristic",
            settings=_settings(score.first_plan),
            samples=score.largest_plan,
            samples_per_episode=round(score.samples, 1),
            seconds=round(score.seconds, 6),
            cpu_seconds=round(score.cpu_seconds, 6),
        )

    def _score_fields(self, score: Evaluation, plan: Plan | None) -> dict[str, Any]:
        note = ""
        if _too_risky(score, instance_of(self.instance).max_overrun):
            note = TOO_RISKY
        elif FALLBACK in str(getattr(plan, "note", "")).lower():
            note = FALLBACK
        return {"value": number(score.mean, "the value", signed=True), "margin": score.high - score.mean, "note": note}


def _too_risky(score: Evaluation, limit: float | None) -> bool:
    """Say whether a policy overruns more often than `limit`, by more than the noise of its episodes explains."""
    if limit is None or score.overflow <= limit * (1 + ROUNDING):
        return False
    if score.exact:
        return True
    from scipy.stats import binom

    overruns = round(score.overflow * score.episodes)
    return bool(binom.sf(overruns - 1, score.episodes, limit) < _FALSE_ALARM)


def _settings(plan: Plan | None) -> dict[str, Any]:
    """Return a plan's settings as strict JSON data, in which infinity and NaN are text."""
    text = json.dumps(plain(dict(getattr(plan, "settings", {}))))
    return dict(json.loads(text, parse_constant=str))


def _plan_fields(plan: Plan) -> dict[str, Any]:
    """Return what a row takes from a plan. A user's plan needs only `policy` and `samples`."""
    fields = {
        "samples": whole(plan.samples, "the plan's samples"),
        "status": str(getattr(plan, "status", "heuristic")),
        "settings": _settings(plan),
    }
    for key in "lower", "upper":
        bound = getattr(plan, key, None)
        if bound is not None:
            fields[key] = number(bound, key, signed=True)
    return fields


@dataclass(frozen=True)
class ReferenceTask:
    """The task of finding an instance's reference.

    Attributes:
        blank: The instance's record. It has a value already if the instance's suite stores one.
    """

    blank: Reference
    instance: Playable

    def failed(self, error: BaseException) -> Reference:
        """Return the record of a task that did not come back."""
        return replace(self.blank, value=None, error=_describe(error))

    def __call__(self) -> Reference:
        """Return the record with its value, or without one for an env whose model we do not know."""
        if self.blank.value is not None:
            return self.blank
        if not isinstance(self.instance, Instance):
            outermost = cloning.changes(self.instance)[-1]
            return replace(self.blank, method=f"{outermost} may make the env differ from its instance")
        try:
            with watch(Watcher()):
                plan, method = _solve(self.instance)
        except Exception as error:
            return self.failed(error)
        return replace(self.blank, value=plan.upper, exact=plan.status == "exact", method=method)


def _solve(instance: Instance) -> tuple[Plan, str]:
    """Return the plan with the tightest upper bound that we can find, and the name of its method."""
    if instance.functions:
        plan = registry.create("bracket").plan(instance, budget=Budget(samples=_REFERENCE_SAMPLES))
        return plan, f"Bracket on {plan.samples:,} samples, with 95% confidence"
    # Exact refuses an instance that is too large for it.
    with suppress(InputError):
        return registry.create("exact").plan(instance), "Exact"
    return registry.create("bracket", known_model=True).plan(instance), "Bracket on the true model"
