"""The relaxed problem on one grid, in which items may be played again at a price. Any prices give a true bound.

A grain is one step of the grid on which a model counts sizes and capacity. A coarser grid is named by its factor, which
is the number of the model's grains in each of its own.

W is the relaxed problem's value function. A *row* of W is what an episode remembers of its used items, as `Counters`
describes. An item is *free* if no row remembers it. `price_kernels` explains which items are *near*.
"""

from functools import cached_property

import numpy as np

from planners.halting import Halted, heed
from planners.problem import Model
from planners.solving import grids
from planners.solving.floating_point import allowance
from planners.solving.upper import price_kernels
from planners.solving.upper.counters import Counters
from skp_env.base.arrays import Array

_BLOCK_LENGTHS = 32, 96, 512
"""The kernels use one of these. Long blocks vectorise better, and short ones leave fewer items near."""

_NEAR_TERM_WORK = 6
"""One term of a near item costs this many of the vectorised operations that `Cost.work` counts."""

_PASS_OVERHEAD = 40
"""The fixed cost of a pass along a block, in grains."""

_LEAST_CHANCE_TO_MOVE = 1e-4
"""An item with less chance than this to take any room is paid outright, since solving for W would lose digits."""


def _work_per_grain(model: Model, free: Array, factor: int, block: int, *, soft: bool) -> float:
    """Estimate the work for one grain of one row, with blocks of this length."""
    sizes = grids.size_counts(model, factor)
    near = free & (model.smallest < block * factor)
    work = (1 + _PASS_OVERHEAD / min(block, model.capacity // factor + 1)) * (sizes + 3).sum()
    share_within_block = np.minimum(block * factor / 2 / (model.mean_sizes[near] + 1), 1)
    work += _NEAR_TERM_WORK * (sizes[near] * share_within_block + 2).sum()
    if soft:
        # The soft maximum adds an exponential for each item, a logarithm, and the pass that finds the gradient.
        work = 1.6 * work + 12 * model.count + 50
    return float(work)


def work(model: Model, counters: Counters, factor: int, *, soft: bool) -> float:
    """Estimate the work of `PriceRecursion.soft_bound` or of `PriceRecursion.bound`, on a grid of this factor."""
    per_grain = min(_work_per_grain(model, counters.free, factor, block, soft=soft) for block in _BLOCK_LENGTHS)
    return counters.rows * (model.capacity // factor + 1) * per_grain


class PriceRecursion:
    """The dynamic programme of the relaxed problem. Its methods take `prices` of the shape `[items]`."""

    def __init__(self, model: Model, counters: Counters, halted: Halted) -> None:
        self.model = model
        self.counters = counters
        self._halted = halted
        free = counters.free
        chance_to_move = 1 - model.total(model.probabilities * (model.sizes == 0))
        self._paid_outright = free & (chance_to_move <= _LEAST_CHANCE_TO_MOVE)
        self._block = min(_BLOCK_LENGTHS, key=lambda block: _work_per_grain(model, free, 1, block, soft=False))
        near = free & (model.smallest < self._block)
        self._moves = price_kernels.Moves(
            next_rows=counters.next_rows,
            repeats=1 / np.maximum(chance_to_move, _LEAST_CHANCE_TO_MOVE),
            far=np.flatnonzero(~near),
            near=np.flatnonzero(near & ~self._paid_outright),
        )

    def values(self, prices: Array) -> Array:
        """Return W, `[rows, grains]`."""
        refunds, _ = self.counters.refunds(prices, 0)
        return self._solve(prices, refunds, temperature=0.0)

    def bound(self, prices: Array) -> float:
        """Return an upper bound on the optimum. The price of an item that is in no group must not be negative."""
        values = self.values(prices)
        magnitude = float(np.abs(prices).sum() + self.model.mean_rewards.max()) + float(values.max())
        return self._price_of_free_items(prices) + float(values[0, -1]) + allowance(self.model, magnitude)

    def soft_bound(self, prices: Array, temperature: float) -> tuple[float, Array, Array]:
        """Return the bound with a soft maximum, how often each item is played, and the gradient in the prices."""
        refunds, refund_chances = self.counters.refunds(prices, temperature)
        values = self._solve(prices, refunds, temperature)
        plays = self._count_plays()

        # An episode ends in a row as often as it enters that row and does not leave it.
        next_rows = self._moves.next_rows
        entering = np.bincount(np.maximum(next_rows, 0).ravel(), plays.ravel(), len(next_rows))
        end_chances = entering - plays.sum(axis=1)
        end_chances[0] += 1

        uses = plays.sum(axis=0)
        credited_once = self.counters.free & ~self._paid_outright
        gradient = credited_once + refund_chances(end_chances) - uses
        return self._price_of_free_items(prices) + float(values[0, -1]), uses, gradient

    @cached_property
    def _weights(self) -> Array:
        """`[rows, items, grains]`, each item's share of the latest soft maximum."""
        return np.zeros((self.counters.rows, self.model.count, self.model.capacity + 1), np.float32)

    def _blocks(self) -> list[tuple[int, int]]:
        """Return each block's first grain and its length."""
        grains = self.model.capacity + 1
        return [(first, min(self._block, grains - first)) for first in range(0, grains, self._block)]

    def _solve(self, prices: Array, refunds: Array, temperature: float) -> Array:
        """Return W, `[rows, grains]`. With a temperature above 0, this also fills `_weights`."""
        model = self.model
        values = np.zeros((len(refunds), model.capacity + 1))
        bonus = refunds[self._moves.next_rows] - refunds[:, None] - prices
        weights = self._weights if temperature else np.empty((0, 0, 0), np.float32)
        block = self._block
        scratch = (np.empty((model.count, block)), np.empty(block), np.empty(block), np.empty(model.count))
        for first, length in self._blocks():
            heed(self._halted)
            price_kernels.fill_values(
                model.arrays, self._moves, bonus, temperature, values, weights, first, length, scratch
            )
        return values

    def _count_plays(self) -> Array:
        """Return `[rows, items]`, how often the policy of the latest soft maximum plays each item in each row."""
        visits = np.zeros((self.counters.rows, self.model.capacity + 1))
        visits[0, -1] = 1
        plays = np.zeros(self._moves.next_rows.shape)
        flow = np.empty(self._block)
        for first, length in reversed(self._blocks()):
            price_kernels.push_visits(
                self.model.arrays, self._moves, self._weights, visits, plays, first, flow[:length]
            )
        return plays

    def _price_of_free_items(self, prices: Array) -> float:
        """Return what the items in no group cost if each is played once."""
        return float(np.where(self._paid_outright, self.model.mean_rewards, prices)[self.counters.free].sum())
