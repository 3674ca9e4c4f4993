"""The rule that plays the items in one order, which is chosen in advance."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from planners.evaluation.limit import limited_policy
from planners.ordering.search import good_order
from planners.plan import Budget, Plan
from planners.policies import Policy
from planners.problem import Model
from planners.run import Run
from skp_env import State
from skp_env.problem.table import Table


@dataclass(frozen=True, kw_only=True)
class FixedOrder:
    """Plays the items in the order of `skp order`, and passes over an item that may not start or does not pay.

    It is told the true model. An item does not pay if its expected reward, net of what an overrun costs, is not
    above 0 with the capacity that is left. Under `max_overrun` it adds a price to an overrun, as the greedy rules
    do, and chooses both the order and what to pass over at that price.

    >>> import planners, skp_env
    >>> instance = skp_env.load("heavy-14")
    >>> policy = FixedOrder().plan(instance).policy
    >>> planners.evaluate(policy, instance).mean > 0.9 * planners.Exact().plan(instance).lower
    True
    """

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Search for the order from `state`, or else from an empty knapsack."""
        run = Run("fixed-order", {}, env, state, budget)
        policy = limited_policy(run, run.true_table(), partial(_ordered_policy, run))
        return run.finish(policy, note=run.halted())


def _ordered_policy(run: Run, table: Table) -> Policy:
    """Return the policy for one table, which under `max_overrun` has a price in it."""
    model = Model.at_state(table, run.remaining, run.used)
    if not model.count:
        return model.in_order(np.zeros(0, np.int64))
    return model.in_order(good_order(model.without_cutoffs(), 1.0, run.halted))
