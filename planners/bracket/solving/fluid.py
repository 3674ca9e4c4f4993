"""Bounds that need no table, and so hold on the model's own ticks however many those are."""

import numpy as np

from planners.exact.solution import Solution
from planners.problem import Model
from skp_env.base.arrays import Array

_BERRY_ESSEEN = 0.56
"""A proved constant for independent terms that need not be identically distributed."""


def filling(model: Model, times: float = 1) -> int:
    """How many items, by falling ratio, it takes for their mean sizes to reach `times` the capacity."""
    filled = np.cumsum(model.mean_sizes[model.by_ratio()])
    return min(int(np.searchsorted(filled, times * model.capacity)) + 1, model.count)


def marginal_rate(model: Model) -> float:
    """The ratio at which the sorted items fill the capacity; 0 if they never do."""
    item = model.by_ratio()[filling(model) - 1]
    fills = model.mean_sizes.sum() > model.capacity and model.mean_sizes[item] > 0
    return float(model.mean_rewards[item] / model.mean_sizes[item]) if fills else 0.0


def _corners(model: Model) -> tuple[Array, Array, Array, Array]:
    """g, the chance to overflow and the mean room taken, wherever an item may be best started; and each item's first.

    Between two sizes all three are lines. Without stakes g is level there while the room taken grows, so the sizes
    suffice. With stakes both ends count.
    """
    owner, grains, firsts = model.owner, model.sizes, model.offsets[:-1]
    if model.overruns is not None:
        ends = model.sizes - 1, model.sizes, model.needs[owner], np.full(len(owner), model.capacity)
        grains, owner, firsts = np.column_stack(ends).clip(0, model.capacity).ravel(), owner.repeat(4), 4 * firsts
        fitting, filled = (model.fitting_sum(model.probabilities * x, owner, grains) for x in (1, model.sizes))
        gain = model.immediate(owner, grains)
    else:
        fitting, filled, gain = map(
            model.running, (model.probabilities, model.probabilities * model.sizes, model.gains)
        )
    overflow, legal = np.maximum(1 - fitting, 0), (grains <= model.capacity) & (grains >= model.needs[owner])
    return np.where(legal, gain, 0), overflow, filled + overflow * grains, firsts


def _rises(model: Model) -> Array:
    """For each size, how much g is sure to have risen by it, among the capacities at which the item starts."""
    if model.overruns is None:
        return model.gains
    at = np.maximum(model.sizes, model.needs[model.owner])
    level = np.where(at <= model.capacity, model.immediate(model.owner, np.minimum(at, model.capacity)), 0)
    rises = np.diff(level, prepend=0)
    rises[model.offsets[:-1]] = level[model.offsets[:-1]]
    return np.where(at <= model.capacity, rises, 0)


def best_prices(model: Model) -> tuple[float, Array]:
    """An upper bound and its prices, which are just high enough for W(b) = ρ·b + C, at the best ρ and C found."""
    from scipy.optimize import minimize

    gain, overflow, taken, firsts = _corners(model)
    units = np.array([marginal_rate(model), model.mean_rewards.mean()])

    def priced(x: Array) -> tuple[float, Array]:
        rate, bonus = np.abs(x) * units
        prices = np.maximum(np.maximum.reduceat(gain - rate * taken - bonus * overflow, firsts), 0)
        return float(rate * model.capacity + bonus + prices.sum()), prices

    options = {"maxfev": int(np.clip(3e7 / len(gain), 20, 60)), "initial_simplex": [[1, 0], [0.9, 0.6], [1.1, 0.3]]}
    found = minimize(lambda x: priced(x)[0], [1, 0], method="Nelder-Mead", options=options)
    return min(priced(found.x), priced(np.zeros(2)), key=lambda pair: pair[0])


def lower_bound(model: Model, order: Array) -> Solution:
    """What playing `order` earns until its first item that does not fit, from the moments of the sizes before each.

    The chance that a sum stays below x is bounded by the better of Cantelli's and Berry and Esseen's inequalities.
    """
    from scipy.special import ndtr

    model = model.select(order)
    owner, mass = model.owner, model.total(model.probabilities)
    given_fit = model.probabilities / np.where(mass > 0, mass, 1)[owner]
    mean = model.total(given_fit * model.sizes)
    deviation = np.abs(model.sizes - mean[owner])
    highest = np.maximum.reduceat(model.sizes * (given_fit > 0), model.offsets[:-1])
    moments = mean, model.total(given_fit * deviation**2), model.total(given_fit * deviation**3), highest
    centre, variance, third, worst = ((np.cumsum(np.append(0, moment)))[:-1][owner] for moment in moments)

    # If all sizes so far leave this reserve, each item had what it needed to start.
    room = model.capacity - np.maximum.accumulate(np.maximum(model.needs - model.smallest, 0))[owner] - model.sizes
    sd = np.sqrt(np.maximum(variance, 1e-100))
    z = (room - centre * (1 + 1e-12)) / sd
    bounds = ndtr(z) - _BERRY_ESSEEN * third / sd**3, 1 - 1 / (1 + np.maximum(z, 0) ** 2), worst <= room
    chance = np.maximum.reduce(bounds) * np.cumprod(np.append(1, mass))[:-1][owner]
    return Solution(float((_rises(model) * chance).sum()), model.in_order(np.arange(model.count)))
