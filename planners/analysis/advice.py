"""What to do next, from a stored plan and what has happened so far."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.analysis.tracing import on_plan
from planners.plan import Plan
from planners.policies import NONE
from skp_env import State


class Advice(NamedTuple):
    """The item to do, or None to stop; its chance of fitting, if known; and whether it took a new plan."""

    item: str | None
    chance: float | None
    replanned: bool


def advise(plan: Plan, remaining: float, done: Iterable[str] = ()) -> Advice:
    """The plan's own choice while the user keeps to it, and otherwise that of a new plan from where they are.

    A plan with an item that is a function holds no model to plan on, so its own policy always answers.
    """
    instance, policy, state = plan.instance, plan.policy, State(remaining, done)
    roomier = state.remaining > instance.capacity * (1 + 1e-12) and not instance.functions
    if roomier:
        instance = replace(instance, capacity=state.remaining)
    table = instance.table
    ticks, used = table.locate(state)
    open_choice = bool(table.legal(ticks, used).any()) and not instance.functions
    replanned = open_choice and (roomier or not on_plan(plan, ticks, used))
    if replanned:
        from planners.bracket import Auto

        policy = Auto().plan(instance, state).policy
    item = int(policy.choose(np.array([ticks]), used[None])[0]) if replanned or not roomier else NONE
    if item == NONE:
        return Advice(None, None, replanned)
    chance = table.chance_to_fit(item, ticks)
    return Advice(table.names[item], None if math.isnan(chance) else chance, replanned)
