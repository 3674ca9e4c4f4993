"""Choosing coarser ticks, where a table on the model's own would be too large."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from planners.problem import Model
from planners.solving import fluid
from skp_env.base.arrays import Array

_ROUND_STEPS = 1, 2, 2.5, 5, 1 / 0.6, 1 / 0.3, 1 / 0.12
"""Times a power of ten: decimals, and the sixtieths that times bring."""

_SAMPLED_SIZES = 50_000
"""About so many sizes are enough to tell which of two grids rounds less."""


def factor(model: Model, affordable: Callable[[int], bool]) -> int:
    """A factor for `Model.coarsened` that is `affordable`: the least, or one up to twice that which rounds less."""
    low, high = 1, model.capacity + 1
    if affordable(1):
        return 1
    while high > low * 1.05 + 1:
        middle = max(int((low * high) ** 0.5), low + 1)
        low, high = (low, middle) if affordable(middle) else (middle, high)
    unit = model.ranges.per_unit / model.step
    power = int(np.floor(np.log10(high / unit)))
    options = (unit * step * 10.0**p for step in _ROUND_STEPS for p in (power - 1, power, power + 1))
    whole = [round(option) for option in options if high <= option <= 2 * high and abs(option - round(option)) < 1e-3]
    return min([high, *whole], key=lambda f: rounding(model, f, up=True))


def at_most(model: Model, grains: float) -> int:
    """A factor that leaves no more than so many grains."""
    return factor(model, lambda factor: model.capacity // factor <= grains)


def per_item(model: Model, grains: int) -> int:
    """A factor that leaves at most so many grains for each item that fits, counting at least eight items."""
    return at_most(model, grains * max(fluid.filling(model), 8))


def rounding(model: Model, factor: int, *, up: bool) -> float:
    """About how far coarsening moves the size of one draw, in the model's own grains."""
    some = slice(None, None, len(model.sizes) // _SAMPLED_SIZES | 1)
    chances = model.probabilities[some]
    return float(chances @ (model.sizes[some] * (-1 if up else 1) % factor) / (chances.sum() or 1))


def size_counts(model: Model, factor: int) -> Array:
    """At most how many sizes that fit each item has, once coarsened."""
    largest = np.minimum(model.sizes[model.offsets[1:] - 1], model.capacity)
    return np.minimum(np.diff(model.offsets), (largest - model.smallest) // factor + 2)


def size_count(model: Model, factor: int) -> float:
    """The same for all items together."""
    return float(size_counts(model, factor).sum())


def blurred(model: Model, factor: int) -> Model:
    """On a coarser grid, with each size split between the grains on its two sides so that its mean stays.

    That bounds nothing, but it errs far less than rounding one way, and so a search can afford a much coarser grid.
    """
    if factor == 1:
        return model
    short = np.where(model.fits, -model.sizes % factor, 0)
    split = np.flatnonzero(short)
    moved, owner = model.probabilities * (short / factor), np.append(model.owner, model.owner[split])
    sizes = np.append(model.sizes, model.sizes[split] // factor * factor)
    order = np.lexsort((sizes, owner))

    def unsplit(per_size: Array) -> Array:
        return np.concatenate([per_size, np.zeros_like(per_size[..., split])], axis=-1)[..., order]

    return replace(
        model,
        offsets=np.searchsorted(owner[order], np.arange(model.count + 1)),
        sizes=sizes[order],
        probabilities=np.append(model.probabilities - moved, moved[split])[order],
        gains=unsplit(model.gains),
        overruns=None if model.overruns is None else unsplit(model.overruns),
    ).coarsened(factor, up=True)
