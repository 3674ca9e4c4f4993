"""The upper bound for many hundreds of small items beside a few weighty ones.

The weighty items get flags. What the small items earn in the room that is left to them is bounded by the lower
envelope of many lines. They are never rounded, so the flags' grid can be coarse. docs/theory/tables.md has the proof.

A weighty item is both large and far better paid than most. A flag is a bit in a dynamic programme's state that says
whether one item is used. A grain is one step of the grid on which a model counts sizes and capacity. A coarser grid is
named by its factor, which is the number of the model's grains in each of its own.
"""

from functools import cache

import numpy as np

from planners.exact.solution import Cost
from planners.halting import Halted, heed
from planners.problem import Model
from planners.solving import fluid, grids
from planners.solving.floating_point import allowance, in_units, unit_of
from skp_env.base.arrays import Array

_LINES = 24
"""More lines follow the curve of the small items' earnings more closely, and each takes a pass over all sizes."""

_LEAST_GRAINS = 200
"""On a coarser grid, rounding the weighty items loses more than their flags gain."""

_SEARCH_GRAINS = 400
"""The search for the penalty's two parameters needs no finer grid than this."""

_PROOF_GRAINS = 20_000
"""The bound itself needs no finer grid than this."""

_EVALUATIONS = 30
"""The search for the penalty's parameters makes this many evaluations, which together may take the whole limit."""

_WORK_PER_PASS = 2e4
_WORK_PER_ENTRY = 8
"""A pass of numpy along one row costs a fixed amount, and a further amount for each entry, in `Cost.work`."""


def bound(model: Model, weighty: list[int], limit: Cost, halted: Halted) -> float:
    """Return the bound with a flag for as many `weighty` items as the limit allows, or infinity if it allows none."""
    from scipy.optimize import minimize

    for count in range(min(len(weighty), model.count - 1), 0, -1):
        flagged = weighty[:count]
        flags = model.select(np.array(flagged))
        proof_factor = _finest_factor(flags, _PROOF_GRAINS, limit, share=1)
        if proof_factor is None:
            continue
        envelope = Envelope(model, flagged, halted)
        parameters = np.array([0.5, 0])
        search_factor = _finest_factor(flags, _SEARCH_GRAINS, limit, share=1 / _EVALUATIONS)
        if search_factor is not None:
            options = {"maxfev": _EVALUATIONS, "initial_simplex": [parameters, [0.25, 0], [0.5, 1.5]]}
            found = minimize(envelope.bound_in_units, parameters, (search_factor,), "Nelder-Mead", options=options)
            parameters = found.x
        return envelope.unit * envelope.bound_in_units(parameters, proof_factor)
    return np.inf


def _finest_factor(flags: Model, most_grains: int, limit: Cost, share: float) -> int | None:
    """Return the factor of the finest grid that takes a `share` of the limit's work, or None if that is too coarse."""

    def affordable(factor: int) -> bool:
        if flags.capacity // factor > most_grains:
            return False
        coarse = flags.coarsened(factor, up=False)
        rows = _rows_by_grains_taken(coarse)
        row_lengths = np.arange(len(rows), 0, -1)
        entries = float(rows @ row_lengths)
        passes_per_row = len(coarse.sizes) / 2 + coarse.count
        work = passes_per_row * (_WORK_PER_PASS * rows.sum() + _WORK_PER_ENTRY * entries) / share
        return Cost(8 * entries, work).within(limit)

    factor = grids.factor(flags, affordable)
    if affordable(factor) and flags.capacity // factor >= min(_LEAST_GRAINS, flags.capacity):
        return factor
    return None


def _rows_by_grains_taken(flags: Model) -> Array:
    """Return `[grains]`: for each number of grains, at most how many sets of flagged items can take that many."""
    rows = np.zeros(flags.capacity + 1)
    rows[0] = 1
    for item in range(flags.count):
        with_item = np.zeros(len(rows))
        for size in flags.sizes[flags.span(item)].tolist():
            with_item[size:] += rows[: len(rows) - size]
        rows += np.minimum(with_item, 2.0**item)
    return rows


class Envelope:
    """Lines that each bound what the items without a flag earn, as a function of the capacity that they take.

    Attributes:
        unit: The unit of reward in which `bound_in_units` is given.
    """

    def __init__(self, model: Model, flagged: list[int], halted: Halted) -> None:
        self.unit = unit_of(model)
        self._halted = halted
        self._model = in_units(model, self.unit)
        self._flags = self._model.select(np.array(flagged))
        small = self._model.select(np.setdiff1d(range(model.count), flagged))
        self._variance = _most_variance(small)

        # The lines' slopes are the marginal rates at which the small items fill from none to all of the capacity.
        shares = (np.arange(_LINES) + 0.5) / _LINES
        self._rates = np.unique([fluid.marginal_rate(small, np.full(small.count, 1 / share)) for share in shares])
        # All lines must share one bonus. It is chosen on three of them.
        some_rates = np.quantile(self._rates, [0.1, 0.5, 0.9])
        bonuses = small.mean_rewards.mean() * np.array([0, *np.geomspace(0.25, 32, 12)])
        self._bonus = float(min(bonuses, key=lambda bonus: bonus + self._price_sums(small, some_rates, bonus).mean()))
        self._intercepts = self._price_sums(small, self._rates, self._bonus)

    def _price_sums(self, small: Model, rates: Array, bonus: float) -> Array:
        """Return `[rates]`, the sum of the small items' least prices for each line."""
        heed(self._halted)
        return np.array([fluid.least_prices(small, rate, bonus).sum() for rate in rates.tolist()])

    def bound_in_units(self, parameters: Array, factor: int) -> float:
        """Return an upper bound on the optimum. It is true for any parameters.

        Args:
            parameters: `[2]`, which shape the penalty that each line pays for the noise in the sizes. The first is the
                quantile of the central rate ρ₀ among the rates. The second is a logarithm that sets the weight η.
            factor: The factor of the grid to which the flagged items' sizes are rounded down.
        """
        quantile, log_weight = parameters
        offsets = self._rates - float(np.quantile(self._rates, np.clip(quantile, 0, 1)))
        # The two terms of the penalty are equal for a rate that is this far from the central one.
        balanced_offset = (np.abs(offsets).mean() or 1e-300) * np.exp(np.clip(log_weight, -9, 9))
        penalties = self._variance**0.5 * balanced_offset / 2 * (1 + (offsets / balanced_offset) ** 2)

        # Rounding the flagged items' sizes down can only raise the optimum, so the bound stays true.
        flags = self._flags.coarsened(factor, up=False)
        room_for_small = np.maximum(self._flags.capacity - factor * np.arange(flags.capacity + 1.0), 0)
        lines = (self._intercepts + penalties)[:, None] + self._rates[:, None] * room_for_small
        value = _optimum_of_flags(flags, lines.min(axis=0), self._halted)
        magnitude = value + self._bonus + self._rates[-1] * self._model.capacity + 1
        return value + self._bonus + allowance(self._model, magnitude)


def _most_variance(model: Model) -> float:
    """Return an upper bound on the expected sum of the variances of an episode's steps, by a fractional knapsack."""
    variances = model.size_variances + allowance(model, 2.0 * model.capacity**2, 0)
    # The angle sorts the items by falling variance per grain, and needs no division by zero.
    order = np.argsort(np.arctan2(model.mean_sizes, variances), kind="stable")
    last = int(np.searchsorted(np.cumsum(model.mean_sizes[order]), model.capacity, side="right"))
    rate = variances[order[last]] / model.mean_sizes[order[last]] if last < model.count else 0.0
    return float(rate * model.capacity + np.maximum(variances - rate * model.mean_sizes, 0).sum())


def _optimum_of_flags(flags: Model, small_earnings: Array, halted: Halted) -> float:
    """Return the optimum of the flagged items, if any capacity may be handed to the small items at any moment.

    Args:
        small_earnings: `[grains]`. The small items earn `small_earnings[k]` if k grains are not theirs.
    """
    grains = flags.capacity + 1
    all_items = np.arange(flags.count)[:, None]
    rewards = flags.immediate(all_items, np.arange(grains))
    chances_to_fit = flags.fitting_sum(flags.probabilities, all_items, np.arange(grains))

    @cache
    def values(used: frozenset[int], taken: int) -> Array:
        """Return the value by the grains left, once the `used` items have `taken` this many grains."""
        heed(halted)
        length = grains - taken
        best = np.full(length, small_earnings[taken])
        for item in set(range(flags.count)) - used:
            # After an overflow the small items keep only what they were handed before.
            played = rewards[item, :length] + (1 - chances_to_fit[item, :length]) * small_earnings[taken:]
            span = flags.span(item)
            for size, chance in zip(flags.sizes[span].tolist(), flags.probabilities[span].tolist(), strict=True):
                if size < length:
                    played[size:] += chance * values(used | {item}, taken + size)
            need = int(flags.needs[item])
            np.maximum(best[need:], played[need:], out=best[need:])
        # Handing capacity over moves to fewer grains left.
        return np.maximum.accumulate(best)

    try:
        return float(values(frozenset(), 0)[-1])
    finally:
        # The function refers to itself, so its arrays would otherwise wait for the garbage collector.
        values.cache_clear()
