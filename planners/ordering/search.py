"""The choice of the search that suits a model: the classic knapsack, a dynamic programme over sets, or local search.

A piece is one item, or a block of small items that are run in turn. The runner is whoever starts the items in their
order. A grain is one step of the grid on which a model counts sizes and capacity. Under `max_overrun`, the price of an
overrun is the Lagrangian multiplier of that limit: an extra cost that makes the best policy keep to it.
"""

import math
from contextlib import suppress

import numpy as np

from planners.evaluation.limit import TriedPrice, next_price
from planners.exact import certain
from planners.exact.solution import Cost
from planners.halting import Halt, Halted
from planners.ordering import subsets
from planners.ordering.moves import OrderSearch
from planners.ordering.pieces import PieceTable, grains_within, pieces_of, tabulate
from planners.problem import Model
from skp_env.base.arrays import Array

_SUBSET_GRAINS = 4096
"""The dynamic programme has at most this many grains. More tell near fits apart, and take longer."""

_SEARCH_GRAINS = 2048
"""The same for the local search."""

_PASS_WORK = 4e6
"""The operations of one pass through all pieces. More allow a finer grid, and leave time for fewer moves."""

_SEARCH_WORK = 1.2e10
"""The operations of a whole local search. They take a second or two."""

_PRICES = 8
"""Under max_overrun, at most this many prices of an overrun are tried. With more, each gets a shorter search."""

_CERTAIN_LIMIT = Cost(bytes=6e8, work=2e10)
"""The most that the exact solution of a classic knapsack may cost, before the other searches are used instead."""


def good_order(model: Model, most_risk: float, halted: Halted) -> Array:
    """Return all the model's items in a good order. If the runner may stop, the caller cuts it at its best place.

    Args:
        model: A model without cutoffs, since the runner starts every item that may start.
        most_risk: The highest chance of overrunning that is allowed, or 1.
        halted: Ends the search early.
    """
    order = _by_packing(model, halted)
    if order is None:
        if model.count <= subsets.MOST_ITEMS:
            order = _by_subsets(model, most_risk)
        else:
            order = _by_local_search(model, most_risk, halted)
    ranked = model.by_ratio()
    return np.append(order, ranked[~np.isin(ranked, order)])


def _by_packing(model: Model, halted: Halted) -> Array | None:
    """Return the classic knapsack's best packing, if sizes are certain and no item may start that does not fit."""
    if certain.applies(model) and (model.needs >= model.sizes).all():
        with suppress(Halt):
            if found := certain.solve(model, halted, _CERTAIN_LIMIT):
                order = found.policy.order
                return np.searchsorted(model.items, order[np.isin(order, model.items)])
    return None


def _by_subsets(model: Model, most_risk: float) -> Array:
    """Return the order that the dynamic programme over sets of items finds."""
    table = tabulate(model, pieces_of(model), min(model.capacity + 1, _SUBSET_GRAINS))
    one_per_set = most_risk >= 1 and bool((model.needs <= model.smallest).all())
    stops = model.ranges.stops
    return table.items(
        subsets.best_order(table, model.count, one_per_set=one_per_set, stops=stops, most_risk=most_risk)
    )


def _by_local_search(model: Model, most_risk: float, halted: Halted) -> Array:
    """Return the order that local search finds, starting from the order by ratio."""
    pieces = pieces_of(model)
    table = tabulate(model, pieces, grains_within(model, pieces, _PASS_WORK, _SEARCH_GRAINS))
    by_ratio = np.arange(len(table.pieces))
    if most_risk < 1:
        return table.items(_within_limit(table, by_ratio, most_risk, halted))
    search = OrderSearch(table, 0, by_ratio, _SEARCH_WORK, halted)
    search.improve()
    return table.items(search.order)


def _within_limit(table: PieceTable, order: Array, most_risk: float, halted: Halted) -> Array:
    """Search at several prices of an overrun, and return the order with the best start that keeps to the limit."""
    highest_reward = float(table.pays.max())
    best_value = -math.inf
    risky = None
    safe = TriedPrice(price=math.inf, value=0.0, risk=0.0)
    price: float | None = highest_reward
    for _ in range(_PRICES):
        if price is None:
            break
        search = OrderSearch(table, price, order, 2 * _SEARCH_WORK / _PRICES, halted)
        search.improve()
        values, risks = search.totals()
        value = values[risks <= most_risk + subsets.RISK_NOISE].max()
        if value > best_value:
            order = search.order
            best_value = value

        tried = TriedPrice(price, float(values[-1]), float(risks[-1]))
        if tried.risk > most_risk:
            risky = tried
        else:
            safe = tried
        price = next_price(risky, safe, highest_reward, optimises=False)
    return order
