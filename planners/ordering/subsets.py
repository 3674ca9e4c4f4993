"""The best order of few items, by dynamic programming over the sets that may come first.

What a set leaves of the capacity does not depend on its order, so each set needs only its best order. That fails
where an item may be barred although it could fit, or the chance of overrunning is limited. Then a set keeps several
orders: all of them up to seven items, and beyond that the best that there is room for.
"""

import numpy as np

from planners.ordering.board import Board
from skp_env.base.arrays import Array

MOST_ITEMS = 12

_ALL_ORDERS_ITEMS = 7
_KEPT = 1500
"""Orders of one length that are kept, of more items than that."""


def best_order(board: Board, count: int, *, one_per_set: bool, stops: bool, most_risk: float) -> Array:
    """Of the board's first `count` pieces. If the runner `stops`, only those that it is to run."""
    pays, steps = board.pays, board.steps
    grains, length = board.grains, 2 * board.grains
    spread = np.zeros((len(pays), grains))
    spread[np.repeat(np.arange(len(pays)), np.diff(steps.offsets)), steps.sizes] = steps.probabilities
    spectra = np.fft.rfft(spread, length).conj()
    # Gains are rounded, so that orders that are equal but for float noise stay as they are by ratio.
    unit = 1e-11 * (np.abs(pays).max() or 1)

    orders, used, left = np.zeros((1, 0), np.int64), np.zeros(1, np.int64), np.eye(1, grains, grains - 1)
    values, risks, best, best_value = np.zeros(1), np.zeros(1), orders[0], 0.0
    while orders.shape[1] < count:
        parent, piece = np.nonzero(used[:, None] >> np.arange(count) & 1 == 0)
        values = values[parent] + np.rint((left @ pays.T)[parent, piece] / unit)
        risks = risks[parent] + (left @ board.risks.T)[parent, piece]
        used = used[parent] | 1 << piece
        keep = np.flatnonzero(risks <= most_risk + 1e-12)
        if not len(keep):
            break
        ranks = _ranks_within(used[keep], values[keep])
        room = np.count_nonzero(ranks == 0) if one_per_set else _KEPT if count > _ALL_ORDERS_ITEMS else len(keep)
        keep = np.sort(keep[np.lexsort((-values[keep], ranks))[:room]])
        parent, piece, values, risks, used = parent[keep], piece[keep], values[keep], risks[keep], used[keep]
        orders = np.column_stack([orders[parent], piece])
        if not stops or values.max() > best_value + count:
            best, best_value = orders[values.argmax()], values.max()
        if orders.shape[1] < count:
            going = left[parent] * (np.arange(grains) >= steps.needs[piece, None])
            left = np.fft.irfft(np.fft.rfft(going, length) * spectra[piece], length)[:, :grains]
    return best


def _ranks_within(sets: Array, values: Array) -> Array:
    """0 for each set's highest value, 1 for its next, and so on."""
    order = np.lexsort((-values, sets))
    ranks = np.empty(len(sets), np.int64)
    ranks[order] = np.arange(len(sets)) - np.searchsorted(sets[order], sets[order])
    return ranks
