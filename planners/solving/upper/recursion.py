"""The relaxed problem on one grid, in which items may be reused at a price. Any prices give a true bound."""

from functools import cached_property

import numpy as np

from planners.halting import Halted, heed
from planners.problem import Model
from planners.solving import grids
from planners.solving.scale import allowance
from planners.solving.upper import price_kernels
from planners.solving.upper.counters import Counters
from skp_env.base.arrays import Array

_BLOCKS = 32, 96, 512
"""Long blocks vectorise better, and short ones leave fewer items near."""

_NEAR_WORK = 6
"""One term of a near item, in the vectorised operations that `work` counts."""

_LOOP_WORK = 40
"""The fixed cost of a pass along a block."""

_LEAST_MOVING = 1e-4
"""An item with less chance than this to take any room is paid outright, since solving for W would lose digits."""


def _work_per_grain(model: Model, free: Array, factor: int, block: int, soft: bool) -> float:
    sizes, near = grids.size_counts(model, factor), free & (model.smallest < block * factor)
    terms = (1 + _LOOP_WORK / min(block, model.capacity // factor + 1)) * (sizes + 3).sum()
    inside = np.minimum(block * factor / 2 / (model.mean_sizes[near] + 1), 1)
    terms += _NEAR_WORK * (sizes[near] * inside + 2).sum()
    return float(1.6 * terms + 12 * model.count + 50 if soft else terms)


def work(model: Model, counters: Counters, factor: int, soft: bool) -> float:
    """Of `Recursion.soft` or of `Recursion.bound`, on a grid that is coarser by `factor`."""
    each = min(_work_per_grain(model, counters.free, factor, block, soft) for block in _BLOCKS)
    return counters.rows * (model.capacity // factor + 1) * each


class Recursion:
    def __init__(self, model: Model, counters: Counters, halted: Halted) -> None:
        self.model, self.counters, self._halted = model, counters, halted
        free, moving = counters.free, 1 - model.total(model.probabilities * (model.sizes == 0))
        self._outright = free & (moving <= _LEAST_MOVING)
        self._block = min(_BLOCKS, key=lambda block: _work_per_grain(model, free, 1, block, False))
        near = free & (model.smallest < self._block)
        lists = np.flatnonzero(~near), np.flatnonzero(near & ~self._outright)
        self._moves = price_kernels.Moves(counters.after, 1 / np.maximum(moving, _LEAST_MOVING), *lists)

    @cached_property
    def _weights(self) -> Array:
        return np.zeros((self.counters.rows, self.model.count, self.model.capacity + 1), np.float32)

    def _climb(self, prices: Array, refunds: Array, heat: float) -> Array:
        model, values = self.model, np.zeros((len(refunds), self.model.capacity + 1))
        bonus, block = refunds[self._moves.after] - refunds[:, None] - prices, self._block
        scratch = np.empty((model.count, block)), np.empty(block), np.empty(block), np.empty(model.count)
        weights = self._weights if heat else np.empty((0, 0, 0), np.float32)
        for first in range(0, model.capacity + 1, self._block):
            heed(self._halted)
            price_kernels.climb(model.arrays, self._moves, bonus, heat, values, weights, first, scratch)
        return values

    def _up_front(self, prices: Array) -> float:
        """What the free items cost if each is used once."""
        return float(np.where(self._outright, self.model.mean_rewards, prices)[self.counters.free].sum())

    def values(self, prices: Array) -> Array:
        """W by row and grain."""
        return self._climb(prices, self.counters.refunds(prices, 0)[0], 0.0)

    def bound(self, prices: Array) -> float:
        """No free item's price may be negative."""
        values, summed = self.values(prices), float(np.abs(prices).sum() + self.model.mean_rewards.max())
        return self._up_front(prices) + float(values[0, -1]) + allowance(self.model, summed + float(values.max()))

    def soft(self, prices: Array, heat: float) -> tuple[float, Array, Array]:
        """The smoothed bound, how often each item is used, and the gradient: how often it is paid for, less that."""
        (refunds, refunded), after = self.counters.refunds(prices, heat), self._moves.after
        values = self._climb(prices, refunds, heat)
        visits, plays, scratch = np.zeros(values.shape), np.zeros(after.shape), np.empty(self._block)
        visits[0, -1] = 1
        for first in reversed(range(0, self.model.capacity + 1, self._block)):
            price_kernels.descend(self.model.arrays, self._moves, self._weights, visits, plays, first, scratch)
        ends = np.bincount(np.maximum(after, 0).ravel(), plays.ravel(), len(after)) - plays.sum(axis=1)
        ends[0] += 1
        uses, once = plays.sum(axis=0), self.counters.free & ~self._outright
        return self._up_front(prices) + float(values[0, -1]), uses, once + refunded(ends) - uses
