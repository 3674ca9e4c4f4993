"""BoundValueShare one rollout at a time, as the paper has it, beside the compiled batches."""

import math

import numpy as np
import pytest

import skp_env
from planners import Budget, OpStoK
from planners.opstok.bound import M1, M2, READS, L, U, V
from planners.opstok.trees import PolicyTree
from skp_env import Instance, Item

SHARED = Instance(
    9, [Item("a", [1, 4], [0, 3]), Item("b", {2: 0.7, 6: 0.3}, 4), Item("c", outcomes=[(0, 1), (3, 4), (10, 9)])]
)


def pool(store, item):
    for position in range(store.lengths[item]):
        page, within = divmod(position, 1 << store.page_bits)
        at = (store.pages[item, page] << store.page_bits) + within
        yield int(store.sizes[store.offsets[item] + store.which[at]]), float(store.paid[at]), int(store.which[at])


def bound_value_share(search, tree):
    problem, family, items = search.problem, tree.family, tree.items.tolist()
    pools, reads = {item: pool(search.pools.arrays, item) for item in items}, 0
    printed = search.variant == "published"

    def roll_out():
        nonlocal reads
        node, left, used, total = 0, problem.capacity, set(), 0.0
        while True:
            if left < problem.needs[items[node]]:
                return total, 0
            size, reward, branch = next(pools[items[node]])
            reads += 1
            if size > left:
                return total, 0
            left, total, used = left - size, total + reward, used | {items[node]}
            closed = not printed and all(problem.needs[k] > left for k in range(problem.count) if k not in used)
            if closed or len(used) == family.depth:
                return total, 0 if closed else float(problem.psi(left))
            node = family.links[node, branch]

    count, sizes, smallest = problem.count, max(np.diff(problem.offsets)), min(problem.sizes)
    deepest = min(count, problem.capacity // smallest) if smallest else count
    delta = search.delta / 2 / deepest / math.prod((count - i) ** int(sizes**i) for i in range(family.depth))
    full, epsilon = float(problem.psi(problem.capacity)), search.epsilon

    n, m2, total = math.ceil(256 * full**2 * math.log(8 / delta) / epsilon**2), 0, 0.0
    while True:
        step = min(max(math.ceil(m2 * 1.1), 1), n) - m2
        m2, total = m2 + step, total + sum(roll_out()[1] for _ in range(step))
        psi, c2 = total / m2, 2 * full * math.sqrt(math.log(8 * n / (delta * m2)) / m2)
        if psi + c2 <= epsilon / 2:
            m1 = math.ceil(8 * full**2 * math.log(2 / delta) / epsilon**2)
            break
        if psi - c2 >= epsilon / 4:
            m1 = math.ceil(full**2 * math.log(2 / delta) / (2 * min(psi + c2, full) ** 2))
            break
    value, c1 = sum(roll_out()[0] for _ in range(m1)) / m1, full * math.sqrt(math.log(2 / delta) / (2 * m1))
    return [value, value - c1, value + psi + c1 + c2, m1, m2, reads]


@pytest.mark.parametrize("variant", ["tight", "published"])
@pytest.mark.parametrize(("instance", "epsilon"), [(skp_env.load("paper"), 2.0), (SHARED, 3.0)])
def test_batches_agree_with_single_rollouts(instance, epsilon, variant):
    search = OpStoK(epsilon=epsilon, delta=0.2, variant=variant).search(instance, budget=Budget(policies=120))
    search.plan()
    for item in range(search.problem.count):
        search.pools.extend(item, int(search.pools.arrays.lengths[item]) + 50_000)
    bounded = [
        (PolicyTree(family, first + k), row) for family, first, rows in search.batches for k, row in enumerate(rows)
    ]
    same_entries = 0
    for tree, row in bounded[:: len(bounded) // 12 or 1]:
        plain = bound_value_share(search, tree)
        if len(set(tree.items)) == len(tree.items):
            same_entries += 1
            assert row[[V, L, U, M1, M2, READS]] == pytest.approx(plain, rel=1e-9, abs=1e-9)
        else:
            # Nodes that share an item get its entries in another order, so the two agree in distribution only.
            assert abs(row[V] - plain[0]) <= row[V] - row[L]
            assert row[U] - row[V] == pytest.approx(plain[2] - plain[0], rel=0.15)
    assert same_entries >= 3
