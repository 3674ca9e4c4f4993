"""Sure bounds on one list's chance of overrunning and its mean overtime.

See "Weighing one list" in docs/theory/booking.md.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from planners.booking.problem import BookingProblem, Sizes, tail_sums
from planners.halting import Halted, heed, never
from skp_env.base.arrays import Array

_DIRECT_BELOW = 200
"""An array shorter than this is convolved term by term, which is then quicker than by FFT."""

_HOEFFDING_CHANCE = 1e-13
"""The chance allowed for the remainders of rounding to add up to far from their mean. Less widens their range."""

_PRODUCTS_PER_POINT = 256
"""Where tiny chances need sums without an FFT, each point buys this many products, which take about as long."""


class ListRisk(NamedTuple):
    """A list's chance of overrunning, and its mean overtime in steps."""

    overrun: float
    overtime: float


def convolve(first: Array, second: Array) -> Array:
    """Return the convolution of two arrays, by whichever method is quicker."""
    if min(len(first), len(second)) < _DIRECT_BELOW:
        return np.convolve(first, second)
    length = len(first) + len(second) - 1
    padded = fft.next_fast_len(length, real=True)
    return fft.irfft(fft.rfft(first, padded) * fft.rfft(second, padded), padded)[:length]


def add(first: Sizes, second: Sizes) -> Sizes:
    """Return the exact distribution of the sum of two independent sizes."""
    sums, index = np.unique(np.add.outer(second[0], first[0]).ravel(), return_inverse=True)
    return sums, np.bincount(index, np.outer(second[1], first[1]).ravel())


def risk_bounds(
    problem: BookingProblem, picks: Array, points: int, halted: Halted = never
) -> tuple[ListRisk, ListRisk]:
    """Return the least and the most that a list's risk can be. More `points` take longer, and bring the two closer.

    Raises:
        Halt: If `halted` says so before the bounds are known.
    """
    chosen = np.flatnonzero(picks)
    smallest_total = int(problem.smallest[chosen].sum())
    largest_total = int(problem.largest[chosen].sum())
    if largest_total <= problem.top:
        return ListRisk(0, 0), ListRisk(0, 0)
    if smallest_total > problem.top:
        exact = ListRisk(1, problem.means[chosen].sum() - problem.capacity)
        return exact, exact

    # The smallest sizes are certain to be used, so they come off both the items and the capacity.
    items = [(sizes - sizes[0], chances) for sizes, chances in problem.distributions(chosen) if len(sizes) > 1]
    room = problem.top - smallest_total
    capacity = problem.capacity - smallest_total
    if _sums_to_list(items[::2]) + _sums_to_list(items[1::2]) <= points / 4:
        exact = _by_listing(items, room, capacity)
        return exact, exact

    least, most = _on_a_grid(items, room, capacity, points, halted)
    if problem.rare_chances_matter and least.overrun < 1e-6:
        low, high = _rare_overrun(items, room, points, halted)
        least = ListRisk(max(least.overrun, low), least.overtime)
        most = ListRisk(min(most.overrun, high), min(most.overtime, high * (largest_total - problem.capacity)))
    return least, most


def _sums_to_list(items: list[Sizes]) -> int:
    """Return at most how many sums are made in listing every total of these items."""
    work = 0
    distinct = 1
    widest = 0
    for sizes, _ in items:
        work += distinct * len(sizes)
        widest += int(sizes[-1])
        distinct = min(distinct * len(sizes), widest + 1)
    return work


def _by_listing(items: list[Sizes], room: int, capacity: float) -> ListRisk:
    """Return the exact risk, from all totals of each half of the items. No chances are subtracted, so none is lost."""
    halves = [(np.zeros(1, np.int64), np.ones(1))] * 2
    for k, item in enumerate(items):
        halves[k % 2] = add(halves[k % 2], item)
    (first, first_chances), (second, second_chances) = halves
    too_large = np.searchsorted(second, room - first, side="right")
    tail = tail_sums(second_chances)[too_large]
    tail_size = tail_sums(second_chances * second)[too_large]
    overtime = first_chances @ (tail_size + (first - capacity) * tail)
    return ListRisk(min(float(first_chances @ tail), 1), max(overtime, 0))


def _on_a_grid(
    items: list[Sizes], room: int, capacity: float, points: int, halted: Halted
) -> tuple[ListRisk, ListRisk]:
    """Bound the risk by rounding sizes down to whole grains, convolving those, and bounding the remainders' sum."""
    grain = sum(min(int(sizes[-1]), room) for sizes, _ in items) // points + 1
    columns = room // grain + 1
    parts = [np.bincount(np.minimum(sizes // grain, columns), chances)[:columns] for sizes, chances in items]
    while len(parts) > 1:
        heed(halted)
        unpaired = parts[len(parts) // 2 * 2 :]
        pairs = zip(parts[::2], parts[1::2], strict=False)
        parts = [convolve(first, second)[:columns] for first, second in pairs] + unpaired
    total_chances = parts[0]
    totals = grain * np.arange(len(total_chances), dtype=float)

    sizes = np.concatenate([sizes for sizes, _ in items])
    chances = np.concatenate([chances for _, chances in items])
    remainders = sizes % grain
    rounded_mean = (sizes - remainders) @ chances
    item_starts = np.cumsum([0, *(len(each) for each, _ in items[:-1])])
    low, high = _range_of_sum(np.maximum.reduceat(remainders, item_starts), remainders @ chances)
    # An FFT errs by a few eps · log N in the 2-norm, and so by √N times that in a sum of N of its entries.
    noise = _HOEFFDING_CHANCE + 64 * np.finfo(float).eps * len(items) * math.sqrt(columns)

    def risk_with(remainder: int, error: float) -> ListRisk:
        fitting = slice(max((room - remainder) // grain + 1, 0))
        overrun = 1 - total_chances[fitting].sum() + error
        unused = (capacity - remainder - totals[fitting]) @ total_chances[fitting]
        overtime = rounded_mean + remainder - capacity + unused
        overtime += error * (capacity + rounded_mean + grain * len(items))
        return ListRisk(min(max(overrun, 0), 1), max(float(overtime), 0))

    return risk_with(low, -noise), risk_with(high, noise)


def _range_of_sum(widths: Array, mean: float) -> tuple[int, int]:
    """Return the ends of a sum of independent terms, each from 0 to its width, that has this mean.

    Among many terms Hoeffding's inequality narrows the ends. Each then holds but for the chance `_HOEFFDING_CHANCE`.
    """
    reach = math.sqrt((widths.astype(float) ** 2).sum() * math.log(1 / _HOEFFDING_CHANCE) / 2)
    return max(math.floor(mean - reach), 0), min(math.ceil(mean + reach), int(widths.sum()))


def _rare_overrun(items: list[Sizes], room: int, points: int, halted: Halted) -> tuple[float, float]:
    """Bound the chance of overrunning by rounding sizes down and then up. Chances are only added and multiplied."""
    widths = sum(int(sizes[sizes <= room][-1]) for sizes, _ in items)
    grain = max(int(math.sqrt(room * widths / (points * _PRODUCTS_PER_POINT))), room // points) + 1
    columns = room // grain + 1

    def overrun_with(lift: int) -> float:
        total = np.ones(1)
        overrun = 0.0
        for sizes, chances in items:
            heed(halted)
            fits = sizes <= room
            overrun += total.sum() * chances[~fits].sum()
            total = np.convolve(total, np.bincount((sizes[fits] + lift) // grain, chances[fits]))
            overrun += total[columns:].sum()
            total = total[:columns]
        return float(overrun)

    # Each item adds a relative error of eps for each of its sizes, and a few more for the sums over columns.
    error = np.finfo(float).eps * len(items) * (max(len(sizes) for sizes, _ in items) + 64)
    return overrun_with(0) * (1 - error), overrun_with(grain - 1) * (1 + error)
