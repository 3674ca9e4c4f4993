"""From draws to a pessimistic and an optimistic model. docs/theory/sampling.md shows how delta is spent."""

import numpy as np

from planners.evidence.draws import GRID, Draws, paying
from planners.evidence.estimates import EstimatedModel
from planners.problem import Problem
from skp_env.base.arrays import Array

_BETS = np.append(0.55 * 2.2 ** -np.arange(13.0)[::-1], [0.8, 0.95])
_BET_COSTS = -np.log1p(-_BETS) - _BETS

_ROUNDING = 1e-15
"""Taken off a lower bound near 1, so that its complement is an upper bound however small that is."""

_SIZES_SHARE = 0.55
_PARTIAL_SHARE = 0.1
"""Of an item's delta for F, and of the rest for g below the largest size that fits."""


def grid_weights(likely: float) -> Array:
    """How delta is shared among the counts of GRID: half evenly, and half among those not far below `likely`."""
    nearest = np.argsort(np.abs(np.log(GRID / max(likely / 3, 1))), kind="stable")[:12]
    weights = np.full(len(GRID), 0.5 / len(GRID))
    weights[nearest] += 0.5 / len(nearest)
    return weights


def clopper_pearson(successes: Array, n: Array, risk: Array) -> Array:
    """A lower bound on a chance, wrong with probability at most `risk` at this one n.

    SciPy's inverse can be far off, so it stands only where the forward function agrees. Elsewhere that is bisected.
    """
    from scipy.special import betainc, betaincinv

    a, b, risk = np.broadcast_arrays(np.maximum(successes, 1), n - successes + 1, risk * (1 - 1e-6))
    low = np.array(betaincinv(a, b, risk * (1 - 1e-4)))
    reached = betainc(a, b, low)
    if (wrong := ~((reached <= risk) & (reached > 0.99 * risk))).any():
        a, b, risk = a[wrong], b[wrong], risk[wrong]
        safe, step = np.zeros(len(a)), a / (a + b - 1)
        for _ in range(60):
            step = step / 2
            safe = np.where(betainc(a, b, safe + step) <= risk, safe + step, safe)
        low[wrong] = safe
    return np.where(successes > 0, np.maximum(low - _ROUNDING * (low > 0.5), 0), 0)


def bernstein(mean: Array, variance: Array, n: Array, risk: Array) -> Array:
    """A lower bound on the mean of values in [0, 1], wrong at any n at all with probability at most `risk`.

    For y ≥ −1 and a bet λ in (0, 1), 1 + λy ≥ exp(λy − ψ·y²) with ψ = −ln(1 − λ) − λ. With y = x − μ, the
    product of the left sides is a martingale, so by Ville's inequality the distance d = mean − μ always has
    λ·d − ψ·(variance + d²) < ln(bets / risk) / n. Each bet thus rules out the d between two roots.
    """
    level, distance = np.log(len(_BETS) / risk) / n, mean
    for bet, cost in zip(_BETS, _BET_COSTS, strict=True):
        constant = level + cost * variance
        discriminant = bet * bet - 4 * cost * constant
        far = bet + np.sqrt(np.maximum(discriminant, 0))
        rules_out = (discriminant > 0) & (distance <= far / (2 * cost))
        distance = np.where(rules_out, np.minimum(distance, 2 * constant / far), distance)
    return mean - distance


class Crossed(Exception):
    """The named item's lower end has passed its upper end, so one of them is wrong."""


class Intervals:
    """Bounds on F_i(c) = P(size ≤ c) and g_i(c) = E[reward · 1{size ≤ c}], at every size of every item.

    With probability 1 − delta all of them hold, at all times. `likely` is a guess, made before any draw, at how
    often an item will be drawn; a bad one costs a little width and no truth.
    """

    def __init__(self, problem: Problem, delta: float, likely: float) -> None:
        self._grid_weights = grid_weights(likely)
        self.problem, owner = problem, problem.owner
        self._largest = np.diff(owner, append=-1) != 0
        self._low, self._high = problem.reward_low[owner], problem.reward_high[owner]
        self._f = np.array([self._largest, np.ones(len(owner))], float)
        self._g = np.array([np.zeros(len(owner)), self._high])
        self._paying, stakes = paying(problem), problem.ranges.stakes
        self._whole = (problem.offsets[:-1] + problem.total(self._paying).astype(int) - 1)[owner]
        """For each size, its item's largest size that pays."""

        # Beyond the capacity, sizes differ only in their overtime. If overruns pay, only the whole of g counts.
        self._open = (problem.fits | (stakes.rate > 0)) & ~self._largest
        sizes = problem.total(self._open)[owner]
        partial = (problem.total(self._paying)[owner] - 1) * (not stakes.pays)
        for_sizes = np.where(self._high == self._low, 1, _SIZES_SHARE * (sizes > 0))
        is_whole = self._whole == np.arange(len(owner))
        for_gain = np.where(is_whole, 1 - _PARTIAL_SHARE * (partial > 0), _PARTIAL_SHARE * (partial > 0))
        for_gain /= np.where(is_whole, 1, np.maximum(partial, 1))
        uncertain = problem.total((sizes > 0) | (self._high > self._low)) > 0
        per_side = delta / max(int(uncertain.sum()), 1) / 2
        self._f_risk = per_side * for_sizes / np.maximum(sizes, 1)
        self._g_risk = per_side * (1 - for_sizes) * for_gain * self._paying
        self._seen = np.zeros(problem.count, np.int64)
        self._tighten()

    def update(self, draws: Draws) -> None:
        """Bound anew the items that were drawn since the last time. Raises Crossed if two ends cross."""
        problem, sums, owner = self.problem, draws.sums, self.problem.owner
        (checked, counts), changed = draws.on_grid, (sums.draws > self._seen)[owner]

        at = np.flatnonzero(self._open & (checked > self._seen)[owner])
        hits, n = problem.running(counts)[at], checked[owner[at]]
        risk = self._f_risk[at] * self._grid_weights[np.searchsorted(GRID, n)]
        _narrow(self._f, at, clopper_pearson(hits, n, risk), 1 - clopper_pearson(n - hits, n, risk))

        at = np.flatnonzero(changed & (self._g_risk > 0))
        n, risk, high = sums.draws[owner[at]], self._g_risk[at], self._high[at]
        floor = self._low[at] * self._largest[at] / high
        width, mean = 1 - floor, problem.running(sums.shares)[at] / n
        # The last term covers the rounding of the difference before it.
        variance = (np.maximum(problem.running(sums.squares)[at] / n - mean**2, 0) + 1e-11 * mean**2) / width**2
        mean = np.clip((mean - floor) / width, 0, 1)
        low, top = bernstein(mean, variance, n, risk), 1 - bernstein(1 - mean, variance, n, risk) + _ROUNDING
        _narrow(self._g, at, high * (floor + width * low), high * (floor + width * top))
        self._seen = sums.draws.copy()
        self._tighten()
        crossed = np.flatnonzero((self._f[0] > self._f[1] + 1e-9) | (self._g[0] > self._g[1] + 1e-9 * self._high))
        if len(crossed):
            raise Crossed(problem.ranges.names[problem.items[owner[crossed[0]]]])

    def _tighten(self) -> None:
        """Use that F and g rise, and that what is paid between two sizes lies within the reward's range."""
        f, g, whole, running = self._f, self._g, self._whole, self.problem.running
        f[0], f[1] = running(f[0], np.maximum), running(f[1], np.minimum, falling=True)
        _narrow(g, slice(None), self._low * f[0], self._high * f[1])
        most, least = f[1, whole] - f[0], np.maximum(f[0, whole] - f[1], 0)
        _narrow(g, slice(None), g[0, whole] - self._high * most, g[1, whole] - self._low * least)
        g[0], g[1] = running(g[0], np.maximum), running(np.where(self._paying, g[1], self._high), np.minimum, True)

    def _end(self, side: int) -> EstimatedModel:
        first = self.problem.offsets[:-1]
        probabilities, gains = np.diff(self._f[side], prepend=0), np.diff(self._g[side], prepend=0)
        probabilities[first], gains[first] = self._f[side, first], self._g[side, first]
        return EstimatedModel(self.problem, probabilities, gains * self._paying, np.zeros(len(gains)))

    def pessimistic(self) -> EstimatedModel:
        return self._end(0)

    def optimistic(self) -> EstimatedModel:
        return self._end(1)


def _narrow(ends: Array, at: Array | slice, low: Array, high: Array) -> None:
    ends[0, at], ends[1, at] = np.maximum(ends[0, at], low), np.minimum(ends[1, at], high)
