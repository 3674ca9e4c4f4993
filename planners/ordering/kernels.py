"""The value of an order, and of every place to which one piece could move.

With d the distribution of what is left before a place, and V what the pieces after it earn from each capacity, a piece
put there makes the order worth (all earned before) + ⟨d, the piece's backup of V⟩. So all places cost one pass.

Throughout, `steps` and `pays` are those of a `PieceTable`, and `low` and `high` are the ends of a band of grains.

A piece is one item, or a block of small items that are run in turn. A grain is one step of the grid on which a model
counts sizes and capacity.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from planners.evaluation.backup import add_row, push
from planners.problem import Arrays
from skp_env.base.arrays import Array
from skp_env.base.compiled import bare_kernel

_NEGLIGIBLE = 1e-12
"""Chances below this are cut from the ends of d. That keeps its band narrow, and the loops short."""


class ValuedOrder(NamedTuple):
    """An order of pieces, with its figures before each place and after the last.

    Attributes:
        order: [pieces] The piece in each place.
        left: [pieces + 1, grains] d, the chance of getting there with this many grains left.
        bands: [pieces + 1, 2] The range of grains outside which d is negligible. It ends at 0 if all of d is.
        earned: [pieces + 1] The expected reward so far.
        ahead: [pieces + 1, grains] V, what the pieces from there on earn.
    """

    order: Array
    left: Array
    bands: Array
    earned: Array
    ahead: Array


@bare_kernel
def _largest(steps: Arrays, piece: int) -> int:
    """Return the piece's largest size, or 0 if it has none."""
    end = steps.offsets[piece + 1]
    return int(steps.sizes[end - 1]) if end > steps.offsets[piece] else 0


@bare_kernel
def _push(steps: Arrays, piece: int, before: Array, low: int, high: int, after: Array) -> tuple[int, int]:
    """Write d after a piece into `after`, and return its band."""
    after[:] = 0
    low = max(low, steps.needs[piece])
    push(steps, piece, before[low:high], low, after)
    while high > 0 and after[high - 1] < _NEGLIGIBLE:
        high -= 1
    low = min(max(low - _largest(steps, piece), 0), high)
    while low < high and after[low] < _NEGLIGIBLE:
        low += 1
    return low, high


@bare_kernel
def _pull(steps: Arrays, pays: Array, piece: int, after: Array, low: int, high: int, before: Array) -> None:
    """Write V before a piece into a band of `before`. The rest is stale, and is read only with a negligible chance."""
    for b in range(uint64(low), uint64(high)):
        before[b] = pays[piece, b]
    add_row(steps, piece, after, low, before[low:high])
    before[low : steps.needs[piece]] = 0


@bare_kernel
def _worth(steps: Arrays, pays: Array, piece: int, left: Array, low: int, high: int, ahead: Array) -> float:
    """Return ⟨d, the piece's backup of V⟩. Through `add_row` the search takes twice as long on 300 items."""
    worth = np.dot(left[low:high], pays[piece, low:high])
    for k in range(steps.offsets[piece], steps.offsets[piece + 1]):
        size = steps.sizes[k]
        first = max(low, steps.needs[piece], size)
        if first < high:
            worth += steps.probabilities[k] * np.dot(left[first:high], ahead[first - size : high - size])
    return float(worth)


@bare_kernel
def refresh(steps: Arrays, pays: Array, valued: ValuedOrder, first: int, last: int) -> None:
    """Bring the figures up to date after the order changed from place `first` to place `last`."""
    order, left, bands, earned, ahead = valued
    for place in range(first, len(order)):
        piece = order[place]
        low = bands[place, 0]
        high = bands[place, 1]
        earned[place + 1] = earned[place] + np.dot(left[place, low:high], pays[piece, low:high])
        band = _push(steps, piece, left[place], low, high, left[place + 1]) if high else (0, 0)
        bands[place + 1, 0] = band[0]
        bands[place + 1, 1] = band[1]
    for place in range(last, -1, -1):
        _pull(steps, pays, order[place], ahead[place + 1], 0, ahead.shape[1], ahead[place])


@bare_kernel
def _best_move(steps: Arrays, pays: Array, valued: ValuedOrder, origin: int, spare: Array) -> tuple[float, int, bool]:
    """Return the most that the order is worth with the piece at `origin` elsewhere, that place, and whether to swap.

    A piece that is reached may move earlier or later. One that is not may also take the place of another.

    Args:
        spare: [4, grains] Room for two rows of V and two of d, which are written in turn.
    """
    order, left, bands, earned, ahead = valued
    piece = order[origin]
    reached = bands[origin, 1] > 0
    best = (earned[-1], origin, False)

    # Try each earlier place. `rest` is V from that place on, without the piece.
    rest = ahead[origin + 1]
    largest = _largest(steps, piece)
    for place in range(origin - 1, -1, -1):
        low = bands[place, 0]
        high = bands[place, 1]
        if reached:
            _pull(steps, pays, order[place], rest, max(low - largest, 0), high, spare[place & 1])
            rest = spare[place & 1]
        elif high:
            rest = ahead[place]
            value = earned[place] + _worth(steps, pays, piece, left[place], low, high, ahead[place + 1])
            if value > best[0]:
                best = (value, place, True)
        if high:
            value = earned[place] + _worth(steps, pays, piece, left[place], low, high, rest)
            if value > best[0]:
                best = (value, place, False)

    # Try each later place. `chances` is d after that place, and `before` the reward so far, without the piece.
    chances = left[origin]
    low = bands[origin, 0]
    high = bands[origin, 1]
    before = earned[origin]
    for place in range(origin + 1, len(order)):
        if not high:
            break
        before += np.dot(chances[low:high], pays[order[place], low:high])
        low, high = _push(steps, order[place], chances, low, high, spare[2 + (place & 1)])
        chances = spare[2 + (place & 1)]
        value = before + _worth(steps, pays, piece, chances, low, high, ahead[place + 1])
        if value > best[0]:
            best = (value, place if high else len(order) - 1, False)
    return best


@bare_kernel
def first_move(
    steps: Arrays, pays: Array, valued: ValuedOrder, pieces: Array, least: float, spare: Array
) -> tuple[int, int, int, bool]:
    """Try `pieces` in turn until a move of one raises the value above `least`.

    Returns:
        The number of pieces that failed; and for the next one its place, its best place, and whether to swap.
    """
    for failed in range(len(pieces)):
        origin = 0
        while valued.order[origin] != pieces[failed]:
            origin += 1
        value, target, swap = _best_move(steps, pays, valued, origin, spare)
        if value > least:
            return failed, origin, target, swap
    return len(pieces), 0, 0, False
