"""The dense table: a row for every count of used items in each group, and a column for every grain of capacity.

A row's *level* is its number of used items. A level needs only the values of the next, so two levels are kept.
A *group* holds identical items, so only the number of them that are used matters. Throughout, `starts` is
[groups + 1], and says where each group begins among the model's items.

A grain is one step of the grid on which a model counts sizes and capacity.
"""

import math
from functools import partial

import numpy as np

from planners.exact import kernels
from planners.exact.solution import Cost, Solution
from planners.halting import Halted, heed
from planners.policies import ChainPolicy, CountPolicy
from planners.problem import Model
from skp_env.base.arrays import Array
from skp_env.base.threads import spread

_WORK_BETWEEN_CHECKS = 2e8
"""After about this many operations the solver asks whether it is halted."""

_ROW_OVERHEAD = 40
"""Beginning a pass along a row takes as long as this many grains of it."""


def code_type(model: Model) -> np.dtype:
    """Return the type of a table entry, which is 1 + an item."""
    return np.min_scalar_type(model.count)


def cost(model: Model, starts: Array) -> Cost:
    """Estimate the memory and the work of `solve`."""
    lengths = np.diff(starts)
    log_rows = float(np.log(lengths + 1.0).sum())
    if log_rows > 600:
        return Cost(math.inf, math.inf, math.inf)
    rows = math.exp(log_rows)
    grains = model.capacity + 1.0
    # A row's level is a sum of independent uniform counts, so the widest level is close to a normal curve's peak.
    variance = float((lengths * (lengths + 2.0)).sum()) / 12
    widest = rows / max(math.sqrt(2 * math.pi * variance), 1)
    passes = (np.add.reduceat(model.total(model.fits) + 2, starts[:-1]) / (lengths + 1)).sum() + 2
    memory = rows * (grains * code_type(model).itemsize + 24) + (2 * widest + 8) * kernels.padded(int(grains)) * 8
    return Cost(memory, rows * float(passes) * (grains + _ROW_OVERHEAD), rows * grains)


def solve(model: Model, starts: Array, halted: Halted, *, chains: bool = False, order: Array | None = None) -> Solution:
    """Return the optimum, if each group's items are identical.

    Args:
        chains: Whether the groups are instead lists of any items, each of which is played or skipped in order.
        order: The order that the policy falls back on outside its table. By default it is the order by ratio.
    """
    levels = np.zeros(1, np.min_scalar_type(model.count))
    for length in np.diff(starts).tolist():
        levels = (np.arange(length + 1, dtype=levels.dtype)[:, None] + levels).ravel()
    by_level = np.argsort(levels, kind="stable")
    widths = np.bincount(levels)
    edges = np.append(0, np.cumsum(widths))
    # A row's slot is its place within its level.
    slots = np.empty(len(levels), np.int64)
    slots[by_level] = np.arange(len(levels)) - np.repeat(edges[:-1], widths)

    grains = model.capacity + 1
    actions = np.zeros((len(levels), grains), code_type(model))
    layers = [kernels.value_rows(widths.max(), grains) for _ in range(2)]
    per_row = cost(model, starts).work / len(levels)
    stride = max(int(_WORK_BETWEEN_CHECKS / per_row), 2)

    def sweep(after: Array, values: Array, first: int, last: int) -> None:
        rows = by_level[first:last]
        work = kernels.scratch(grains)
        kernels.sweep_groups(model.arrays, starts, chains, rows, slots, after, values, actions, work)

    for level in range(model.count - 1, -1, -1):
        task = partial(sweep, layers[(level + 1) % 2], layers[level % 2])
        for first in range(edges[level], edges[level + 1], stride):
            heed(halted)
            last = min(first + stride, edges[level + 1])
            spread(task, first, last, per_row * (last - first))
    order = model.items[model.by_ratio()] if order is None else order
    kind = ChainPolicy if chains else CountPolicy
    policy = kind(model.ranges, order, model.items, model.step, actions, starts, cutoffs=model.cutoffs)
    return Solution(kernels.value_at(layers[0], 0, grains), policy)
