"""The choice of the cheapest way to solve a model exactly.

The dense table holds every set of used items at every capacity. The reachable states are only those that can occur.
"""

import math

import numpy as np

from planners.exact import certain, dense, reachable
from planners.exact.solution import Cost, Solution, grouped
from planners.halting import Halted
from planners.problem import Model

_WORTH_A_TABLE = 3e8
"""Up to this work the dense table is taken even if it is slower, since its policy is optimal in every state."""


def solve(model: Model, halted: Halted, limit: Cost) -> tuple[Solution, str] | None:
    """Return the optimum and the name of the path that found it, or None if every path costs more than `limit`."""
    if model.needs.min(initial=0) > model.capacity:
        return Solution(0.0, model.in_order()), "nothing is worth starting"
    largest = model.sizes[model.offsets[1:] - 1]
    if np.maximum(largest, model.needs).sum() <= model.capacity:
        return Solution(float(model.gains.sum()), model.in_order()), "everything fits"
    if certain.applies(model):
        solution = certain.solve(model, halted, limit)
        return None if solution is None else (solution, "all sizes are certain")
    if _is_plainly_too_large(model, limit):
        return None

    model, starts = grouped(model)
    remark = ", identical items counted" if len(starts) - 1 < model.count else ""
    dense_cost = dense.cost(model, starts)
    dense_fits = dense_cost.within(limit)
    if not dense_fits or dense_cost.work > _WORTH_A_TABLE:
        reachable_cost = reachable.cost(model, starts)
        if reachable_cost.within(limit) and (not dense_fits or reachable_cost.work < dense_cost.work):
            return reachable.solve(model, starts, halted), "reachable states" + remark
    if dense_fits:
        return dense.solve(model, starts, halted), "dense table" + remark
    return None


def _is_plainly_too_large(model: Model, limit: Cost) -> bool:
    """Return whether the sets of three small items alone exceed the limit. Grouping them would take seconds."""
    small = np.maximum(model.smallest, model.needs) <= model.capacity // 4
    # As one complex number, a pair of figures is quick to sort.
    distinct_items = len(np.unique((model.mean_rewards + 1j * model.mean_sizes)[small]))
    return distinct_items**3 / 6 > limit.work


def least_cost(model: Model) -> Cost:
    """Return the estimate for the path that needs the least memory."""
    if certain.applies(model):
        return certain.cost(model)
    model, starts = grouped(model)
    return min(dense.cost(model, starts), reachable.cost(model, starts))


def describe(cost: Cost) -> str:
    """Return a cost in words, for a message."""
    if math.isinf(cost.bytes):
        return "more memory than any machine has"
    return f"about {cost.bytes / 1e9:.3g} GB and {cost.work:.2g} operations"
