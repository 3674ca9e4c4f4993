"""The choice of a coarser grid, where a table on the model's own grains would be too large.

A grid is named by its *factor*: each of its grains holds this many of the model's. See `Model.coarsened`.

A grain is one step of the grid on which a model counts sizes and capacity.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from planners.problem import Model
from planners.solving import fluid
from skp_env.base.arrays import Array

_ROUND_STEPS = 1, 2, 2.5, 5, 1 / 0.6, 1 / 0.3, 1 / 0.12
"""Times a power of ten, these are the steps that sizes are often multiples of: decimals, and sixtieths of a time."""

_SEARCH_PRECISION = 1.05
"""The search for the least affordable factor may end this many times above it. Less would take more steps."""

_SAMPLED_SIZES = 50_000
"""About this many sizes are enough to tell which of two grids rounds less."""

_LEAST_ITEMS = 8
"""`per_item` counts at least this many items, since a grid of very few grains rounds each size by too much."""


def factor(model: Model, affordable: Callable[[int], bool]) -> int:
    """Return about the least factor that is `affordable`, or one of up to twice that which rounds the sizes less."""
    if affordable(1):
        return 1
    too_fine = 1
    least = model.capacity + 1
    while least > too_fine * _SEARCH_PRECISION + 1:
        middle = max(int((too_fine * least) ** 0.5), too_fine + 1)
        if affordable(middle):
            least = middle
        else:
            too_fine = middle
    return min([least, *_round_factors(model, least)], key=lambda option: rounding(model, option, up=True))


def _round_factors(model: Model, least: int) -> list[int]:
    """Return the factors from `least` to twice that whose grain is a round number in the user's unit."""
    grains_per_unit = model.ranges.per_unit / model.step
    magnitude = int(np.floor(np.log10(least / grains_per_unit)))
    factors = []
    for step in _ROUND_STEPS:
        for power in (magnitude - 1, magnitude, magnitude + 1):
            option = grains_per_unit * step * 10.0**power
            if least <= option <= 2 * least and abs(option - round(option)) < 1e-3:
                factors.append(round(option))
    return factors


def at_most(model: Model, grains: float) -> int:
    """Return a factor that leaves at most this many grains."""
    return factor(model, lambda option: model.capacity // option <= grains)


def per_item(model: Model, grains: int) -> int:
    """Return a factor that leaves at most this many grains for each item that fits."""
    return at_most(model, grains * max(fluid.filling(model), _LEAST_ITEMS))


def rounding(model: Model, factor: int, *, up: bool) -> float:
    """Return about how far rounding up or down to a grid moves the size of one draw, in the model's own grains."""
    # An odd stride does not fall into step with items that all have an even number of sizes.
    stride = len(model.sizes) // _SAMPLED_SIZES | 1
    sizes = model.sizes[::stride]
    chances = model.probabilities[::stride]
    moved_by = -sizes % factor if up else sizes % factor
    return float(chances @ moved_by / (chances.sum() or 1))


def size_counts(model: Model, factor: int) -> Array:
    """Return `[items]`, at most how many sizes that fit each item has on a grid."""
    largest = np.minimum(model.sizes[model.offsets[1:] - 1], model.capacity)
    return np.minimum(np.diff(model.offsets), (largest - model.smallest) // factor + 2)


def size_count(model: Model, factor: int) -> float:
    """Return at most how many sizes that fit all items have together on a grid."""
    return float(size_counts(model, factor).sum())


def interpolated(model: Model, factor: int) -> Model:
    """Return the model on a grid, with each size split between its two neighbouring grains so that its mean stays.

    The result bounds nothing. But it errs far less than rounding one way, so a search can afford a much coarser grid.
    """
    if factor == 1:
        return model
    # Each size between two grains gets a twin at the lower one. Rounding up then moves the rest to the upper one.
    to_next_grain = np.where(model.fits, -model.sizes % factor, 0)
    split = np.flatnonzero(to_next_grain)
    moved_down = model.probabilities * (to_next_grain / factor)
    owner = np.append(model.owner, model.owner[split])
    sizes = np.append(model.sizes, model.sizes[split] // factor * factor)
    order = np.lexsort((sizes, owner))

    def with_zeros_for_twins(per_size: Array) -> Array:
        return np.concatenate([per_size, np.zeros_like(per_size[..., split])], axis=-1)[..., order]

    with_twins = replace(
        model,
        offsets=np.searchsorted(owner[order], np.arange(model.count + 1)),
        sizes=sizes[order],
        probabilities=np.append(model.probabilities - moved_down, moved_down[split])[order],
        gains=with_zeros_for_twins(model.gains),
        overruns=None if model.overruns is None else with_zeros_for_twins(model.overruns),
    )
    return with_twins.coarsened(factor, up=True)
