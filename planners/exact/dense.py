"""A table over every count of used items in each group, and every grain of capacity."""

import math
from functools import partial

import numpy as np

from planners.exact import kernels
from planners.exact.solution import Cost, Solution, fallback_order
from planners.halting import Halted, heed
from planners.policies import ChainPolicy, CountPolicy
from planners.problem import Model
from skp_env.base.arrays import Array
from skp_env.base.threads import spread

_WORK_BETWEEN_CHECKS = 2e8
_ROW_OVERHEAD = 40
"""The fixed cost of a pass along b, in grains."""


def code_type(model: Model) -> np.dtype:
    """The type of a table entry, which is 1 + an item."""
    return np.min_scalar_type(model.count)


def cost(model: Model, starts: Array) -> Cost:
    lengths = np.diff(starts)
    log_rows = float(np.log(lengths + 1.0).sum())
    if log_rows > 600:
        return Cost(math.inf, math.inf, math.inf)
    rows, grains = math.exp(log_rows), model.capacity + 1.0
    # The number of items taken is a sum of independent uniform counts, so its peak is close to a normal one's.
    widest = rows / max(math.sqrt(2 * math.pi * float((lengths * (lengths + 2.0)).sum()) / 12), 1)
    passes = (np.add.reduceat(model.total(model.fits) + 2, starts[:-1]) / (lengths + 1)).sum() + 2
    memory = rows * (grains * code_type(model).itemsize + 24) + (2 * widest + 8) * kernels.padded(int(grains)) * 8
    return Cost(memory, rows * float(passes) * (grains + _ROW_OVERHEAD), rows * grains)


def solve(model: Model, starts: Array, halted: Halted, *, chains: bool = False, order: Array | None = None) -> Solution:
    """The optimum, if each group's items are identical. As `chains`, the best way to play each group in order."""
    taken = np.zeros(1, np.min_scalar_type(model.count))
    for length in np.diff(starts).tolist():
        taken = (np.arange(length + 1, dtype=taken.dtype)[:, None] + taken).ravel()
    by_level, widths = np.argsort(taken, kind="stable"), np.bincount(taken)
    edges = np.append(0, np.cumsum(widths))
    slots = np.empty(len(taken), np.int64)
    slots[by_level] = np.arange(len(taken)) - np.repeat(edges[:-1], widths)

    grains = model.capacity + 1
    actions = np.zeros((len(taken), grains), code_type(model))
    layers = [kernels.value_rows(widths.max(), grains) for _ in range(2)]
    per_row = cost(model, starts).work / len(taken)
    stride = max(int(_WORK_BETWEEN_CHECKS / per_row), 2)

    def sweep(after: Array, values: Array, first: int, last: int) -> None:
        rows, work = by_level[first:last], kernels.scratch(grains)
        kernels.sweep_groups(kernels.arrays(model), starts, chains, rows, slots, after, values, actions, work)

    for level in range(model.count - 1, -1, -1):
        task = partial(sweep, layers[(level + 1) % 2], layers[level % 2])
        for first in range(edges[level], edges[level + 1], stride):
            heed(halted)
            last = min(first + stride, edges[level + 1])
            spread(task, first, last, per_row * (last - first))
    order = fallback_order(model) if order is None else order
    kind = ChainPolicy if chains else CountPolicy
    policy = kind(model.ranges, order, model.items, model.step, actions, starts, cutoffs=model.cutoffs)
    return Solution(kernels.value_at(layers[0], 0, grains), policy)
