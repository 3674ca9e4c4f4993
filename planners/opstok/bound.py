"""BoundValueShare under the paper's names, StOP-K's plainer bound, and the code that runs them on many policies.

An item's pool holds all its draws so far, and every policy's rollouts read the same pools. Ψ(b) is an upper bound on
the reward that a capacity b can still earn, and B is the whole capacity. The names V, L, U and U_Ψ are explained in
`search`. m1 and m2 are the numbers of rollouts for V and for the mean of Ψ, and c1 and c2 are the half-widths of their
confidence intervals.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planners.halting import Halt
from planners.opstok.kernels import ENOUGH, PolicyArrays, PoolArrays, roll_out
from planners.opstok.pools import Pools
from planners.opstok.psi import Psi
from planners.opstok.trees import PolicyFamily, PolicyTree
from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel
from skp_env.base.threads import spread

M2_GROWTH = 1.1
"""Step 2 is tested each time that m2 has grown by this factor. A smaller one saves samples, and takes more batches."""

_MOST_ROLLOUTS = 1e15
"""Counts of rollouts are cut to this, so that they fit an integer. No pool can serve this many."""

_WORK_PER_BRANCH = 1500
"""The cost of one branch of one policy in `spread`'s units. It decides from when on threads are worth starting."""

_FINAL_GRID = np.unique(np.ceil(1.25 ** np.arange(90)).astype(np.int64))
"""The counts at which the returned policy is bounded again. A finer grid wastes fewer draws, and more of delta."""

V, L, U, U_PSI, M1, M2, READS = range(7)
"""The columns of a policy's result. All but the last have the paper's names. READS counts the pool entries read."""


class BoundTerms(NamedTuple):
    """The terms that the bounds of all policies of one depth share.

    Attributes:
        psi_b: Ψ(B), the most that an episode can earn.
        log_inverse_delta: ln(1/δ1), which equals ln(1/δ2). The δs themselves are too small for a float.
        psi_depth, c: StOP-K's Ψ(B − dθ) and its width. Both are 0 for OpStoK.
    """

    psi_b: float
    epsilon: float
    log_inverse_delta: float
    psi_depth: float = 0.0
    c: float = 0.0


@kernel
def bound_value_share(
    pools: PoolArrays, policy: PolicyArrays, terms: BoundTerms, highest_psi: float, result: Array
) -> tuple[int, float]:
    """Bound one policy into `result`. Return ENOUGH, or the item whose pool ran out and the length that it needs."""
    psi_b = terms.psi_b
    epsilon = terms.epsilon
    log_2_over_delta1 = terms.log_inverse_delta + math.log(2)
    log_8_over_delta2 = terms.log_inverse_delta + math.log(8)

    # Step 1: the width c2 holds for all m2 up to n at once.
    n = math.ceil(min(256 * (psi_b / epsilon) ** 2 * log_8_over_delta2, _MOST_ROLLOUTS))

    # Step 2: estimate ψ, the mean of Ψ(remaining), until U_Ψ ≤ ε/2 (complete) or L_Ψ ≥ ε/4 (incomplete).
    m = m2 = 0
    psi = psi_sum = 0.0
    c2 = math.inf
    while psi + c2 > epsilon / 2 and psi - c2 < epsilon / 4:
        m = min(max(math.ceil(m * M2_GROWTH), 1), n)
        width = 2 * psi_b * math.sqrt((log_8_over_delta2 + math.log(n / m)) / m)
        if width > max(epsilon / 2, highest_psi - epsilon / 4) and m < n:
            continue  # ψ lies between 0 and highest_psi, so neither test could pass at this width.
        short_item, needed, _, new_psi_sum = roll_out(pools, policy, m - m2)
        if short_item != ENOUGH:
            return short_item, needed
        m2 = m
        psi_sum += new_psi_sum
        psi = psi_sum / m2
        c2 = width
    u_psi = psi + c2

    # Step 3: estimate the value V from m1 rollouts, on pool entries that step 2 did not read.
    if u_psi <= epsilon / 2:
        m1 = math.ceil(min(8 * (psi_b / epsilon) ** 2 * log_2_over_delta1, _MOST_ROLLOUTS))
    else:
        m1 = math.ceil(min((psi_b / min(u_psi, psi_b)) ** 2 * log_2_over_delta1 / 2, _MOST_ROLLOUTS))
    short_item, needed, reward_sum, _ = roll_out(pools, policy, m1)
    if short_item != ENOUGH:
        return short_item, needed

    # Step 4: L bounds the policy's own value, and U that of all its continuations.
    c1 = psi_b * math.sqrt(log_2_over_delta1 / (2 * m1))
    result[V] = reward_sum / m1
    result[L] = result[V] - c1
    result[U] = result[V] + psi + c1 + c2
    result[U_PSI] = u_psi
    result[M1] = m1
    result[M2] = m2
    return ENOUGH, 0.0


@kernel
def bound_value_by_depth(
    pools: PoolArrays, policy: PolicyArrays, terms: BoundTerms, result: Array
) -> tuple[int, float]:
    """Bound one policy as StOP-K does: every item played is taken to have had the smallest size."""
    log_2_over_delta1 = terms.log_inverse_delta + math.log(2)
    m = math.ceil(min((terms.psi_b / terms.c) ** 2 * log_2_over_delta1 / 2, _MOST_ROLLOUTS))
    short_item, needed, reward_sum, _ = roll_out(pools, policy, m)
    if short_item != ENOUGH:
        return short_item, needed
    result[V] = reward_sum / m
    result[L] = result[V] - terms.c
    result[U] = result[V] + terms.psi_depth + terms.c
    result[U_PSI] = terms.psi_depth
    result[M1] = m
    result[M2] = 0
    return ENOUGH, 0.0


@kernel
def _bound_each(
    pools: PoolArrays,
    policy: PolicyArrays,
    terms: BoundTerms,
    choices: Array,
    psi: Array,
    results: Array,
    shortages: Array,
) -> None:
    """Bound several children of one policy. Each of them reads the pools from the top.

    Args:
        policy: The parent's nodes. Each child's deepest nodes are written into it in turn.
        choices: [children, leaves]. The item that a child plays at each of the parent's leaves.
        psi: [children, leaves, sizes]. Ψ of the capacity that each size of that item leaves.
        results: [children, READS + 1]. It is filled in.
        shortages: [children, 2]. It is filled with what each bound returned.
    """
    first_leaf = len(policy.items) - choices.shape[1]
    for child in range(len(choices)):
        highest_psi = 0.0
        for leaf in range(choices.shape[1]):
            policy.items[first_leaf + leaf] = choices[child, leaf]
            for j in range(psi.shape[2]):
                policy.psi[leaf, j] = psi[child, leaf, j]
                highest_psi = max(highest_psi, psi[child, leaf, j])
        if terms.c > 0:
            short_item, needed = bound_value_by_depth(pools, policy, terms, results[child])
        else:
            short_item, needed = bound_value_share(pools, policy, terms, highest_psi, results[child])
        shortages[child, 0] = short_item
        shortages[child, 1] = needed
        results[child, READS] = 0
        for item in policy.items:
            results[child, READS] += policy.cursors[item]
            policy.cursors[item] = 0


def _policy_arrays(family: PolicyFamily) -> PolicyArrays:
    """Lay out a family's nodes for the kernels, with room for any child's items at the leaves."""
    items, most_sizes = family.branching.sizes.shape
    leaves = len(family.leaves)
    return PolicyArrays(
        items=np.append(family.items, np.zeros(leaves, np.int64)),
        left=family.left,
        links=family.links,
        psi=np.zeros((leaves, most_sizes)),
        cursors=np.zeros(items, np.int64),
        arrivals=np.zeros(len(family.nodes), np.int64),
        batch_sums=np.zeros((most_sizes, 2)),
    )


def bound_children(
    pools: Pools, psi: Psi, terms: BoundTerms, family: PolicyFamily, choices: Array, keep: Callable[[Array], None]
) -> None:
    """Bound the children with these `choices`, and draw more where a pool runs out.

    Args:
        choices: [children, leaves].
        keep: It is given the results, as [children, READS + 1]. Before a `Halt` it is given those that are done.
    """
    psi_after = psi.of_open_leaves(family.after(choices))
    results = np.zeros((len(choices), READS + 1))
    shortages = np.zeros((len(choices), 2), np.int64)

    def attempt(first: int, last: int, policy: PolicyArrays | None = None) -> None:
        part = slice(first, last)
        policy = policy or _policy_arrays(family)
        _bound_each(pools.arrays, policy, terms, choices[part], psi_after[part], results[part], shortages[part])

    # A result does not depend on how long the pools are, if they are long enough. So all children are tried at once
    # on several threads. Those that ran out are repeated one by one, which fixes the order of the new draws.
    branches = len(choices) * len(family.nodes) * psi_after.shape[2]
    spread(attempt, 0, len(choices), branches * _WORK_PER_BRANCH)
    policy = _policy_arrays(family)
    for child in np.flatnonzero(shortages[:, 0] != ENOUGH).tolist():
        try:
            while shortages[child, 0] != ENOUGH:
                item, length = shortages[child].tolist()
                pools.extend(item, length)
                attempt(child, child + 1, policy)
        except Halt:
            keep(results[:child])
            raise
    keep(results)


def final_lower_bound(pools: Pools, tree: PolicyTree, psi_b: float, log_inverse_delta: float) -> float:
    """Bound the value of a tree without leaves from below, using all that the pools hold.

    This is Hoeffding's bound at the best of a fixed grid of counts, with delta shared equally among them.
    """
    policy = _policy_arrays(tree.family)
    log_inverse_share = log_inverse_delta + math.log(len(_FINAL_GRID))
    done = 0
    total = 0.0
    best = 0.0
    for m in _FINAL_GRID.tolist():
        short_item, _, reward_sum, _ = roll_out(pools.arrays, policy, m - done)
        if short_item != ENOUGH:
            break
        done = m
        total += reward_sum
        best = max(best, total / m - psi_b * math.sqrt(log_inverse_share / (2 * m)))
    return best
