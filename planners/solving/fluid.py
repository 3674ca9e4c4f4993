"""The fluid relaxation, and two upper bounds that need no table and so hold however many ticks there are.

In the fluid relaxation every item takes its mean size, and the last may be played in part. Where a function takes
`copies`, of shape `[items]`, item k stands for copies[k] identical items. docs/theory/tables.md proves the bounds.

A grain is one step of the grid on which a model counts sizes and capacity. An item's ratio is its mean reward over its
mean size. An item's *price* is its Lagrangian multiplier: the most that playing it can gain over a given value
function. The value function at the full capacity, plus all prices, is an upper bound.
"""

from typing import NamedTuple

import numpy as np

from planners.problem import Arrays, Model
from planners.solving.floating_point import allowance
from skp_env.base.arrays import Array
from skp_env.base.compiled import bare_kernel

_SEARCH_TERMS = 5e7
"""The search for a line visits about this many sizes over all its evaluations. More find a closer line, more slowly."""

_LEAST_EVALUATIONS = 20
_MOST_EVALUATIONS = 60
"""The search for a line makes between these numbers of evaluations, however many sizes there are."""


def _total_sizes(model: Model, copies: Array | None) -> Array:
    return model.mean_sizes if copies is None else model.mean_sizes * copies


def filling(model: Model, times: float = 1, copies: Array | None = None) -> int:
    """Return how many items, by falling ratio, it takes for their mean sizes to reach `times` the capacity."""
    filled = np.cumsum(_total_sizes(model, copies)[model.by_ratio()])
    return min(int(np.searchsorted(filled, times * model.capacity)) + 1, model.count)


def marginal_rate(model: Model, copies: Array | None = None) -> float:
    """Return the reward per grain of the item that fills the capacity, by falling ratio. It is 0 if all items fit."""
    last = model.by_ratio()[filling(model, 1, copies) - 1]
    if _total_sizes(model, copies).sum() <= model.capacity or model.mean_sizes[last] <= 0:
        return 0.0
    return float(model.mean_rewards[last] / model.mean_sizes[last])


def rewards_if_paid(model: Model) -> Array:
    """Return `[items]`, about each item's mean reward given that it fits."""
    chance_to_fit = model.total(model.probabilities)
    return model.mean_rewards / np.maximum(chance_to_fit, 0.01)


class LinearBound(NamedTuple):
    """The upper bound from a value function that is a line in the capacity left: W(b) = rate · b + bonus.

    Attributes:
        bound: W at the full capacity plus all prices, which is at least the optimum.
        prices: `[items]`, the least prices at which no item gains on the line.
    """

    bound: float
    prices: Array
    rate: float
    bonus: float


@bare_kernel
def _fill_least_prices(model: Arrays, capacity: int, rate: float, bonus: float, prices: Array) -> None:
    """Find the most that each item gains on the line. Between two sizes that gain is linear, so the ends suffice."""
    for item in range(len(model.needs)):
        # These three are sums over the sizes that fit in the stretch of capacities from `low` to `high`.
        reward = 0.0
        overflow_chance = 1.0
        mean_size = 0.0
        low = model.needs[item]
        price = 0.0
        end = model.offsets[item + 1]
        for k in range(model.offsets[item], end + 1):
            high = capacity
            if k < end and model.sizes[k] <= capacity:
                high = model.sizes[k] - 1
            if low <= high:
                level = reward - rate * mean_size - bonus * overflow_chance
                slope = -rate * overflow_chance
                if k < end and len(model.losses):
                    level += model.losses[k]
                    slope += model.slopes[k]
                gain = level + slope * (high if slope > 0 else low)
                if gain > price:
                    price = gain
            if k < end:
                reward += model.gains[k]
                overflow_chance -= model.probabilities[k]
                mean_size += model.probabilities[k] * model.sizes[k]
                if model.sizes[k] > low:
                    low = model.sizes[k]
        prices[item] = price


def least_prices(model: Model, rate: float, bonus: float) -> Array:
    """Return `[items]`, the least prices at which no item gains on the line rate · b + bonus."""
    prices = np.empty(model.count)
    _fill_least_prices(model.arrays, model.capacity, rate, bonus, prices)
    return prices


def best_line(model: Model, copies: Array | None = None) -> LinearBound:
    """Search for the line that gives the least upper bound."""
    from scipy.optimize import minimize

    counts = np.ones(model.count) if copies is None else copies
    highest_reward = float(model.mean_rewards.max(initial=0))
    # In these units the best rate and bonus are both of the order of 1.
    units = np.array([marginal_rate(model, copies), model.mean_rewards.mean()])

    def line_at(point: Array) -> LinearBound:
        rate, bonus = (np.abs(point) * units).tolist()
        prices = least_prices(model, rate, bonus)
        bound = rate * model.capacity + bonus + float(prices @ counts)
        bound += allowance(model, bound + highest_reward, int(counts.sum()))
        return LinearBound(bound, prices, rate, bonus)

    def objective(point: Array) -> float:
        return line_at(point).bound / (highest_reward or 1)

    evaluations = int(np.clip(_SEARCH_TERMS / len(model.sizes), _LEAST_EVALUATIONS, _MOST_EVALUATIONS))
    options = {"maxfev": evaluations, "initial_simplex": [[1, 0], [0.9, 0.6], [1.1, 0.3]]}
    found = minimize(objective, [1, 0], method="Nelder-Mead", options=options)
    # The line W = 0 gives the sum of all rewards, which is the better bound if nearly everything fits.
    return min(line_at(found.x), line_at(np.zeros(2)), key=lambda line: line.bound)


def by_risk(model: Model) -> Array:
    """Return the items by falling ratio of mean reward to the chance of an overflow in the whole capacity."""
    risks = np.maximum(1 - model.total(model.probabilities), 0)
    rewards = model.mean_rewards / (model.mean_rewards.max() or 1)
    # The angle sorts as risk / reward does, and needs no division by zero.
    return np.argsort(np.arctan2(risks, rewards), kind="stable")


def survival_bound(model: Model, copies: Array | None = None) -> float:
    """Return what the optimum would be if the sizes that fit took no room. The order `by_risk` attains that."""
    order = by_risk(model)
    if copies is not None:
        order = order.repeat(copies[order])
    chance_to_fit = np.minimum(model.total(model.probabilities), 1)
    chance_to_start = np.cumprod(np.append(1, chance_to_fit[order[:-1]]))
    bound = float(chance_to_start @ model.mean_rewards[order])
    return bound + allowance(model, bound, len(order))
