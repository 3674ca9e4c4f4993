"""A list's chance of overrunning and its mean overtime, each between two ends that are sure."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from planners.booking.menu import Menu
from skp_env.base.arrays import Array

_DIRECT_BELOW = 200
"""An array shorter than this is convolved term by term, which is then quicker than by FFT."""

_SLIP = 1e-13
"""The chance allowed for the remainders of rounding to add up to far from their mean. Less widens that range."""

Sizes = tuple[Array, Array]
"""Distinct sizes, rising, and their chances."""


class Risk(NamedTuple):
    overrun: float
    overtime: float


def convolve(first: Array, second: Array) -> Array:
    if min(len(first), len(second)) < _DIRECT_BELOW:
        return np.convolve(first, second)
    length = len(first) + len(second) - 1
    padded = fft.next_fast_len(length, real=True)
    return fft.irfft(fft.rfft(first, padded) * fft.rfft(second, padded), padded)[:length]


def add(first: Sizes, second: Sizes) -> Sizes:
    """Every sum of two independent sizes."""
    sums, index = np.unique(np.add.outer(second[0], first[0]).ravel(), return_inverse=True)
    return sums, np.bincount(index, np.outer(second[1], first[1]).ravel())


def weigh(menu: Menu, picks: Array, points: int) -> tuple[Risk, Risk]:
    """The least and the most that a list's risk can be. More `points` take longer, and bring the two closer."""
    chosen = np.flatnonzero(picks)
    least = int(menu.least[chosen].sum())
    if menu.most[chosen].sum() <= menu.top:
        return Risk(0, 0), Risk(0, 0)
    if least > menu.top:
        sure = Risk(1, menu.means[chosen].sum() - menu.capacity)
        return sure, sure
    items = [(sizes - sizes[0], chances) for sizes, chances in menu.items(chosen) if len(sizes) > 1]
    room, capacity = menu.top - least, menu.capacity - least
    if _sums_to_list(items[::2]) + _sums_to_list(items[1::2]) <= points / 4:
        exact = _listed(items, room, capacity)
        return exact, exact
    return _on_a_grid(items, room, capacity, points)


def _sums_to_list(items: list[Sizes]) -> int:
    work, distinct, widest = 0, 1, 0
    for sizes, _ in items:
        work += distinct * len(sizes)
        widest += int(sizes[-1])
        distinct = min(distinct * len(sizes), widest + 1)
    return work


def _listed(items: list[Sizes], room: int, capacity: float) -> Risk:
    """From all totals of each half of the items. Chances are only added and multiplied, so small ones stay right."""
    halves = [(np.zeros(1, np.int64), np.ones(1))] * 2
    for k, item in enumerate(items):
        halves[k % 2] = add(halves[k % 2], item)
    (first, weights), (second, chances) = halves
    too_large = np.searchsorted(second, room - first, side="right")
    tail, moment = (np.append(np.cumsum(each[::-1])[::-1], 0)[too_large] for each in (chances, chances * second))
    return Risk(min(weights @ tail, 1), max(weights @ (moment + (first - capacity) * tail), 0))


def _on_a_grid(items: list[Sizes], room: int, capacity: float, points: int) -> tuple[Risk, Risk]:
    """Sizes are rounded down to whole grains and convolved, and the sum of the remainders is bounded."""
    grain = sum(min(int(sizes[-1]), room) for sizes, _ in items) // points + 1
    columns = room // grain + 1
    parts = [np.bincount(np.minimum(sizes // grain, columns), chances)[:columns] for sizes, chances in items]
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=False)
        parts = [convolve(*pair)[:columns] for pair in pairs] + parts[len(parts) // 2 * 2 :]
    total, sizes_of_total = parts[0], grain * np.arange(len(parts[0]), dtype=float)
    mean = sum((sizes - sizes % grain) @ chances for sizes, chances in items)
    low, high = _remainders([(sizes % grain, chances) for sizes, chances in items])
    # An FFT errs by a few eps · log N in the 2-norm, and so by √N times that in a sum of N of its entries.
    noise = _SLIP + 64 * np.finfo(float).eps * len(items) * math.sqrt(columns)

    def shifted(remainder: int, error: float) -> Risk:
        fitting = slice(max((room - remainder) // grain + 1, 0))
        unused = (capacity - remainder - sizes_of_total[fitting]) @ total[fitting]
        overtime = mean + remainder - capacity + unused + error * (capacity + mean + grain * len(items))
        return Risk(min(max(1 - total[fitting].sum() + error, 0), 1), max(float(overtime), 0))

    return shifted(low, -noise), shifted(high, noise)


def _remainders(items: list[Sizes]) -> tuple[int, int]:
    """The ends of their sum. Among many, Hoeffding's inequality narrows them, each but for the chance `_SLIP`."""
    widths = np.array([sizes.max() for sizes, _ in items], float)
    mean = sum(sizes @ chances for sizes, chances in items)
    reach = math.sqrt(widths @ widths * math.log(1 / _SLIP) / 2)
    return max(math.floor(mean - reach), 0), min(math.ceil(mean + reach), int(widths.sum()))
