"""A total that grows an item at a time. Its figures are estimates, so no bound rests on them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from planners.booking.totals import convolve
from skp_env.base.arrays import Array

GRAINS_PER_ITEM = 32
"""At least so many keep the rounding of a size small beside its spread. More take longer."""

_NEGLIGIBLE = 1e-13
"""A tail with less chance than this is cut off. It is above the noise of an FFT, which would keep every tail alive."""


@dataclass(frozen=True, eq=False)
class Running:
    """The total is `start + k · grain` with chance `chances[k]`. Totals above `cap` are left out, but count in `mean`.

    It is exact if the grain divides all sizes. Otherwise sizes go to the nearest grain, and `start` keeps their mean.
    """

    grain: float
    cap: float
    start: float = 0.0
    mean: float = 0.0
    chances: Array = field(default_factory=lambda: np.ones(1))

    def plus(self, sizes: Array, chances: Array) -> Running:
        mean, within = self.mean + sizes @ chances, sizes + self.start <= self.cap + self.grain
        if not within[0] or not len(self.chances):
            return Running(self.grain, self.cap, np.inf, mean, np.zeros(0))
        sizes, chances = sizes[within], chances[within]
        grains = np.rint((sizes - sizes[0]) / self.grain)
        start = self.start + sizes[0] + (sizes - sizes[0] - grains * self.grain) @ chances / chances.sum()
        total = convolve(self.chances, np.bincount(grains.astype(int), chances))
        total = total[: max(int((self.cap - start) // self.grain) + 2, 0)]
        first, last = (np.count_nonzero(np.cumsum(ends) < _NEGLIGIBLE) for ends in (total, total[::-1]))
        return Running(self.grain, self.cap, start + first * self.grain, mean, total[first : len(total) - last])

    @property
    def totals(self) -> Array:
        return self.start + self.grain * np.arange(len(self.chances))

    def beyond(self, capacity: Array | float) -> tuple[Array, Array]:
        """The chance that the total is above a capacity, and the mean of what it is above it; or both for several."""
        totals = self.totals
        fitting = np.searchsorted(totals, capacity, side="right")
        fit, used = (np.append(0, np.cumsum(each))[fitting] for each in (self.chances, self.chances * totals))
        return np.where(fit > 1 - 1e3 * _NEGLIGIBLE, 0, 1 - fit), self.mean - used - capacity * (1 - fit)
