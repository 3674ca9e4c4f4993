"""Sizes as integer ticks, so that sums are exact: 0.1 + 0.2 fits in 0.3, and so do three thirds in 1."""

import math
from fractions import Fraction

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError

MOST_TICKS = 10**13
"""A float64 observation tells this many ticks apart, and 100,000 such sizes add up within an int64."""

FLOAT_NOISE = 4e-15
"""Two numbers that differ by at most this share are taken to be the same. It covers a few roundings of a float."""

_LEAST_TICKS = 10**9
"""The capacity has at least this many ticks, so that an episode can start between two sizes."""

_ROUNDING_SHIFTS = 0, 0.495, -0.495
"""Adding these before rounding gives the nearest tick, the tick above and the tick below, up to float noise."""

_MOST_SUMS = 2000
"""`_misjudges_a_sum` keeps this many sums. Sizes that were chosen to add up have few, and random ones far too many."""

_MOST_WORK = 300_000
"""`_misjudges_a_sum` stops after about this many additions. More would check more items, and slow down loading."""

_WORK_PER_ITEM = 100
"""The fixed cost of one item in that search, in additions."""


def to_ticks(capacity: float, values: Array, offsets: Array, kinds: Array) -> tuple[float, int, Array]:
    """Choose a tick, and express the capacity and the sizes in it.

    Args:
        values: [sizes]. The sizes in the user's units, row after row. A row holds those of an item and its copies.
        offsets: [rows + 1]. Where each row begins.
        kinds: [items]. The row of each item.

    Returns:
        The ticks in a unit, the ticks of the capacity, and the ticks of each size. A size that can never fit gets
        one more than the capacity.
    """
    # Whole numbers are meant as they are, however large, and other numbers up to float noise.
    nearly_fits = values <= capacity * (1 + 1e-14)
    all_whole = capacity < 2**53 and capacity % 1 == 0 and not (values[nearly_fits] % 1).any()
    fits = values <= capacity if all_whole else nearly_fits
    fitting_values = np.where(fits, values, 0)

    exact_scale = _exact_scale(capacity, values[fits])
    per_unit = exact_scale or 10.0 ** math.floor(math.log10(MOST_TICKS / capacity))
    full = round(capacity * per_unit)
    for shift in _ROUNDING_SHIFTS:
        rounded = np.minimum(np.rint(fitting_values * per_unit + shift), full)
        ticks = np.where(fits, rounded, full + 1).astype(np.int64)
        if exact_scale:
            return per_unit, full, ticks

        # No tick holds all sizes exactly, so check that this way of rounding changes no answer to "does it fit?".
        in_units = np.append(fitting_values, capacity)
        in_ticks = np.append(np.where(fits, ticks, 0), full)
        if all_whole:
            errors = (in_units - in_ticks * round(1 / per_unit)) * per_unit
            noise = 1e-6
        else:
            errors = in_units * per_unit - in_ticks
            noise = FLOAT_NOISE * full
        counts = np.diff(offsets)
        shortest_rows_first = kinds[np.argsort(counts[kinds], kind="stable")]
        if not _misjudges_a_sum(full, ticks, errors, noise, offsets[shortest_rows_first], counts[shortest_rows_first]):
            return per_unit, full, ticks
    raise InputError(
        f"some sizes add up to within {1 / per_unit:g} of the capacity {capacity:.17g}, and sizes are kept to "
        "thirteen digits of it, too few to tell whether they fit; give fewer digits, or state a resolution"
    )


def _exact_scale(capacity: float, sizes: Array) -> float | None:
    """Find a number of ticks in a unit with which the capacity and all `sizes` are whole, or None if there is none."""
    numbers = np.append(sizes, capacity)
    if capacity > MOST_TICKS and not (numbers % 1).any():
        # Huge whole numbers may have a common divisor, which can serve as the unit.
        divisor = math.gcd(*map(int, numbers))
        if capacity / divisor <= MOST_TICKS and (per_divisor := _exact_scale(capacity / divisor, sizes / divisor)):
            return per_divisor / divisor

    scale = 1
    not_whole = numbers
    while scale * capacity <= MOST_TICKS:
        scaled = not_whole * scale
        not_whole = not_whole[np.abs(scaled - np.rint(scaled)) > FLOAT_NOISE * scaled]
        if not len(not_whole):
            while scale * capacity < _LEAST_TICKS:
                scale *= 10
            return float(scale)
        finer = math.lcm(scale, _denominator(float(not_whole[0])))
        if finer == scale or finer > 10**200:
            break
        scale = finer
    return None


def _denominator(value: float) -> int:
    """Return the denominator of the short decimal or simple fraction that `value` stands for, or 1 if there is none."""
    for guess in Fraction(f"{value:.12g}"), Fraction(value).limit_denominator(100_000):
        if abs(float(guess) - value) <= FLOAT_NOISE * value:
            return guess.denominator
    return 1


def _misjudges_a_sum(full: int, ticks: Array, errors: Array, noise: float, starts: Array, counts: Array) -> bool:
    """Search for sizes of distinct items whose sum fits in ticks but not in truth, or the other way round.

    Where the sums are too many, only some are tried.

    Args:
        full: The capacity in ticks.
        ticks: [sizes]. The rounded sizes.
        errors: [sizes + 1]. Each size is `ticks + errors` in truth. The last error is that of the capacity.
        noise: A sum fits in truth if it exceeds the capacity by at most this many ticks.
        starts: [items]. Where each item's sizes begin, in the order in which the items are added.
        counts: [items]. The number of sizes of each.
    """
    # These are the distinct sums so far, each with the lowest and the highest total error of any way to reach it.
    sums = np.zeros(1, np.int64)
    lowest_errors = np.full(1, -errors[-1])
    highest_errors = np.full(1, -errors[-1])
    work_left = _MOST_WORK
    for start, count in zip(starts.tolist(), counts.tolist(), strict=True):
        work_left -= len(sums) * count + _WORK_PER_ITEM
        if work_left < 0:
            break

        # Add each size of this item to each sum. The leading 0 leaves the item out.
        fitting = start + np.flatnonzero(ticks[start : start + count] <= full)
        added_errors = np.append(0, errors[fitting])
        sums = np.add.outer(sums, np.append(0, ticks[fitting])).ravel()
        lowest_errors = np.add.outer(lowest_errors, added_errors).ravel()
        highest_errors = np.add.outer(highest_errors, added_errors).ravel()

        excess = sums - full
        fits = excess <= 0
        wrongly_fits = fits & (excess + highest_errors > noise)
        wrongly_overruns = ~fits & (excess + lowest_errors <= noise)
        if wrongly_fits.any() or wrongly_overruns.any():
            return True

        # Keep the sums that fit, merge the equal ones, and thin them out evenly.
        order = np.flatnonzero(fits)[np.argsort(sums[fits], kind="stable")]
        group_starts = np.flatnonzero(np.diff(sums[order], prepend=-1))
        stride = len(group_starts) // _MOST_SUMS + 1
        lowest_errors = np.minimum.reduceat(lowest_errors[order], group_starts)[::stride]
        highest_errors = np.maximum.reduceat(highest_errors[order], group_starts)[::stride]
        sums = sums[order][group_starts][::stride]
    return False
