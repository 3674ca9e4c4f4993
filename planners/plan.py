"""What every planner takes and returns."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

from planners.policies import Policy
from skp_env import Instance, State
from skp_env.base.errors import number, whole

Status = Literal["exact", "certified", "stopped", "heuristic"]


@dataclass(frozen=True)
class Budget:
    """Limits on one call of `plan`. Samples and policies are never exceeded, and seconds by little."""

    samples: int | None = None
    policies: int | None = None
    seconds: float | None = None

    def __post_init__(self) -> None:
        for key, check in ("samples", whole), ("policies", whole), ("seconds", number):
            if getattr(self, key) is not None:
                object.__setattr__(self, key, check(getattr(self, key), f"the budget's {key}"))


class TracePoint(NamedTuple):
    """The search at one moment: its cost so far, its bounds, and its estimate of its best policy's value."""

    samples: int
    policies: int
    lower: float | None
    upper: float | None
    estimate: float | None


@dataclass(frozen=True, eq=False)
class Plan:
    """A policy and its certificate.

    With probability at least 1 − delta, lower ≤ value of policy ≤ v* ≤ upper, on the reward to come from `state`.

    Attributes:
        status: "exact"; "certified" if upper − lower is within the tolerance; "stopped" if the bounds hold
            but are wider; "heuristic" if there are none.
        samples: Simulator calls.
        policies: How many policies were bounded or evaluated.
        note: Why the planner stopped or how it solved the problem, in a sentence for the user.
    """

    policy: Policy = field(repr=False)
    status: Status
    lower: float | None
    upper: float | None
    samples: int
    policies: int
    seconds: float
    planner: str
    settings: Mapping[str, Any]
    instance: Instance = field(repr=False)
    state: State = field(repr=False)
    trace: tuple[TracePoint, ...] = field(default=(), repr=False)
    note: str = ""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan to one file, which `planners.load` reads. A failure leaves an older file whole."""
        from planners.storage.archive import save

        save(self, path)


@runtime_checkable
class Planner(Protocol):
    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Plan for an env, an Instance or a Simulator, from `state` or else from an empty knapsack."""
