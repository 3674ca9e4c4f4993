"""The exact optimum, by dynamic programming on the true model."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from planners.evaluation.limit import Priced, finish, within_limit
from planners.exact import solver
from planners.exact.solution import Cost, Solution, ratio_policy
from planners.halting import Halt
from planners.plan import Budget, Plan
from planners.problem import Model
from planners.run import Run, settings_of
from skp_env import InputError, State
from skp_env.base.errors import positive
from skp_env.problem.table import Table

__all__ = ["Exact"]

_WORK_PER_GB = 3e11

_PRICES, _RISK_WORK = 40, 1e10
"""With `max_overrun`: more prices than the search is known to need, and work enough for any policy that it finds."""


@dataclass(frozen=True, kw_only=True)
class Exact:
    """Finds v* and an optimal policy, or refuses at once an instance that is too large.

    With `max_overrun` it solves at several prices, and a gap may remain: the status is then "stopped".

    Args:
        max_gb: The most memory to use. The limit on work, about a minute for each GB, grows with it.
    """

    max_gb: float = 1.8

    def __post_init__(self) -> None:
        positive(self.max_gb, "max_gb")

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """The optimum from `state`, or else from an empty knapsack."""
        run = Run("exact", settings_of(self), env, state, budget)
        limit = run.instance.max_overrun
        if limit is not None:
            solve = partial(self._priced, run)
            options: dict[str, Any] = {"steps": _PRICES, "gap": 0, "work": _RISK_WORK, "optimises": True}
            found = within_limit(run.true_table(), run.remaining, run.used, limit, solve, run.halted, **options)
            return finish(run, found, 0, run.halted())
        model = run.model()
        try:
            (value, policy), path = self._solve(run, model)
        except Halt:
            return run.certify(ratio_policy(model), 0, _ceiling(model), 0, run.halted())
        return run.finish(policy, "exact", value, value, f"Solved exactly: {path}.")

    def _solve(self, run: Run, model: Model) -> tuple[Solution, str]:
        limit = Cost(self.max_gb * 1e9, self.max_gb * _WORK_PER_GB, math.inf)
        found = solver.solve(model, run.halted, limit)
        if found is None:
            raise InputError(
                f"solving {model.count:,} items over {model.capacity:,} ticks exactly needs "
                f"{solver.describe(solver.least_cost(model))}; the limit is {solver.describe(limit)}. "
                "Use Bracket(known_model=True), or `--planner auto`, which give bounds at any size"
            )
        return found

    def _priced(self, run: Run, table: Table) -> Priced:
        model = Model.at_state(table, run.remaining, run.used)
        try:
            value, policy = self._solve(run, model)[0]
        except Halt:
            return Priced(ratio_policy(model), 0.0, _ceiling(model))
        return Priced(policy, value, value)


def _ceiling(model: Model) -> float:
    return float(min(model.psi(model.capacity), model.mean_rewards.sum()))
