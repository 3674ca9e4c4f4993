"""Bounds batches of policies on the shared pools, and refills those in an order that no thread can change."""

import math
from collections.abc import Callable

import numpy as np

from planners.opstok import kernels
from planners.opstok.bound import READS, Terms, bound_each
from planners.opstok.pools import Pools, Stop
from planners.opstok.psi import Psi
from planners.opstok.trees import Family, Tree
from skp_env.base.arrays import Array
from skp_env.base.threads import spread

_WORK_PER_BRANCH = 1500
_FINAL_GRID = np.unique(np.ceil(1.25 ** np.arange(90)).astype(np.int64))


def new_walk(family: Family) -> kernels.Walk:
    nodes, (count, widest) = len(family.nodes), family.branching.sizes.shape
    return kernels.Walk(
        items=np.append(family.items, np.zeros(nodes - len(family.items), np.int64)),
        left=family.left,
        links=family.links,
        psi=np.zeros((nodes - len(family.items), widest)),
        cursors=np.zeros(count, np.int64),
        arrivals=np.zeros(nodes, np.int64),
        stretch=np.zeros((widest, 2)),
    )


def bound_children(
    pools: Pools, psi: Psi, terms: Terms, family: Family, choices: Array, keep: Callable[[Array], None]
) -> None:
    """Bound the children with these `choices`, and give `keep` the results, also those before a `Stop`."""
    after = family.after(choices)
    potential = psi(np.maximum(after, 0)) * (after >= 0)
    results, shortages = np.zeros((len(choices), READS + 1)), np.zeros((len(choices), 2), np.int64)

    def attempt(first: int, last: int, walk: kernels.Walk | None = None) -> None:
        part = slice(first, last)
        bound_each(
            pools.store, walk or new_walk(family), terms, choices[part], potential[part], results[part], shortages[part]
        )

    # A result does not depend on how long the pools are, if they are long enough. So all are tried at once, and
    # those that ran out are repeated one by one.
    spread(attempt, 0, len(choices), len(choices) * len(family.nodes) * after.shape[2] * _WORK_PER_BRANCH)
    walk = new_walk(family)
    for child in np.flatnonzero(shortages[:, 0] != kernels.ENOUGH).tolist():
        try:
            while shortages[child, 0] != kernels.ENOUGH:
                pools.extend(*shortages[child].tolist())
                attempt(child, child + 1, walk)
        except Stop:
            keep(results[:child])
            raise
    keep(results)


def final_lower_bound(pools: Pools, tree: Tree, psi_b: float, log_inverse_delta: float) -> float:
    """Hoeffding's bound on a tree without leaves, at the best of a fixed grid of counts that the pools can serve."""
    walk, total, done, best = new_walk(tree.family), 0.0, 0, 0.0
    level = log_inverse_delta + math.log(len(_FINAL_GRID))
    for m in _FINAL_GRID.tolist():
        short, reward, _ = kernels.roll_out(pools.store, walk, m - done)
        if short != kernels.ENOUGH:
            break
        total, done = total + reward, m
        best = max(best, total / m - psi_b * math.sqrt(level / (2 * m)))
    return best
