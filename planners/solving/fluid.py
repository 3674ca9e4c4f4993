"""Upper bounds that need no table, and so hold on the model's own ticks however many those are.

Where a function takes `copies`, item k stands for copies[k] identical ones.
"""

from typing import NamedTuple

import numpy as np

from planners.problem import Arrays, Model
from planners.solving.scale import allowance
from skp_env.base.arrays import Array
from skp_env.base.compiled import bare_kernel

_SEARCH_TERMS = 5e7
"""The search for a line stops after about so many sizes in all, but not before 20 evaluations."""


def filling(model: Model, times: float = 1, copies: Array | None = None) -> int:
    """How many items, by falling ratio, it takes for their mean sizes to reach `times` the capacity."""
    filled = np.cumsum((model.mean_sizes * (1 if copies is None else copies))[model.by_ratio()])
    return min(int(np.searchsorted(filled, times * model.capacity)) + 1, model.count)


def marginal_rate(model: Model, copies: Array | None = None) -> float:
    """The ratio at which the sorted items fill the capacity; 0 if they never do."""
    item = model.by_ratio()[filling(model, 1, copies) - 1]
    fills = (model.mean_sizes * (1 if copies is None else copies)).sum() > model.capacity and model.mean_sizes[item] > 0
    return float(model.mean_rewards[item] / model.mean_sizes[item]) if fills else 0.0


def rewards_if_paid(model: Model) -> Array:
    """About each item's mean reward, given that it fits."""
    return model.mean_rewards / np.maximum(model.total(model.probabilities), 0.01)


class Line(NamedTuple):
    """W(b) = rate · b + bonus, the prices that are just high enough for it, and the upper bound that they give."""

    bound: float
    prices: Array
    rate: float
    bonus: float


@bare_kernel
def _just_enough(model: Arrays, capacity: int, rate: float, bonus: float, prices: Array) -> None:
    """The most that each item gains on the line. Between two sizes that gain is a line too, so the ends suffice."""
    offsets, sizes, probabilities, gains, needs, losses, slopes = model
    for item in range(len(needs)):
        paid, over, filled, low, best = 0.0, 1.0, 0.0, needs[item], 0.0
        for k in range(offsets[item], offsets[item + 1] + 1):
            last = k == offsets[item + 1]
            high = capacity if last else min(sizes[k] - 1, capacity)
            if low <= high:
                level, slope = paid - rate * filled - bonus * over, -rate * over
                if len(losses) and not last:
                    level, slope = level + losses[k], slope + slopes[k]
                best = max(best, level + slope * low, level + slope * high)
            if not last:
                paid, over, filled = paid + gains[k], over - probabilities[k], filled + probabilities[k] * sizes[k]
                low = max(low, sizes[k])
        prices[item] = best


def just_enough(model: Model, rate: float, bonus: float) -> Array:
    """The least prices for the line rate · b + bonus."""
    prices = np.empty(model.count)
    _just_enough(model.arrays, model.capacity, rate, bonus, prices)
    return prices


def best_line(model: Model, copies: Array | None = None) -> Line:
    """The line with the least bound found."""
    from scipy.optimize import minimize

    counts, highest = np.ones(model.count) if copies is None else copies, float(model.mean_rewards.max(initial=0))
    units = np.array([marginal_rate(model, copies), model.mean_rewards.mean()])

    def priced(x: Array) -> Line:
        rate, bonus = (np.abs(x) * units).tolist()
        prices = just_enough(model, rate, bonus)
        bound = rate * model.capacity + bonus + float(prices @ counts)
        return Line(bound + allowance(model, bound + highest, int(counts.sum())), prices, rate, bonus)

    calls = int(np.clip(_SEARCH_TERMS / len(model.sizes), 20, 60))
    options = {"maxfev": calls, "initial_simplex": [[1, 0], [0.9, 0.6], [1.1, 0.3]]}
    found = minimize(lambda x: priced(x).bound / (highest or 1), [1, 0], method="Nelder-Mead", options=options)
    return min(priced(found.x), priced(np.zeros(2)), key=lambda line: line.bound)


def by_risk(model: Model) -> Array:
    """The items by falling mean reward per chance of an overflow."""
    risks, rewards = 1 - model.total(model.probabilities), model.mean_rewards
    return np.argsort(np.arctan2(np.maximum(risks, 0), rewards / (rewards.max() or 1)), kind="stable")


def survival_bound(model: Model, copies: Array | None = None) -> float:
    """The optimum if the sizes that fit took no room. Exchanging two neighbours shows that `by_risk` attains it."""
    order = by_risk(model)
    order = order if copies is None else order.repeat(copies[order])
    alive = np.cumprod(np.append(1, np.minimum(model.total(model.probabilities), 1)[order[:-1]]))
    bound = float(alive @ model.mean_rewards[order])
    return bound + allowance(model, bound, len(order))
