"""Confidence intervals for each item on its own, which make a pessimistic and an optimistic model.

docs/theory/sampling.md proves them under "Each item's own intervals", and shows how delta is spent.

A bound's risk is the chance that it is wrong.
"""

import numpy as np

from planners.evidence.draws import GRID, Draws, Sums, paying
from planners.evidence.estimates import EstimatedModel
from planners.problem import Problem
from skp_env.base.arrays import Array

_BETS = np.append(0.55 * 2.2 ** -np.arange(13.0)[::-1], [0.8, 0.95])
"""The bets λ of the Bernstein bound. With more of them one is nearer to the best, but each gets less of the risk."""

_BET_COSTS = -np.log1p(-_BETS) - _BETS
"""ψ = −ln(1 − λ) − λ, for each bet."""

_ROUNDING = 1e-15
"""This is taken off a lower bound near 1, so that its complement is an upper bound however small that is."""

_RISK_SHARE_FOR_SIZES = 0.55
"""The share of an item's risk that goes to F. The rest goes to g."""

_RISK_SHARE_FOR_PARTIAL_GAINS = 0.1
"""The share of g's risk that goes to the sizes below the largest one that pays, which matter less than that one."""

_FAVOURED_COUNTS = 12
"""How many counts of GRID get extra risk. Fewer give closer intervals, but only if the number of draws is foreseen."""

_BISECTIONS = 60
"""Enough halvings to reach the precision of a float."""

_LOWER = 0
_UPPER = 1
"""The rows that hold the two ends, in an array of intervals."""


def grid_weights(likely: float) -> Array:
    """Share a risk among the counts of GRID: half evenly, and half among those not far below `likely` draws."""
    distances = np.abs(np.log(GRID / max(likely / 3, 1)))
    nearest = np.argsort(distances, kind="stable")[:_FAVOURED_COUNTS]
    weights = np.full(len(GRID), 0.5 / len(GRID))
    weights[nearest] += 0.5 / len(nearest)
    return weights


def clopper_pearson(successes: Array, n: Array, risk: Array) -> Array:
    """Return a lower bound on a chance, which is wrong with probability at most `risk` at this one number of draws.

    SciPy's inverse of the beta function can be far off, so its answer stands only where the forward function agrees.
    """
    from scipy.special import betainc, betaincinv

    a, b, risk = np.broadcast_arrays(np.maximum(successes, 1), n - successes + 1, risk * (1 - 1e-6))
    low = np.array(betaincinv(a, b, risk * (1 - 1e-4)))
    reached = betainc(a, b, low)
    confirmed = (reached <= risk) & (reached > 0.99 * risk)
    if not confirmed.all():
        wrong = ~confirmed
        low[wrong] = _beta_quantile_from_below(a[wrong], b[wrong], risk[wrong])
    rounded = np.where(low > 0.5, low - _ROUNDING, low)
    return np.where(successes > 0, np.maximum(rounded, 0), 0)


def _beta_quantile_from_below(a: Array, b: Array, risk: Array) -> Array:
    """Find the `risk` quantile of Beta(a, b) by bisection. The answer is never above the true one."""
    from scipy.special import betainc

    safe = np.zeros(len(a))
    step = a / (a + b - 1)
    for _ in range(_BISECTIONS):
        step = step / 2
        safe = np.where(betainc(a, b, safe + step) <= risk, safe + step, safe)
    return safe


def bernstein(mean: Array, variance: Array, n: Array, risk: Array) -> Array:
    """Return a lower bound on the mean of values in [0, 1], which is ever wrong with probability at most `risk`.

    For y ≥ −1 and a bet λ in (0, 1), 1 + λy ≥ exp(λy − ψ·y²) with ψ = −ln(1 − λ) − λ. With y = x − μ, the
    product of the left sides is a martingale, so by Ville's inequality the distance d = mean − μ always has
    λ·d − ψ·(variance + d²) < ln(bets / risk) / n. Each bet thus rules out the d between two roots.

    Args:
        mean, variance: The mean and the variance of the sample.
        n: The number of values in the sample.
    """
    level = np.log(len(_BETS) / risk) / n
    distance = mean
    for bet, cost in zip(_BETS, _BET_COSTS, strict=True):
        constant = level + cost * variance
        discriminant = bet * bet - 4 * cost * constant
        numerator = bet + np.sqrt(np.maximum(discriminant, 0))
        larger_root = numerator / (2 * cost)
        smaller_root = 2 * constant / numerator
        rules_out = (discriminant > 0) & (distance <= larger_root)
        distance = np.where(rules_out, np.minimum(distance, smaller_root), distance)
    return mean - distance


class Crossed(Exception):
    """The lower end of an interval has passed its upper end, so one of them is wrong. The argument names the item."""


class Intervals:
    """Bounds on F_i(c) = P(size ≤ c) and g_i(c) = E[reward · 1{size ≤ c}], at every size c of every item i.

    With probability 1 − delta all of them hold, at all times. `_f` and `_g` are `[2, sizes]`, with the lower ends
    first. The other arrays are `[sizes]`, but for `_draws_seen`, which is `[items]`.

    Args:
        likely: A guess, made before any draw, at how often an item will be drawn. A bad guess widens the intervals a
            little, but they stay true.
    """

    def __init__(self, problem: Problem, delta: float, likely: float) -> None:
        owner = problem.owner
        self.problem = problem
        self._grid_weights = grid_weights(likely)
        self._reward_low = problem.reward_low[owner]
        self._reward_high = problem.reward_high[owner]
        self._is_largest = np.diff(owner, append=-1) != 0
        self._pays = paying(problem)
        # For each size, this is the index of its item's largest size that pays.
        self._last_paying = (problem.offsets[:-1] + problem.total(self._pays).astype(int) - 1)[owner]
        # F is 1 at the largest size. Sizes beyond the capacity differ only in their overtime.
        self._f_is_needed = (problem.fits | (problem.ranges.stakes.rate > 0)) & ~self._is_largest
        self._f_risk, self._g_risk = self._share_risk(delta)

        self._f = np.array([self._is_largest, np.ones(len(owner))], float)
        self._g = np.array([np.zeros(len(owner)), self._reward_high])
        self._draws_seen = np.zeros(problem.count, np.int64)
        self._tighten()

    def _share_risk(self, delta: float) -> tuple[Array, Array]:
        """Return the risk of one end of F's interval, and that of one end of g's, at each size."""
        problem = self.problem
        owner = problem.owner
        f_intervals = problem.total(self._f_is_needed)[owner]
        reward_varies = self._reward_high > self._reward_low
        uncertain_items = int((problem.total((f_intervals > 0) | reward_varies) > 0).sum())
        risk_of_a_side = delta / max(uncertain_items, 1) / 2

        share_for_f = np.where(f_intervals > 0, _RISK_SHARE_FOR_SIZES, 0)
        share_for_f = np.where(reward_varies, share_for_f, 1)

        partial_gains = problem.total(self._pays)[owner] - 1
        if problem.ranges.stakes.pays:
            # If overruns pay, only the whole mean reward counts.
            partial_gains = np.zeros(len(owner))
        share_for_partial = np.where(partial_gains > 0, _RISK_SHARE_FOR_PARTIAL_GAINS, 0)
        is_whole_gain = self._last_paying == np.arange(len(owner))
        share_within_g = np.where(
            is_whole_gain, 1 - share_for_partial, share_for_partial / np.maximum(partial_gains, 1)
        )

        f_risk = risk_of_a_side * share_for_f / np.maximum(f_intervals, 1)
        g_risk = np.where(self._pays, risk_of_a_side * (1 - share_for_f) * share_within_g, 0)
        return f_risk, g_risk

    def update(self, draws: Draws) -> None:
        """Narrow the intervals of the items that were drawn since the last call. Raises `Crossed` if two ends cross."""
        self._update_f(*draws.on_grid)
        self._update_g(draws.sums)
        self._draws_seen = draws.sums.draws.copy()
        self._tighten()

        f_crossed = self._f[_LOWER] > self._f[_UPPER] + 1e-9
        g_crossed = self._g[_LOWER] > self._g[_UPPER] + 1e-9 * self._reward_high
        crossed = np.flatnonzero(f_crossed | g_crossed)
        if len(crossed):
            problem = self.problem
            raise Crossed(problem.ranges.names[problem.items[problem.owner[crossed[0]]]])

    def _update_f(self, draws: Array, counts: Array) -> None:
        """Narrow F by each item's first `draws`, a number on GRID, in which each size came `counts` times."""
        owner = self.problem.owner
        at = np.flatnonzero(self._f_is_needed & (draws > self._draws_seen)[owner])
        hits = self.problem.running(counts)[at]
        n = draws[owner[at]]
        risk = self._f_risk[at] * self._grid_weights[np.searchsorted(GRID, n)]
        _narrow(self._f, at, clopper_pearson(hits, n, risk), 1 - clopper_pearson(n - hits, n, risk))

    def _update_g(self, sums: Sums) -> None:
        """Narrow g by all draws so far."""
        problem = self.problem
        at = np.flatnonzero((sums.draws > self._draws_seen)[problem.owner] & (self._g_risk > 0))
        n = sums.draws[problem.owner[at]]
        risk = self._g_risk[at]
        highest = self._reward_high[at]

        # As a share of the highest reward, a draw lies in [floor, 1]. Below the largest size it may count as 0.
        floor = np.where(self._is_largest[at], self._reward_low[at] / highest, 0)
        width = 1 - floor
        mean = problem.running(sums.shares)[at] / n
        mean_square = problem.running(sums.squares)[at] / n
        # The last term covers the rounding of the difference before it.
        variance = np.maximum(mean_square - mean**2, 0) + 1e-11 * mean**2

        # The Bernstein bound is for values in [0, 1].
        unit_mean = np.clip((mean - floor) / width, 0, 1)
        unit_variance = variance / width**2
        low = bernstein(unit_mean, unit_variance, n, risk)
        high = 1 - bernstein(1 - unit_mean, unit_variance, n, risk) + _ROUNDING
        _narrow(self._g, at, highest * (floor + width * low), highest * (floor + width * high))

    def _tighten(self) -> None:
        """Narrow the intervals by what is certain without any draw."""
        f = self._f
        g = self._g
        last = self._last_paying
        running = self.problem.running
        everywhere = slice(None)

        # F rises with the size.
        f[_LOWER] = running(f[_LOWER], np.maximum)
        f[_UPPER] = running(f[_UPPER], np.minimum, falling=True)

        # The reward that is paid up to a size lies within its range, and so does the reward that is paid above it.
        _narrow(g, everywhere, self._reward_low * f[_LOWER], self._reward_high * f[_UPPER])
        most_above = f[_UPPER, last] - f[_LOWER]
        least_above = np.maximum(f[_LOWER, last] - f[_UPPER], 0)
        low = g[_LOWER, last] - self._reward_high * most_above
        high = g[_UPPER, last] - self._reward_low * least_above
        _narrow(g, everywhere, low, high)

        # g rises with the size too.
        g[_LOWER] = running(g[_LOWER], np.maximum)
        g[_UPPER] = running(np.where(self._pays, g[_UPPER], self._reward_high), np.minimum, falling=True)

    def pessimistic(self) -> EstimatedModel:
        """Return the model whose F and g are the lower ends."""
        return self._model_at(_LOWER)

    def optimistic(self) -> EstimatedModel:
        """Return the model whose F and g are the upper ends."""
        return self._model_at(_UPPER)

    def _model_at(self, end: int) -> EstimatedModel:
        chances = self._steps(self._f[end])
        gains = np.where(self._pays, self._steps(self._g[end]), 0)
        return EstimatedModel(self.problem, chances, gains, variances=np.zeros(len(gains)))

    def _steps(self, cumulative: Array) -> Array:
        """Undo a running sum over each item's sizes."""
        smallest = self.problem.offsets[:-1]
        steps = np.diff(cumulative, prepend=0)
        steps[smallest] = cumulative[smallest]
        return steps


def _narrow(ends: Array, at: Array | slice, low: Array, high: Array) -> None:
    """Intersect the intervals `ends[:, at]` with [low, high], in place."""
    ends[_LOWER, at] = np.maximum(ends[_LOWER, at], low)
    ends[_UPPER, at] = np.minimum(ends[_UPPER, at], high)
