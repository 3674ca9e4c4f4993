"""What every planner takes and returns: a Budget goes in, and a Plan comes out."""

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
    """The limits on one call of `plan`. A limit of None leaves the planner's default in force.

    Attributes:
        samples: The most draws from the simulator. It is never exceeded.
        policies: The most policies to bound or evaluate. It is never exceeded.
        seconds: The most time. A planner may run over it by a little.
    """

    samples: int | None = None
    policies: int | None = None
    seconds: float | None = None

    def __post_init__(self) -> None:
        for key in ("samples", "policies", "seconds"):
            limit = getattr(self, key)
            if limit is not None:
                what = f"the budget's {key}"
                object.__setattr__(self, key, number(limit, what) if key == "seconds" else whole(limit, what))


class TracePoint(NamedTuple):
    """A search at one moment: its cost so far, its bounds, and its estimate of its best policy's value."""

    samples: int
    policies: int
    lower: float | None
    upper: float | None
    estimate: float | None


@dataclass(frozen=True, eq=False)
class Plan:
    """A policy, and what its planner has proved about it.

    With probability at least 1 − delta, lower ≤ the policy's value ≤ v* ≤ upper. Here v* is the value of the best
    policy, and a value is the expected reward that is still to come from `state`.

    Attributes:
        policy: What to do in each state. Ask it with `next_item` or `predict`.
        status: "exact" if the policy is optimal; "certified" if upper − lower is within the tolerance; "stopped" if
            the bounds hold but are wider; "heuristic" if there are none.
        lower: The lower bound on the policy's value, or None.
        upper: The upper bound on v*, or None.
        samples: The number of draws from the simulator.
        policies: The number of policies that were bounded or evaluated.
        seconds: The time that planning took.
        planner: The planner's name.
        settings: The planner's arguments, as JSON data.
        instance: The instance that was planned for.
        state: The state that was planned from.
        trace: The bounds as they were during the search.
        note: A sentence for the user on why the planner stopped, or on how it solved the problem.
        overrun_price: Under `max_overrun`, the extra cost of an overrun at which the policy was found. It is the
            Lagrangian multiplier of that chance constraint.

    Example:
        >>> import planners, skp_env
        >>> plan = planners.Exact().plan(skp_env.load("paper"))
        >>> plan.status, round(plan.lower, 3)
        ('exact', 4.425)
        >>> plan.policy.next_item(remaining=4, used=["red"])
        'yellow'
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
    def bounds_hold_beyond_log(self) -> bool:
        """Whether the bounds are for the distribution that a log's rows came from, and not for the rows themselves.

        That is so for the plans of `planners.certify`, also after they are saved and loaded as plain Plans.
        """
        return self.planner == "certify"

    @property
    def priced_instance(self) -> Instance:
        """The instance on which to plan again from a later state. `overrun_price` takes the place of `max_overrun`."""
        if self.instance.max_overrun is None:
            return self.instance
        cost = (self.instance.overrun_cost or 0) + (self.overrun_price or 0)
        return replace(self.instance, overrun_cost=min(cost, LARGEST_NUMBER), max_overrun=None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan to one file, which `planners.load` reads. A failure leaves an older file whole."""
        from planners.storage import archive

        if not isinstance(self.policy, Policy):
            raise InputError("a plan file holds only our own kinds of policy; save the model itself")
        facts = {key.name: getattr(self, key.name) for key in fields(Plan) if key.name not in ("instance", "policy")}
        facts["state"] = asdict(self.state)
        if self.overrun_price is None:
            # Without this key, the first version of the file format can hold the plan.
            del facts["overrun_price"]
        archive.write(path, self.instance, self.policy, facts)


def load(path: str | os.PathLike[str]) -> Plan:
    """Read a plan that `Plan.save` wrote. No code in the file is run."""
    from planners.storage import archive

    with archive.reading(path) as (instance, policy, facts):
        if facts["status"] not in get_args(Status):
            raise InputError("its status is unknown")
        for key in ("samples", "policies", "seconds"):
            number(facts[key], key)
        if facts["status"] != "heuristic":
            number(facts["lower"], "lower", signed=instance.table.stops)
            number(facts["upper"], "upper")
        facts["trace"] = tuple(TracePoint(*point) for point in facts["trace"])
        facts["state"] = State(**facts["state"])
        # This refuses a state that the instance cannot be in.
        instance.table.locate(facts["state"])
        return Plan(policy=policy, instance=instance, **facts)


@runtime_checkable
class Planner(Protocol):
    """A planner is any object with this `plan` method. It need not inherit from this class."""

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Plan for an env, an Instance or a Simulator, from `state` or else from an empty knapsack."""
