"""The distribution of a total that grows by one item at a time. It is an estimate, so no bound rests on it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from planners.booking.problem import tail_sums
from planners.booking.totals import convolve
from skp_env.base.arrays import Array

GRAINS_PER_ITEM = 32
"""At least this many grains for each item keep the rounding of a size small beside its spread. More take longer."""

FFT_NOISE = 1e-13
"""A tail with less chance than this is usually cut off, since the noise of an FFT would keep every tail alive."""


@dataclass(frozen=True, eq=False)
class RunningTotal:
    """A total that is `start + k · grain` with the chance `chances[k]`.

    It is exact if the grain divides all sizes. Otherwise sizes go to the nearest grain, and `start` keeps their mean.

    Attributes:
        cap: Totals above this are not listed. They count in `mean` and in `above_cap`.
        negligible: Tails with less chance are cut off. Below `FFT_NOISE`, no FFT is used.
        above_cap: The chance of the totals above `cap`.
    """

    grain: float
    cap: float
    negligible: float = FFT_NOISE
    start: float = 0.0
    mean: float = 0.0
    chances: Array = field(default_factory=lambda: np.ones(1))
    above_cap: float = 0.0

    def plus(self, sizes: Array, chances: Array) -> RunningTotal:
        """Return the total with one more item, which has these rising sizes with these chances."""
        mean = self.mean + sizes @ chances
        within = sizes + self.start <= self.cap + self.grain
        if not within[0] or not len(self.chances):
            return replace(self, start=self.cap, mean=mean, chances=np.zeros(0), above_cap=1.0)
        above_cap = self.above_cap + self.chances.sum() * chances[~within].sum()
        sizes = sizes[within]
        chances = chances[within]

        grains = np.rint((sizes - sizes[0]) / self.grain)
        mean_remainder = (sizes - sizes[0] - grains * self.grain) @ chances / chances.sum()
        start = self.start + sizes[0] + mean_remainder
        on_grains = np.bincount(grains.astype(int), chances)
        if self.negligible < FFT_NOISE:
            total = np.convolve(self.chances, on_grains)
        else:
            total = convolve(self.chances, on_grains)

        listed = max(int((self.cap - start) // self.grain) + 2, 0)
        above_cap += total[listed:].sum()
        total = total[:listed]
        first = np.count_nonzero(np.cumsum(total) < self.negligible)
        end = len(total) - np.count_nonzero(np.cumsum(total[::-1]) < self.negligible)
        return replace(self, start=start + first * self.grain, mean=mean, chances=total[first:end], above_cap=above_cap)

    @property
    def totals(self) -> Array:
        """The total that goes with each of `chances`."""
        return self.start + self.grain * np.arange(len(self.chances))

    def risk(self, capacity: Array | float) -> tuple[Array, Array]:
        """Return the chance that the total is above a capacity, and its mean overtime. There may be many capacities."""
        fitting = np.clip(np.floor((capacity - self.start) / self.grain) + 1, 0, len(self.chances)).astype(int)
        overrun = self.above_cap + tail_sums(self.chances)[fitting]
        used = np.append(0, np.cumsum(self.chances * self.totals))[fitting]
        overtime = np.maximum(self.mean - used - capacity * overrun, 0)
        possible = overrun > self.negligible
        return overrun * possible, overtime * possible
