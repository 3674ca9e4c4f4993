"""What further draws would make of the pooled bound, and how best to spread them. No bound rests on this.

docs/theory/sampling.md has the notation, under "The pooled upper bound".

The pooled bound is an upper bound for all items together, in which their errors mostly cancel.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from planners.evidence.pooled_kernels import MOST_AT_RISK
from skp_env.base.arrays import Array

_ALLOCATION_STEPS = 8
"""How often the weight and the counts are improved in turn. More come nearer to the best, and take longer."""

_WEIGHT_FACTORS = np.array([0.5, 0.8, 1, 1.25, 2])[:, None]
"""Each step tries the weight times each of these."""

_DRAWS_PER_WEIGHT = 2.0
"""An item gets at least this times η times its highest reward. With fewer, its centre must lie far above its mean."""


class DrawAllocation(NamedTuple):
    """A way to spend further draws.

    Attributes:
        upper: The bound that they are expected to give.
        weight: The weight η to put on them.
        counts: `[items]`, the number of draws of each item.
    """

    upper: float
    weight: float
    counts: Array


class PooledProjection(NamedTuple):
    """The pooled bound so far, which is (constant + Σ max(0, peaks)) / weight, and what its next round will be like.

    Attributes:
        constant: Σ η·W(B) over the rounds so far, plus ln(1/α).
        weight: Σ η over the rounds so far.
        peaks: `[items]`, the largest Σ η·z̄ of each item over the capacities.
        start: W(B), the next round's table at the full capacity.
        means: `[items]`, the estimated mean of Y under that table.
        variances: `[items]`, the estimated variance of Y.
        draws: `[items]`, the number of draws that those estimates rest on.
        highest: `[items]`, the highest rewards.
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
        """The bound that the table gives if the means are true. No number of draws gets below it."""
        return self.start + float(np.maximum(self.means, 0).sum())

    def with_exact_means(self) -> PooledProjection:
        """Return the projection in which the estimated means are taken as true."""
        return self._replace(draws=np.full(len(self.draws), np.inf))

    def expected(self, weight: Array | float, counts: Array) -> tuple[Array, Array]:
        """Return the expected bound, and for each item how fast that rises with 1 / count, up to a common factor.

        Args:
            weight: The round's η, or a column `[weights, 1]` of them. The results then have a first axis `[weights]`.
            counts: `[items]`, the round's numbers of draws.
        """
        from scipy.special import ndtr

        bet = weight / counts
        headroom = np.maximum(self.highest - self.means, 0)
        # With too few draws for the bet, the centre must be lifted above the mean, and z then lies above it too.
        lift = np.maximum(headroom - MOST_AT_RISK / bet, 0)
        z_above_y = np.minimum(bet * self.variances / 2 + lift - np.log1p(bet * lift) / bet, headroom)

        # Each item's peak is taken as normal, and the bound holds the mean of its positive part.
        centre = self.peaks + weight * (self.means + z_above_y)
        spread = weight * np.sqrt(self.variances * (1 / counts + 1 / self.draws)) + 1e-100
        score = np.clip(centre / spread, -30, 30)
        chance_positive = ndtr(score)
        density = np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
        positive_parts = (centre * chance_positive + spread * density).sum(axis=-1, keepdims=True)

        upper = (self.constant + weight * self.start + positive_parts) / (self.weight + weight)
        return upper[..., 0], self.variances * (chance_positive + density / spread)

    def best_weight(self, counts: Array) -> float:
        """Return the η that makes the most of `counts[i]` draws of each item i."""
        weights = float(counts.max()) / max(float(self.highest.max()), 1e-50) * np.logspace(-5, 2, 50)
        uppers, _ = self.expected(weights[:, None], counts)
        return float(weights[uppers.argmin()])

    def best_allocation(self, samples: float, least: Array) -> DrawAllocation:
        """Return the best use of about this many samples, if item i must get at least `least[i]`."""
        counts = np.maximum(samples / len(least), least)
        most_weight = samples / (2 * _DRAWS_PER_WEIGHT * self.highest.sum() + 1e-100)
        weight = min(math.sqrt(samples / (self.variances.sum() * len(least) + 1e-100)) * 4, most_weight)
        for _ in range(_ALLOCATION_STEPS):
            weights = np.minimum(weight * _WEIGHT_FACTORS, most_weight)
            uppers, slopes = self.expected(weights, counts)
            best = int(uppers.argmin())
            weight = float(weights[best, 0])
            fewest = np.maximum(least, _DRAWS_PER_WEIGHT * weight * self.highest)
            # The counts move only half way, since an item with more draws soon looks as if it needed fewer.
            counts = spread_out(samples, np.sqrt(counts * np.sqrt(slopes[best] + 1e-100)), fewest)
        # What better means would add to the bound they would also add to the policy, so it is no part of the gap.
        upper, _ = self.with_exact_means().expected(weight, counts)
        return DrawAllocation(upper=float(upper), weight=weight, counts=counts)


def spread_out(total: float, wishes: Array, least: Array) -> Array:
    """Return counts in proportion to `wishes`, but no less than `least`, which add up to `total` if that allows."""
    order = np.argsort(least / wishes)
    # If the first k items of that order get their proportion, the others are held at their least.
    held = least.sum() - np.cumsum(least[order])
    factor = ((total - held) / np.cumsum(wishes[order])).min()
    return np.maximum(least, wishes * factor)
