"""What to do next, from a stored plan and what has happened so far."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.evaluation.tracing import on_plan
from planners.plan import Budget, Plan
from planners.policies import Policy
from skp_env import Instance, State
from skp_env.base.arrays import Array
from skp_env.problem.table import Table


class Passed(NamedTuple):
    """The best item that could start: its expected reward net of the stakes, and its chance to overrun.

    `priced` is that reward less the plan's own price for the risk, by which it keeps to max_overrun.
    """

    item: str
    reward: float
    risk: float
    priced: float


class Advice(NamedTuple):
    """The item to do, or None to stop; its chance of fitting, if known; and whether it took a new plan.

    `passed` is what a stop forgoes. It is None if nothing can start, or if the chances are not known.
    """

    item: str | None
    chance: float | None
    replanned: bool
    passed: Passed | None = None
    could_go_on: bool = True


def advise(plan: Plan, remaining: float, done: Iterable[str] = (), budget: Budget | None = None) -> Advice:
    """The plan's own choice while the user keeps to it, and otherwise that of a new plan from where they are.

    A plan with an item that is a function holds no model to plan on, so its own policy always answers.
    """
    instance, policy, state = plan.instance, plan.policy, State(remaining, done)
    roomier = state.remaining > instance.capacity * (1 + 1e-12) and not instance.functions
    if roomier:
        instance = replace(instance, capacity=state.remaining)
    table = instance.table
    ticks, used = table.locate(state)
    legal = np.flatnonzero(table.legal(ticks, used))
    if not len(legal):
        return Advice(None, None, False, could_go_on=False)

    best = _best_now(table, plan.overrun_price or 0, legal, ticks) if table.stops and not instance.functions else None
    replanned = not instance.functions and (roomier or not on_plan(plan, ticks, used))
    if replanned and best and best.priced <= 0:
        # No item's worth rises as the capacity shrinks, so no plan does better than to stop.
        return Advice(None, None, False, best)
    if replanned:
        policy = _planned_again(plan, instance, state, budget)
    item = policy.next_item(state.remaining, state.used)
    if item is None:
        return Advice(None, None, replanned, best)
    chance = table.chance_to_fit(table.index(item), ticks)
    return Advice(item, None if math.isnan(chance) else chance, replanned)


def _planned_again(plan: Plan, instance: Instance, state: State, budget: Budget | None) -> Policy:
    """max_overrun is a promise about the whole episode. Its price keeps it; a fresh limit at each step would not."""
    from planners.run import Run
    from planners.solving.known import default_policy

    return default_policy(Run("auto", {}, replace(plan, instance=instance).priced_instance, state, budget))


def _best_now(table: Table, price: float, items: Array, remaining: int) -> Passed:
    sizes, owner = table.spans(items), np.repeat(np.arange(len(items)), table.counts[items])
    risks = np.bincount(owner, table.probabilities[sizes] * (table.ticks[sizes] > remaining))
    rewards = table.expected_rewards(items, remaining)
    priced = rewards - price * risks
    best = int(priced.argmax())
    return Passed(table.names[items[best]], float(rewards[best]), float(risks[best]), float(priced[best]))
