"""What to do next, given a stored plan and what has happened so far.

A tick is the unit in which all of an instance's sizes are whole numbers. Under `max_overrun`, the price of an overrun
is the Lagrangian multiplier of that limit: an extra cost that makes the best policy keep to it.
"""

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

_SAME_CAPACITY = 1 + 1e-12
"""What is left may exceed the capacity by this factor, through rounding, and still count as that capacity."""


class PassedItem(NamedTuple):
    """The best item that could start where the advice is to stop.

    Attributes:
        item: Its name.
        reward: Its expected reward, net of what an overrun costs.
        risk: Its chance of overrunning.
        priced: `reward`, less `risk` times the extra price of an overrun by which the plan keeps to `max_overrun`.
    """

    item: str
    reward: float
    risk: float
    priced: float


class NextStep(NamedTuple):
    """The advice for one state.

    Attributes:
        item: The name of the item to do, or None to stop.
        chance: That item's chance of fitting, or None if it is not known.
        replanned: Whether the advice comes from a new plan.
        passed: What a stop forgoes. It is None if nothing can start, or if the chances are not known.
        could_go_on: Whether any item could start.
    """

    item: str | None
    chance: float | None = None
    replanned: bool = False
    passed: PassedItem | None = None
    could_go_on: bool = True


def advise(plan: Plan, remaining: float, done: Iterable[str] = (), budget: Budget | None = None) -> NextStep:
    """Return the plan's own choice while the user keeps to the plan, and otherwise that of a new plan.

    A plan with an item that is a function holds no model to plan on, so its own policy always answers.

    Args:
        plan: The stored plan.
        remaining: The capacity that is left, in the instance's units. It may be more than the plan began with.
        done: The names of the items that are done.
        budget: The limits on planning again.
    """
    state = State(remaining, done)
    instance = plan.instance
    has_model = not instance.functions
    has_more_room = has_model and state.remaining > instance.capacity * _SAME_CAPACITY
    if has_more_room:
        instance = replace(instance, capacity=state.remaining)
    table = instance.table
    ticks, used = table.locate(state)
    legal = np.flatnonzero(table.legal(ticks, used))
    if not len(legal):
        return NextStep(None, could_go_on=False)

    best = None
    if table.stops and has_model:
        best = _best_item_now(table, plan.overrun_price or 0, legal, ticks)

    policy = plan.policy
    off_plan = has_model and (has_more_room or not on_plan(plan, ticks, used))
    if off_plan:
        if best and best.priced <= 0:
            # No item's worth rises as the capacity shrinks, so no plan does better than to stop.
            return NextStep(None, passed=best)
        policy = _planned_again(plan, instance, state, budget)

    item = policy.next_item(state.remaining, state.used)
    if item is None:
        return NextStep(None, replanned=off_plan, passed=best)
    chance = table.chance_to_fit(table.index(item), ticks)
    return NextStep(item, chance=None if math.isnan(chance) else chance, replanned=off_plan)


def _planned_again(plan: Plan, instance: Instance, state: State, budget: Budget | None) -> Policy:
    """Plan from `state`, with the first plan's price of an overrun in place of its `max_overrun`.

    That limit is a promise about the whole episode. Its price keeps the promise, and a fresh limit at each step
    would not.
    """
    from planners.run import Run
    from planners.solving.known import default_policy

    priced_instance = replace(plan, instance=instance).priced_instance
    return default_policy(Run("auto", {}, priced_instance, state, budget))


def _best_item_now(table: Table, price: float, items: Array, remaining: int) -> PassedItem:
    """Return the one of `items` that earns most with `remaining` ticks left, if an overrun costs `price` more."""
    sizes = table.spans(items)
    owner = np.repeat(np.arange(len(items)), table.counts[items])
    risks = np.bincount(owner, table.probabilities[sizes] * (table.ticks[sizes] > remaining))
    rewards = table.expected_rewards(items, remaining)
    priced = rewards - price * risks
    best = int(priced.argmax())
    return PassedItem(
        item=table.names[items[best]], reward=float(rewards[best]), risk=float(risks[best]), priced=float(priced[best])
    )
