"""The compiled twin of `skp_env.generate`, which deals each env of the random vector env an instance of its own.

`catalog/families.py` defines the families, and explains their figures. The functions here draw from the same laws
without making any object, and tests/skp_env/test_random_vector.py holds the two together.

The instances are three arrays:

- `items`: [envs, 3, slots, items]. It holds the SIZE in ticks, the CHANCE and the mean REWARD of each size of each
  item. Sizes do not fall from slot to slot. An item with fewer sizes than slots repeats its last, with chance 0.
- `needs`: [envs, items]. The ticks that each item needs to start.
- `capacities`: [envs], in ticks.

A tick is the unit in which all of an instance's sizes are whole numbers.
"""

from typing import Any, NamedTuple

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.compiled import bare_kernel, kernel
from skp_env.batched.kernels import RANDOM_BITS, next_word, uniform, where
from skp_env.catalog.families import BASE_SIZES, LOGNORMAL_ROWS
from skp_env.random_env import MOST_DRAWS

SIZE, CHANCE, REWARD = range(3)

Slots = tuple[int, ...]
"""A tuple with an entry for each size of an item. The compiler knows a tuple's length, and unrolls loops over it."""

_AROUND_BASES, _WEIGHTY, _LONG_SHOT, _FLAKY, _LOGNORMAL = range(5)
_LOWEST_BASE, _HIGHEST_BASE = BASE_SIZES


class FamilyLaw(NamedTuple):
    """A family of `skp_env.generate`, in a form that a kernel can read.

    Attributes:
        shape: Which of the kernels below draws it. The other fields concern only the families around base sizes.
        multiples: An item's sizes, as multiples of its base size.
        chances: The chances of those sizes, or zeros if they are drawn for each item.
        unrelated: Whether the reward is unrelated to the base size.
        linked: Whether the reward is in proportion to the drawn size.
    """

    shape: int
    multiples: tuple[float, float, float] = (0.5, 1.0, 2.0)
    chances: tuple[float, float, float] = (0.0, 0.0, 0.0)
    unrelated: bool = False
    linked: bool = False

    @property
    def slots(self) -> int:
        """The number of slots for the sizes of an item."""
        return {_AROUND_BASES: 3, _LOGNORMAL: LOGNORMAL_ROWS}.get(self.shape, 2)

    @property
    def reward_spread(self) -> float:
        """A reward is uniform within this share of its mean."""
        return 0.5 if self.shape == _AROUND_BASES and not self.linked else 0.0


LAWS = {
    "near": FamilyLaw(_AROUND_BASES),
    "heavy": FamilyLaw(_AROUND_BASES, multiples=(0.0, 5.0, 5.0), chances=(0.792, 0.208, 0.0)),
    "coin": FamilyLaw(_AROUND_BASES, multiples=(0.0, 2.0, 2.0), chances=(0.5, 0.5, 0.0)),
    "unrelated": FamilyLaw(_AROUND_BASES, unrelated=True),
    "linked": FamilyLaw(_AROUND_BASES, linked=True),
    "weighty": FamilyLaw(_WEIGHTY),
    "long-shot": FamilyLaw(_LONG_SHOT),
    "flaky": FamilyLaw(_FLAKY),
    "lognormal": FamilyLaw(_LOGNORMAL),
}


class DealSettings(NamedTuple):
    """The env's options that apply to every instance that is dealt.

    Attributes:
        per_unit: The ticks in a unit of size.
        capacity: The stated capacity in ticks, or 0 if each instance has its family's own.
        share_that_fits: The family's own capacity, as a share of the total of the mean sizes.
        setup: What is added to every size, in units.
        max_risk: The highest chance of overrunning with which an item may start.
        any_start: Whether one tick is enough for any item to start, as under `overrun_pays`.
    """

    per_unit: float
    capacity: int
    share_that_fits: float
    setup: float
    max_risk: float
    any_start: bool


@kernel
def deal(
    slots: Slots,
    counter: np.uint64,
    which: Array,
    law: FamilyLaw,
    settings: DealSettings,
    items: Array,
    needs: Array,
    capacities: Array,
) -> bool:
    """Draw an instance for each env that `which` flags, as `Maker.draw` would.

    Each shape's kernel writes its sizes in units, and returns the next counter and the capacity in units.

    Returns:
        False if, for some env, nothing could start in any of `MOST_DRAWS` instances.
    """
    for env in where(which, True):
        for _ in range(MOST_DRAWS):
            if law.shape == _AROUND_BASES:
                counter, capacity = _around_bases(counter, law, settings.share_that_fits, items, env)
            elif law.shape == _LOGNORMAL:
                counter, capacity = _lognormal(slots, counter, settings.share_that_fits, items, env)
            elif law.shape == _FLAKY:
                counter, capacity = _flaky(counter, items, env)
            else:
                most_weighty, kinds = (4, 3) if law.shape == _WEIGHTY else (1, 1)
                counter, capacity = _with_weighty(counter, most_weighty, kinds, items, env)
            capacities[env] = settings.capacity or np.rint(capacity * settings.per_unit)
            if _apply_settings(slots, settings, items, needs, env) <= capacities[env]:
                break
        else:
            return False
    return True


@bare_kernel
def _apply_settings(slots: Slots, settings: DealSettings, items: Array, needs: Array, env: int) -> float:
    """Add the set-up time to an env's sizes, turn them into ticks, and set its `needs`. Return the smallest need."""
    risk_limit = settings.max_risk * (1 + 1e-9)
    least_need = np.inf
    for item in range(items.shape[3]):
        need = 0.0
        chance_above = 0.0
        for slot in range(len(slots) - 1, -1, -1):
            ticks = np.rint((items[env, SIZE, slot, item] + settings.setup) * settings.per_unit)
            items[env, SIZE, slot, item] = ticks
            need = ticks if chance_above <= risk_limit else need
            chance_above += items[env, CHANCE, slot, item]
        needs[env, item] = min(need, 1.0) if settings.any_start else need
        least_need = min(least_need, needs[env, item])
    return least_need


@bare_kernel
def _around_bases(counter: np.uint64, law: FamilyLaw, share: float, items: Array, env: int) -> tuple[np.uint64, float]:
    """Draw an instance of near, heavy, coin, unrelated or linked."""
    total_size = 0.0
    largest_need = 1.0
    for item in range(items.shape[3]):
        counter, word = next_word(counter)
        word, base = _integer_below(word, _HIGHEST_BASE - _LOWEST_BASE + 1)
        word, unrelated_base = _integer_below(word, _HIGHEST_BASE - _LOWEST_BASE + 1)
        base += _LOWEST_BASE
        unrelated_base += _LOWEST_BASE
        rate = 0.7 + 0.6 * uniform(word)
        chances = law.chances
        if not chances[0]:
            counter, first, second = _thousandths(counter)
            chances = first * 0.001, second * 0.001, (1000 - first - second) * 0.001

        paid_base = unrelated_base if law.unrelated else base
        for slot in range(3):
            size = np.ceil(law.multiples[slot] * base)
            reward = _to_cents(rate * (size if law.linked else paid_base))
            _set_slot(items, env, item, slot, size, chances[slot], reward)
            total_size += size * chances[slot]
        largest_need = max(largest_need, np.ceil(law.multiples[0] * base))
    return counter, max(np.floor(total_size * share), largest_need)


@bare_kernel
def _with_weighty(counter: np.uint64, most_weighty: int, kinds: int, items: Array, env: int) -> tuple[np.uint64, float]:
    """Draw short items, and then up to `most_weighty` large, well-paid ones of the first `kinds` kinds."""
    count = items.shape[3]
    counter, word = next_word(counter)
    word, extra_weighty = _integer_below(word, most_weighty)
    word, extra_length = _integer_below(word, 8)
    word, stretch_choice = _integer_below(word, 3)
    word, capacity_choice = _integer_below(word, 2)
    longest = 5 + extra_length
    stretch = (2, 3, 6)[stretch_choice]
    spread = 0.05 + 0.55 * uniform(word)
    short_count = count - min(1 + extra_weighty, (count + 2) // 3)
    mean_multiple = 0.7 + 0.3 * stretch

    total_base = 0
    for item in range(short_count):
        counter, word = next_word(counter)
        word, below = _integer_below(word, longest)
        base = below + 1.0
        total_base += below + 1
        reward = _to_cents(base * mean_multiple * (1 + spread * (2 * uniform(word) - 1)))
        _set_two_sizes(items, env, item, base, stretch * base, 0.7, reward)
    capacity = max(min(np.floor(total_base * mean_multiple / 2), 100.0 + 100 * capacity_choice), 2.0 * longest)

    for item in range(short_count, count):
        counter, word = next_word(counter)
        u = uniform(word)
        counter, word = next_word(counter)
        v = uniform(word)
        counter, word = next_word(counter)
        word, kind = _integer_below(word, kinds)
        w = uniform(word)
        # Each row has the two sizes as shares of the capacity, the smaller one's chance, and the share that it pays.
        small, large, chance, reward_share = (
            (0.07 * u, 5.0, _to_cents(0.3 + 0.4 * v), 0.25 + 0.75 * w),
            (0.08 + 0.08 * u, 0.85 + 0.12 * v, 0.6, 0.45 + 0.25 * w),
            (0.6 + 0.15 * u, 0.8 + 0.1 * v, 0.5, 0.75 + 0.25 * w),
        )[kind]
        reward = _to_cents(reward_share * capacity * (1 + spread / 2))
        _set_two_sizes(items, env, item, np.ceil(small * capacity), np.ceil(large * capacity), chance, reward)
    return counter, capacity


@bare_kernel
def _flaky(counter: np.uint64, items: Array, env: int) -> tuple[np.uint64, float]:
    """Draw an instance of flaky."""
    capacity = float(max(2 * items.shape[3] // 3, 3))
    normal = spare_normal = 0.0
    for item in range(items.shape[3]):
        if item % 2:
            normal = spare_normal
        else:
            counter, normal, spare_normal = _two_normals(counter)
        counter, word = next_word(counter)
        word, extra_size = _integer_below(word, 3)
        chance = np.rint(980 - 280 * uniform(word)) * 0.001
        _set_two_sizes(items, env, item, 1.0 + extra_size, 5 * capacity, chance, _to_cents(np.exp(1 + normal)))
    return counter, capacity


@bare_kernel
def _lognormal(slots: Slots, counter: np.uint64, share: float, items: Array, env: int) -> tuple[np.uint64, float]:
    """Draw an instance of lognormal."""
    count = items.shape[3]
    total_size = 0.0
    for item in range(count):
        counter, normal, spare_normal = _two_normals(counter)
        log_median = 2.3 + 0.6 * normal
        reward = _to_cents(np.exp(2 + 0.5 * spare_normal))
        for slot in range(len(slots)):
            if slot % 2:
                normal = spare_normal
            else:
                counter, normal, spare_normal = _two_normals(counter)
            size = max(np.rint(10 * np.exp(log_median + 0.8 * normal)), 1.0) * 0.1
            _set_slot(items, env, item, slot, size, 1 / len(slots), reward)
            total_size += size

    # This is an insertion sort without a branch, of all items at once.
    for last in range(1, len(slots)):
        for slot in range(last, 0, -1):
            for item in range(count):
                lower, upper = _in_order(items[env, SIZE, slot - 1, item], items[env, SIZE, slot, item])
                items[env, SIZE, slot - 1, item] = lower
                items[env, SIZE, slot, item] = upper

    largest_need = 0.0
    for item in range(count):
        # A whole size may be a little too large, from the multiplication by 0.1.
        largest_need = max(largest_need, items[env, SIZE, 0, item] - 1e-9)
    return counter, np.ceil(max(total_size / len(slots) * share, largest_need))


@bare_kernel
def _set_slot(items: Array, env: int, item: int, slot: int, size: float, chance: float, reward: float) -> None:
    items[env, SIZE, slot, item] = size
    items[env, CHANCE, slot, item] = chance
    items[env, REWARD, slot, item] = reward


@bare_kernel
def _set_two_sizes(items: Array, env: int, item: int, small: float, large: float, chance: float, reward: float) -> None:
    """Give an item the size `small` with `chance`, and else the size `large`."""
    _set_slot(items, env, item, 0, small, chance, reward)
    _set_slot(items, env, item, 1, large, 1 - chance, reward)


@kernel
def _integer_below(word: np.uint64, limit: int) -> tuple[np.uint64, int]:
    """Take an integer below `limit`, which is at most 1,024, from a random word. Return the word's rest, and it."""
    word *= np.uint64(limit)
    rest = word & np.uint64(2**RANDOM_BITS - 1)
    return rest, np.int64(word >> np.uint64(RANDOM_BITS))  # type: ignore[return-value]


@kernel
def _thousandths(counter: np.uint64) -> tuple[np.uint64, int, int]:
    """Draw the first two of the three numbers 1 + multinomial(997, Dirichlet(2, 2, 2)).

    Five bars that are placed uniformly among 997 stars divide them by that law for six weights of 1. Joining
    neighbouring parts gives the three weights of 2.
    """
    while True:
        counter, word = next_word(counter)
        word, a = _integer_below(word, 1002)
        word, b = _integer_below(word, 1002)
        word, c = _integer_below(word, 1002)
        counter, word = next_word(counter)
        word, d = _integer_below(word, 1002)
        word, e = _integer_below(word, 1002)
        # A sorting network orders the bars, since no branch here could be predicted.
        a, d = _in_order(a, d)
        b, e = _in_order(b, e)
        a, c = _in_order(a, c)
        b, d = _in_order(b, d)
        a, b = _in_order(a, b)
        c, e = _in_order(c, e)
        b, c = _in_order(b, c)
        d, e = _in_order(d, e)
        c, d = _in_order(c, d)
        # Two bars cannot share a place.
        if (a < b) & (b < c) & (c < d) & (d < e):
            return counter, b, d - b - 1


@kernel
def _two_normals(counter: np.uint64) -> tuple[np.uint64, float, float]:
    """Draw two independent standard normal numbers, by Marsaglia's polar method. Each takes half of a word."""
    while True:
        counter, word = next_word(counter)
        x = (np.int64(word >> np.uint64(27)) + 0.5) * 2.0**-26 - 1
        y = (np.int64(word & np.uint64(2**27 - 1)) + 0.5) * 2.0**-26 - 1
        square = x * x + y * y
        if square < 1:
            scale = np.sqrt(-2 * np.log(square) / square)
            return counter, x * scale, y * scale


@kernel
def _in_order(first: Any, second: Any) -> tuple[Any, Any]:
    return min(first, second), max(first, second)


@kernel
def _to_cents(value: float) -> float:
    return float(np.rint(100 * value) * 0.01)
