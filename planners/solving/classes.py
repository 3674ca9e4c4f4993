"""Classes of policy that are small enough for a dynamic programme. The best policy of a class gives a lower bound.

In every class the table's value rises with the capacity. That is why the policy earns at least as much on a more
favourable model, such as the one whose sizes were not rounded up. docs/theory/tables.md has the proof.

A grain is one step of the grid on which a model counts sizes and capacity. A coarser grid is named by its factor, which
is the number of the model's grains in each of its own.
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

_CALL_WORK = 5e4
"""The fixed cost of each call of a kernel, in the operations that `Cost.work` counts."""

_ROW_OVERHEAD = 40.0
"""The fixed cost of a pass along a row of a table, in grains."""

_WORK_BETWEEN_CHECKS = 2e8
"""A sweep asks whether it must halt after this much work. Less reacts sooner, and makes more calls."""

_SIZE_WEIGHT = 0.4
"""In a chain by reward, room counts at this share of its value, since the room of the last item played is free."""


class PolicyClass(Protocol):
    """A set of policies whose best member can be found on a grid that is `factor` times as coarse as the model's."""

    def cost(self, model: Model, factor: int) -> Cost:
        """Estimate what `solve` will take."""

    def solve(self, model: Model, factor: int, halted: Halted) -> Solution:
        """Return the best policy of the class, with a lower bound on its value."""


Recipe = tuple[PolicyClass, int]
"""A class of policies and the factor of a grid, which together say how a table is made."""


def _passes_per_move(model: Model, factor: int) -> float:
    """Return how many passes along a row it takes to evaluate playing one item."""
    return grids.size_count(model, factor) / model.count + 2


@dataclass(frozen=True)
class Window:
    """The policies that go along an order, and either play one of the next few items or give up the first of them.

    Attributes:
        width: How many items the policy chooses among. With 1 it can only play or skip each item in turn.
        length: How many items at the head of the order are in the table.
        order: The order of the model's items. By default it is that by falling ratio of reward to size.
    """

    width: int
    length: int
    order: tuple[int, ...] | None = field(default=None, repr=False)

    @property
    def _rows_per_start(self) -> int:
        """The table has a row for each set of used items among those after the window's first."""
        return 1 << (self.width - 1)

    def cost(self, model: Model, factor: int) -> Cost:
        """Estimate what `solve` will take."""
        grains = model.capacity // factor + 1
        rows = self.length * self._rows_per_start
        moves = (self.width + 1) / 2
        memory = 3 * grains * rows + 8 * kernels.padded(grains) * self._rows_per_start * (self.width + 1)
        work = rows * (grains + _ROW_OVERHEAD) * (moves * _passes_per_move(model, factor) + 4)
        return Cost(memory, work, rows * grains)

    def solve(self, model: Model, factor: int, halted: Halted) -> Solution:
        """Return the best policy of the class, with a lower bound on its value."""
        order = model.by_ratio() if self.order is None else np.array(self.order)
        part = model.select(order[: self.length]).coarsened(factor, up=True)
        grains = part.capacity + 1
        actions = np.zeros((part.count * self._rows_per_start + 1, grains), dense.code_type(part))
        # A row reads only the rows of the next `width` starts, so the values are kept in a ring buffer.
        ring = kernels.value_rows(self._rows_per_start * (self.width + 1), grains)
        scratch = kernels.scratch(grains)
        starts_per_call = int(_WORK_BETWEEN_CHECKS * self.length / self.cost(model, factor).work) + 1
        for last in range(part.count, 0, -starts_per_call):
            heed(halted)
            first = max(last - starts_per_call, 0)
            kernels.sweep_window(part.arrays, self.width, first, last, ring, actions, scratch)
        policy = WindowPolicy(
            model.ranges, model.items[order], part.items, part.step, actions, self.width, cutoffs=model.cutoffs
        )
        return Solution(kernels.value_at(ring, 0, grains), policy)


@dataclass(frozen=True)
class Chains:
    """The policies that hold several queues of items, called chains, and play or give up the next item of any one.

    The items are split into chains by their mean size. So, unlike a window, the policy can always choose how large
    an item to play next, which is what heavy tails call for.

    Attributes:
        count: The number of chains.
        length: How many items, by falling ratio of reward to size, are in the chains together.
        by_reward: Whether each chain is ordered mainly by reward, and not by ratio.
        flagged: Items that are each a further chain of their own, and so can be played at any moment.
    """

    count: int
    length: int
    by_reward: bool = False
    flagged: tuple[int, ...] = ()

    def _chain_lengths(self, model: Model) -> Array:
        items = min(self.length, model.count - len(self.flagged))
        edges = np.arange(self.count + 1) * items // self.count
        return np.diff(np.unique(edges))

    def cost(self, model: Model, factor: int) -> Cost:
        """Estimate what `solve` will take."""
        lengths = np.append(self._chain_lengths(model), np.ones(len(self.flagged)))
        grains = model.capacity // factor + 1
        rows = float(np.prod(lengths + 1))
        moves = float((lengths / (lengths + 1)).sum())
        rows_per_level = rows / (lengths.max() + 1)
        passes = moves * (_passes_per_move(model, factor) + 1.5) + 2
        work = rows * (grains + _ROW_OVERHEAD) * passes + _CALL_WORK * lengths.sum()
        memory = rows * (2 * grains + 24) + 16 * rows_per_level * kernels.padded(grains)
        return Cost(memory, work, rows * grains)

    def solve(self, model: Model, factor: int, halted: Halted) -> Solution:
        """Return the best policy of the class, with a lower bound on its value."""
        flagged = np.array(self.flagged, int)
        order = model.by_ratio()
        order = order[~np.isin(order, flagged)]
        chained = order[: self.length]

        lengths = self._chain_lengths(model)
        chain_of = np.empty(len(chained), int)
        chain_of[np.argsort(model.mean_sizes[chained], kind="stable")] = np.repeat(np.arange(len(lengths)), lengths)
        if self.by_reward:
            rank = _SIZE_WEIGHT * fluid.marginal_rate(model) * model.mean_sizes[chained] - model.mean_rewards[chained]
        else:
            rank = np.arange(len(chained), dtype=float)

        members = np.append(chained[np.lexsort((rank, chain_of))], flagged)
        starts = np.cumsum([0, *lengths, *[1] * len(flagged)])
        part = model.select(members).coarsened(factor, up=True)
        return dense.solve(part, starts, halted, chains=True, order=model.items[np.append(order, flagged)])


@dataclass(frozen=True)
class AllPolicies:
    """The class of all policies. It is the exact solver's dense table, on a coarser grid.

    Attributes:
        rows: The number of sets of used items, where identical items are not told apart.
        moves: The mean number of different items that can be played from a row.
    """

    rows: float
    moves: float

    @classmethod
    def of(cls, model: Model) -> "AllPolicies":
        """Return the class for a model."""
        _, starts = grouped(model)
        copies = np.diff(starts)
        # The cap keeps the number of rows within the range of a float.
        log_rows = min(np.log(copies + 1.0).sum(), 600)
        return cls(rows=float(np.exp(log_rows)), moves=float((copies / (copies + 1)).sum()))

    def cost(self, model: Model, factor: int) -> Cost:
        """Estimate what `solve` will take."""
        grains = model.capacity // factor + 1
        work = self.rows * (grains + _ROW_OVERHEAD) * (self.moves * _passes_per_move(model, factor) + 2)
        return Cost(self.rows * (kernels.padded(grains) * 10.0 + 24), work, self.rows * grains)

    def solve(self, model: Model, factor: int, halted: Halted) -> Solution:
        """Return the optimal policy with sizes rounded up, with a lower bound on its value."""
        return dense.solve(*grouped(model.coarsened(factor, up=True)), halted)

    def upper_bound(self, model: Model, factor: int, halted: Halted) -> float:
        """Return the optimum with sizes rounded down, which is at least the model's."""
        return dense.solve(*grouped(model.coarsened(factor, up=False)), halted).value
