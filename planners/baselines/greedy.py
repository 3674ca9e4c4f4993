"""The greedy rule."""

from dataclasses import dataclass
from typing import Any

from planners.plan import Budget, Plan
from planners.policies import Policy
from planners.problem import Model
from planners.run import Run
from skp_env import State
from skp_env.problem.table import Table


def greedy_policy(table: Table) -> Policy:
    model = Model.at_state(table, *table.locate(None))
    return Policy(model.ranges, model.items[model.by_ratio(table.capacity / model.step)])


@dataclass(frozen=True, kw_only=True)
class Greedy:
    """Plays the legal item with the highest ratio of mean reward to mean size.

    Both means are as in an empty knapsack, where an overflow pays 0 and takes the whole capacity.
    """

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        run = Run("greedy", {}, env, state, budget)
        return run.finish(greedy_policy(run.true_table()))
