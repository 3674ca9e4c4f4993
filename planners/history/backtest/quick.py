"""The planner of a backtest, which needs hundreds of plans and no upper bound."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from planners import registry
from planners.evaluation.limit import Priced, within_limit
from planners.evaluation.risk import without_fallback
from planners.exact import solver
from planners.exact.solution import Cost
from planners.halting import Halt, Halted
from planners.plan import Budget, Plan
from planners.policies import Policy
from planners.problem import Model
from planners.run import Run
from planners.solving import fluid, grids
from planners.solving.bounds import QUICK, Bounds
from planners.solving.classes import Chains, Window
from skp_env import State
from skp_env.base.errors import NothingFits
from skp_env.problem.table import Table

_AT_A_PRICE = Cost(bytes=1e8, work=3e7, grains=1e5)
"""For one table under `max_overrun`, where a plan takes about a dozen, and a forward pass through each."""

_GRAINS, _GRAINS_AT_A_PRICE = 150, 25
"""For each item that fits. Fewer leave room for a richer class of policies, and round the sizes more."""

_MOST_WIDTH = 8
"""Of a window, and the most chains. Each one more doubles the time, and by here gains about 0.1%."""

_FEW_ITEMS = 64
"""Under `max_overrun`, shorter lists get a grid and the richer classes. Longer ones are played or passed in turn."""


@dataclass(frozen=True)
class Quick:
    """Exact where that takes a moment, and else the best of a few small tables of the kinds that `auto` tries.

    Its limits are on work and not on time, so its plans repeat exactly.
    """

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """The plan has a note if it was not solved exactly."""
        run = Run("backtest", {}, env, state, budget, supports=registry.OPTIONS)
        model, limit = run.model(), run.instance.max_overrun
        if not model.count:
            return run.finish(model.in_order())
        if limit is not None:
            policy, exact = _limited(run, model, state, limit)
        else:
            bounds = _search(model, QUICK, _factor(model, _GRAINS), run.halted)
            if bounds.exact:
                return run.finish(bounds.lower.policy, "exact", bounds.upper, bounds.upper)
            policy, exact = bounds.lower.policy, False
        return run.finish(policy, note="" if exact else "Not solved exactly.")


def _limited(run: Run, model: Model, state: State | None, limit: float) -> tuple[Policy, bool]:
    """The policy, and whether every price was solved exactly.

    The risk of a richer class is quick to compute only on few grains, so the sizes are rounded up first.
    """
    table, few, exact = run.true_table(), model.count < _FEW_ITEMS, True
    if few and not solver.solve(model, bool, _AT_A_PRICE):
        step = model.step * _factor(model, _GRAINS_AT_A_PRICE) / table.per_unit
        with suppress(NothingFits):
            table, exact = replace(run.instance, resolution=step).table, False
    start = table.locate(state)

    def solve(priced: Table) -> Priced:
        nonlocal exact
        model = Model.at_state(priced, *start)
        if not model.count:
            return Priced(model.in_order())
        bounds = _search(model, _AT_A_PRICE, 1 if few else None, run.halted)
        exact = exact and bool(bounds.exact)
        return Priced(bounds.lower.policy if bounds.exact else without_fallback(bounds.lower.policy))

    found = within_limit(table, *start, limit, solve, run.halted, optimises=True)
    run.overrun_price = found.price
    return found.policy, exact


def _factor(model: Model, grains_per_item: int) -> int:
    most = grains_per_item * max(fluid.filling(model), 8)
    return grids.factor(model, lambda factor: model.capacity // factor <= most)


def _search(model: Model, effort: Cost, factor: int | None, halted: Halted) -> Bounds:
    """With a `factor`, it also tries the widest window and the most chains that the effort allows on that grid."""
    bounds = Bounds(model, effort, halted)
    with suppress(Halt):
        if bounds.solve_exactly():
            return bounds
        bounds.try_recipe(bounds.first_window())
        if factor is None:
            return bounds
        length = min(fluid.filling(model, 3) + 10, model.count)
        for kind in Window, Chains:
            members = (kind(width, length) for width in range(min(length, _MOST_WIDTH), 1, -1))
            if largest := next((each for each in members if each.cost(model, factor).within(effort)), None):
                bounds.try_recipe((largest, factor))
    return bounds
