"""The terms of the pooled upper bound, compiled. docs/theory/sampling.md has the notation.

In every kernel, `table` is W as `[grains]`, `b` is the capacity that is left in grains, and `size` is an index into the
problem's sizes.

A tick is the unit in which all of an instance's sizes are whole numbers. A model counts in grains, each of which is a
fixed number of ticks. The pooled bound is an upper bound for all items together, in which their errors mostly cancel.
"""

import math

import numpy as np
from numpy import uint64

from skp_env.base.arrays import Array
from skp_env.base.compiled import bare_kernel, kernel
from skp_env.problem.compiled_rules import goes_on, step
from skp_env.problem.rules import Stakes

GridArrays = tuple[Array, Array, Array, Array, Array]
"""The problem on the bound's grid, as five arrays.

    offsets: `[items + 1]`, where each item's sizes begin.
    lengths: `[sizes]`, each size in ticks.
    grains: `[sizes]`, each size in whole grains, rounded down.
    needs: `[items]`, the fewest grains with which each item may start.
    tops: `[grains]`, the most ticks that each grain of capacity stands for.
"""

MOST_AT_RISK = 0.8
"""The largest θ·(Y − m) that a draw may give. Nearer to 1, a centre can stay lower but a lucky draw costs more."""

_CAPACITIES_TRIED = 100
"""About how many capacities `moments_of_y` tries, beyond all of the smallest. More take longer, and change little."""


@bare_kernel
def _y(grid: GridArrays, stakes: Stakes, table: Array, size: int, reward: float, b: int) -> float:
    """Return Y(b), which is what a draw pays plus the change in the table."""
    _, lengths, grains, _, tops = grid
    rest, pay = step(tops[uint64(b)], lengths[size], reward, stakes, 1.0)
    table_after = table[uint64(b - grains[size])] if goes_on(rest) else 0.0
    return pay + table_after - table[uint64(b)]


@kernel
def curvature(u: float) -> float:
    """Return at least h(u) = (−ln(1 − u) − u) / u², which rises with u."""
    if abs(u) < 0.1:
        # Near 0 the formula cancels, so a bound on its series takes its place.
        return 0.5 + u / (3 * (1 - u))
    return (-math.log1p(-u) - u) / (u * u)


@kernel
def add_terms(
    grid: GridArrays,
    stakes: Stakes,
    table: Array,
    expected: tuple[Array, Array],
    drawn: tuple[Array, Array, Array, Array],
    highest: Array,
    bets: Array,
    item: int,
    terms: Array,
) -> None:
    """Add the sum of θ·z over an item's draws to its terms. Without any draw, add θ times the greatest Y.

    Args:
        expected: Each size's estimated chance and mean reward, which give the centre m.
        drawn: Each size's count, and the mean, the scatter and the largest of its rewards.
        highest: `[items]`, the highest rewards.
        bets: `[items]`, the bets θ.
        terms: `[grains]`, the item's sums so far.
    """
    offsets, lengths, _, needs, tops = grid
    chances, rewards = expected
    counts, means, scatter, largest = drawn
    bet = bets[item]
    first = offsets[item]
    end = offsets[item + 1]

    # The centre is the estimated mean of Y, raised until no draw can put more than MOST_AT_RISK at risk.
    centres = np.zeros(len(table))
    for size in range(first, end):
        if chances[size] > 0:
            for b in range(needs[item], len(table)):
                centres[uint64(b)] += chances[size] * _y(grid, stakes, table, size, rewards[size], b)
    undrawn = counts[first:end].sum() == 0
    for b in range(needs[item], len(table)):
        greatest_y = _y(grid, stakes, table, first, highest[item], b)
        centres[b] = max(centres[b], greatest_y - MOST_AT_RISK / bet)
        if undrawn:
            terms[b] += bet * greatest_y

    # z = Y + θ·(Y − m)²·h(θ·(Y − m)), and h at a size's luckiest draw is at least h at its other draws.
    for size in range(first, end):
        if counts[size] > 0:
            for b in range(needs[item], len(table)):
                mean = _y(grid, stakes, table, size, means[size], b)
                centre = centres[uint64(b)]
                squares = counts[size] * (mean - centre) ** 2
                luckiest = mean
                if lengths[size] <= tops[uint64(b)] or stakes.pays:
                    squares += scatter[size]
                    luckiest += largest[size] - means[size]
                terms[uint64(b)] += bet * (counts[size] * mean + bet * squares * curvature(bet * (luckiest - centre)))


@kernel
def moments_of_y(
    grid: GridArrays, stakes: Stakes, table: Array, expected: tuple[Array, Array, Array], draws: Array
) -> Array:
    """Return `[2, items]`: the mean and the variance of Y, where its mean plus its standard error is highest.

    Args:
        expected: Each size's estimated chance, and the mean and the variance of its reward.
        draws: `[items]`, the number of draws that those estimates rest on.
    """
    offsets, lengths, _, needs, tops = grid
    chances, rewards, variances = expected
    moments = np.zeros((2, len(needs)))
    for item in range(len(needs)):
        best_score = -math.inf
        b = needs[item]
        while b < len(table):
            mean = 0.0
            mean_square = 0.0
            for size in range(offsets[item], offsets[item + 1]):
                y = _y(grid, stakes, table, size, rewards[size], b)
                reward_variance = variances[size] if lengths[size] <= tops[b] or stakes.pays else 0.0
                mean += chances[size] * y
                mean_square += chances[size] * (y**2 + reward_variance)
            variance = max(mean_square - mean**2, 0.0)
            score = mean + math.sqrt(variance / draws[item])
            if score > best_score:
                best_score = score
                moments[0, item] = mean
                moments[1, item] = variance
            b += 1 + min(b // 16, len(table) // _CAPACITIES_TRIED)
    return moments
