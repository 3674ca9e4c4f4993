"""The array type, and checked arrays from the user's lists."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skp_env.base.errors import LARGEST_NUMBER, InputError, number, quoted

Array = NDArray[Any]

_SUM_TOLERANCE = 1e-6
"""Probabilities may miss a total of 1 by this much, so that a third can be written as 0.3333333."""

_SHORT = 7
"""Up to this length a list is checked quicker by Python than by numpy, and summed in the same order."""


def spans(starts: Array, counts: Array) -> Array:
    """List the indices of several runs, one run after another. Run i has `counts[i]` indices from `starts[i]` on.

    >>> spans(np.array([10, 3]), np.array([2, 3])).tolist()
    [10, 11, 3, 4, 5]
    """
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def column(values: Any, what: str) -> Array:
    """Check each of a list of numbers as `number` does, and return a read-only array. `what` names it in an error."""
    if not isinstance(values, list | tuple | range) and np.ndim(values) != 1:
        raise InputError(f"{what} must be a list of numbers, not {quoted(values)}")
    if isinstance(values, np.ndarray) and values.dtype == float and len(values) <= _SHORT:
        values = values.tolist()
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        if values.dtype in (np.float32, np.float16):
            # A float32 holds 0.1 as 0.10000000149. Its shortest decimal is what the user meant.
            values = values.astype(str)
        # Adding 0.0 turns -0.0 into 0.0.
        result = values.astype(float) + 0.0
        bad = ~((result >= 0) & (result <= LARGEST_NUMBER))
        if bad.any():
            # This raises the error that suits the value.
            number(result[bad][0], what)
    else:
        result = np.array([number(value, what) for value in values])
    if not len(result):
        raise InputError(f"{what} must not be empty")
    result.flags.writeable = False
    return result


def chances(probabilities: Any, count: int) -> Array:
    """Check that there are `count` probabilities which sum to 1, and return them. None stands for equal ones."""
    if probabilities is None:
        return np.full(count, 1 / count)
    result = column(probabilities, "probabilities")
    if len(result) != count:
        raise InputError(f"there are {count} values but {len(result)} probabilities")
    total = result.sum() if count > _SHORT else sum(result.tolist())
    if abs(total - 1) > _SUM_TOLERANCE:
        raise InputError(f"probabilities sum to {total:.9g}, not 1")
    # A total that is 1 but for rounding is left alone, so that saving and loading changes no bit.
    return result if abs(total - 1) < 1e-12 else result / total
