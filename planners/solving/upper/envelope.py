"""The upper bound where many hundreds of items fit beside a few weighty ones: flags, and lines for all the rest.

The small items are never rounded, so the grid can be coarse. docs/theory/tables.md has the proof.
"""

from functools import cache

import numpy as np

from planners.exact.solution import Cost
from planners.halting import Halted, heed
from planners.problem import Model
from planners.solving import fluid, grids
from planners.solving.scale import allowance, in_units, unit_of
from skp_env.base.arrays import Array

_LINES = 24

_GRAINS = 200, 400, 20_000
"""The fewest that mean something, those of the search, and the most that the proof needs."""

_CALLS = 30

_PASS_WORK = 2e4, 8
"""Of one size of one move: at least, and for each grain."""


def bound(model: Model, heavy: list[int], limit: Cost, halted: Halted) -> float:
    """With a flag for as many of `heavy` as the limit allows; infinity if it allows none."""
    from scipy.optimize import minimize

    for count in range(min(len(heavy), model.count - 1), 0, -1):
        flags = model.select(np.array(heavy[:count]))
        if proof := _factor(flags, _GRAINS[2], limit, 1):
            envelope, x = Envelope(model, heavy[:count], halted), np.array([0.5, 0])
            if search := _factor(flags, _GRAINS[1], limit, 1 / _CALLS):
                options = {"maxfev": _CALLS, "initial_simplex": [x, [0.25, 0], [0.5, 1.5]]}
                x = minimize(envelope.in_units, x, (search,), "Nelder-Mead", options=options).x
            return envelope.unit * envelope.in_units(x, proof)
    return np.inf


def _factor(flags: Model, most: int, limit: Cost, share: float) -> int | None:
    """That of the finest grid of at most so many grains that takes this share of the work, if one means something."""

    def affordable(factor: int) -> bool:
        if flags.capacity // factor > most:
            return False
        coarse = flags.coarsened(factor, up=False)
        rows = _rows(coarse)
        entries, passes = float(rows @ np.arange(len(rows), 0, -1)), len(coarse.sizes) / 2 + coarse.count
        work = passes * (_PASS_WORK[0] * rows.sum() + _PASS_WORK[1] * entries) / share
        return Cost(8 * entries, work).within(limit)

    factor = grids.factor(flags, affordable)
    return factor if affordable(factor) and flags.capacity // factor >= min(_GRAINS[0], flags.capacity) else None


def _rows(flags: Model) -> Array:
    """For each number of grains, at most how many sets of flags can take that many."""
    rows = np.eye(1, flags.capacity + 1)[0]
    for item in range(flags.count):
        reached = np.zeros(len(rows))
        for size in flags.sizes[flags.span(item)].tolist():
            reached[size:] += rows[: len(rows) - size]
        rows += np.minimum(reached, 2.0**item)
    return rows


class Envelope:
    """Lines at the rates that fill from none to all of the capacity, for the items that are not `flagged`."""

    def __init__(self, model: Model, flagged: list[int], halted: Halted) -> None:
        self.unit, self._halted = unit_of(model), halted
        self._model = model = in_units(model, self.unit)
        self._flags, small = model.select(np.array(flagged)), model.select(np.setdiff1d(range(model.count), flagged))
        shares = (np.arange(_LINES) + 0.5) / _LINES
        self._rates = np.unique([fluid.marginal_rate(small, np.full(small.count, 1 / share)) for share in shares])
        self._variance, some = _most_variance(small), np.quantile(self._rates, [0.1, 0.5, 0.9])
        bonuses = small.mean_rewards.mean() * np.array([0, *np.geomspace(0.25, 32, 12)])
        self._bonus = float(min(bonuses, key=lambda bonus: bonus + self._prices(small, some, bonus).mean()))
        self._levels = self._prices(small, self._rates, self._bonus)

    def _prices(self, small: Model, rates: Array, bonus: float) -> Array:
        """Their sum for each line."""
        heed(self._halted)
        return np.array([fluid.just_enough(small, rate, bonus).sum() for rate in rates.tolist()])

    def in_units(self, x: Array, factor: int) -> float:
        """The bound, for any x: the central rate's place among the rates, and a log that weighs the penalty."""
        centre = float(np.quantile(self._rates, np.clip(x[0], 0, 1)))
        apart = self._rates - centre
        # With this weight, the two halves of the penalty are equal at a rate that is `typical` from the centre.
        typical, deviation = (np.abs(apart).mean() or 1e-300) * np.exp(np.clip(x[1], -9, 9)), self._variance**0.5
        levels = self._levels + deviation * typical / 2 * (1 + (apart / typical) ** 2)
        flags = self._flags.coarsened(factor, up=False)
        taken = np.maximum(self._flags.capacity - factor * np.arange(flags.capacity + 1.0), 0)
        value = _with_flags(flags, (levels[:, None] + self._rates[:, None] * taken).min(axis=0), self._halted)
        magnitude = value + self._bonus + self._rates[-1] * self._model.capacity + 1
        return value + self._bonus + allowance(self._model, magnitude)


def _most_variance(model: Model) -> float:
    """At least the expected sum of the variances of what an episode's items take: a fractional knapsack."""
    variances = model.size_variances + allowance(model, 2.0 * model.capacity**2, 0)
    order = np.argsort(np.arctan2(model.mean_sizes, variances), kind="stable")
    last = int(np.searchsorted(np.cumsum(model.mean_sizes[order]), model.capacity, side="right"))
    rate = variances[order[last]] / model.mean_sizes[order[last]] if last < model.count else 0.0
    return float(rate * model.capacity + np.maximum(variances - rate * model.mean_sizes, 0).sum())


def _with_flags(flags: Model, rest: Array, halted: Halted) -> float:
    """The optimum if any capacity may be given to the small items, which pay rest[k] when k grains are not theirs."""
    grains = flags.capacity + 1
    everywhere = np.arange(flags.count)[:, None], np.arange(grains)
    immediate, fitting = flags.immediate(*everywhere), flags.fitting_sum(flags.probabilities, *everywhere)

    @cache
    def values(used: frozenset[int], taken: int) -> Array:
        """By the grains left, once the `used` flags have `taken` so many."""
        heed(halted)
        best = np.full(grains - taken, rest[taken])
        for item in set(range(flags.count)) - used:
            span, need = flags.span(item), int(flags.needs[item])
            played = immediate[item, : len(best)] + (1 - fitting[item, : len(best)]) * rest[taken:]
            for size, chance in zip(flags.sizes[span].tolist(), flags.probabilities[span].tolist(), strict=True):
                if size < len(best):
                    played[size:] += chance * values(used | {item}, taken + size)
            np.maximum(best[need:], played[need:], out=best[need:])
        return np.maximum.accumulate(best)

    try:
        return float(values(frozenset(), 0)[-1])
    finally:
        values.cache_clear()
