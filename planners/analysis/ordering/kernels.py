"""The value of an order, and of every place to which one piece could move.

With d the distribution of what is left before a place, and V what the pieces after it earn from each capacity, a piece
put there makes the order worth (all earned before) + ⟨d, the piece's backup of V⟩. So all places cost one pass.
The arrays of `Line` are rows by place; d is kept only on the band of grains where it is not negligible.
"""

from typing import NamedTuple

import numpy as np

from planners.analysis.ordering.board import Arrays
from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel

_NEGLIGIBLE = 1e-12


class Line(NamedTuple):
    """An order of pieces with, before each place: d, its band, the reward so far, and V."""

    order: Array
    left: Array
    bands: Array
    earned: Array
    ahead: Array


@kernel
def _add(target: Array, source: Array, weight: float) -> None:
    for b in range(len(source)):
        target[b] += weight * source[b]


@kernel
def _push(board: Arrays, piece: int, before: Array, low: int, high: int, after: Array) -> tuple[int, int]:
    after[:] = 0
    for k in range(board.offsets[piece], board.offsets[piece + 1]):
        size = board.sizes[k]
        first = max(low, board.needs[piece], size)
        _add(after[first - size :], before[first:high], board.chances[k])
    while high > 0 and after[high - 1] < _NEGLIGIBLE:
        high -= 1
    low = 0
    while low < high and after[low] < _NEGLIGIBLE:
        low += 1
    return low, high


@kernel
def _pull(board: Arrays, piece: int, after: Array, low: int, high: int, before: Array) -> None:
    before[low:high] = 0
    _add(before[low:], board.pays[piece, low:high], 1.0)
    for k in range(board.offsets[piece], board.offsets[piece + 1]):
        size = board.sizes[k]
        first = max(low, board.needs[piece], size)
        _add(before[first:], after[first - size : max(high - size, 0)], board.chances[k])


@kernel
def _worth(board: Arrays, piece: int, left: Array, low: int, high: int, ahead: Array) -> float:
    worth = np.dot(left[low:high], board.pays[piece, low:high])
    for k in range(board.offsets[piece], board.offsets[piece + 1]):
        size = board.sizes[k]
        first = max(low, board.needs[piece], size)
        if first < high:
            worth += board.chances[k] * np.dot(left[first:high], ahead[first - size : high - size])
    return float(worth)


@kernel
def refresh(board: Arrays, line: Line, first: int, last: int) -> None:
    """Bring the line up to date after its order changed from place `first` to place `last`."""
    order, left, bands, earned, ahead = line
    for place in range(first, len(order)):
        piece, low, high = order[place], bands[place, 0], bands[place, 1]
        earned[place + 1] = earned[place] + np.dot(left[place, low:high], board.pays[piece, low:high])
        band = _push(board, piece, left[place], low, high, left[place + 1]) if high else (0, 0)
        bands[place + 1, 0], bands[place + 1, 1] = band
    for place in range(last, -1, -1):
        _pull(board, order[place], ahead[place + 1], 0, ahead.shape[1], ahead[place])


@kernel
def _best_move(board: Arrays, line: Line, origin: int, spare: Array) -> tuple[float, int, bool]:
    """The most that the order is worth with the piece at `origin` elsewhere; that place; and whether it is a swap.

    A piece that is reached moves earlier or later. One that is not may also take the place of another.
    """
    order, left, bands, earned, ahead = line
    piece, reached = order[origin], bands[origin, 1] > 0
    best, target, swap = earned[-1], origin, False

    end = board.offsets[piece + 1]
    largest = board.sizes[end - 1] if end > board.offsets[piece] else 0
    rest = ahead[origin + 1]
    for place in range(origin - 1, -1, -1):
        low, high = bands[place, 0], bands[place, 1]
        if reached:
            _pull(board, order[place], rest, max(low - largest, 0), high, spare[place & 1])
            rest = spare[place & 1]
        elif high:
            rest = ahead[place]
            value = earned[place] + _worth(board, piece, left[place], low, high, ahead[place + 1])
            if value > best:
                best, target, swap = value, place, True
        if high:
            value = earned[place] + _worth(board, piece, left[place], low, high, rest)
            if value > best:
                best, target, swap = value, place, False

    now, low, high, before = left[origin], bands[origin, 0], bands[origin, 1], earned[origin]
    for place in range(origin + 1, len(order)):
        if not high:
            break
        before += np.dot(now[low:high], board.pays[order[place], low:high])
        low, high = _push(board, order[place], now, low, high, spare[2 + (place & 1)])
        now = spare[2 + (place & 1)]
        value = before + _worth(board, piece, now, low, high, ahead[place + 1])
        if value > best:
            best, target, swap = value, place if high else len(order) - 1, False
    return best, target, swap


@kernel
def first_move(board: Arrays, line: Line, pieces: Array, least: float, spare: Array) -> tuple[int, int, int, bool]:
    """Try `pieces` in turn until one can raise the value above `least`: how many failed, and its `_best_move`."""
    places = np.empty_like(line.order)
    for place in range(len(places)):
        places[line.order[place]] = place
    for failed in range(len(pieces)):
        origin = places[pieces[failed]]
        value, target, swap = _best_move(board, line, origin, spare)
        if value > least:
            return failed, origin, target, swap
    return len(pieces), 0, 0, False
