"""A fixed order, for a runner that cannot ask between items.

The runner starts each item in turn. It stops for good at an overrun, at the first item that may not start, or at the
end of the list. It never passes over an item.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners import registry
from planners.evaluation import Evaluation
from planners.evaluation.estimates import chance_limits, episodes_for, scored, value_of
from planners.evaluation.orders import course, without_cutoffs
from planners.halting import Halted
from planners.ordering.search import good_order
from planners.plan import Budget, Plan
from planners.problem import Model
from planners.run import Run
from skp_env import Instance
from skp_env.base.arrays import Array


class Fit(NamedTuple):
    """Of a list that is run to its end whatever the clock says: its mean total size, and how that goes."""

    mean_size: float
    evaluation: Evaluation


class OrderResult(NamedTuple):
    """The items to run, first to last; what that earns; what the plan's policy earns; and the difference.

    `left_out` has the other unused items. There are none unless stopping early pays, or the list was cut to fit.
    """

    order: list[str]
    value: float
    adaptive: float
    loss: float
    left_out: list[str]
    evaluation: Evaluation
    adaptive_margin: float
    fit: Fit | None


def fixed_order(plan: Plan, budget: Budget | None = None, *, fit: bool = False) -> OrderResult:
    """A good order from the plan's own start. With `fit`, only as much of it as fits on average."""
    instance, table = plan.instance, plan.instance.table
    run = Run("a fixed order", {}, instance, plan.state, budget, supports=registry.OPTIONS)
    model = without_cutoffs(run.model())
    most_risk = 1.0 if instance.max_overrun is None else instance.max_overrun
    order = good_order(model, most_risk, run.halted) if model.count else np.zeros(0, np.int64)
    if table.stops:
        order = order[: _best_length(instance, model, order, most_risk, run.halted)]
    cut = None
    if fit:
        order, cut = _cut_to_fit(instance, model, order, run.halted)
    result = course(instance, model, order, episodes_for(instance), 0, run.halted).evaluation
    adaptive, margin = value_of(plan, scored(plan, halted=run.halted))

    listed = model.items[order]
    others = np.setdiff1d(np.flatnonzero(~run.used), listed)
    if not (table.stops or fit):
        listed, others = np.append(listed, others), others[:0]
    loss = adaptive - result.mean if abs(adaptive - result.mean) > 1e-9 * abs(adaptive) else 0.0
    names, left_out = ([table.names[item] for item in items] for items in (listed, others))
    return OrderResult(names, result.mean, adaptive, loss, left_out, result, margin, cut)


def _best_length(instance: Instance, model: Model, order: Array, most_risk: float, halted: Halted) -> int:
    """A simulated chance must keep to the limit with its whole interval. The draws are not those that value it."""
    values, risks, _, played = course(instance, model, order, episodes_for(instance), 1, halted)
    if played:
        most = np.append(0, np.cumsum(model.sizes[model.offsets[order + 1] - 1], dtype=float))
        risks = np.where(most > model.capacity, chance_limits(risks, len(played.totals))[1], 0)
    values = np.where(risks <= most_risk * (1 + 1e-12), values, -np.inf)
    return int((values >= values.max() * (1 - 1e-12)).argmax())


def _cut_to_fit(instance: Instance, model: Model, order: Array, halted: Halted) -> tuple[Array, Fit]:
    table = instance.table
    means = model.total((table.probabilities * table.values)[table.spans(model.items)])
    totals = np.append(0, np.cumsum(means[order]))
    room = (model.capacity * model.step + model.slack) / table.per_unit
    length = int(np.searchsorted(totals, room * (1 + 1e-12), side="right")) - 1
    blind = replace(model, needs=np.zeros_like(model.needs))
    result = course(instance, blind, order[:length], episodes_for(instance), 0, halted).evaluation
    return order[:length], Fit(float(totals[length]), result)


FixedOrder = OrderResult
