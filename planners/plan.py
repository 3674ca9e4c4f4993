"""What every planner takes and returns."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Literal, NamedTuple, Protocol, get_args, runtime_checkable

from planners.policies import Policy
from skp_env import Instance, State
from skp_env.base.errors import LARGEST_NUMBER, InputError, number, whole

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
        overrun_price: With `max_overrun`, the further cost of an overrun under which the policy was found.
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
    overrun_price: float | None = None

    @property
    def priced_instance(self) -> Instance:
        """The instance to plan again on from a later state: with `overrun_price` in place of `max_overrun`."""
        if self.instance.max_overrun is None:
            return self.instance
        cost = (self.instance.overrun_cost or 0) + (self.overrun_price or 0)
        return replace(self.instance, overrun_cost=min(cost, LARGEST_NUMBER), max_overrun=None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan to one file, which `planners.load` reads. A failure leaves an older file whole."""
        from planners.storage import archive

        if not isinstance(self.policy, Policy):
            raise InputError("a plan file holds only our own kinds of policy; save the model itself")
        facts: dict[str, Any] = {key.name: getattr(self, key.name) for key in fields(Plan)}
        facts["state"] = asdict(self.state)
        for key in fields(Plan):
            # Left out where it is not set, so that an older version of the file can hold the plan.
            if key.default is None and facts[key.name] is None:
                del facts[key.name]
        archive.write(path, facts.pop("instance"), facts.pop("policy"), facts)


def load(path: str | os.PathLike[str]) -> Plan:
    """Read a plan that `Plan.save` wrote. No code in the file is run."""
    from planners.storage import archive

    with archive.reading(path) as (instance, policy, facts):
        if facts["status"] not in get_args(Status):
            raise InputError("its status is unknown")
        for key in ("samples", "policies", "seconds", *(() if facts["status"] == "heuristic" else ("lower", "upper"))):
            number(facts[key], key, signed=key == "lower" and instance.table.stops)
        facts |= {"state": State(**facts["state"]), "trace": tuple(TracePoint(*point) for point in facts["trace"])}
        instance.table.locate(facts["state"])
        return Plan(policy=policy, instance=instance, **facts)


@runtime_checkable
class Planner(Protocol):
    """Anything that makes plans. It need not inherit from this."""

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Plan for an env, an Instance or a Simulator, from `state` or else from an empty knapsack."""
