"""From items to a Table: continuous sizes are put on a grid, and all sizes become ticks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, quoted
from skp_env.distributions.named import Continuous
from skp_env.problem.item import Item
from skp_env.problem.table import Table
from skp_env.problem.ticks import in_steps, round_number, ticks_per_unit

MOST_SIZES = 20_000_000
"""Distinct sizes, summed over the items."""

_DEFAULT_GRID_POINTS = 4_000_000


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
    typical = float(np.median([item.size.expectation() if item.size else sum(ends) / 2 for item, ends in ranges]))
    step = round_number(max(min(capacity / 1000, typical / 50), capacity * 1e-9))
    return step if width <= step * _DEFAULT_GRID_POINTS else round_number(width / _DEFAULT_GRID_POINTS, up=True)


def rounded(sizes: Array, resolution: float | None, *, up: bool = True) -> Array:
    return sizes if resolution is None else _multiples(in_steps(sizes, resolution, up=up), resolution)


def _multiples(counts: Array, step: float) -> Array:
    """counts × step, but 3 × 0.1 is 0.3."""
    inverse = round(1 / step)
    return counts / inverse if 0 < inverse < 2**53 and 1 / inverse == step else counts * step


def atoms(item: Item, capacity: float, resolution: float | None, step: float | None, *, up: bool = True) -> Atoms:
    """An item's sizes after rounding: continuous ones to `step`, others to `resolution`."""
    ends = continuous_range(item)
    if ends and step:
        values, probabilities = _grid(item, ends, capacity, step, up)
    elif item.function:
        values = np.unique(rounded(np.array(item.function.sizes), resolution, up=up))
        probabilities = np.full(len(values), np.nan)
    elif item.outcomes:
        rows = item.outcomes
        values, index = np.unique(rounded(rows.sizes, resolution, up=up), return_inverse=True)
        gains = np.bincount(index, rows.probabilities * rows.rewards)
        return Atoms(values, np.bincount(index, rows.probabilities), gains)
    elif resolution is None:
        values, probabilities = item.size.values, item.size.probabilities
    else:
        values, index = np.unique(rounded(item.size.values, resolution, up=up), return_inverse=True)
        probabilities = np.bincount(index, item.size.probabilities)
    return Atoms(values, probabilities, probabilities * (item.reward.expectation() if item.reward else np.nan))


def _grid(item: Item, ends: tuple[float, float], capacity: float, step: float, up: bool) -> tuple[Array, Array]:
    low, high = ends
    # A function may return `low` itself; a density does so with probability 0.
    first = in_steps(low, step, up=True) if item.function else in_steps(low, step, up=False) + 1
    last = max(in_steps(high, step, up=True), first)
    # One step takes all that is too large to fit, however it is rounded.
    tops = np.append(np.arange(min(first, last), min(last, max(first, in_steps(capacity, step, up=False) + 2))), last)
    values = _multiples(tops if up else np.maximum(tops - 1, 0), step)
    if item.function:
        return values, np.full(len(values), np.nan)
    below = np.maximum.accumulate(np.clip(item.size.cdf(np.clip(tops * step, low, high)), 0, 1))
    below[-1] = 1
    probabilities = np.diff(below, prepend=0)
    return values[probabilities > 0], probabilities[probabilities > 0]


def tabulate(capacity: float, items: Sequence[Item], resolution: float | None, max_risk: float | None) -> Table:
    step = grid_step(capacity, items, resolution)
    parts, total = [], 0
    for item in items:
        parts.append(atoms(item, capacity, resolution, step))
        total += len(parts[-1].values)
        if total > MOST_SIZES:
            raise InputError(f"the items have more than {MOST_SIZES:,} distinct sizes in all; state a resolution")
    values, probabilities, gains = (np.concatenate(part) for part in zip(*parts, strict=True))
    offsets = np.cumsum([0, *(len(part.values) for part in parts)])
    fits = values <= capacity * (1 + 1e-14)
    per_unit = ticks_per_unit(capacity, values[fits])
    full = round(capacity * per_unit)
    ticks = np.where(fits, np.minimum(np.rint(np.where(fits, values, 0) * per_unit), full), full + 1).astype(np.int64)
    for lost in np.flatnonzero((ticks == 0) & (values > 0))[:1]:
        name = items[np.searchsorted(offsets, lost, side="right") - 1].name
        raise InputError(
            f"item {quoted(name)}, size: {values[lost]:g} is too small to add up exactly beside the capacity "
            f"{capacity:g}; make it 0, or state a resolution"
        )
    first = offsets[:-1]
    if max_risk is not None:
        first = first + [_safe_from(item, part, max_risk) for item, part in zip(items, parts, strict=True)]
    low, high = np.array([item.reward_range for item in items]).T.copy()
    names = tuple(item.name for item in items)
    return Table(names, full, per_unit, offsets, ticks, values, ticks[first], low, high, probabilities, gains)


def _safe_from(item: Item, part: Atoms, max_risk: float) -> int:
    """The first of an item's sizes that it overruns with probability at most `max_risk`."""
    if item.function:
        raise InputError(f"item {quoted(item.name)} is a function, so max_risk cannot know how likely it is to overrun")
    at_least = np.cumsum(part.probabilities[::-1])[::-1]
    return int(np.count_nonzero(at_least[1:] > max_risk * (1 + 1e-9)))
