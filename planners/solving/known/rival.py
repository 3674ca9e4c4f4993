"""Never below greedy: the search's policy must beat that rule, by proof or else by measurement."""

from functools import cache

import numpy as np

from planners.evaluation import default_episodes
from planners.evaluation.actor import Actor
from planners.evaluation.forward import WORK, exact_value
from planners.evaluation.orders import order_lower_bound
from planners.evaluation.rollouts import simulate_all
from planners.exact.solution import Solution
from planners.policies import Policy
from planners.run import Run
from planners.solving.bounds import Bounds
from planners.solving.classes import Window
from skp_env.base.arrays import Array

_MOST_SIZES = 1_000_000
"""With more, a convolution along the order would be too coarse to beat the bound from moments."""


def best_of(bounds: Bounds, greedy: Policy, order: Array, run: Run) -> Solution:
    """The policy of `bounds`, or else `greedy`, whose `order` of the model's items is given.

    The lower bound is the policy's exact value where that is quick to find.
    """
    table, model, (value, policy) = run.instance.table, bounds.model, bounds.lower

    @cache
    def exact(each: Policy) -> float | None:
        found = exact_value(Actor(each, table), table, run.remaining, run.used, WORK / 3, run.halted)
        return found and found.value

    def beats_greedy() -> bool:
        # Greedy is one of the policies in a window that holds every item, in its order, on the true ticks.
        if bounds.has_tried((Window(1, model.count, tuple(order.tolist())), 1)) or run.halted():
            return True
        if type(policy) is Policy and np.array_equal(policy.order[: model.count], model.items[order]):
            return True
        ours, theirs = exact(policy), exact(greedy)
        return ours >= theirs if ours is not None and theirs is not None else _leads(policy, greedy, run)

    if not beats_greedy():
        value, policy = bounds.moments.earned(order), greedy
        if len(model.sizes) <= _MOST_SIZES and not run.halted():
            value = max(value, order_lower_bound(model, order[: 2 * bounds.moments.reach(order, 1e-9) + 50]))
    return Solution(max(value, exact(policy) or value), policy)


def _leads(policy: Policy, rival: Policy, run: Run) -> bool:
    """By two standard errors, on common draws. If the run is halted first, the policy keeps its place."""
    instance, table = run.instance, run.instance.table
    actors, state = [Actor(each, table) for each in (policy, rival)], table.state(run.remaining, run.used)
    first, second = simulate_all(actors, instance, state, default_episodes(instance), 1, run.halted)
    lead = (first.totals - second.totals) / (np.abs(first.totals).max() or 1)
    return bool(run.halted() or lead.mean() >= 2 * lead.std() / np.sqrt(len(lead)))
