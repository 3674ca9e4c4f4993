"""What a fixed order earns, if each item is started in turn until one overflows or may not start.

What a set of items leaves of the capacity does not depend on their order. So an order's value is a sum of terms
⟨distribution of the capacity after the items before, gain of the next⟩.
"""

import numpy as np

from planners.evaluation.backup import add_overruns, push
from planners.problem import Model
from skp_env.base.arrays import Array

_MOST_GRAINS = 2e7
"""Items times grains, for one pass through an order."""

_FFT_FROM = 200
"""Sizes of one item. With more, the FFT is quicker than the push."""

_FFT_ERROR = 1e-14
"""Of one entry of a convolution, as a share of the product of the two 2-norms: some 50 roundings, and ample."""


def on_grains(model: Model, item: int, per_size: Array) -> Array:
    span = model.span(item)
    return np.bincount(model.sizes[span], per_size[span], model.capacity + 2)[: model.capacity + 1]


def gain(model: Model, item: int) -> Array:
    """g(b), where the item may start."""
    row = np.cumsum(on_grains(model, item, model.gains), dtype=float)
    add_overruns(model.arrays, item, row)
    row[: model.needs[item]] = 0
    return row


def after(model: Model, item: int, chances: Array) -> Array:
    """The distribution of the capacity left after an item, from that before it. Rounding leaves it too low."""
    span, grains, need = model.span(item), len(chances), int(model.needs[item])
    if span.stop - span.start < _FFT_FROM:
        result = np.zeros(grains)
        push(model.arrays, item, np.ascontiguousarray(chances[need:]), need, result)
        return result
    chances, sizes = chances * (np.arange(grains) >= need), on_grains(model, item, model.probabilities)
    length = 1 << (2 * grains).bit_length()
    result = np.fft.irfft(np.fft.rfft(chances, length) * np.fft.rfft(sizes, length).conj(), length)[:grains]
    return np.maximum(result - _FFT_ERROR * np.linalg.norm(chances) * np.linalg.norm(sizes), 0)


def full(model: Model) -> Array:
    return np.eye(1, model.capacity + 1, model.capacity)[0]


def value_on_grains(model: Model, order: Array) -> float:
    chances, value = full(model), 0.0
    for item in order.tolist():
        value += float(chances @ gain(model, item))
        chances = after(model, item, chances)
        if chances.sum() < 1e-12:
            break
    return value


def affordable_factor(model: Model) -> int:
    return int(model.capacity // min(_MOST_GRAINS / max(model.count, 1), 100_000)) + 1


def order_lower_bound(model: Model, order: Array) -> float:
    """At most what an order earns, and exactly that unless the ticks are too many."""
    return value_on_grains(model.coarsened(affordable_factor(model), up=True), order)
