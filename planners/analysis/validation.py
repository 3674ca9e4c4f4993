"""What a plan's bounds leave out: that a log is only a sample, and that sizes were rounded."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from planners.analysis.estimates import episodes_for
from planners.analysis.folds import Folds
from planners.bracket.solving.bounds import FULL, QUICK, Bounds
from planners.evaluation.actor import Actor
from planners.evaluation.draws import generator
from planners.evaluation.forward import WORK, exact_value
from planners.evaluation.kernels import draw_together
from planners.evaluation.limit import priced
from planners.evaluation.rollouts import play
from planners.exact.solution import Halt, Halted, heed
from planners.plan import Plan
from planners.policies import Policy
from planners.problem import Model
from planners.run import ROUNDING
from skp_env.base.arrays import Array
from skp_env.problem.table import Table

_SMALL_LOG = 20_000
"""Rows, below which the split is repeated, since one split of few rows says little."""

_CLOSE_ENOUGH = 0.01
"""The gap at which the search for the folds' kind of policy ends. What it misses is added back."""


class Validated(NamedTuple):
    """What a plan can be expected to earn on rows that it has not seen, and its chance to overrun there."""

    value: float
    overflow: float


def unrounded_upper(plan: Plan, halted: Halted = bool) -> float | None:
    """An upper bound on the optimum with no size rounded. None if none is, if an item is a function, or if halted."""
    if plan.instance.grid_step is None or plan.instance.functions or halted():
        return None
    table = plan.instance.rounded_down().table
    model, upper = _priced_model(plan, table), 0.0
    if model.count:
        bounds = Bounds(model, FULL, halted)
        with suppress(Halt):
            if not bounds.solve_exactly():
                bounds.improve_upper()
        upper = bounds.upper
    return (upper + (plan.overrun_price or 0) * (plan.instance.max_overrun or 0)) * (1 + ROUNDING)


def cross_validate(plan: Plan, promised: float, seed: int = 0, halted: Halted = bool) -> Validated | None:
    """Plan on some of each item's rows and play on the others. `promised` is the plan's value on all the rows.

    None unless an item has two rows or more, or if halted before the first fold. Each fold's plan sees fewer rows than
    the real one, so this leans low. It is also made in less time, so what the real one gains by that is added.
    """
    instance, rng = plan.instance, generator(seed)
    if not can_validate(plan) or halted():
        return None
    folds, figures = Folds(instance), []
    repeats = 3 if folds.rows < _SMALL_LOG and len(instance.items) <= 1000 else 1
    episodes = max(episodes_for(instance) // 5, 1)
    with suppress(Halt):
        planner = _QuickPlanner(plan, halted)
        quick = _worth(plan, planner.on_all_rows, instance.table, 2 * episodes, rng)[0]
        for _ in range(repeats):
            for training, held_out in folds.split(rng):
                figures.append(_worth(plan, planner.policy(training), held_out, episodes, rng))
    if not figures:
        return None
    value, overflow = np.mean(figures, axis=0).tolist()
    return Validated(value + promised - quick if promised >= quick else min(value, promised), overflow)


def can_validate(plan: Plan) -> bool:
    return not plan.instance.functions and any(item.logged_rows > 1 for item in plan.instance.items)


def _priced_model(plan: Plan, table: Table) -> Model:
    return Model.at_state(priced(table, plan.overrun_price or 0), *table.locate(plan.state))


class _QuickPlanner:
    """Finds on all the rows which kind of policy does best in little time, and then makes that kind for each fold."""

    def __init__(self, plan: Plan, halted: Halted) -> None:
        self._plan, self._halted, self._recipe = plan, halted, None
        model = _priced_model(plan, plan.instance.table)
        self.on_all_rows = model.in_order()
        if model.count:
            bounds = Bounds(model, QUICK, halted)
            bounds.improve_policy(lambda found: found.gap <= _CLOSE_ENOUGH * found.upper)
            self.on_all_rows, self._recipe = bounds.lower.policy, bounds.recipe
        self._shape = model.count, model.step

    def policy(self, table: Table) -> Policy:
        heed(self._halted)
        model = _priced_model(self._plan, table)
        if not model.count:
            return model.in_order()
        bounds = Bounds(model, QUICK, self._halted)
        if self._recipe and (model.count, model.step) == self._shape:
            bounds.try_recipe(self._recipe)
        elif not bounds.solve_exactly():
            bounds.try_recipe(bounds.first_window())
        return bounds.lower.policy


def _worth(plan: Plan, policy: Policy, table: Table, episodes: int, rng: np.random.Generator) -> tuple[float, float]:
    """The value and the chance to overrun, if the table is true. Each size pays its mean reward."""
    actor, (remaining, used) = Actor(policy, table), table.locate(plan.state)
    if known := exact_value(actor, table, remaining, used, WORK / 20):
        return known.value, known.overflow
    items, means = np.arange(len(used)), _mean_rewards(table)
    sizes, rewards = np.empty((2, len(used), episodes))
    rows = items if table.kinds is None else table.kinds
    draw_together(
        rng, items, rows, table.offsets, table.probabilities, table.lengths, means, np.zeros(len(used)), sizes, rewards
    )
    played = play(actor, remaining, used, sizes, rewards)
    return float(played.totals.mean()), float(played.overflows.mean())


def _mean_rewards(table: Table) -> Array:
    return np.divide(table.gains, table.probabilities, out=np.zeros(len(table.gains)), where=table.probabilities > 0)
