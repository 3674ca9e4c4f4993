"""Picks the cheapest way to solve a model exactly."""

import math

import numpy as np

from planners.exact import certain, dense, reachable
from planners.exact.solution import Cost, Solution, grouped, ratio_policy
from planners.halting import Halted
from planners.problem import Model

_WORTH_A_TABLE = 3e8
"""Up to this work the dense table is taken even if it is slower, since its policy is optimal in every state."""


def solve(model: Model, halted: Halted, limit: Cost) -> tuple[Solution, str] | None:
    """The optimum and the name of the path that found it, or None if every path costs more than `limit`."""
    if model.needs.min(initial=0) > model.capacity:
        return Solution(0.0, ratio_policy(model)), "nothing is worth starting"
    largest = model.sizes[model.offsets[1:] - 1]
    if np.maximum(largest, model.needs).sum() <= model.capacity:
        return Solution(float(model.gains.sum()), ratio_policy(model)), "everything fits"
    if certain.applies(model):
        solution = certain.solve(model, halted, limit)
        return solution and (solution, "all sizes are certain")
    # Any three different items this small make a set that either path must hold. Grouping so many would take seconds.
    small = np.maximum(model.smallest, model.needs) <= model.capacity // 4
    if len(np.unique((model.mean_rewards + 1j * model.mean_sizes)[small])) ** 3 / 6 > limit.work:
        return None
    model, starts = grouped(model)
    table = dense.cost(model, starts)
    twins = ", identical items counted" if len(starts) <= model.count else ""
    if not table.within(limit) or table.work > _WORTH_A_TABLE:
        sparse = reachable.cost(model, starts)
        if sparse.within(limit) and (sparse.work < table.work or not table.within(limit)):
            return reachable.solve(model, starts, halted), "reachable states" + twins
    return (dense.solve(model, starts, halted), "dense table" + twins) if table.within(limit) else None


def least_cost(model: Model) -> Cost:
    """The estimate for the path that needs the least memory."""
    if certain.applies(model):
        return certain.cost(model)
    model, starts = grouped(model)
    return min(dense.cost(model, starts), reachable.cost(model, starts))


def describe(cost: Cost) -> str:
    if math.isinf(cost.bytes):
        return "more memory than any machine has"
    return f"about {cost.bytes / 1e9:.3g} GB and {cost.work:.2g} operations"
