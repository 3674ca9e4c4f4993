"""What further draws would make of the pooled bound, and how best to spread them. No bound rests on this."""

import math
from typing import NamedTuple

import numpy as np

from planners.evidence.pooled_kernels import MOST_AT_RISK
from skp_env.base.arrays import Array

_STEPS = 8
_WEIGHT_TRIES = np.array([0.5, 0.8, 1, 1.25, 2])[:, None]
_DRAWS_PER_WEIGHT = 2.0
"""An item gets at least this times η times its highest reward. With fewer, its centre must lie far above its mean."""


class DrawAllocation(NamedTuple):
    """The bound that is expected of so many more draws of each item, with this weight η on them all."""

    upper: float
    weight: float
    counts: Array


class PooledProjection(NamedTuple):
    """The pooled bound so far is (constant + Σ max(0, peaks)) / weight.

    Under the next table, which is `start` at the full capacity, each item's Y has about these `means` and
    `variances`, as far as its `draws` tell.
    """

    constant: float
    weight: float
    peaks: Array
    start: float
    means: Array
    variances: Array
    draws: Array
    highest: Array

    @property
    def level(self) -> float:
        """The bound that the table gives if the means are true."""
        return self.start + float(np.maximum(self.means, 0).sum())

    def expected(self, weight: Array | float, counts: Array) -> tuple[Array, Array]:
        """The bound, and for each item how fast it rises with 1 / count, up to a common factor."""
        from scipy.special import ndtr

        bet, headroom = weight / counts, np.maximum(self.highest - self.means, 0)
        # With too few draws for the bet, the centre must lie above the mean, and z then lies above it too.
        lift = np.maximum(headroom - MOST_AT_RISK / bet, 0)
        price = np.minimum(bet * self.variances / 2 + lift - np.log1p(bet * lift) / bet, headroom)
        centre = self.peaks + weight * (self.means + price)
        spread = weight * np.sqrt(self.variances * (1 / counts + 1 / self.draws)) + 1e-100
        score = np.clip(centre / spread, -30, 30)
        above, density = ndtr(score), np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
        items = (centre * above + spread * density).sum(axis=-1, keepdims=True)
        upper = (self.constant + weight * self.start + items) / (self.weight + weight)
        return upper[..., 0], self.variances * (above + density / spread)

    def best_weight(self, counts: Array) -> float:
        """The η to put on so many draws of each item."""
        weights = float(counts.max()) / max(float(self.highest.max()), 1e-50) * np.logspace(-5, 2, 50)
        return float(weights[self.expected(weights[:, None], counts)[0].argmin()])

    def best_allocation(self, samples: float, least: Array) -> DrawAllocation:
        """The best use of about so many samples, if each item must have at least `least`."""
        counts = np.maximum(samples / len(least), least)
        most = samples / (2 * _DRAWS_PER_WEIGHT * self.highest.sum() + 1e-100)
        weight = min(math.sqrt(samples / (self.variances.sum() * len(least) + 1e-100)) * 4, most)
        for _ in range(_STEPS):
            weights = np.minimum(weight * _WEIGHT_TRIES, most)
            uppers, slopes = self.expected(weights, counts)
            best = int(uppers.argmin())
            weight = float(weights[best, 0])
            floor = np.maximum(least, _DRAWS_PER_WEIGHT * weight * self.highest)
            # Half a step, since an item with more draws soon looks as if it needed fewer.
            counts = spread_out(samples, np.sqrt(counts * np.sqrt(slopes[best] + 1e-100)), floor)
        # What better means would add to the bound they would also add to the policy, so it is no part of the gap.
        settled = self._replace(draws=np.full(len(counts), np.inf))
        return DrawAllocation(float(settled.expected(weight, counts)[0]), weight, counts)

    prospect = best_allocation


def spread_out(total: float, wishes: Array, least: Array) -> Array:
    """Counts in proportion to `wishes` but no less than `least`, which add up to `total` if that allows."""
    order = np.argsort(least / wishes)
    held = least.sum() - np.cumsum(least[order])
    return np.maximum(least, wishes * ((total - held) / np.cumsum(wishes[order])).min())
