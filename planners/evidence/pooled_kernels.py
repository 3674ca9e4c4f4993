"""The terms of the pooled upper bound, compiled. docs/theory/sampling.md has the notation.

`grid` is (offsets, lengths, grains, needs, tops): each size in ticks and in whole grains, each item's need in grains,
and for each grain of capacity the most ticks that it stands for.
"""

import math

import numpy as np
from numpy import uint64

from skp_env.base.arrays import Array
from skp_env.base.compiled import bare_kernel, kernel
from skp_env.problem.compiled_rules import goes_on, step
from skp_env.problem.rules import Stakes

Grid = tuple[Array, Array, Array, Array, Array]

MOST_AT_RISK = 0.8
"""The largest θ·(Y − m) that a draw may give. Nearer to 1, a centre can stay lower but a lucky draw costs more."""

_LOOKS = 100
"""About how many capacities `outlook` tries, beyond all of the smallest."""


@bare_kernel
def _excess(grid: Grid, stakes: Stakes, table: Array, size: int, reward: float, b: int) -> float:
    """Y: what a draw pays, plus the change in the table."""
    rest, pay = step(grid[4][uint64(b)], grid[1][size], reward, stakes, 1.0)
    return pay + (table[uint64(b - grid[2][size])] if goes_on(rest) else 0.0) - table[uint64(b)]


@kernel
def curvature(u: float) -> float:
    """At least (−ln(1 − u) − u) / u², which rises with u. Near 0 a bound on its series avoids the cancellation."""
    if abs(u) < 0.1:
        return 0.5 + u / (3 * (1 - u))
    return (-math.log1p(-u) - u) / (u * u)


@kernel
def add_terms(
    grid: Grid,
    stakes: Stakes,
    table: Array,
    expected: tuple[Array, Array],
    drawn: tuple[Array, Array, Array, Array],
    highest: Array,
    bets: Array,
    item: int,
    terms: Array,
) -> None:
    """Add to `terms`, at each capacity, the sum of θ·z over an item's draws. Without any, θ times the highest Y.

    `expected` gives the centre, by each size's chance and mean reward. `drawn` is each size's count, and the mean,
    the scatter and the largest of its rewards.
    """
    offsets, lengths, _, needs, tops = grid
    (chances, rewards), (counts, means, scatter, largest), bet = expected, drawn, bets[item]
    first, last = offsets[item], offsets[item + 1]
    centres = np.zeros(len(table))
    for size in range(first, last):
        if chances[size] > 0:
            for b in range(needs[item], len(table)):
                centres[uint64(b)] += chances[size] * _excess(grid, stakes, table, size, rewards[size], b)
    undrawn = counts[first:last].sum() == 0
    for b in range(needs[item], len(table)):
        top = _excess(grid, stakes, table, first, highest[item], b)
        centres[b] = max(centres[b], top - MOST_AT_RISK / bet)
        terms[b] += undrawn * bet * top
    for size in range(first, last):
        if counts[size] > 0:
            for b in range(needs[item], len(table)):
                mean, centre = _excess(grid, stakes, table, size, means[size], b), centres[uint64(b)]
                paid = lengths[size] <= tops[uint64(b)] or stakes.pays
                squares = counts[size] * (mean - centre) ** 2 + paid * scatter[size]
                luckiest = bet * (mean + paid * (largest[size] - means[size]) - centre)
                terms[uint64(b)] += bet * (counts[size] * mean + bet * squares * curvature(luckiest))


@kernel
def outlook(grid: Grid, stakes: Stakes, table: Array, expected: tuple[Array, Array, Array], draws: Array) -> Array:
    """The mean and the variance of each item's Y, at the capacity where the mean plus its standard error is highest."""
    offsets, lengths, _, needs, tops = grid
    chances, rewards, variances = expected
    found = np.zeros((2, len(needs)))
    for item in range(len(needs)):
        best, b = -math.inf, needs[item]
        while b < len(table):
            mean = square = 0.0
            for size in range(offsets[item], offsets[item + 1]):
                excess = _excess(grid, stakes, table, size, rewards[size], b)
                mean += chances[size] * excess
                square += chances[size] * (excess**2 + (lengths[size] <= tops[b] or stakes.pays) * variances[size])
            variance = max(square - mean**2, 0.0)
            if mean + math.sqrt(variance / draws[item]) > best:
                best, found[0, item], found[1, item] = mean + math.sqrt(variance / draws[item]), mean, variance
            b += 1 + min(b // 16, len(table) // _LOOKS)
    return found
