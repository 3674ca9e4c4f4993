"""An upper bound for all items together, in which their errors mostly cancel. docs/theory/sampling.md proves it."""

import math

import numpy as np

from planners.evidence import pooled_kernels
from planners.evidence.draws import Sums, lengths_of
from planners.evidence.estimates import EstimatedModel
from planners.evidence.projection import PooledProjection
from planners.halting import Halted, heed
from planners.problem import Model, Problem
from planners.solving import fluid, grids
from planners.solving.upper import prices
from skp_env.base.arrays import Array

_MOST_TERMS = 6e6
"""Sizes × grains. More cost time in every round, and fewer round the sizes down further."""

_MOST_KEPT = 2e7
"""Items × grains, at 8 bytes each."""

_LEAST_GRAINS = 64
_GRAINS_PER_ITEM = 500
"""Rounding each item that fits to such a grid costs about 0.1% of the capacity."""

_LINE_LOSS = 0.2
"""About how many items' worth looser the bound is with a straight line for its table."""

_MOST_TUNED = 4e5
_HEATS, _CALLS = (0.002, 0.0005), 20
"""Up to so many terms the prices are tuned, at these shares of an item's reward. Larger tables gain under 0.1%."""

_TUNED_WITHIN = 1.1
"""Nor is tuning worth its time until the bound is within this factor of the table's own."""

_PRIOR_DRAWS = 2.0
"""What an estimate is taken to be worth before any draw."""


class Pooled:
    """With probability 1 − risk, `upper` is at least v* after every round at once.

    A round is `prepare`, on earlier draws only, and then `add`.
    """

    def __init__(self, problem: Problem, grid: tuple[int, int], risk: float, halted: Halted) -> None:
        ranges, (self._factor, last) = problem.ranges, grid
        self._halted, self._highest, self._stakes = halted, problem.reward_high, ranges.stakes
        self._straight = last < problem.capacity // self._factor
        tops = np.append(np.arange(1, last + 1) * self._factor - 1, problem.capacity) * problem.step + problem.slack
        tops = np.minimum(tops, ranges.capacity)
        # The needs are the problem's: an optimal policy may start an item where the estimates would not.
        self._needs = np.minimum(problem.needs // self._factor, last)
        lengths = lengths_of(problem)
        self._grid = problem.offsets, lengths, problem.sizes // self._factor, self._needs, tops.astype(float)
        self._terms, self._peaks = np.zeros((problem.count, last + 1)), np.zeros(problem.count)
        self._constant, self._weight = -math.log(risk), 0.0
        self.upper, self._level = math.inf, 0.0

    def prepare(self, estimate: EstimatedModel, draws: Array, model: Model | None = None) -> PooledProjection:
        """Fix the next round's centres, and its table, by default from the same `estimate` of so many draws each."""
        expected, draws = (estimate.chances, estimate.rewards, estimate.variances), draws + _PRIOR_DRAWS
        options = []
        for table, start in self._tables((model or estimate.model).coarsened(self._factor, up=False)):
            means, variances = pooled_kernels.outlook(self._grid, self._stakes, table, expected, draws)
            past = self._constant, self._weight, self._peaks
            options.append((PooledProjection(*past, start, means, variances, draws, self._highest), table))
        outlook, self._table = min(options, key=lambda option: option[0].level)
        self._estimate, self._start, self._level = estimate, outlook.start, outlook.level
        return outlook

    def _tables(self, model: Model) -> list[tuple[Array, float]]:
        """Each with its value at the full capacity. The proof asks only that a table rises and is not negative."""
        if self._straight:
            line = fluid.best_line(model)
            table = line.rate * np.arange(self._terms.shape[1]) + line.bonus
            return [(table, line.rate * model.capacity + line.bonus)]
        scale = float(model.mean_rewards.mean())
        matters = self.upper < _TUNED_WITHIN * self._level
        tries = [(), _HEATS] if matters and len(model.sizes) * model.capacity <= _MOST_TUNED else [()]
        found = (prices.table(model, scale, self._halted, heats=heats, calls=_CALLS).values for heats in tries)
        return [(table, float(table[-1])) for table in (np.maximum.accumulate(np.maximum(each, 0)) for each in found)]

    def add(self, sums: Sums, weight: float, copies: Array | int = 1) -> None:
        """Count a round of fresh draws, whose numbers and `weight` η were fixed before it.

        `copies` says for each item how many, itself included, were given the same draws.
        """
        estimate, peaks = self._estimate, np.empty(len(self._needs))
        highest, bets = self._highest[estimate.problem.owner], weight * copies / np.maximum(sums.draws, 1)
        drawn = sums.counts, sums.means * highest, sums.scatter * highest**2, sums.largest * highest
        fixed = self._grid, self._stakes, self._table, (estimate.chances, estimate.rewards), drawn, self._highest, bets
        for item, (terms, need) in enumerate(zip(self._terms, self._needs.tolist(), strict=True)):
            heed(self._halted)
            pooled_kernels.add_terms(*fixed, item, terms)
            peaks[item] = terms[need:].max()
        # The second term is far above the rounding of the differences that make up Y.
        self._constant += weight * (self._start + 1e-13 * float((self._start + self._highest).sum()))
        self._weight, self._peaks = self._weight + weight, peaks / copies
        bound = (self._constant + float(np.maximum(self._peaks, 0).sum())) / self._weight
        self.upper = min(self.upper, bound)


def choose_grid(model: Model, terms: float = _MOST_TERMS) -> tuple[int, int]:
    """The factor by which sizes are rounded down, and the last grain of capacity that gets a term of its own.

    Under a straight line, Y no longer rises once every size that can fit does. That takes far fewer grains.
    """
    fit, choices = fluid.filling(model), []
    most = min(max(terms / len(model.sizes), _LEAST_GRAINS), max(_GRAINS_PER_ITEM * fit, 4000))
    most = min(most, max(_MOST_KEPT / model.count, _LEAST_GRAINS))
    for reach, loss in (model.capacity, 0.0), (int(model.sizes[model.fits].max(initial=0)), _LINE_LOSS / fit):
        factor = grids.at_most(model, most * model.capacity / max(reach, 1))
        rounded = grids.rounding(model, factor, up=False)
        choices.append((loss + fit * rounded / max(model.capacity, 1), factor, reach // factor))
    return min(choices)[1:]
