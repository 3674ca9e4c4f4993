"""Choosing coarser ticks, where a table on the model's own would be too large."""

from collections.abc import Callable

import numpy as np

from planners.problem import Model

_ROUND_STEPS = 1, 2, 2.5, 5, 1 / 0.6, 1 / 0.3, 1 / 0.12
"""Times a power of ten: decimals, and the sixtieths that times bring."""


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
    return min([high, *whole], key=lambda f: float(model.probabilities @ (-model.sizes % f)))


def size_count(model: Model, factor: int) -> float:
    """At most how many sizes that fit the items have in all, once coarsened."""
    largest = np.minimum(model.sizes[model.offsets[1:] - 1], model.capacity)
    return float(np.minimum(np.diff(model.offsets), (largest - model.smallest) // factor + 2).sum())
