"""The greedy rule."""

from dataclasses import dataclass
from typing import Any

from planners.plan import Budget, Plan
from planners.problem import greedy_policy as greedy_policy
from planners.run import Run
from skp_env import State


@dataclass(frozen=True, kw_only=True)
class Greedy:
    """Plays the legal item with the highest ratio of mean reward to mean size.

    Both means are as in an empty knapsack, where an overflow pays 0 and takes the whole capacity.
    """

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """The rule, which is the same from every state."""
        run = Run("greedy", {}, env, state, budget)
        return run.finish(greedy_policy(run.true_table()))
