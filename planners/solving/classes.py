"""The lower bound at scale: the best policy within a class that is small enough for a table.

In every class the table's value rises with the capacity, which is what lets it be trusted on a better instance.
"""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from planners.exact import dense, kernels
from planners.exact.solution import Cost, Solution, grouped
from planners.halting import Halted, heed
from planners.policies import WindowPolicy
from planners.problem import Model
from planners.solving import fluid, grids
from skp_env.base.arrays import Array

_LEVEL_WORK = 5e4
"""The fixed cost of each call of a kernel."""

_SIZE_WEIGHT = 0.4
"""In a chain by reward, room counts at this share of its price, since that of the last item played is free."""


class PolicyClass(Protocol):
    def cost(self, model: Model, factor: int) -> Cost: ...

    def solve(self, model: Model, factor: int, halted: Halted) -> Solution: ...


def _passes(model: Model, factor: int) -> float:
    """Along the capacity, for one move."""
    return grids.size_count(model, factor) / model.count + 2


@dataclass(frozen=True)
class Window:
    """Any of the next `width` items by ratio may be played, or the first of them given up.

    Only the first `length` items take part. `order` replaces the order by ratio.
    """

    width: int
    length: int
    order: tuple[int, ...] | None = field(default=None, repr=False)

    def cost(self, model: Model, factor: int) -> Cost:
        grains, block = model.capacity // factor + 1, 2 ** (self.width - 1)
        rows, moves = self.length * block, (self.width + 1) / 2
        memory = 3 * grains * rows + 8 * kernels.padded(grains) * block * (self.width + 1)
        return Cost(memory, rows * (grains + 40.0) * (moves * _passes(model, factor) + 4), rows * grains)

    def solve(self, model: Model, factor: int, halted: Halted) -> Solution:
        order = model.by_ratio() if self.order is None else np.array(self.order)
        part = model.select(order[: self.length]).coarsened(factor, up=True)
        grains, block = part.capacity + 1, 1 << (self.width - 1)
        actions = np.zeros((part.count * block + 1, grains), np.promote_types(dense.code_type(part), np.uint16))
        ring, work = kernels.value_rows(block * (self.width + 1), grains), kernels.scratch(grains)
        stride = int(2e8 * self.length / self.cost(model, factor).work) + 1
        for last in range(part.count, 0, -stride):
            heed(halted)
            kernels.sweep_window(kernels.arrays(part), self.width, max(last - stride, 0), last, ring, actions, work)
        actions = actions.astype(dense.code_type(part), copy=False)
        policy = WindowPolicy(
            model.ranges, model.items[order], part.items, part.step, actions, self.width, cutoffs=model.cutoffs
        )
        return Solution(kernels.value_at(ring, 0, grains), policy)


@dataclass(frozen=True)
class Chains:
    """The first `length` items by ratio are split by size into `count` chains, each played in order, with skips.

    Unlike a window this can always choose how large an item to play next, which is what heavy tails call for.
    Within a chain the order is by ratio, or else mainly by reward. Each `flagged` item is a further chain of its
    own, and so can be played at any moment, which is what a weighty item calls for.
    """

    count: int
    length: int
    by_reward: bool = False
    flagged: tuple[int, ...] = ()

    def _lengths(self, model: Model) -> Array:
        edges = np.arange(self.count + 1) * min(self.length, model.count - len(self.flagged)) // self.count
        return np.diff(np.unique(edges))

    def cost(self, model: Model, factor: int) -> Cost:
        lengths = np.append(self._lengths(model), np.ones(len(self.flagged)))
        grains, rows = model.capacity // factor + 1, float(np.prod(lengths + 1))
        moves, layer = float((lengths / (lengths + 1)).sum()), rows / (lengths.max() + 1)
        work = rows * (grains + 40.0) * (moves * (_passes(model, factor) + 1.5) + 2) + _LEVEL_WORK * lengths.sum()
        return Cost(rows * (2 * grains + 24) + 16 * layer * kernels.padded(grains), work, rows * grains)

    def solve(self, model: Model, factor: int, halted: Halted) -> Solution:
        order, lengths, flagged = model.by_ratio(), self._lengths(model), np.array(self.flagged, int)
        order = order[~np.isin(order, flagged)]
        best = order[: self.length]
        chain, within = np.empty(len(best), int), np.arange(len(best), dtype=float)
        chain[np.argsort(model.mean_sizes[best], kind="stable")] = np.repeat(np.arange(len(lengths)), lengths)
        if self.by_reward:
            within = _SIZE_WEIGHT * fluid.marginal_rate(model) * model.mean_sizes[best] - model.mean_rewards[best]
        part = model.select(np.append(best[np.lexsort((within, chain))], flagged)).coarsened(factor, up=True)
        starts = np.cumsum([0, *lengths, *[1] * len(flagged)])
        return dense.solve(part, starts, halted, chains=True, order=model.items[np.append(order, flagged)])


@dataclass(frozen=True)
class Everything:
    """All policies, on coarser ticks. `rows` and `moves` describe the table, with identical items counted."""

    rows: float
    moves: float

    @classmethod
    def of(cls, model: Model) -> "Everything":
        lengths = np.diff(grouped(model)[1])
        return cls(float(np.exp(min(np.log(lengths + 1.0).sum(), 600))), float((lengths / (lengths + 1)).sum()))

    def cost(self, model: Model, factor: int) -> Cost:
        grains = model.capacity // factor + 1
        work = self.rows * (grains + 40.0) * (self.moves * _passes(model, factor) + 2)
        return Cost(self.rows * (kernels.padded(grains) * 10.0 + 24), work, self.rows * grains)

    def solve(self, model: Model, factor: int, halted: Halted, *, up: bool = True) -> Solution:
        """With `up` false the value is an upper bound, and the policy is of no use."""
        return dense.solve(*grouped(model.coarsened(factor, up=up)), halted)
