"""The value of an order, and of every place to which one piece could move.

With d the distribution of what is left before a place, and V what the pieces after it earn from each capacity, a piece
put there makes the order worth (all earned before) + ⟨d, the piece's backup of V⟩. So all places cost one pass.
The arrays of `Line` are rows by place; d is kept only on the band of grains where it is not negligible.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from planners.evaluation.backup import add_row, push
from planners.problem import Arrays
from skp_env.base.arrays import Array
from skp_env.base.compiled import bare_kernel

_NEGLIGIBLE = 1e-12


class Line(NamedTuple):
    """An order of pieces with, before each place: d, its band, the reward so far, and V."""

    order: Array
    left: Array
    bands: Array
    earned: Array
    ahead: Array


@bare_kernel
def _largest(steps: Arrays, piece: int) -> int:
    end = steps.offsets[piece + 1]
    return int(steps.sizes[end - 1]) if end > steps.offsets[piece] else 0


@bare_kernel
def _push(steps: Arrays, piece: int, before: Array, low: int, high: int, after: Array) -> tuple[int, int]:
    """d after a piece, and its band."""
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
    """V before a piece, from grain `low` to `high`. What is stale outside that is read only on negligible ways."""
    for b in range(uint64(low), uint64(high)):
        before[b] = pays[piece, b]
    add_row(steps, piece, after, low, before[low:high])
    before[low : steps.needs[piece]] = 0


@bare_kernel
def _worth(steps: Arrays, pays: Array, piece: int, left: Array, low: int, high: int, ahead: Array) -> float:
    """⟨d, the piece's backup of V⟩. Through `add_row` the search takes twice as long on 300 items."""
    worth = np.dot(left[low:high], pays[piece, low:high])
    for k in range(steps.offsets[piece], steps.offsets[piece + 1]):
        size = steps.sizes[k]
        first = max(low, steps.needs[piece], size)
        if first < high:
            worth += steps.probabilities[k] * np.dot(left[first:high], ahead[first - size : high - size])
    return float(worth)


@bare_kernel
def refresh(steps: Arrays, pays: Array, line: Line, first: int, last: int) -> None:
    """Bring the line up to date after its order changed from place `first` to place `last`."""
    order, left, bands, earned, ahead = line
    for place in range(first, len(order)):
        piece, low, high = order[place], bands[place, 0], bands[place, 1]
        earned[place + 1] = earned[place] + np.dot(left[place, low:high], pays[piece, low:high])
        band = _push(steps, piece, left[place], low, high, left[place + 1]) if high else (0, 0)
        bands[place + 1, 0], bands[place + 1, 1] = band
    for place in range(last, -1, -1):
        _pull(steps, pays, order[place], ahead[place + 1], 0, ahead.shape[1], ahead[place])


@bare_kernel
def _best_move(steps: Arrays, pays: Array, line: Line, origin: int, spare: Array) -> tuple[float, int, bool]:
    """The most that the order is worth with the piece at `origin` elsewhere; that place; and whether it is a swap.

    A piece that is reached moves earlier or later. One that is not may also take the place of another.
    """
    order, left, bands, earned, ahead = line
    piece, reached = order[origin], bands[origin, 1] > 0
    best, target, swap = earned[-1], origin, False

    rest, largest = ahead[origin + 1], _largest(steps, piece)
    for place in range(origin - 1, -1, -1):
        low, high = bands[place, 0], bands[place, 1]
        if reached:
            _pull(steps, pays, order[place], rest, max(low - largest, 0), high, spare[place & 1])
            rest = spare[place & 1]
        elif high:
            rest = ahead[place]
            value = earned[place] + _worth(steps, pays, piece, left[place], low, high, ahead[place + 1])
            if value > best:
                best, target, swap = value, place, True
        if high:
            value = earned[place] + _worth(steps, pays, piece, left[place], low, high, rest)
            if value > best:
                best, target, swap = value, place, False

    now, low, high, before = left[origin], bands[origin, 0], bands[origin, 1], earned[origin]
    for place in range(origin + 1, len(order)):
        if not high:
            break
        before += np.dot(now[low:high], pays[order[place], low:high])
        low, high = _push(steps, order[place], now, low, high, spare[2 + (place & 1)])
        now = spare[2 + (place & 1)]
        value = before + _worth(steps, pays, piece, now, low, high, ahead[place + 1])
        if value > best:
            best, target, swap = value, place if high else len(order) - 1, False
    return best, target, swap


@bare_kernel
def first_move(
    steps: Arrays, pays: Array, line: Line, pieces: Array, least: float, spare: Array
) -> tuple[int, int, int, bool]:
    """Try `pieces` in turn until one can raise the value above `least`: how many failed, and its `_best_move`."""
    for failed in range(len(pieces)):
        origin = 0
        while line.order[origin] != pieces[failed]:
            origin += 1
        value, target, swap = _best_move(steps, pays, line, origin, spare)
        if value > least:
            return failed, origin, target, swap
    return len(pieces), 0, 0, False
