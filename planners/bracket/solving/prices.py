"""The upper bound at scale: items may be reused, at a price for each use. Any prices give a true bound."""

import numpy as np

from planners.bracket.solving import fluid, grids, price_kernels
from planners.exact.kernels import arrays
from planners.exact.solution import Halted, heed
from planners.problem import Model
from skp_env.base.arrays import Array

_TERM_WORK = 8
"""One term of the recursion, in the vectorised operations that `work` counts."""

_MOST_WEIGHTS = 3e7
_GRAINS_PER_ITEM = 1000
"""Rounding each item that fits to such a grid costs about 0.05% of the capacity."""

_HEATS = 0.3, 0.06, 0.012, 0.003
"""Of the soft maximum, as shares of the gap per item that fits."""

_MOST_ITERATIONS = 60


class _Recursion:
    """The recursion on one grid. Items that all but surely take no room there are paid outright, and removed."""

    def __init__(self, model: Model, halted: Halted) -> None:
        moving = 1 - model.total(model.probabilities * (model.sizes == 0))
        self.kept = np.flatnonzero(moving > 1e-4)
        self.outright = float(np.delete(model.mean_rewards, self.kept).sum())
        self.model, self._repeats, self._halted = model.select(self.kept), 1 / moving[self.kept], halted

    def values(self, prices: Array, heat: float, weights: Array) -> Array:
        values = np.zeros(self.model.capacity + 1)
        stride = int(2e7 / max(len(self.model.sizes), 1)) + 1
        for first in range(0, len(values), stride):
            heed(self._halted)
            last = min(first + stride, len(values))
            price_kernels.climb(arrays(self.model), prices, self._repeats, heat, values, weights, first, last)
        return values

    def bound(self, prices: Array) -> float:
        prices = prices[self.kept]
        return self.outright + float(prices.sum() + self.values(prices, 0.0, np.empty((1, len(prices))))[-1])

    def soft(self, prices: Array, heat: float, weights: Array) -> tuple[float, Array]:
        """The smoothed bound on the kept items' prices, less what is paid outright, and their expected uses."""
        values, uses = self.values(prices, heat, weights), np.zeros(len(prices))
        price_kernels.descend(arrays(self.model), self._repeats, weights, np.zeros(len(values)), uses)
        return float(prices.sum() + values[-1]), uses


def _grid(model: Model, work: float, most_grains: float, most_weights: float = np.inf) -> Model:
    def affordable(factor: int) -> bool:
        grains = model.capacity // factor + 1
        terms = grains * (grids.size_count(model, factor) + model.count)
        return terms * _TERM_WORK <= work and grains <= most_grains and grains * model.count <= most_weights

    return model.coarsened(grids.factor(model, affordable), up=False)


def upper_bound(model: Model, gap: float, work: float, halted: Halted) -> float:
    """Lower the bound by L-BFGS on the items that matter, and then evaluate it on all.

    `gap` is about how much there may be to gain. It sets how soft the maximum starts.
    """
    fit = fluid.filling(model)
    most_grains = max(_GRAINS_PER_ITEM * fit, 20_000)
    everything = _Recursion(_grid(model, work / 4, most_grains), halted)
    if everything.model.step > model.step and everything.model.capacity < 4 * fit:
        return np.inf
    prices, working = fluid.best_prices(model)[1], _working_set(model)
    part = _Recursion(_grid(model.select(working), work / 20, most_grains / 4, _MOST_WEIGHTS), halted)
    if len(part.kept):
        prices[working] = _tune(part, prices[working], gap / fit, work)
    return everything.bound(prices)


def _working_set(model: Model) -> Array:
    """The items worth a price: those of high ratio, and the best of each size for filling the last of the room."""
    order = model.by_ratio()
    chosen = np.zeros(model.count, bool)
    chosen[order[: fluid.filling(model, 1.4) + 50]] = True
    by_size = np.argsort(model.smallest, kind="stable")
    rank = np.argsort(order)
    for band in np.array_split(by_size, min(30, model.count)):
        chosen[band[np.argsort(rank[band])[:2]]] = True
    chosen[np.argsort(-model.mean_rewards)[:10]] = True
    return np.flatnonzero(chosen)


def _tune(part: _Recursion, prices: Array, scale: float, work: float) -> Array:
    from scipy.optimize import Bounds, minimize

    weights = np.empty((part.model.capacity + 1, len(part.kept)))
    each = len(weights) * (len(part.model.sizes) + 2 * len(part.kept)) * _TERM_WORK
    calls = int(np.clip(work / each / len(_HEATS), 2, _MOST_ITERATIONS))
    options = {"maxfun": calls, "maxiter": calls, "maxls": 10, "ftol": 1e-9}

    def objective(x: Array, heat: float) -> tuple[float, Array]:
        value, uses = part.soft(x * scale, heat * scale, weights)
        return value / scale, 1 - uses

    tried = [prices]
    for heat in _HEATS:
        x = tried[-1][part.kept] / scale
        found = minimize(objective, x, (heat,), "L-BFGS-B", jac=True, bounds=Bounds(0, np.inf), options=options)
        tried.append(prices.copy())
        tried[-1][part.kept] = np.maximum(found.x, 0) * scale
    return min(tried, key=part.bound)
