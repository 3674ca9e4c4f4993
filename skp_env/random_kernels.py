"""The inner loops of the random vector env, in which each env has an instance of its own.

`items[e, :, s, k]` is the SIZE, the CHANCE and the mean PAY of the s-th size of item k in env e. Sizes are in ticks and
rise. An item with fewer than the others repeats its last, with chance 0.
"""

from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel
from skp_env.catalog.families import BASE_SIZES
from skp_env.problem.compiled_rules import goes_on, may_start, step
from skp_env.problem.rules import Stakes
from skp_env.random_env import FEATURES, MOST_DRAWS
from skp_env.vector_kernels import where

SIZE, CHANCE, PAY = range(3)

Slots = tuple[int, ...]
"""One entry for each size of an item. A tuple's length is known to the compiler, which then unrolls those loops."""

_WIDTH, _REWARD, _FITS = len(FEATURES), FEATURES.index("mean reward"), FEATURES.index("chance to fit now")
_LOWEST, _HIGHEST = BASE_SIZES
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Law(NamedTuple):
    """A family of `skp_env.generate`: sizes as multiples of the base size, and their chances or else all 0."""

    multiples: tuple[float, float, float]
    chances: tuple[float, float, float] = (0.0, 0.0, 0.0)
    unrelated: bool = False
    linked: bool = False


class Options(NamedTuple):
    """In ticks. A `capacity` of 0 means `share` of the mean sizes' total, and `any_start` that 1 tick is enough."""

    per_unit: float
    capacity: int
    share: float
    setup: float
    max_risk: float
    any_start: bool


@kernel
def _word(counter: np.uint64) -> tuple[np.uint64, np.uint64]:
    """SplitMix64: the next counter, and 54 random bits. Handing numba a numpy generator is too slow."""
    counter += _GOLDEN
    word = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return counter, (word ^ (word >> np.uint64(31))) >> np.uint64(10)


@kernel
def _share(word: np.uint64) -> float:
    return np.int64(word >> np.uint64(1)) * 2.0**-53


@kernel
def _digit(word: np.uint64, base: int) -> tuple[np.uint64, int]:
    """What is left of the bits, and a number below `base`, which is at most 1,024."""
    word *= np.uint64(base)
    return word & np.uint64(2**54 - 1), np.int64(word >> np.uint64(54))  # type: ignore[return-value]


@kernel
def _thousandths(counter: np.uint64) -> tuple[np.uint64, int, int]:
    """The first two of 1 + multinomial(997, Dirichlet(2, 2, 2)).

    Five bars among 997 stars, placed uniformly, are that law for six weights of 1. Neighbouring parts are then joined.
    """
    while True:
        counter, word = _word(counter)
        word, a = _digit(word, 1002)
        word, b = _digit(word, 1002)
        word, c = _digit(word, 1002)
        counter, word = _word(counter)
        word, d = _digit(word, 1002)
        word, e = _digit(word, 1002)
        # A sorting network, as no branch here could be predicted.
        a, d, b, e = min(a, d), max(a, d), min(b, e), max(b, e)
        a, c, b, d = min(a, c), max(a, c), min(b, d), max(b, d)
        a, b, c, e = min(a, b), max(a, b), min(c, e), max(c, e)
        b, c, d, e = min(b, c), max(b, c), min(d, e), max(d, e)
        c, d = min(c, d), max(c, d)
        if (a < b) & (b < c) & (c < d) & (d < e):
            return counter, b, d - b - 1


@kernel
def deal(counter: np.uint64, which: Array, law: Law, options: Options, items: Array, needs: Array, full: Array) -> bool:
    """Draw an instance for each env that is flagged, as `Maker.draw` would. False if one has nothing that can start."""
    count, limit = items.shape[3], options.max_risk * (1 + 1e-9)
    for e in where(which, True):
        for _ in range(MOST_DRAWS):
            total, largest, least = 0.0, 1.0, np.inf
            for k in range(count):
                counter, word = _word(counter)
                word, base = _digit(word, _HIGHEST - _LOWEST + 1)
                word, other = _digit(word, _HIGHEST - _LOWEST + 1)
                base, other, rate, chances = base + _LOWEST, other + _LOWEST, 0.7 + 0.6 * _share(word), law.chances
                if not chances[0]:
                    counter, first, second = _thousandths(counter)
                    chances = first * 0.001, second * 0.001, (1000 - first - second) * 0.001
                for s in range(3):
                    size = np.ceil(law.multiples[s] * base)
                    worth = size if law.linked else other if law.unrelated else base
                    items[e, SIZE, s, k] = np.rint((size + options.setup) * options.per_unit)
                    items[e, CHANCE, s, k], items[e, PAY, s, k] = chances[s], np.rint(100 * rate * worth) * 0.01
                    total += size * chances[s]
                need = items[e, SIZE, (chances[1] + chances[2] > limit) + (chances[2] > limit), k]
                needs[e, k] = min(need, 1.0) if options.any_start else need
                largest, least = max(largest, np.ceil(law.multiples[0] * base)), min(least, needs[e, k])
            full[e] = options.capacity or np.rint(max(np.floor(total * options.share), largest) * options.per_unit)
            if least <= full[e]:
                break
        else:
            return False
    return True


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
    per_unit: Array,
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

    A reward is uniform within the share `spread` of its mean. The rate of `stakes` is for a unit, not for a tick.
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
        counter, word = _word(counter)
        rest, s = _share(word), np.uint64(0)
        for before in range(len(slots) - 1):
            rest -= items[e, CHANCE, before, k]
            s += np.uint64(rest >= 0)
        counter, word = _word(counter)
        reward = items[e, PAY, s, k] * (1 + spread * (2 * _share(word) - 1))
        own = Stakes(stakes.cost, stakes.rate / per_unit[e], stakes.pays)
        left, rewards[e] = step(remaining[e], items[e, SIZE, s, k], reward, own, 1.0)
        sizes[e] = items[e, SIZE, s, k] / per_unit[e]
        overflows[e] = ended[e] = not goes_on(left)
        remaining[e], observations[e, k + np.uint64(1)] = max(left, 0.0), 1.0
    return True
