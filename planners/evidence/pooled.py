"""An upper bound for all items together, in which their errors mostly cancel.

docs/theory/sampling.md proves it under "The pooled upper bound", and has the notation.

Its *table* W is a guess at the optimal value by the capacity left, and Y is what one draw pays plus the change in W.
Any rising table gives a true bound, and a good one gives a close bound. W has an entry for each grain, which is one
step of a grid over the capacity. The bound's risk is the chance that it is wrong.
"""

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

_MOST_KEPT_TERMS = 2e7
"""Items × grains, which are kept in memory at 8 bytes each."""

_LEAST_GRAINS = 64
"""The grid has this many grains whatever they cost, since a coarser one gives a useless bound."""

_GRAINS_PER_ITEM = 500
"""Rounding each item that fits to such a grid costs about 0.1% of the capacity. A finer one is not worth it."""

_CHEAP_GRAINS = 4000
"""This many grains take little time, and are allowed even where few items fit."""

_LINE_LOSS = 0.2
"""About how many items' worth looser the bound is with a straight line for its table."""

_MOST_TUNED_TERMS = 4e5
"""The prices are tuned up to this many sizes × grains. Larger tables take long, and gain under 0.1%."""

_TUNING_TEMPERATURES = (0.002, 0.0005)
"""The stages of smoothing by which the prices are tuned, as shares of an item's reward."""

_TUNING_CALLS = 20
"""The evaluations that each stage of tuning gets. More lower the table a little, and take longer."""

_TUNED_WITHIN = 1.1
"""Tuning is not worth its time until the bound is within this factor of the table's own."""

_PRIOR_DRAWS = 2.0
"""How many draws an estimate is taken to be worth before any was made."""


class Pooled:
    """The pooled upper bound. With probability 1 − risk, `upper` is at least v* after every round at once.

    A round is a call of `prepare`, which may see earlier draws only, and then one of `add`.

    Args:
        grid: The factor by which sizes are rounded down, and the last grain with a term, as `choose_grid` returns them.
    """

    def __init__(self, problem: Problem, grid: tuple[int, int], risk: float, halted: Halted) -> None:
        factor, last_grain = grid
        self._factor = factor
        self._halted = halted
        self._highest = problem.reward_high
        self._stakes = problem.ranges.stakes
        self._table_is_a_line = last_grain < problem.capacity // factor

        # A grain stands for its last tick, and the last grain for all the capacities above it too.
        top_grains = np.append(np.arange(1, last_grain + 1) * factor - 1, problem.capacity)
        top_ticks = np.minimum(top_grains * problem.step + problem.slack, problem.ranges.capacity)
        # The needs are the problem's: an optimal policy may start an item where the estimates would not.
        self._needs = np.minimum(problem.needs // factor, last_grain)
        # Sizes and needs are rounded down, which can only raise the optimum, so an upper bound stays true.
        grains = problem.sizes // factor
        self._grid = problem.offsets, lengths_of(problem), grains, self._needs, top_ticks.astype(float)

        # `_terms` is Σ η·z̄, as `[items, grains]`. `PooledProjection` describes the others.
        self._terms = np.zeros((problem.count, last_grain + 1))
        self._peaks = np.zeros(problem.count)
        self._constant = -math.log(risk)
        self._weight = 0.0
        self._level = 0.0
        self.upper = math.inf

    def prepare(self, estimate: EstimatedModel, draws: Array, model: Model | None = None) -> PooledProjection:
        """Fix the next round's table and centres, and return what to expect of that round.

        Args:
            estimate: The guess that gives the centres.
            draws: `[items]`, the number of draws that the guess rests on.
            model: The guess that gives the table, if that is another one.
        """
        if model is None:
            model = estimate.model
        expected = estimate.chances, estimate.rewards, estimate.variances
        draws = draws + _PRIOR_DRAWS
        options = []
        for table, start in self._tables(model.coarsened(self._factor, up=False)):
            means, variances = pooled_kernels.moments_of_y(self._grid, self._stakes, table, expected, draws)
            projection = PooledProjection(
                constant=self._constant,
                weight=self._weight,
                peaks=self._peaks,
                start=start,
                means=means,
                variances=variances,
                draws=draws,
                highest=self._highest,
            )
            options.append((projection, table))
        projection, self._table = min(options, key=lambda option: option[0].level)
        self._estimate = estimate
        self._start = projection.start
        self._level = projection.level
        return projection

    def _tables(self, model: Model) -> list[tuple[Array, float]]:
        """Return the candidates for the table W, each with its value at the full capacity.

        The proof asks only that a table rises and is not negative.
        """
        if self._table_is_a_line:
            line = fluid.best_line(model)
            table = line.rate * np.arange(self._terms.shape[1]) + line.bonus
            return [(table, line.rate * model.capacity + line.bonus)]

        tunings: list[tuple[float, ...]] = [()]
        tuning_matters = self.upper < _TUNED_WITHIN * self._level
        if tuning_matters and len(model.sizes) * model.capacity <= _MOST_TUNED_TERMS:
            tunings.append(_TUNING_TEMPERATURES)
        scale = float(model.mean_rewards.mean())
        tables = []
        for temperatures in tunings:
            values = prices.table(model, scale, self._halted, heats=temperatures, calls=_TUNING_CALLS).values
            table = np.maximum.accumulate(np.maximum(values, 0))
            tables.append((table, float(table[-1])))
        return tables

    def add(self, sums: Sums, weight: float, copies: Array | int = 1) -> None:
        """Count a round of fresh draws, and lower `upper` if they allow it.

        Args:
            sums: The round's draws, whose numbers were fixed before it.
            weight: The round's η, which was also fixed before it.
            copies: `[items]`, for each item how many items, itself included, were given the same draws.
        """
        estimate = self._estimate
        highest = self._highest[estimate.problem.owner]
        bets = weight * copies / np.maximum(sums.draws, 1)
        expected = estimate.chances, estimate.rewards
        drawn = sums.counts, sums.means * highest, sums.scatter * highest**2, sums.largest * highest
        peaks = np.empty(len(self._needs))
        for item, need in enumerate(self._needs.tolist()):
            heed(self._halted)
            terms = self._terms[item]
            pooled_kernels.add_terms(
                self._grid, self._stakes, self._table, expected, drawn, self._highest, bets, item, terms
            )
            peaks[item] = terms[need:].max()

        # This margin is far above the rounding of the differences that make up Y.
        margin = 1e-13 * float((self._start + self._highest).sum())
        self._constant += weight * (self._start + margin)
        self._weight += weight
        self._peaks = peaks / copies
        bound = (self._constant + float(np.maximum(self._peaks, 0).sum())) / self._weight
        self.upper = min(self.upper, bound)


def choose_grid(model: Model, terms: float = _MOST_TERMS) -> tuple[int, int]:
    """Return the factor by which sizes are rounded down, and the last grain of capacity that gets a term of its own.

    A table has a term for every grain. Under a straight line, Y stops rising once every size that can fit does, so a
    line takes far fewer grains and allows finer ones. The choice is the one that is expected to lose less.

    Args:
        terms: The most sizes × grains that a round may take.
    """
    items_that_fit = fluid.filling(model)
    most_grains = min(
        max(terms / len(model.sizes), _LEAST_GRAINS),
        max(_GRAINS_PER_ITEM * items_that_fit, _CHEAP_GRAINS),
        max(_MOST_KEPT_TERMS / model.count, _LEAST_GRAINS),
    )

    def grid_up_to(reach: int, loss: float) -> tuple[float, int, int]:
        """Return the loss, the factor and the last grain of a grid whose terms cover the capacities up to `reach`."""
        factor = grids.at_most(model, most_grains * model.capacity / max(reach, 1))
        rounding_loss = items_that_fit * grids.rounding(model, factor, up=False) / max(model.capacity, 1)
        return loss + rounding_loss, factor, reach // factor

    with_a_table = grid_up_to(model.capacity, loss=0.0)
    with_a_line = grid_up_to(int(model.sizes[model.fits].max(initial=0)), loss=_LINE_LOSS / items_that_fit)
    _, factor, last_grain = min(with_a_table, with_a_line)
    return factor, last_grain
