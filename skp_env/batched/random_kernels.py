"""The inner loops of the random vector env, on the `items` that `random_deal` describes."""

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel
from skp_env.batched.kernels import where
from skp_env.batched.random_deal import CHANCE, PAY, SIZE, Slots, next_word, share_of
from skp_env.problem.compiled_rules import goes_on, may_start, step
from skp_env.problem.rules import Stakes
from skp_env.random_env import FEATURES

_WIDTH, _REWARD, _FITS = len(FEATURES), FEATURES.index("mean reward"), FEATURES.index("chance to fit now")


@kernel
def _at(count: int, item: int, feature: int) -> np.uint64:
    """Where a feature is in the observation."""
    return np.uint64(1 + count + _WIDTH * item + feature)


@kernel
def describe(
    slots: Slots, which: Array, items: Array, needs: Array, full: Array, widest: Array, remaining: Array, seen: Array
) -> None:
    """Empty the knapsack of each env that is flagged, and write its features as if every size fitted."""
    count = items.shape[3]
    for e in where(which, True):
        remaining[e], inverse, best, widest[e] = full[e], 1 / full[e], 0.0, 0.0
        for k in range(count):
            mean = square = reward = share = size = 0.0
            least = min(items[e, SIZE, 0, k] * inverse, 1.0)
            for s in range(len(slots)):
                size, chance = items[e, SIZE, s, k], items[e, CHANCE, s, k]
                share = min(size * inverse, 1.0)
                # Measured from the least, so that a certain size has no deviation from rounding.
                mean, square = mean + chance * (share - least), square + chance * (share - least) ** 2
                reward += chance * items[e, PAY, s, k] * (size <= full[e])
            deviation, need = np.sqrt(max(square - mean * mean, 0.0)), min(needs[e, k] * inverse, 1.0)
            for place, value in enumerate((min(least + mean, 1.0), deviation, need, share, reward, 1.0)):
                seen[e, _at(count, k, place)] = value
            seen[e, np.uint64(1 + k)], best, widest[e] = 0.0, max(best, reward), max(widest[e], size)
        for k in range(count):
            seen[e, _at(count, k, _REWARD)] /= best or 1.0


@kernel
def show(
    slots: Slots,
    which: Array,
    items: Array,
    needs: Array,
    full: Array,
    widest: Array,
    remaining: Array,
    seen: Array,
    masks: Array,
    ended: Array,
) -> None:
    """Bring the flagged envs' observations and masks up to date, and end those in which nothing can start."""
    count = items.shape[3]
    for e in where(which, True):
        room, going, legal = float(remaining[e]), not ended[e], False
        seen[e, 0] = room / full[e]
        if room < widest[e]:
            for k in range(count):
                fits = 0.0
                for s in range(len(slots)):
                    chance = items[e, CHANCE, s, k]
                    fits += chance if items[e, SIZE, s, k] <= room else 0.0
                seen[e, _at(count, k, _FITS)] = min(fits, 1.0)
        for k in range(count):
            allowed = may_start(needs[e, k], room, seen[e, np.uint64(1 + k)]) & going
            masks[e, k] = allowed
            legal |= allowed
        ended[e] = not legal
        if masks.shape[1] > count:
            masks[e, count] = legal


@kernel
def advance(
    slots: Slots,
    counter: np.uint64,
    actions: Array,
    spread: float,
    stakes: Stakes,
    per_unit: float,
    items: Array,
    remaining: Array,
    observations: Array,
    masks: Array,
    ended: Array,
    rewards: Array,
    sizes: Array,
    overflows: Array,
) -> bool:
    """Play the action of each env that has not ended, or none if one is out of range. `show` must follow.

    A reward is uniform within the share `spread` of its mean.
    """
    live = where(ended, False)
    for e in live:
        if not 0 <= actions[e] < masks.shape[1]:
            return False
    for e in live:
        k = np.uint64(actions[e])
        if actions[e] == items.shape[3] or not masks[e, k]:
            ended[e] = True
            continue
        counter, word = next_word(counter)
        rest, s = share_of(word), np.uint64(0)
        for before in range(len(slots) - 1):
            rest -= items[e, CHANCE, before, k]
            s += np.uint64(rest >= 0)
        counter, word = next_word(counter)
        reward = items[e, PAY, s, k] * (1 + spread * (2 * share_of(word) - 1))
        left, rewards[e] = step(remaining[e], items[e, SIZE, s, k], reward, stakes, 1.0)
        sizes[e] = items[e, SIZE, s, k] / per_unit
        overflows[e] = ended[e] = not goes_on(left)
        remaining[e], observations[e, k + np.uint64(1)] = max(left, 0.0), 1.0
    return True
