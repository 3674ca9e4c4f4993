"""Sizes as integer ticks, so that sums are exact: 0.1 + 0.2 fits in 0.3, and so do three thirds in 1."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from skp_env.base.arrays import Array

MOST_TICKS = 10**13
"""A float64 observation tells this many ticks apart, and 100,000 such sizes add up within an int64."""

_LEAST_TICKS = 10**9
_NOISE = 4e-15


def ticks_per_unit(capacity: float, sizes: Array) -> float:
    """A scale on which the capacity and all `sizes` are whole, if there is one; else twelve digits of the capacity.

    The capacity gets at least 1e9 ticks, so that a state may start between two sizes.
    """
    left = np.append(sizes, capacity)
    scale = 1
    if capacity > MOST_TICKS and not (left % 1).any():
        divisor = math.gcd(*map(int, left))
        if capacity / divisor <= MOST_TICKS:
            return ticks_per_unit(capacity / divisor, sizes / divisor) / divisor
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
    return 10.0 ** math.floor(math.log10(MOST_TICKS / capacity))


def _denominator(value: float) -> int:
    """Of the short decimal or simple fraction that `value` stands for; 1 if there is none."""
    for guess in Fraction(f"{value:.12g}"), Fraction(value).limit_denominator(100_000):
        if abs(float(guess) - value) <= _NOISE * value:
            return guess.denominator
    return 1


def in_steps(sizes: Any, resolution: float, *, up: bool) -> Any:
    """Sizes in whole multiples of `resolution`. One that is a multiple but for float noise stays where it is."""
    ratio = np.asarray(sizes) / resolution
    return np.ceil(ratio * (1 - 1e-13)) if up else np.floor(ratio * (1 + 1e-13))


def round_number(limit: float, *, up: bool = False) -> float:
    """The nearest of 1, 2 or 5 times a power of ten, below `limit` or above it."""
    power = math.floor(math.log10(limit))
    options = [float(f"{digit}e{power + shift}") for shift in (-1, 0, 1) for digit in (1, 2, 5)]
    return min(x for x in options if x >= limit) if up else max(x for x in options if x <= limit)
