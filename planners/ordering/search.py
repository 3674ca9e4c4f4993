"""Which search finds the order for which model."""

from contextlib import suppress

import numpy as np

from planners.exact import certain
from planners.exact.solution import Cost
from planners.halting import Halt, Halted
from planners.ordering import subsets
from planners.ordering.board import Board, board_of, grains_within, pieces_of
from planners.ordering.moves import Search
from planners.problem import Model
from skp_env.base.arrays import Array

_SUBSET_GRAINS = 4096
_SEARCH_GRAINS = 2048
_PASS_WORK = 4e6
"""Of one pass through the board. A finer grid tells near fits apart, and leaves time for fewer moves."""

_SEARCH_WORK = 1.2e10
"""Of all moves: a second or two."""

_PRICES = 8
"""Tried for an overrun, in search of the one that just keeps to max_overrun."""

_CERTAIN_LIMIT = Cost(bytes=6e8, work=2e10)


def good_order(model: Model, most_risk: float, halted: Halted) -> Array:
    """All the model's items. Where the runner may stop, the caller ends the order at its best place."""
    order = _certain_order(model, halted) if certain.applies(model) else None
    if order is None:
        pieces = pieces_of(model)
        if model.count <= subsets.MOST_ITEMS:
            board = board_of(model, pieces, min(model.capacity + 1, _SUBSET_GRAINS))
            one_per_set = most_risk >= 1 and bool((model.needs <= model.smallest).all())
            stops = model.ranges.stops
            best = subsets.best_order(board, model.count, one_per_set=one_per_set, stops=stops, most_risk=most_risk)
        else:
            board = board_of(model, pieces, grains_within(model, pieces, _PASS_WORK, _SEARCH_GRAINS))
            best = _by_moves(board, halted) if most_risk >= 1 else _by_prices(board, most_risk, halted)
        order = board.items(best)
    ranked = model.by_ratio()
    return np.append(order, ranked[~np.isin(ranked, order)])


def _certain_order(model: Model, halted: Halted) -> Array | None:
    """The classic knapsack's best packing, if no item would be started that does not fit."""
    if (model.needs >= model.sizes).all():
        with suppress(Halt):
            if found := certain.solve(model, halted, _CERTAIN_LIMIT):
                order = found.policy.order
                return np.searchsorted(model.items, order[np.isin(order, model.items)])
    return None


def _by_moves(board: Board, halted: Halted) -> Array:
    search = Search(board, 0, np.arange(len(board.pieces)), _SEARCH_WORK, halted)
    search.descend()
    search.shake()
    return search.order


def _by_prices(board: Board, most_risk: float, halted: Halted) -> Array:
    """Of the best orders at several prices of an overrun, the one with the best start that keeps to the limit."""
    best = np.arange(len(board.pieces))
    best_value, low, high, price = -np.inf, 0.0, np.inf, float(board.pays.max())
    for _ in range(_PRICES):
        search = Search(board, price, best, 2 * _SEARCH_WORK / _PRICES, halted)
        search.descend()
        search.shake()
        values, risks = search.totals()
        value = values[risks <= most_risk + 1e-12].max()
        if value > best_value:
            best, best_value = search.order, value
        low, high = (price, high) if risks[-1] > most_risk else (low, price)
        price = 4 * low if np.isinf(high) else np.sqrt(low * high) or high / 4
    return best
