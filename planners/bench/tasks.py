"""The units of work, which run in this process or are sent to another."""

from __future__ import annotations

import json
import platform
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from typing import Any

from planners import registry
from planners.bench.agents import Agent
from planners.bench.results.records import FALLBACK, TOO_RISKY, Reference, Result
from planners.evaluation import Evaluation, evaluate
from planners.plan import Budget, Plan
from planners.run import ROUNDING, Watcher, plain, watch
from skp_env import InputError, Instance, StochasticKnapsackEnv
from skp_env.base.errors import number, whole
from skp_env.simulation.meter import Meter

SCORING_SEED = 0
"""Of a stream that only evaluation uses, so that no agent has trained on it, whatever its own seed."""

PROTOCOL = 1
"""Hashed into every row. Raise it when a change to the harness, to scoring or to `OwnModel` changes values."""

_REFERENCE_SAMPLES = 100_000
_BY_CHANCE = 1e-4
"""The probability that a simulated policy which keeps to max_overrun is said not to."""

_PACKAGES = "stochastic-knapsack", "numpy", "numba", "scipy", "gymnasium", "torch", "stable-baselines3", "sb3-contrib"


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "platform": f"{platform.system()} {platform.machine()}"}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:1000]


@cache
def _warm_up(name: str) -> None:
    """Load and compile once in each process, so that the first run's seconds are like the others'."""
    registry.create(name).plan(StochasticKnapsackEnv(), budget=Budget(samples=300))


@dataclass(frozen=True)
class Attempt:
    """One agent on one instance, with the budget and the seed of `blank`."""

    blank: Result
    instance: Instance
    agent: Agent

    def failed(self, error: BaseException) -> Result:
        return replace(self.blank, error=_describe(error))

    def __call__(self) -> Result:
        result, meter = replace(self.blank, versions=versions()), Meter()
        try:
            # A watcher of its own, as a plan that the caller's had cut short would count as finished.
            with watch(Watcher()):
                if isinstance(self.agent.source, str):
                    _warm_up(self.agent.source)
                planner = self.agent.planner(result.seed)
                result = replace(result, told=self.agent.knowledge(planner))
                env = StochasticKnapsackEnv(meter.watching(self.instance))
                clock, processor = time.perf_counter(), time.process_time()
                plan = planner.plan(env, budget=Budget(samples=result.budget))
                seconds, cpu_seconds = time.perf_counter() - clock, time.process_time() - processor
            result = replace(result, seconds=round(seconds, 6), cpu_seconds=round(cpu_seconds, 6), **_facts(plan))
            _check_cost(meter.count, plan.samples, result.budget)
            # A policy may go on drawing while it is scored.
            meter.limit = result.budget
            score = evaluate(plan.policy, self.instance, seed=SCORING_SEED)
            value, note = number(score.mean, "the value", signed=True), _note(plan, score, self.instance)
            result = replace(result, value=value, margin=score.high - score.mean, note=note)
        except (Exception, SystemExit) as error:
            result = replace(result, error=_describe(error))
        return replace(result, samples=meter.count) if meter.count > (result.samples or 0) else result


def _check_cost(counted: int, reported: int, budget: int) -> None:
    """The report counts too, since a model that was trained beforehand draws nothing here."""
    if max(counted, reported) > budget:
        claim = f", though it reports {reported:,}" if reported < counted else ""
        raise InputError(f"it took {max(counted, reported):,} samples, over the budget of {budget:,}{claim}")


def _note(plan: Plan, score: Evaluation, instance: Instance) -> str:
    if _too_risky(score, instance.max_overrun):
        return TOO_RISKY
    return FALLBACK if FALLBACK in str(getattr(plan, "note", "")).lower() else ""


def _too_risky(score: Evaluation, limit: float | None) -> bool:
    if limit is None or score.overflow <= limit * (1 + ROUNDING):
        return False
    from scipy.stats import binom

    return score.exact or binom.sf(round(score.overflow * score.episodes) - 1, score.episodes, limit) < _BY_CHANCE


def _facts(plan: Plan) -> dict[str, Any]:
    """Of a user's plan, only `policy` and `samples` are required."""
    bounds = {key: getattr(plan, key, None) for key in ("lower", "upper")}
    settings = json.dumps(plain(dict(getattr(plan, "settings", {}))))
    return {
        "samples": whole(plan.samples, "the plan's samples"),
        "status": str(getattr(plan, "status", "heuristic")),
        "settings": json.loads(settings, parse_constant=str),
        **{key: None if bound is None else number(bound, key, signed=True) for key, bound in bounds.items()},
    }


@dataclass(frozen=True)
class Yardstick:
    """Finds an instance's reference line."""

    blank: Reference
    instance: Instance

    def failed(self, error: BaseException) -> Reference:
        return replace(self.blank, error=_describe(error))

    def __call__(self) -> Reference:
        try:
            with watch(Watcher()):
                plan, method = self._solve()
        except Exception as error:
            return self.failed(error)
        return replace(self.blank, value=plan.upper, exact=plan.status == "exact", method=method)

    def _solve(self) -> tuple[Plan, str]:
        if self.instance.functions:
            plan = registry.create("bracket").plan(self.instance, budget=Budget(samples=_REFERENCE_SAMPLES))
            return plan, f"Bracket on {plan.samples:,} samples, with 95% confidence"
        with suppress(InputError):
            return registry.create("exact").plan(self.instance), "Exact"
        return registry.create("bracket", known_model=True).plan(self.instance), "Bracket on the true model"
