"""`fixed_order`: from a plan to an order, what that order earns, and what it loses by not adapting.

An instance has stakes if it says what an overrun costs or pays, or sets `max_overrun`. A policy may then stop early.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.evaluation import Evaluation
from planners.evaluation.estimates import chance_limits, episodes_for, scored, value_of
from planners.evaluation.orders import course
from planners.halting import Halted
from planners.ordering.search import good_order
from planners.plan import Budget, Plan
from planners.problem import Model
from planners.run import Run
from skp_env import Instance
from skp_env.base.arrays import Array
from skp_env.problem.instance import OPTIONS

_NOISE = 1e-12
"""Figures within this share of each other differ only by rounding."""

_LEAST_LOSS = 1e-9
"""A loss below this share of the plan's value is reported as 0."""

_VALUING_SEED = 0
_CUTTING_SEED = 1
"""An order is cut on other draws than those that value it, so that the cut does not flatter the value."""


class Fit(NamedTuple):
    """How a list goes if each item is started whenever any capacity is left, however risky that is.

    Attributes:
        mean_size: The mean of the list's total size.
        evaluation: Its value, its chance of overrunning and its overtime.
    """

    mean_size: float
    evaluation: Evaluation


class OrderResult(NamedTuple):
    """A fixed order, beside the plan that may adapt.

    Attributes:
        order: The names of the items to run, from first to last.
        value: What that order earns.
        adaptive: What the plan's policy earns.
        loss: `adaptive` less `value`.
        left_out: The other unused items. There are none unless stopping early pays, or the list was cut to fit.
        evaluation: The order's value in full, with its chance of overrunning.
        adaptive_margin: The margin of error of `adaptive`, which is 0 unless that was simulated.
        fit: The figures of the list that was cut to fit, if that was asked for.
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
    """Find a good order from the state in which the plan starts.

    Args:
        plan: The plan whose instance is ordered, and whose policy the order is compared with.
        budget: Its seconds end the search early.
        fit: Whether to keep only as much of the order as fits on average.
    """
    instance = plan.instance
    table = instance.table
    run = Run("a fixed order", {}, instance, plan.state, budget, supports=set(OPTIONS))
    model = run.model().without_cutoffs()
    most_risk = 1.0 if instance.max_overrun is None else instance.max_overrun

    order = good_order(model, most_risk, run.halted) if model.count else np.zeros(0, np.int64)
    if table.stops:
        order = order[: _best_length(instance, model, order, most_risk, run.halted)]
    fit_figures = None
    if fit:
        order, fit_figures = _cut_to_fit(instance, model, order, run.halted)

    evaluation = course(instance, model, order, episodes_for(instance), _VALUING_SEED, run.halted).evaluation
    adaptive, margin = value_of(plan, scored(plan, halted=run.halted))
    loss = adaptive - evaluation.mean
    if abs(loss) <= _LEAST_LOSS * abs(adaptive):
        loss = 0.0

    listed = model.items[order]
    left_out = np.setdiff1d(np.flatnonzero(~run.used), listed)
    if not (table.stops or fit):
        # Without stakes the end of the list costs nothing, so it also holds the items that the model leaves out.
        listed = np.append(listed, left_out)
        left_out = left_out[:0]
    return OrderResult(
        order=[table.names[item] for item in listed],
        value=evaluation.mean,
        adaptive=adaptive,
        loss=loss,
        left_out=[table.names[item] for item in left_out],
        evaluation=evaluation,
        adaptive_margin=margin,
        fit=fit_figures,
    )


def _best_length(instance: Instance, model: Model, order: Array, most_risk: float, halted: Halted) -> int:
    """Return the number of items after which it is best to stop, among those that keep to the limit."""
    values, risks, _, played = course(instance, model, order, episodes_for(instance), _CUTTING_SEED, halted)
    if played:
        # A simulated chance must keep to the limit with its whole interval, unless even the largest sizes fit.
        largest_sizes = model.sizes[model.offsets[order + 1] - 1]
        largest_totals = np.append(0, np.cumsum(largest_sizes, dtype=float))
        highest_risks = chance_limits(risks, len(played.totals))[1]
        risks = np.where(largest_totals > model.capacity, highest_risks, 0)
    values = np.where(risks <= most_risk * (1 + _NOISE), values, -np.inf)
    is_best = values >= values.max() * (1 - _NOISE)
    return int(is_best.argmax())


def _cut_to_fit(instance: Instance, model: Model, order: Array, halted: Halted) -> tuple[Array, Fit]:
    """Return the longest start of the order whose mean sizes fit, and its figures."""
    table = instance.table
    mean_sizes = model.total((table.probabilities * table.values)[table.spans(model.items)])
    totals = np.append(0, np.cumsum(mean_sizes[order]))
    room = model.ticks_at(model.capacity) / table.per_unit
    length = int(np.searchsorted(totals, room * (1 + _NOISE), side="right")) - 1
    kept = order[:length]
    starts_anything = replace(model, needs=np.zeros_like(model.needs))
    evaluation = course(instance, starts_anything, kept, episodes_for(instance), _VALUING_SEED, halted).evaluation
    return kept, Fit(float(totals[length]), evaluation)
