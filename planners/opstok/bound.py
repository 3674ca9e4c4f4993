"""BoundValueShare, under the paper's names, and StOP-K's plainer bound."""

import math
from typing import NamedTuple

from planners.opstok.kernels import ENOUGH, Store, Walk, roll_out
from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel

GROWTH = 1.1
"""Of the grid of m2 on which step 2 is tested."""

_TOO_MANY = 1e15

V, L, U, U_PSI, M1, M2, READS = range(7)
"""The columns of a result."""


class Terms(NamedTuple):
    """What the bound of any policy of one depth needs. `log_inverse_delta` is ln(1/δ1) = ln(1/δ2).

    For StOP-K, `psi_depth` is Ψ(B − dθ) and `c` its width. For OpStoK, `c` is 0.
    """

    psi_b: float
    epsilon: float
    log_inverse_delta: float
    psi_depth: float = 0.0
    c: float = 0.0


@kernel
def bound_value_share(store: Store, walk: Walk, terms: Terms, highest_psi: float, result: Array) -> tuple[int, float]:
    """Bound one policy. Returns ENOUGH, or the item whose pool ran out and the length that it needs."""
    psi_b, epsilon = terms.psi_b, terms.epsilon
    log_2, log_8 = terms.log_inverse_delta + math.log(2), terms.log_inverse_delta + math.log(8)

    n = math.ceil(min(256 * (psi_b / epsilon) ** 2 * log_8, _TOO_MANY))
    m2, m, total, psi, c2 = 0, 0, 0.0, 0.0, math.inf
    while psi + c2 > epsilon / 2 and psi - c2 < epsilon / 4:
        m = min(math.ceil(m * GROWTH) + (m == 0), n)
        width = 2 * psi_b * math.sqrt((log_8 + math.log(n / m)) / m)
        # Above this width neither test can pass, whatever the rollouts say.
        if width <= max(epsilon / 2, highest_psi - epsilon / 4) or m == n:
            short, needed, potential = roll_out(store, walk, m - m2)
            if short != ENOUGH:
                return short, needed
            m2, total = m, total + potential
            psi, c2 = total / m2, width

    complete = psi + c2 <= epsilon / 2
    wanted = 8 * (psi_b / epsilon) ** 2 * log_2 if complete else (psi_b / min(psi + c2, psi_b)) ** 2 * log_2 / 2
    m1 = math.ceil(min(wanted, _TOO_MANY))
    short, reward, _ = roll_out(store, walk, m1)
    if short != ENOUGH:
        return short, reward

    value, c1 = reward / m1, psi_b * math.sqrt(log_2 / (2 * m1))
    result[V], result[L], result[U] = value, value - c1, value + psi + c1 + c2
    result[U_PSI], result[M1], result[M2] = psi + c2, m1, m2
    return ENOUGH, 0.0


@kernel
def bound_value_by_depth(store: Store, walk: Walk, terms: Terms, result: Array) -> tuple[int, float]:
    """StOP-K's bound, which takes every item to have the smallest size."""
    m = math.ceil(min((terms.psi_b / terms.c) ** 2 * (terms.log_inverse_delta + math.log(2)) / 2, _TOO_MANY))
    short, reward, _ = roll_out(store, walk, m)
    if short != ENOUGH:
        return short, reward
    value = reward / m
    result[V], result[L], result[U] = value, value - terms.c, value + terms.psi_depth + terms.c
    result[U_PSI], result[M1], result[M2] = terms.psi_depth, m, 0
    return ENOUGH, 0.0


@kernel
def bound_each(
    store: Store, walk: Walk, terms: Terms, choices: Array, psi: Array, results: Array, shortages: Array
) -> None:
    """Bound each child, whose deepest nodes play a row of `choices`. Each starts at the top of every pool."""
    inner = len(walk.items) - choices.shape[1]
    for child in range(len(choices)):
        highest = 0.0
        for leaf in range(choices.shape[1]):
            walk.items[inner + leaf] = choices[child, leaf]
            for j in range(psi.shape[2]):
                walk.psi[leaf, j] = psi[child, leaf, j]
                highest = max(highest, psi[child, leaf, j])
        if terms.c > 0:
            short, needed = bound_value_by_depth(store, walk, terms, results[child])
        else:
            short, needed = bound_value_share(store, walk, terms, highest, results[child])
        shortages[child, 0], shortages[child, 1] = short, needed
        results[child, READS] = 0
        for item in walk.items:
            results[child, READS] += walk.cursors[item]
            walk.cursors[item] = 0
