"""An item's sizes as the env draws them: with the set-up time added, and on a grid where they need one.

A size's gain is its chance times its mean reward.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError
from skp_env.distributions.named import Continuous
from skp_env.problem.item import Item, Outcomes

MOST_SIZES = 20_000_000
"""The limit on the number of distinct sizes, summed over the items and their copies."""

_DEFAULT_GRID_POINTS = 4_000_000
"""By default, the grids of all items have at most this many points. More would round less, and take more memory."""

_TAIL_GROWTH = 1.005
"""Beyond the capacity, each point of a grid is this much further out. That errs by at most 0.5% of an overtime."""


class Atoms(NamedTuple):
    """An item's distinct sizes in rising order, with the probability and the gain of each, as in `Table`."""

    values: Array
    probabilities: Array
    gains: Array


class Rounding(NamedTuple):
    """The rule by which the sizes that an item states become those that the env draws.

    Attributes:
        capacity: The instance's capacity.
        resolution: Sizes that an item lists go to multiples of this. If it is None, they stay as they are.
        step: Continuous sizes go to multiples of this.
        setup: What is added to every size before it is rounded.
        tails: Whether it matters how far a size is beyond the capacity. If not, one point of a grid stands for all
            sizes that can never fit.
        up: Whether sizes are rounded up, so that whatever fits in the env fits in truth. Rounding down serves only to
            bound what that costs.
    """

    capacity: float
    resolution: float | None
    step: float | None
    setup: float
    tails: bool
    up: bool = True

    def sizes(self, given: Array) -> Array:
        """Turn sizes that an item lists into those that the env draws."""
        sizes = given + self.setup if self.setup else given
        if self.resolution is None:
            return sizes
        return _multiples(_in_steps(sizes, self.resolution, up=self.up), self.resolution)

    def atoms(self, item: Item) -> Atoms:
        """List the distinct sizes that the env can draw for an item."""
        if item.outcomes:
            return self._joint_atoms(item.outcomes)
        ends = _continuous_range(item)
        if ends and self.step:
            values, probabilities = self._grid(item, ends, self.step)
        elif item.function:
            values = np.unique(self.sizes(np.array(item.function.sizes)))
            probabilities = np.full(len(values), np.nan)
        elif self.resolution is None and not self.setup:
            values = item.size.values
            probabilities = item.size.probabilities
        else:
            values, index = np.unique(self.sizes(item.size.values), return_inverse=True)
            probabilities = np.bincount(index, item.size.probabilities)
        mean_reward = np.nan if item.function else item.reward.expectation()
        return Atoms(values, probabilities, probabilities * mean_reward)

    def _joint_atoms(self, rows: Outcomes) -> Atoms:
        """List the distinct sizes among some outcomes, adding up the rows that have the same size."""
        sizes = self.sizes(rows.sizes)
        gains = rows.probabilities * rows.rewards
        if len(sizes) == 1:
            return Atoms(sizes, rows.probabilities, gains)
        # This is np.unique with its inverse, in a third of the time for the few rows that most items of a log have.
        values = np.sort(sizes)
        values = values[np.append(True, values[1:] != values[:-1])]
        index = values.searchsorted(sizes)
        return Atoms(values, np.bincount(index, rows.probabilities), np.bincount(index, gains))

    def _grid(self, item: Item, ends: tuple[float, float], step: float) -> tuple[Array, Array]:
        """Divide the range of a continuous size into cells, and return the size and the probability of each.

        Up to the capacity a cell is one step wide. `first`, `last`, `tops` and `bottoms` are all counted in steps.
        """
        low = ends[0] + self.setup
        high = ends[1] + self.setup
        # A function may return `low` itself, while a density does so with probability 0.
        first = _in_steps(low, step, up=True) if item.function else _in_steps(low, step, up=False) + 1
        last = max(_in_steps(high, step, up=True), first)
        # From here on no size fits, however it is rounded.
        beyond = min(last, max(first, _in_steps(self.capacity, step, up=False) + 2))
        tops = np.append(np.arange(first, beyond), self._tail(beyond, last))
        bottoms = np.append(first - 1, tops[:-1]) if self.tails else tops - 1
        values = _multiples(tops if self.up else np.maximum(bottoms, 0), step)
        if item.function:
            return values, np.full(len(values), np.nan)

        cumulative = item.size.cdf(np.clip(tops * step - self.setup, *ends))
        # Rounding must not make it fall, or leave the range from 0 to 1.
        cumulative = np.maximum.accumulate(np.clip(cumulative, 0, 1))
        cumulative[-1] = 1
        probabilities = np.diff(cumulative, prepend=0)
        possible = probabilities > 0
        return values[possible], probabilities[possible]

    def _tail(self, beyond: float, last: float) -> Array:
        """List the grid's points from `beyond` to `last`, in steps. They grow further apart by `_TAIL_GROWTH`."""
        if not self.tails:
            return np.array([last])
        count = math.ceil(math.log(last - beyond + 1) / math.log(_TAIL_GROWTH))
        points = beyond - 1 + np.floor(_TAIL_GROWTH ** np.arange(count))
        return np.unique(np.append(np.minimum(points, last), last))


def grid_step(capacity: float, items: Sequence[Item], resolution: float | None) -> float | None:
    """Choose the step to which continuous sizes are rounded up, or None if there are none and no `resolution`.

    The step is the `resolution` if there is one. Otherwise it is a thousandth of the capacity or a fiftieth of the
    typical size, whichever is finer, as far as the grids stay small.
    """
    continuous = [(item, ends) for item in items if (ends := _continuous_range(item))]
    total_width = sum(max(min(high, capacity) - low, 0) for _, (low, high) in continuous)
    if resolution is not None and total_width / resolution > MOST_SIZES:
        raise InputError(
            f"resolution {resolution:g} gives {total_width / resolution:.3g} distinct sizes, and the limit is "
            f"{MOST_SIZES:,}; use a coarser one"
        )
    if resolution is not None or not continuous:
        return resolution

    # Each distinct distribution's mean is computed once. For a function, the middle of its range stands in.
    distributions = {item.size for item, _ in continuous if item.size}
    means = {size: size.expectation() for size in distributions}
    typical_size = float(np.median([means[item.size] if item.size else sum(ends) / 2 for item, ends in continuous]))
    wanted_step = min(capacity / 1000, typical_size / 50)
    step = _round_number(max(wanted_step, capacity * 1e-9))
    if total_width > step * _DEFAULT_GRID_POINTS:
        return _round_number(total_width / _DEFAULT_GRID_POINTS, up=True)
    return step


def _continuous_range(item: Item) -> tuple[float, float] | None:
    """Return the range of an item's size if that is continuous, and else None."""
    if isinstance(item.size, Continuous):
        return item.size.low, item.size.high
    return item.function.size_range if item.function else None


def _in_steps(sizes: Any, step: float, *, up: bool) -> Any:
    """Count sizes in whole steps. A size that is a multiple of `step` but for float noise stays where it is."""
    ratio = np.asarray(sizes) / step
    noise = np.minimum(1e-13 * ratio, 1e-3)
    if up:
        # Adding 0.0 turns -0.0 into 0.0.
        return np.ceil(ratio - noise) + 0.0
    return np.floor(ratio + noise)


def _multiples(counts: Array, step: float) -> Array:
    """Multiply `counts` by `step`, in such a way that 3 steps of 0.1 are exactly the float 0.3."""
    inverse = round(1 / step)
    if 0 < inverse < 2**53 and 1 / inverse == step:
        return counts / inverse
    return counts * step


def _round_number(limit: float, *, up: bool = False) -> float:
    """Round `limit` down, or up, to 1, 2 or 5 times a power of ten."""
    power = math.floor(math.log10(limit))
    candidates = [float(f"{digit}e{power + shift}") for shift in (-1, 0, 1) for digit in (1, 2, 5)]
    if up:
        return min(candidate for candidate in candidates if candidate >= limit)
    return max(candidate for candidate in candidates if candidate <= limit)
