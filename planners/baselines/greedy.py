"""The greedy rule."""

from dataclasses import dataclass
from typing import Any

from planners.evaluation.limit import limited_policy
from planners.plan import Budget, Plan
from planners.problem import greedy_policy as greedy_policy
from planners.run import Run
from skp_env import State


@dataclass(frozen=True, kw_only=True)
class Greedy:
    """A planner whose policy plays the legal item with the highest ratio of mean reward to mean size.

    Both means are as in an empty knapsack, where an overflow pays 0 and takes the whole capacity. Where overruns cost
    something, the reward is net of that cost, and it passes over an item whose expected net reward is not above 0 now.
    """

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Return the rule, which is the same from every state."""
        run = Run("greedy", {}, env, state, budget)
        return run.finish(limited_policy(run, run.true_table(), greedy_policy))
