"""Fast twins of `greedy`, `adaptive-greedy` and `fixed-order`. Like `orders`, they only guide the search."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import float32, uint64

from planners.bench.hard.orders import NEVER, NOISE, WIDTH, ItemRows, dot, move, rough_kernel, start_episode
from skp_env.base.arrays import Array

MAX_ORDERED_ITEMS = 14
"""The twin of `fixed-order` visits every set of items, which takes about a millisecond for this many."""

_LEAST_BRANCH = 1e-3
"""Episodes that are less likely than this follow one size of an item instead of both. Less is slower and more exact."""


class RuleArrays(NamedTuple):
    """The arrays in which the twins work. A set of items is a number whose bits are places in `by_ratio`.

    Attributes:
        ratios: `[WIDTH, items]`, g(b) / E[min(size, b)] where the item may start and pays, and else 0.
        by_ratio: `[items]`, the order of `greedy`.
        fixed: `[items]`, the order of `fixed-order`.
        set_left: `[sets, WIDTH]`, the chance of each b after all the items of a set have fitted.
        set_values: `[sets]`, the most that the items of a set earn in any order.
        set_last: `[sets]`, the last item of that order.
        branches: `[items + 2, 2]`, a stack of states, each as the bits of its used items and its b.
        branch_chances: `[items + 2]`, the chance of each of those states.
    """

    ratios: Array
    by_ratio: Array
    fixed: Array
    set_left: Array
    set_values: Array
    set_last: Array
    branches: Array
    branch_chances: Array


def rule_arrays(count: int) -> RuleArrays:
    """Return the arrays for drafts of `count` items. There is room for sets only up to `MAX_ORDERED_ITEMS`."""
    sets = 1 << count if count <= MAX_ORDERED_ITEMS else 0
    return RuleArrays(
        ratios=np.zeros((WIDTH, count), np.float32),
        by_ratio=np.arange(count),
        fixed=np.arange(count),
        set_left=np.zeros((sets, WIDTH), np.float32),
        set_values=np.zeros(sets, np.float32),
        set_last=np.zeros(sets, np.int64),
        branches=np.zeros((count + 2, 2), np.int64),
        branch_chances=np.zeros(count + 2),
    )


@rough_kernel
def fill_ratios(rows: ItemRows, item: int, arrays: RuleArrays) -> None:
    """Bring an item's ratios up to date with its rows."""
    for b in range(WIDTH):
        # With nothing left, the ratio is its limit as b falls to 0.
        room = float32(max(b, 1e-6))
        taken = float32(1e-12)
        for outcome in range(2):
            taken += rows.chances[item, outcome] * min(float32(rows.sizes[item, outcome]), room)
        gain = rows.gains[item, b]
        arrays.ratios[b, item] = gain / taken if gain > NOISE else 0


@rough_kernel
def find_greedy_order(rows: ItemRows, arrays: RuleArrays) -> None:
    """Set `arrays.by_ratio` to the items by their falling ratios in an empty knapsack."""
    ratios = arrays.ratios[rows.capacity]
    order = arrays.by_ratio
    for item in range(len(order)):
        order[item] = item
        place = item
        while place > 0 and ratios[order[place - 1]] < ratios[item]:
            place -= 1
        move(order, item, place)


@rough_kernel
def find_fixed_order(rows: ItemRows, arrays: RuleArrays) -> None:
    """Set `arrays.fixed` to the order of `skp order`. It needs the greedy order.

    That order is the best for a runner that never passes over an item, and is followed by the other items by ratio.
    What a set of items leaves does not depend on their order, so a dynamic programme over the sets finds it.
    """
    count = len(arrays.fixed)
    for used in range(1 << count):
        arrays.set_values[used] = NEVER
    arrays.set_values[0] = 0
    for b in range(WIDTH):
        arrays.set_left[0, b] = b == rows.capacity

    best_set = 0
    for used in range(1 << count):
        left = arrays.set_left[used]
        value = arrays.set_values[used]
        if used:
            last = arrays.set_last[used]
            _fit(rows, arrays.by_ratio[last], arrays.set_left[used ^ (1 << last)], left)
        if value > arrays.set_values[best_set] + NOISE:
            best_set = used
        for place in range(count):
            following = used | (1 << place)
            if following == used:
                continue
            total = value + dot(left, rows.gains[arrays.by_ratio[place]])
            if total > arrays.set_values[following] + NOISE:
                arrays.set_values[following] = total
                arrays.set_last[following] = place

    # The order is written from its end: first the items outside the best set, and then that set, backwards.
    position = count
    for place in range(count - 1, -1, -1):
        if not (best_set >> place) & 1:
            position -= 1
            arrays.fixed[position] = arrays.by_ratio[place]
    while best_set:
        last = arrays.set_last[best_set]
        position -= 1
        arrays.fixed[position] = arrays.by_ratio[last]
        best_set ^= 1 << last


@rough_kernel
def strict_value(rows: ItemRows, order: Array) -> float:
    """Return what the best start of an order earns for a runner that never passes over an item."""
    start_episode(rows)
    left = rows.left[0]
    total = float32(0)
    best = float32(0)
    for item in order:
        total += dot(left, rows.gains[item])
        best = max(best, total)
        _fit(rows, item, left, left)
    return float(best)


@partial(rough_kernel, forceinline=True)
def _fit(rows: ItemRows, item: int, before: Array, after: Array) -> None:
    """Set `after` to the chance that the item fits and leaves each b, given the chances `before` it."""
    padded = rows.left[1]
    width = uint64(rows.gains.shape[1])
    for b in range(width):
        padded[b] = before[b]
    first = rows.sizes[item, 0]
    second = rows.sizes[item, 1]
    first_chance = rows.chances[item, 0]
    second_chance = rows.chances[item, 1]
    for b in range(width):
        after[b] = first_chance * padded[first + b] + second_chance * padded[second + b]


@rough_kernel
def adaptive_greedy_value(rows: ItemRows, arrays: RuleArrays) -> float:
    """Return what `adaptive-greedy` earns, by following its episodes one by one."""
    arrays.branches[0, 0] = 0
    arrays.branches[0, 1] = rows.capacity
    arrays.branch_chances[0] = 1
    waiting = 1
    total = 0.0
    owed_to_first = 0.5
    while waiting:
        waiting -= 1
        used = arrays.branches[waiting, 0]
        b = arrays.branches[waiting, 1]
        chance = arrays.branch_chances[waiting]

        chosen = -1
        best = float32(0)
        for item in range(len(arrays.fixed)):
            if arrays.ratios[b, item] > best and not (used >> item) & 1:
                best = arrays.ratios[b, item]
                chosen = item
        if chosen < 0:
            continue
        total += chance * rows.gains[chosen, b]

        first_share = float(rows.chances[chosen, 0])
        if chance < _LEAST_BRANCH:
            # Unlikely episodes go one way as a whole, and take turns so that each size gets its share on average.
            owed_to_first += first_share
            first_share = np.floor(owed_to_first)
            owed_to_first -= first_share
        for outcome in range(2):
            share = 1 - first_share if outcome else first_share
            rest = b - np.int64(rows.sizes[chosen, outcome])
            if share > 0 and rest >= 0:
                arrays.branches[waiting, 0] = used | (1 << chosen)
                arrays.branches[waiting, 1] = rest
                arrays.branch_chances[waiting] = chance * share
                waiting += 1
    return total
