"""An item's sizes as the env draws them: with the set-up time added, and on a grid where they need one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError
from skp_env.distributions.named import Continuous
from skp_env.problem.item import Item
from skp_env.problem.ticks import in_steps, round_number

MOST_SIZES = 20_000_000
"""Distinct sizes, summed over the items and their copies."""

_DEFAULT_GRID_POINTS = 4_000_000

_TAIL_GROWTH = 1.005
"""Beyond the capacity, each point of a grid is this much further out. That errs by at most 0.5% of an overtime."""


class Atoms(NamedTuple):
    """An item's distinct sizes, rising, with the probability and the gain of each."""

    values: Array
    probabilities: Array
    gains: Array


def continuous_range(item: Item) -> tuple[float, float] | None:
    """The range of an item's size, if that is continuous."""
    if isinstance(item.size, Continuous):
        return item.size.low, item.size.high
    return item.function.size_range if item.function else None


def grid_step(capacity: float, items: Sequence[Item], resolution: float | None) -> float | None:
    """The step to which continuous sizes are rounded up; None if there are none and no resolution is stated.

    By default a thousandth of the capacity or a fiftieth of the typical size, whichever is finer, as far as
    the grids stay small.
    """
    ranges = [(item, ends) for item in items if (ends := continuous_range(item))]
    width = sum(max(min(high, capacity) - low, 0) for _, (low, high) in ranges)
    if resolution is not None and width / resolution > MOST_SIZES:
        raise InputError(
            f"resolution {resolution:g} gives {width / resolution:.3g} distinct sizes, and the limit is "
            f"{MOST_SIZES:,}; use a coarser one"
        )
    if resolution is not None or not ranges:
        return resolution
    means = {size: size.expectation() for size in {item.size for item, _ in ranges} if size}
    typical = float(np.median([means[item.size] if item.size else sum(ends) / 2 for item, ends in ranges]))
    step = round_number(max(min(capacity / 1000, typical / 50), capacity * 1e-9))
    return step if width <= step * _DEFAULT_GRID_POINTS else round_number(width / _DEFAULT_GRID_POINTS, up=True)


def _multiples(counts: Array, step: float) -> Array:
    """counts × step, but 3 × 0.1 is 0.3."""
    inverse = round(1 / step)
    return counts / inverse if 0 < inverse < 2**53 and 1 / inverse == step else counts * step


class Rounding(NamedTuple):
    """Continuous sizes go to multiples of `step`, and others to those of `resolution` if there is one.

    With `tails` it matters how far a size is beyond the capacity. Without, one size stands for all of those.
    """

    capacity: float
    resolution: float | None
    step: float | None
    setup: float
    tails: bool
    up: bool = True

    def sizes(self, given: Array) -> Array:
        """Sizes that an item lists, as the env draws them."""
        sizes = given + self.setup if self.setup else given
        if self.resolution is None:
            return sizes
        return _multiples(in_steps(sizes, self.resolution, up=self.up), self.resolution)

    def atoms(self, item: Item) -> Atoms:
        ends = continuous_range(item)
        if ends and self.step:
            values, probabilities = self._grid(item, ends, self.step)
        elif item.function:
            values = np.unique(self.sizes(np.array(item.function.sizes)))
            probabilities = np.full(len(values), np.nan)
        elif item.outcomes:
            rows = item.outcomes
            sizes = self.sizes(rows.sizes)
            if len(sizes) == 1:
                return Atoms(sizes, rows.probabilities, rows.probabilities * rows.rewards)
            # As np.unique with its inverse, in a third of the time for the few rows that most items of a log have.
            values = np.sort(sizes)
            values = values[np.append(True, values[1:] != values[:-1])]
            index = values.searchsorted(sizes)
            gains = np.bincount(index, rows.probabilities * rows.rewards)
            return Atoms(values, np.bincount(index, rows.probabilities), gains)
        elif self.resolution is None and not self.setup:
            values, probabilities = item.size.values, item.size.probabilities
        else:
            values, index = np.unique(self.sizes(item.size.values), return_inverse=True)
            probabilities = np.bincount(index, item.size.probabilities)
        return Atoms(values, probabilities, probabilities * (item.reward.expectation() if item.reward else np.nan))

    def _grid(self, item: Item, ends: tuple[float, float], step: float) -> tuple[Array, Array]:
        low, high = (end + self.setup for end in ends)
        # A function may return `low` itself; a density does so with probability 0.
        first = in_steps(low, step, up=True) if item.function else in_steps(low, step, up=False) + 1
        last = max(in_steps(high, step, up=True), first)
        # From here on no size fits, however it is rounded.
        beyond = min(last, max(first, in_steps(self.capacity, step, up=False) + 2))
        tops = np.append(np.arange(first, beyond), self._tail(beyond, last))
        bottoms = np.append(first - 1, tops[:-1]) if self.tails else tops - 1
        values = _multiples(tops if self.up else np.maximum(bottoms, 0), step)
        if item.function:
            return values, np.full(len(values), np.nan)
        below = np.maximum.accumulate(np.clip(item.size.cdf(np.clip(tops * step - self.setup, *ends)), 0, 1))
        below[-1] = 1
        probabilities = np.diff(below, prepend=0)
        return values[probabilities > 0], probabilities[probabilities > 0]

    def _tail(self, beyond: float, last: float) -> Array:
        """The grid's points from `beyond` to `last`, in steps."""
        if not self.tails:
            return np.array([last])
        count = math.ceil(math.log(last - beyond + 1) / math.log(_TAIL_GROWTH))
        return np.unique(np.append(np.minimum(beyond - 1 + np.floor(_TAIL_GROWTH ** np.arange(count)), last), last))
