"""A tighter upper bound for tens of items: prices, refunded according to the mass of the items used.

Plain prices hold each item to one use on average, so a lucky episode may take more of the best items than there are.
Here every item has a whole mass, about in proportion to its mean size, and an episode that ends with mass a gets back
only the most that a set of mass a can have paid.
"""

import numpy as np

from planners.bracket.solving import fluid, grids
from planners.bracket.solving import mass_kernels as kernels
from planners.exact.kernels import arrays
from planners.exact.solution import Halted, heed
from planners.problem import Model
from skp_env.base.arrays import Array

_HEATS = 0.3, 0.07, 0.015
_CALLS = 25
_LEAST_GRAINS_PER_ITEM = 30

_RESOLUTIONS = 16, 12, 8, 6, 4
"""The mass of an item of average size."""


class _Recursion:
    def __init__(self, model: Model, masses: Array, halted: Halted) -> None:
        self.model, self.masses, self._halted = model, masses, halted
        self.count = greatest_mass(model, masses) + 1

    def _sets(self, prices: Array, heat: float) -> Array:
        """Row k: the most that a set of the first k items with each mass pays. With heat > 0 that is a soft maximum."""
        rows = np.full((len(prices) + 1, self.count), kernels.IMPOSSIBLE)
        rows[0, 0] = 0
        for k, mass in enumerate(self.masses.tolist()):
            rows[k + 1], without, with_it = rows[k], rows[k, mass:], rows[k, :-mass] + prices[k]
            rows[k + 1, mass:] = np.maximum(without, with_it)
            if heat:
                rows[k + 1, mass:] += heat * np.log1p(np.exp(-np.minimum(np.abs(without - with_it), 50 * heat) / heat))
        return rows

    def _climb(self, prices: Array, refunds: Array, heat: float, weights: Array) -> float:
        heed(self._halted)
        grains = self.model.capacity + 1
        values, work = np.empty((self.count, grains)), np.empty((len(prices) + 1, grains))
        kernels.climb(arrays(self.model), self.masses, prices, refunds, heat, values, weights, work)
        return float(values[0, -1])

    def bound(self, prices: Array) -> float:
        # Prices have either sign and largely cancel, so their rounding error is allowed for.
        error = 1e-15 * len(prices) * float(np.abs(prices).sum())
        return self._climb(prices, self._sets(prices, 0)[-1], 0.0, np.empty((0, 0, 0), np.float32)) + error

    def soft(self, prices: Array, heat: float, weights: Array) -> tuple[float, Array]:
        """The smoothed bound, and its gradient: how often each item is refunded, less how often it is used."""
        rows, grains = self._sets(prices, heat), self.model.capacity + 1
        value, uses, ends = self._climb(prices, rows[-1], heat, weights), np.zeros(len(prices)), np.zeros(self.count)
        visits = np.zeros((self.count, grains))
        kernels.descend(arrays(self.model), self.masses, rows[-1], weights, visits, uses, ends, np.empty(grains))
        refunded = np.zeros(len(prices))
        for k, mass in reversed(list(enumerate(self.masses.tolist()))):
            behind = np.clip(rows[k + 1, mass:] - rows[k, :-mass] - prices[k], 0, 50 * heat)
            taken = ends[mass:] * np.exp(-behind / heat)
            ends[mass:] -= taken
            ends[:-mass] += taken
            refunded[k] = taken.sum()
        return value, refunded - uses


def greatest_mass(model: Model, masses: Array) -> int:
    """At least that of any episode: the fractional knapsack on the smallest sizes, and one item that overflows."""
    order = np.argsort(model.smallest / masses, kind="stable")
    fitting = np.searchsorted(np.cumsum(model.smallest[order]), model.capacity, side="right")
    return int(min(masses[order[: fitting + 1]].sum() + masses.max(), masses.sum()))


def _masses(model: Model, resolution: int) -> Array:
    unit = max(float(model.mean_sizes.mean()), 1e-9) / resolution
    return np.maximum(np.rint(model.mean_sizes / unit), 1).astype(np.int64)


def _affordable(model: Model, work: float, halted: Halted) -> _Recursion | None:
    """On the finest ticks that the lowest resolution allows, and then at the highest resolution."""

    def within(rows: int, factor: int) -> bool:
        passes = 2 * grids.size_count(model, factor) + 8 * model.count
        return rows * passes * (model.capacity // factor + 40) * _CALLS * len(_HEATS) <= work

    rows = [greatest_mass(model, _masses(model, resolution)) for resolution in _RESOLUTIONS]
    factor = grids.factor(model, lambda factor: within(rows[-1], factor))
    if factor > 1 and model.capacity // factor < _LEAST_GRAINS_PER_ITEM * fluid.filling(model):
        return None
    resolution = next((each for each, count in zip(_RESOLUTIONS, rows, strict=True) if within(count, factor)), None)
    return _Recursion(model.coarsened(factor, up=False), _masses(model, resolution), halted) if resolution else None


def upper_bound(model: Model, gap: float, work: float, halted: Halted) -> float:
    """Infinity if that takes more than `work`. `gap` is about how much there may be to gain."""
    from scipy.optimize import minimize

    recursion = _affordable(model, work, halted)
    if recursion is None:
        return np.inf
    weights = np.zeros((recursion.count, model.count, recursion.model.capacity + 1), np.float32)
    scale = gap / fluid.filling(model)

    def objective(x: Array, heat: float) -> tuple[float, Array]:
        value, gradient = recursion.soft(x * scale, heat * scale, weights)
        return value / scale, gradient

    tried = [model.mean_rewards - fluid.marginal_rate(model) * model.mean_sizes]
    options = {"maxfun": _CALLS, "maxiter": _CALLS, "maxls": 10, "ftol": 1e-9}
    for heat in _HEATS:
        tried.append(minimize(objective, tried[-1] / scale, (heat,), "L-BFGS-B", jac=True, options=options).x * scale)
    return min(map(recursion.bound, tried))
