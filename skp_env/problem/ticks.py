"""Sizes as integer ticks, so that sums are exact: 0.1 + 0.2 fits in 0.3, and so do three thirds in 1."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError
from skp_env.problem.near_misses import misjudges

MOST_TICKS = 10**13
"""A float64 observation tells this many ticks apart, and 100,000 such sizes add up within an int64."""

_LEAST_TICKS = 10**9
_NOISE = 4e-15


def to_ticks(capacity: float, values: Array, offsets: Array, kinds: Array) -> tuple[float, int, Array]:
    """The ticks in a unit, those of the capacity, and those of each size: capacity + 1 if it cannot fit.

    Item k has the sizes of row `kinds[k]`, which are `values[offsets[row]:offsets[row + 1]]`.
    """
    close = values <= capacity * (1 + 1e-14)
    # Whole numbers are meant as they are, however large, and other numbers up to float noise.
    whole = capacity < 2**53 and capacity % 1 == 0 and not (values[close] % 1).any()
    fits = values <= capacity if whole else close
    exact = _exact_scale(capacity, values[fits])
    per_unit = exact or 10.0 ** math.floor(math.log10(MOST_TICKS / capacity))
    full, scaled = round(capacity * per_unit), np.where(fits, values, 0) * per_unit
    counts = np.diff(offsets)
    rows = kinds[np.argsort(counts[kinds], kind="stable")]
    # To the nearest tick; or else up, or down, but for float noise.
    for lean in 0, 0.495, -0.495:
        ticks = np.where(fits, np.minimum(np.rint(scaled + lean), full), full + 1).astype(np.int64)
        if exact:
            return per_unit, full, ticks
        given, ours = np.append(np.where(fits, values, 0), capacity), np.append(ticks * fits, full)
        errors = (given - ours * round(1 / per_unit)) * per_unit if whole else given * per_unit - ours
        noise = 1e-6 if whole else _NOISE * full
        if not misjudges(full, ticks, errors, noise, offsets[rows], counts[rows]):
            return per_unit, full, ticks
    raise InputError(
        f"some sizes add up to within {1 / per_unit:g} of the capacity {capacity:.17g}, and sizes are kept to "
        "thirteen digits of it, too few to tell whether they fit; give fewer digits, or state a resolution"
    )


def _exact_scale(capacity: float, sizes: Array) -> float | None:
    """Ticks in a unit with which the capacity and all `sizes` are whole, if there are such.

    The capacity gets at least 1e9 ticks, so that a state may start between two sizes.
    """
    left = np.append(sizes, capacity)
    scale = 1
    if capacity > MOST_TICKS and not (left % 1).any():
        divisor = math.gcd(*map(int, left))
        if capacity / divisor <= MOST_TICKS and (finest := _exact_scale(capacity / divisor, sizes / divisor)):
            return finest / divisor
    while scale * capacity <= MOST_TICKS:
        scaled = left * scale
        left = left[np.abs(scaled - np.rint(scaled)) > _NOISE * scaled]
        if not len(left):
            while scale * capacity < _LEAST_TICKS:
                scale *= 10
            return float(scale)
        finer = math.lcm(scale, _denominator(float(left[0])))
        if finer == scale or finer > 10**200:
            break
        scale = finer
    return None


def _denominator(value: float) -> int:
    """Of the short decimal or simple fraction that `value` stands for; 1 if there is none."""
    for guess in Fraction(f"{value:.12g}"), Fraction(value).limit_denominator(100_000):
        if abs(float(guess) - value) <= _NOISE * value:
            return guess.denominator
    return 1


def in_steps(sizes: Any, resolution: float, *, up: bool) -> Any:
    """Sizes in whole multiples of `resolution`. One that is a multiple but for float noise stays where it is."""
    ratio = np.asarray(sizes) / resolution
    noise = np.minimum(1e-13 * ratio, 1e-3)
    return np.ceil(ratio - noise) + 0.0 if up else np.floor(ratio + noise)


def round_number(limit: float, *, up: bool = False) -> float:
    """The nearest of 1, 2 or 5 times a power of ten, below `limit` or above it."""
    power = math.floor(math.log10(limit))
    options = [float(f"{digit}e{power + shift}") for shift in (-1, 0, 1) for digit in (1, 2, 5)]
    return min(x for x in options if x >= limit) if up else max(x for x in options if x <= limit)
