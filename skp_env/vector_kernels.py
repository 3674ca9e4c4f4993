"""The inner loops of the vector env."""

from skp_env.compiled import kernel
from skp_env.distributions import Array

DONE, BAD_ACTION, SHORT = range(3)


@kernel
def advance(
    actions: Array,
    capacity: int,
    needs: Array,
    ticks: Array,
    values: Array,
    pool_sizes: Array,
    pool_rewards: Array,
    stock: Array,
    demand: Array,
    remaining: Array,
    observations: Array,
    masks: Array,
    ended: Array,
    rewards: Array,
    sizes: Array,
    overflows: Array,
) -> int:
    """Step each env that has not ended, on draws from the top of the pools. Nothing moves unless all can."""
    count = len(needs)
    for item in range(count):
        demand[item] = 0
    for e in range(len(actions)):
        if not ended[e]:
            if not 0 <= actions[e] < count:
                return BAD_ACTION
            demand[actions[e]] += masks[e, actions[e]]
    for item in range(count):
        if demand[item] > stock[item]:
            return SHORT

    for e in range(len(actions)):
        if ended[e]:
            continue
        item, left = actions[e], -1
        if masks[e, item]:
            stock[item] -= 1
            size = pool_sizes[item, stock[item]]
            left = remaining[e] - ticks[size]
            sizes[e], overflows[e] = values[size], left < 0
            rewards[e] = 0.0 if left < 0 else pool_rewards[item, stock[item]]
            remaining[e] = max(left, 0)
            observations[e, 0] = remaining[e] / capacity
            observations[e, item + 1] = 1.0
            masks[e, item] = 0
        legal = 0
        for other in range(count):
            masks[e, other] &= needs[other] <= left
            legal |= masks[e, other]
        ended[e] = legal == 0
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
    for e in range(len(which)):
        if which[e]:
            remaining[e], ended[e] = start, False
            for k in range(len(observation)):
                observations[e, k] = observation[k]
            for k in range(len(mask)):
                masks[e, k] = mask[k]
