"""The exact optimum, by dynamic programming on the true model."""

import math
from dataclasses import dataclass
from typing import Any

from planners.exact import solver
from planners.exact.solution import Cost, Halt, ratio_policy
from planners.plan import Budget, Plan
from planners.run import Run, settings_of
from skp_env import InputError, State
from skp_env.base.errors import positive

__all__ = ["Exact"]

_WORK_PER_GB = 3e11


@dataclass(frozen=True, kw_only=True)
class Exact:
    """Finds v* and an optimal policy, or refuses at once an instance that is too large.

    Args:
        max_gb: The most memory to use. The limit on work, about a minute for each GB, grows with it.
    """

    max_gb: float = 1.8

    def __post_init__(self) -> None:
        positive(self.max_gb, "max_gb")

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """The optimum from `state`, or else from an empty knapsack."""
        run = Run("exact", settings_of(self), env, state, budget)
        model = run.model()
        limit = Cost(self.max_gb * 1e9, self.max_gb * _WORK_PER_GB, math.inf)
        try:
            found = solver.solve(model, run.halted, limit)
        except Halt:
            policy = ratio_policy(model)
            return run.certify(policy, 0, min(model.psi(model.capacity), model.mean_rewards.sum()), 0, run.halted())
        if found is None:
            raise InputError(
                f"solving {model.count:,} items over {model.capacity:,} ticks exactly needs "
                f"{solver.describe(solver.least_cost(model))}; the limit is {solver.describe(limit)}. "
                "Use Bracket(known_model=True), or `--planner auto`, which give bounds at any size"
            )
        (value, policy), path = found
        return run.finish(policy, "exact", value, value, f"Solved exactly: {path}.")
