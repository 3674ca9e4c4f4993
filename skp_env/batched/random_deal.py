"""The compiled twin of `skp_env.generate`, which deals each env of the random vector env an instance of its own.

`items[e, :, s, k]` is the SIZE, the CHANCE and the mean PAY of the s-th size of item k in env e. Sizes are in ticks and
do not fall. An item with fewer than the others repeats its last, with chance 0.
"""

from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.compiled import bare_kernel, kernel
from skp_env.batched.kernels import where
from skp_env.catalog.families import BASE_SIZES
from skp_env.random_env import MOST_DRAWS

SIZE, CHANCE, PAY = range(3)

Slots = tuple[int, ...]
"""One entry for each size of an item. A tuple's length is known to the compiler, which then unrolls those loops."""

_AROUND_BASES, _WEIGHTY, _LONG_SHOT, _FLAKY, _LOGNORMAL = range(5)
_LOWEST, _HIGHEST = BASE_SIZES
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Law(NamedTuple):
    """A family of `skp_env.generate`.

    Around base sizes, an item's sizes are `multiples` of its base, with these `chances` or else with drawn ones.
    """

    shape: int
    multiples: tuple[float, float, float] = (0.5, 1.0, 2.0)
    chances: tuple[float, float, float] = (0.0, 0.0, 0.0)
    unrelated: bool = False
    linked: bool = False

    @property
    def slots(self) -> int:
        """The sizes of an item."""
        return {_AROUND_BASES: 3, _LOGNORMAL: 10}.get(self.shape, 2)

    @property
    def spread(self) -> float:
        """A reward is uniform within this share of its mean."""
        return 0.5 * (self.shape == _AROUND_BASES and not self.linked)


LAWS = {
    "near": Law(_AROUND_BASES),
    "heavy": Law(_AROUND_BASES, (0.0, 5.0, 5.0), (0.792, 0.208, 0.0)),
    "coin": Law(_AROUND_BASES, (0.0, 2.0, 2.0), (0.5, 0.5, 0.0)),
    "unrelated": Law(_AROUND_BASES, unrelated=True),
    "linked": Law(_AROUND_BASES, linked=True),
    "weighty": Law(_WEIGHTY),
    "long-shot": Law(_LONG_SHOT),
    "flaky": Law(_FLAKY),
    "lognormal": Law(_LOGNORMAL),
}


class Options(NamedTuple):
    """In ticks. A `capacity` of 0 means `share` of the mean sizes' total, and `any_start` that 1 tick is enough."""

    per_unit: float
    capacity: int
    share: float
    setup: float
    max_risk: float
    any_start: bool


@kernel
def next_word(counter: np.uint64) -> tuple[np.uint64, np.uint64]:
    """SplitMix64: the next counter, and 54 random bits. Handing numba a numpy generator is too slow."""
    counter += _GOLDEN
    word = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return counter, (word ^ (word >> np.uint64(31))) >> np.uint64(10)


@kernel
def share_of(word: np.uint64) -> float:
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
        counter, word = next_word(counter)
        word, a = _digit(word, 1002)
        word, b = _digit(word, 1002)
        word, c = _digit(word, 1002)
        counter, word = next_word(counter)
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
def _normals(counter: np.uint64) -> tuple[np.uint64, float, float]:
    """Two independent standard ones, by Marsaglia's polar method."""
    while True:
        counter, word = next_word(counter)
        x = (np.int64(word >> np.uint64(27)) + 0.5) * 2.0**-26 - 1
        y = (np.int64(word & np.uint64(2**27 - 1)) + 0.5) * 2.0**-26 - 1
        square = x * x + y * y
        if square < 1:
            scale = np.sqrt(-2 * np.log(square) / square)
            return counter, x * scale, y * scale


@kernel
def _cents(value: float) -> float:
    return float(np.rint(100 * value) * 0.01)


@bare_kernel
def _two_sizes(items: Array, e: int, k: int, small: float, large: float, chance: float, pay: float) -> None:
    items[e, SIZE, 0, k], items[e, CHANCE, 0, k], items[e, PAY, 0, k] = small, chance, pay
    items[e, SIZE, 1, k], items[e, CHANCE, 1, k], items[e, PAY, 1, k] = large, 1 - chance, pay


@bare_kernel
def _around_bases(counter: np.uint64, law: Law, share: float, items: Array, e: int) -> tuple[np.uint64, float]:
    """This and the other shapes write sizes in units, and return the next counter and the capacity."""
    total, largest = 0.0, 1.0
    for k in range(items.shape[3]):
        counter, word = next_word(counter)
        word, base = _digit(word, _HIGHEST - _LOWEST + 1)
        word, other = _digit(word, _HIGHEST - _LOWEST + 1)
        base, other, rate, chances = base + _LOWEST, other + _LOWEST, 0.7 + 0.6 * share_of(word), law.chances
        if not chances[0]:
            counter, first, second = _thousandths(counter)
            chances = first * 0.001, second * 0.001, (1000 - first - second) * 0.001
        for s in range(3):
            size = np.ceil(law.multiples[s] * base)
            worth = size if law.linked else other if law.unrelated else base
            items[e, SIZE, s, k], items[e, CHANCE, s, k], items[e, PAY, s, k] = size, chances[s], _cents(rate * worth)
            total += size * chances[s]
        largest = max(largest, np.ceil(law.multiples[0] * base))
    return counter, max(np.floor(total * share), largest)


@bare_kernel
def _with_weighty(counter: np.uint64, most: int, kinds: int, items: Array, e: int) -> tuple[np.uint64, float]:
    counter, word = next_word(counter)
    word, few = _digit(word, most)
    word, longest = _digit(word, 8)
    word, stretch = _digit(word, 3)
    word, roomy = _digit(word, 2)
    count, longest, stretch, spread = items.shape[3], longest + 5, (2, 3, 6)[stretch], 0.05 + 0.55 * share_of(word)
    short, mean, total = count - min(few + 1, (count + 2) // 3), 0.7 + 0.3 * stretch, 0
    for k in range(short):
        counter, word = next_word(counter)
        word, below = _digit(word, longest)
        base, total = below + 1.0, total + below + 1
        _two_sizes(
            items, e, k, base, stretch * base, 0.7, _cents(base * mean * (1 + spread * (2 * share_of(word) - 1)))
        )
    capacity = max(min(np.floor(total * mean / 2), 100.0 + 100 * roomy), 2.0 * longest)
    for k in range(short, count):
        counter, first = next_word(counter)
        counter, second = next_word(counter)
        counter, word = next_word(counter)
        word, kind = _digit(word, kinds)
        u, v, w = share_of(first), share_of(second), share_of(word)
        small, large, chance, pay = (
            (0.07 * u, 5.0, _cents(0.3 + 0.4 * v), 0.25 + 0.75 * w),
            (0.08 + 0.08 * u, 0.85 + 0.12 * v, 0.6, 0.45 + 0.25 * w),
            (0.6 + 0.15 * u, 0.8 + 0.1 * v, 0.5, 0.75 + 0.25 * w),
        )[kind]
        pay = _cents(pay * capacity * (1 + spread / 2))
        _two_sizes(items, e, k, np.ceil(small * capacity), np.ceil(large * capacity), chance, pay)
    return counter, capacity


@bare_kernel
def _flaky(counter: np.uint64, items: Array, e: int) -> tuple[np.uint64, float]:
    capacity, normal, spare = float(max(2 * items.shape[3] // 3, 3)), 0.0, 0.0
    for k in range(items.shape[3]):
        if k % 2:
            normal = spare
        else:
            counter, normal, spare = _normals(counter)
        counter, word = next_word(counter)
        word, size = _digit(word, 3)
        chance = np.rint(980 - 280 * share_of(word)) * 0.001
        _two_sizes(items, e, k, size + 1.0, 5 * capacity, chance, _cents(np.exp(1 + normal)))
    return counter, capacity


@bare_kernel
def _lognormal(slots: Slots, counter: np.uint64, share: float, items: Array, e: int) -> tuple[np.uint64, float]:
    total, largest, count = 0.0, 0.0, items.shape[3]
    for k in range(count):
        counter, x, y = _normals(counter)
        median, pay = 2.3 + 0.6 * x, _cents(np.exp(2 + 0.5 * y))
        for s in range(len(slots)):
            if s % 2:
                x = y
            else:
                counter, x, y = _normals(counter)
            size = max(np.rint(10 * np.exp(median + 0.8 * x)), 1.0) * 0.1
            items[e, SIZE, s, k], items[e, CHANCE, s, k], items[e, PAY, s, k] = size, 1 / len(slots), pay
            total += size
    # An insertion sort without a branch, of all items at once.
    for last in range(1, len(slots)):
        for s in range(last, 0, -1):
            for k in range(count):
                a, b = items[e, SIZE, s - 1, k], items[e, SIZE, s, k]
                items[e, SIZE, s - 1, k], items[e, SIZE, s, k] = min(a, b), max(a, b)
    for k in range(count):
        largest = max(largest, items[e, SIZE, 0, k] - 1e-9)
    return counter, np.ceil(max(total / len(slots) * share, largest))


@bare_kernel
def _in_ticks(slots: Slots, options: Options, items: Array, needs: Array, e: int) -> float:
    """Apply the options to an env's items. Returns the least that any of them needs."""
    limit, least = options.max_risk * (1 + 1e-9), np.inf
    for k in range(items.shape[3]):
        need = beyond = 0.0
        for s in range(len(slots) - 1, -1, -1):
            items[e, SIZE, s, k] = ticks = np.rint((items[e, SIZE, s, k] + options.setup) * options.per_unit)
            need, beyond = ticks if beyond <= limit else need, beyond + items[e, CHANCE, s, k]
        needs[e, k] = min(need, 1.0) if options.any_start else need
        least = min(least, needs[e, k])
    return least


@kernel
def deal(
    slots: Slots, counter: np.uint64, which: Array, law: Law, options: Options, items: Array, needs: Array, full: Array
) -> bool:
    """Draw an instance for each env that is flagged, as `Maker.draw` would. False if one has nothing that can start."""
    for e in where(which, True):
        for _ in range(MOST_DRAWS):
            if law.shape == _AROUND_BASES:
                counter, capacity = _around_bases(counter, law, options.share, items, e)
            elif law.shape == _LOGNORMAL:
                counter, capacity = _lognormal(slots, counter, options.share, items, e)
            elif law.shape == _FLAKY:
                counter, capacity = _flaky(counter, items, e)
            else:
                most, kinds = (4, 3) if law.shape == _WEIGHTY else (1, 1)
                counter, capacity = _with_weighty(counter, most, kinds, items, e)
            full[e] = options.capacity or np.rint(capacity * options.per_unit)
            if _in_ticks(slots, options, items, needs, e) <= full[e]:
                break
        else:
            return False
    return True
