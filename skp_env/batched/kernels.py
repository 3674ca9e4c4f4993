"""The inner loops of the vector env. Indices are unsigned, which spares numba a test for negative ones."""

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel
from skp_env.problem.compiled_rules import goes_on, may_start, step
from skp_env.problem.rules import Stakes

DONE, BAD_ACTION, SHORT = range(3)


@kernel
def where(flags: Array, wanted: bool) -> Array:
    """Without a branch, since which envs have ended cannot be predicted."""
    found, n = np.empty(len(flags), np.uint64), 0
    for e in range(len(flags)):
        found[np.uint64(n)] = e
        n += flags[e] == wanted
    return found[:n]


@kernel
def advance(
    actions: Array,
    capacity: int,
    needs: Array,
    lengths: Array,
    values: Array,
    stakes: Stakes,
    stock_sizes: Array,
    stock_rewards: Array,
    held: Array,
    demand: Array,
    remaining: Array,
    observations: Array,
    masks: Array,
    ended: Array,
    rewards: Array,
    sizes: Array,
    overflows: Array,
) -> int:
    """Step each env that has not ended, on draws from the top of the stock. Nothing moves unless all can."""
    count, live = len(needs), where(ended, False)
    for k in range(count):
        demand[k] = 0
    for e in live:
        if not 0 <= actions[e] < masks.shape[1]:
            return BAD_ACTION
        if actions[e] < count:
            demand[np.uint64(actions[e])] += masks[e, np.uint64(actions[e])]
    for k in range(count):
        if demand[k] > held[k]:
            return SHORT

    for e in live:
        item, left = np.uint64(actions[e]), -1
        if actions[e] < count and masks[e, item]:
            held[item] -= 1
            top = np.uint64(held[item])
            size = np.uint64(stock_sizes[item, top])
            rest, rewards[e] = step(remaining[e], lengths[size], stock_rewards[item, top], stakes, 1.0)
            sizes[e], overflows[e], left = values[size], not goes_on(rest), int(rest if goes_on(rest) else -1.0)
            remaining[e] = max(left, 0)
            observations[e, 0] = max(left, 0) / capacity
            observations[e, item + np.uint64(1)] = 1.0
        legal = 0
        for k in range(count):
            # An item that is masked stays so, as if it were used.
            allowed = may_start(needs[k], left, (masks[e, k] == 0) | (k == actions[e]))
            masks[e, k] = allowed
            legal |= allowed
        ended[e] = legal == 0
        if masks.shape[1] > count:
            masks[e, count] = legal
    return DONE


@kernel
def restart(
    which: Array,
    start: int,
    observation: Array,
    mask: Array,
    remaining: Array,
    observations: Array,
    masks: Array,
    ended: Array,
) -> None:
    for e in where(which, True):
        remaining[e], ended[e], observations[e, 0] = start, False, observation[0]
        for k in range(len(observation) - 1):
            observations[e, k + 1], masks[e, k] = observation[k + 1], mask[k]
        masks[e, len(mask) - 1] = mask[len(mask) - 1]
