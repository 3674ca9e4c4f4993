"""What to do next, from a stored plan and what has happened so far."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.evaluation.forward import Layer, advance, first_layer, thinned
from planners.plan import Plan
from planners.policies import NONE, LookupPolicy
from skp_env import State
from skp_env.base.arrays import Array

_FLAGS_PER_LAYER = 20_000
_STATES_PER_SET = 64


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


def on_plan(plan: Plan, remaining: int, used: Array) -> bool:
    """Whether the policy itself can come to this state, or between two states with the same items used.

    It follows only some of the ways there, so it may wrongly say no, which costs the time to plan again.
    """
    policy, table = plan.policy, plan.instance.table
    start, start_used = table.locate(plan.state)
    if remaining > start or (start_used & ~used).any():
        return False
    if policy.is_optimal_at(remaining, used):
        return True
    layer, listed = first_layer(start, start_used), isinstance(policy, LookupPolicy)
    rank = np.argsort(policy.order)
    for _ in range(int(used.sum() - start_used.sum())):
        items = policy.choose(layer.remaining, layer.sets[layer.which])
        layer = advance(table, layer, np.where(used[items], items, NONE))[0]
        if not len(layer.which):
            return False
        # A list of states says nothing of those in between, so none of them may be lost.
        if not listed:
            layer = thinned(_least_skipping(layer, rank), _STATES_PER_SET)
    return bool(remaining in layer.remaining if listed else layer.remaining.min() <= remaining <= layer.remaining.max())


def _least_skipping(layer: Layer, rank: Array) -> Layer:
    """The sets with the best-ranked items. Another has passed over an item that it would have to come back for."""
    live = np.unique(layer.which)
    best = live[np.argsort(layer.sets[live] @ rank)[: max(_FLAGS_PER_LAYER // len(rank), 4)]]
    keep = np.isin(layer.which, best)
    return Layer(layer.sets, layer.which[keep], layer.remaining[keep], layer.chance[keep])
