"""The planner `Exact`.

Under `max_overrun`, the price of an overrun is the Lagrangian multiplier of that limit: an extra cost that makes the
best policy keep to it.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from planners.evaluation.limit import Priced, finish, within_limit
from planners.exact import solver
from planners.exact.solution import Cost, Solution
from planners.halting import Halt
from planners.plan import Budget, Plan
from planners.problem import Model
from planners.run import Run, settings_of
from skp_env import InputError, State
from skp_env.base.errors import positive
from skp_env.problem.table import Table

_WORK_PER_GB = 3e11
"""The operations that are allowed for each GB of `max_gb`. They take about a minute."""

_MOST_PRICES = 40
"""Under `max_overrun`, at most this many prices of an overrun are tried. No search is known to need them all."""

_RISK_WORK = 1e10
"""The operations allowed for computing a policy's chance of overrunning, which is enough for any that is found."""


@dataclass(frozen=True, kw_only=True)
class Exact:
    """A planner that finds v* and an optimal policy, or refuses at once an instance that is too large.

    With `max_overrun` it solves at several prices, and a gap may remain: the status is then "stopped".

    Args:
        max_gb: The most memory to use. The limit on work, about a minute for each GB, grows with it.
    """

    max_gb: float = 1.8

    def __post_init__(self) -> None:
        positive(self.max_gb, "max_gb")

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Return an optimal plan from `state`, or else from an empty knapsack."""
        run = Run("exact", settings_of(self), env, state, budget)
        limit = run.instance.max_overrun
        if limit is not None:
            found = within_limit(
                run.true_table(),
                run.remaining,
                run.used,
                limit,
                partial(self._solve_at_a_price, run),
                run.halted,
                steps=_MOST_PRICES,
                gap=0,
                work=_RISK_WORK,
                optimises=True,
            )
            return finish(run, found, 0, run.halted())
        model = run.model()
        try:
            solution, path = self._solve(run, model)
        except Halt:
            return run.certify(model.in_order(), 0, _quick_upper_bound(model), 0, run.halted())
        return run.finish(solution.policy, "exact", solution.value, solution.value, f"Solved exactly: {path}.")

    def _solve(self, run: Run, model: Model) -> tuple[Solution, str]:
        """Return the optimum and the name of the path that found it, or refuse the model as too large."""
        limit = Cost(bytes=self.max_gb * 1e9, work=self.max_gb * _WORK_PER_GB, grains=math.inf)
        found = solver.solve(model, run.halted, limit)
        if found is None:
            raise InputError(
                f"solving {model.count:,} items over {model.capacity:,} ticks exactly needs "
                f"{solver.describe(solver.least_cost(model))}; the limit is {solver.describe(limit)}. "
                "Use Bracket(known_model=True), or `--planner auto`, which give bounds at any size"
            )
        return found

    def _solve_at_a_price(self, run: Run, table: Table) -> Priced:
        """Solve a table whose cost of an overrun includes a price."""
        model = Model.at_state(table, run.remaining, run.used)
        try:
            value, policy = self._solve(run, model)[0]
        except Halt:
            return Priced(model.in_order(), 0.0, _quick_upper_bound(model))
        return Priced(policy, value, value)


def _quick_upper_bound(model: Model) -> float:
    """Return a bound on the optimum that takes no time, for a run that was halted."""
    return float(min(model.psi(model.capacity), model.mean_rewards.sum()))
