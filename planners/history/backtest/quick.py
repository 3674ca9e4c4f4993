"""The default planner of a backtest, which needs hundreds of plans and no upper bound."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from planners import solving
from planners.plan import Budget, Plan
from planners.problem import Model
from planners.run import Run
from skp_env import State
from skp_env.base.errors import NothingFits
from skp_env.problem.instance import OPTIONS

_INEXACT = "Not solved exactly."


@dataclass(frozen=True)
class Quick:
    """A planner that solves the true model with the effort `QUICK`. The same instance always gets the same plan."""

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Return a plan, which has a note if it was not solved exactly."""
        run = Run("backtest", {}, env, state, budget, supports=set(OPTIONS))
        model = run.model()
        if not model.count:
            return run.finish(model.in_order())
        if run.instance.max_overrun is not None:
            return _plan_within_limit(run, model, state, run.instance.max_overrun)
        solved = solving.solve(model, solving.QUICK, run.halted)
        if solved.exact:
            return run.finish(solved.policy, "exact", solved.upper, solved.upper)
        return run.finish(solved.policy, note=_INEXACT)


def _plan_within_limit(run: Run, model: Model, state: State | None, max_overrun: float) -> Plan:
    """Plan under max_overrun. Where that would be slow on the true sizes, they are rounded up first."""
    table = run.true_table()
    is_rounded = False
    ticks = solving.quick_resolution(model)
    if ticks is not None:
        with suppress(NothingFits):
            table = replace(run.instance, resolution=ticks / table.per_unit).table
            is_rounded = True

    remaining, used = table.locate(state)
    solved = solving.solve_within_limit(table, remaining, used, max_overrun, solving.QUICK, run.halted)
    run.overrun_price = solved.found.price
    is_exact = solved.exact and not is_rounded
    return run.finish(solved.found.policy, note="" if is_exact else _INEXACT)
