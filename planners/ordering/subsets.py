"""The best order of few items, by dynamic programming over the sets that may come first.

What a set leaves of the capacity does not depend on its order, so each set needs only its best order. That fails
where an item may be barred although it could fit, or the chance of overrunning is limited. Then a set keeps several
orders: all of them up to seven items, and beyond that the best that there is room for.

A piece is one item, or a block of small items that are run in turn. The runner is whoever starts the items in their
order.
"""

import numpy as np

from planners.ordering.pieces import PieceTable
from skp_env.base.arrays import Array

MOST_ITEMS = 12
"""The programme is used for up to this many items. Each further one doubles its time."""

RISK_NOISE = 1e-12
"""A chance of overrunning may exceed the limit by this much, which is rounding error."""

_ALL_ORDERS_ITEMS = 7
"""Up to this many items, every order can be kept."""

_KEPT = 1500
"""Of more items, this many orders of each length are kept. More miss the best one more rarely, and take longer."""


def best_order(table: PieceTable, count: int, *, one_per_set: bool, stops: bool, most_risk: float) -> Array:
    """Return the best order of the table's first `count` pieces.

    Args:
        one_per_set: Whether each set needs only its best order.
        stops: Whether the runner may stop. The result then has only the pieces that it is to run.
        most_risk: The highest chance of overrunning that is allowed.
    """
    steps = table.steps
    grains = table.grains
    period = 2 * grains
    chances = np.zeros((len(table.pieces), grains))
    owners = np.repeat(np.arange(len(table.pieces)), np.diff(steps.offsets))
    chances[owners, steps.sizes] = steps.probabilities
    spectra = np.fft.rfft(chances, period).conj()
    # Gains are rounded to this unit, so that orders that are equal but for float noise stay as they are by ratio.
    unit = 1e-11 * (np.abs(table.pays).max() or 1)

    # These have a row for each order that is kept. `used` has a bit for each piece, and `left` is a distribution.
    orders = np.zeros((1, 0), np.int64)
    used = np.zeros(1, np.int64)
    left = np.eye(1, grains, grains - 1)
    values = np.zeros(1)
    risks = np.zeros(1)

    best = orders[0]
    best_value = 0.0
    for length in range(1, count + 1):
        # Extend each order by each piece that it lacks.
        parent, piece = np.nonzero((used[:, None] >> np.arange(count)) & 1 == 0)
        values = values[parent] + np.rint((left @ table.pays.T)[parent, piece] / unit)
        risks = risks[parent] + (left @ table.risks.T)[parent, piece]
        used = used[parent] | (1 << piece)

        allowed = np.flatnonzero(risks <= most_risk + RISK_NOISE)
        if not len(allowed):
            break
        keep = allowed[_worth_keeping(used[allowed], values[allowed], count, one_per_set)]
        parent = parent[keep]
        piece = piece[keep]
        values = values[keep]
        risks = risks[keep]
        used = used[keep]
        orders = np.column_stack([orders[parent], piece])

        # A longer order must win by more than the rounding of its gains.
        if not stops or values.max() > best_value + count:
            best = orders[values.argmax()]
            best_value = values.max()
        if length < count:
            started = left[parent] * (np.arange(grains) >= steps.needs[piece, None])
            left = np.fft.irfft(np.fft.rfft(started, period) * spectra[piece], period)[:, :grains]
    return best


def _worth_keeping(sets: Array, values: Array, count: int, one_per_set: bool) -> Array:
    """Return the rising indices of the orders to keep: each set's best, then its second best, while there is room."""
    by_set = np.lexsort((-values, sets))
    ranks = np.empty(len(sets), np.int64)
    ranks[by_set] = np.arange(len(sets)) - np.searchsorted(sets[by_set], sets[by_set])
    if one_per_set:
        room = int(np.count_nonzero(ranks == 0))
    elif count > _ALL_ORDERS_ITEMS:
        room = _KEPT
    else:
        room = len(sets)
    return np.sort(np.lexsort((-values, ranks))[:room])
