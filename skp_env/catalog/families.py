"""The families of made-up instances. `batched/random_deal.py` is their compiled twin, and must change with them.

The family `weighty` is named for its few items that are both large and far better paid than the rest. They come in
three kinds, which `_weighty_item` lists.
"""

import math
from collections.abc import Callable

import numpy as np

from skp_env.base.errors import InputError, quoted, suggestion, whole
from skp_env.distributions.finite import Discrete
from skp_env.distributions.named import Uniform
from skp_env.problem.instance import MOST_ITEMS, Instance
from skp_env.problem.item import Item, Outcomes

FAMILIES = {
    "near": "size a/2, a or 2a; reward near a",
    "heavy": "size 0, or 5a about one time in five; reward near a",
    "coin": "size 0 or 2a, equally likely; reward near a",
    "unrelated": "sizes as in near; reward unrelated to a",
    "linked": "sizes as in near; reward in proportion to the drawn size",
    "weighty": "short items, and up to four that may take most of the capacity or more, and pay to match",
    "long-shot": "short items, and one that pays much and is either tiny or too large",
    "flaky": "size 1 to 3, or too large with a chance of 2% to 30%; lognormal rewards",
    "lognormal": "a log: ten equally likely sizes for each item, drawn from a lognormal; lognormal rewards",
}

BASE_SIZES = 4, 40
"""The lowest and the highest base size a, in the first five families."""

LOGNORMAL_ROWS = 10
"""The number of sizes that are drawn for each item of the family lognormal."""

SizeLaw = Callable[[float, np.random.Generator], Discrete]
"""A function that makes the distribution of a size from its base size."""

_CapacityAndItems = tuple[float, list[Item]]


def generate(items: int = 14, family: str = "near", seed: int | None = 0) -> Instance:
    """Make up an instance of one of the `FAMILIES`.

    In the first five each item has a base size a from 4 to 40. There and in `lognormal`, the capacity is the mean
    sizes' total times min(0.4, 0.4 · (14 / items)^0.325): some 40% of 14 items fit, and 10% of 1,000. It is at
    most 200 in `weighty` and `long-shot`, and two thirds of `items` in `flaky`.

    >>> instance = generate(items=8, family="coin", seed=1)
    >>> instance.name, len(instance.items)
    ('coin-8-seed1', 8)
    """
    count = whole(items, "items", 1)
    if count > MOST_ITEMS:
        raise InputError(f"items is {count:,}, and the limit is {MOST_ITEMS:,}")
    if not isinstance(family, str) or family not in FAMILIES:
        raise InputError(f"unknown family {quoted(family)}.{suggestion(family, FAMILIES)} Known: {', '.join(FAMILIES)}")
    rng = np.random.default_rng(None if seed is None else whole(seed, "seed"))

    if family == "weighty":
        capacity, made = _with_weighty(count, rng, most_weighty=4, kinds=3)
    elif family == "long-shot":
        capacity, made = _with_weighty(count, rng, most_weighty=1, kinds=1)
    elif family == "flaky":
        capacity, made = _flaky(count, rng)
    elif family == "lognormal":
        capacity, made = _lognormal(count, rng)
    else:
        capacity, made = _around_base_sizes(family, count, rng)
    return Instance(capacity, made, name=f"{family}-{count}-seed{seed}")


def most_sizes(family: str) -> int:
    """Return the most sizes that an item of a family can have."""
    return {"near": 3, "unrelated": 3, "linked": 3, "lognormal": LOGNORMAL_ROWS}.get(family, 2)


def share_that_fits(count: int) -> float:
    """Return the capacity for this many items, as a share of the total of their mean sizes."""
    return float(min(0.4, 0.4 * (14 / count) ** 0.325))


def _near(base: float, rng: np.random.Generator) -> Discrete:
    half = math.ceil(base / 2) if float(base).is_integer() else base / 2
    # Each of the three chances is a whole number of thousandths, and none is 0.
    thousandths = 1 + rng.multinomial(997, rng.dirichlet([2, 2, 2]))
    return Discrete([half, base, 2 * base], thousandths / 1000)


def _heavy(base: float, rng: np.random.Generator) -> Discrete:
    return Discrete([0, 5 * base], [0.792, 0.208])


def _coin(base: float, rng: np.random.Generator) -> Discrete:
    return Discrete([0, 2 * base])


SIZE_LAWS: dict[str, SizeLaw] = {"near": _near, "heavy": _heavy, "coin": _coin}


def _around_base_sizes(family: str, count: int, rng: np.random.Generator) -> _CapacityAndItems:
    """Draw an instance of near, heavy, coin, unrelated or linked."""
    items = []
    total_size = 0.0
    largest_need = 0.0
    for position in range(count):
        name = f"i{position}"
        base, unrelated_base = rng.integers(*BASE_SIZES, size=2, endpoint=True).tolist()
        size = SIZE_LAWS.get(family, _near)(base, rng)
        rate = rng.uniform(0.7, 1.3)
        if family == "linked":
            rewards = (rate * size.values).round(2)
            items.append(Item(name, outcomes=Outcomes(size.values, rewards, size.probabilities)))
        else:
            mean_reward = round(rate * (unrelated_base if family == "unrelated" else base), 2)
            items.append(Item(name, size, Uniform(round(mean_reward / 2, 3), round(mean_reward * 1.5, 3))))
        total_size += size.expectation()
        largest_need = max(largest_need, size.low)
    return max(int(total_size * share_that_fits(count)), largest_need, 1), items


def _with_weighty(count: int, rng: np.random.Generator, most_weighty: int, kinds: int) -> _CapacityAndItems:
    """Draw short items, and then up to `most_weighty` weighty ones of the first `kinds` kinds."""
    weighty_count = min(int(rng.integers(1, most_weighty + 1)), math.ceil(count / 3))
    capacity, short_earnings, items = _short_items(count - weighty_count, rng)
    for kind in rng.integers(kinds, size=weighty_count).tolist():
        items.append(_weighty_item(f"i{len(items)}", kind, capacity, short_earnings, rng))
    return capacity, items


def _short_items(count: int, rng: np.random.Generator) -> tuple[int, float, list[Item]]:
    """Draw items that take their base size, or a multiple of it three times in ten.

    Returns:
        A capacity, about what the items earn in it, and the items.
    """
    longest = int(rng.integers(5, 13))
    stretch = int(rng.choice([2, 3, 6]))
    spread = rng.uniform(0.05, 0.6)
    bases = rng.integers(1, longest + 1, count)
    mean_multiple = 0.7 + 0.3 * stretch
    rewards = (bases * mean_multiple * rng.uniform(1 - spread, 1 + spread, count)).round(2)

    items = []
    for position, base in enumerate(bases.tolist()):
        items.append(Item(f"i{position}", Discrete([base, stretch * base], [0.7, 0.3]), rewards[position]))
    half_of_all = int(bases.sum() * mean_multiple / 2)
    capacity = max(min(half_of_all, int(rng.choice([100, 200]))), 2 * longest)
    return capacity, capacity * (1 + spread / 2), items


def _weighty_item(name: str, kind: int, capacity: int, short_earnings: float, rng: np.random.Generator) -> Item:
    """Draw an item that pays a good part of what all the short items earn."""
    # Each kind has two sizes as shares of the capacity, the smaller one's chance, and the share that it pays.
    long_shot_chance = round(rng.uniform(0.3, 0.7), 2)
    long_shot = (rng.uniform(0, 0.07), 5), long_shot_chance, rng.uniform(0.25, 1)
    short_or_nearly_all = (rng.uniform(0.08, 0.16), rng.uniform(0.85, 0.97)), 0.6, rng.uniform(0.45, 0.7)
    always_most = (rng.uniform(0.6, 0.75), rng.uniform(0.8, 0.9)), 0.5, rng.uniform(0.75, 1)
    size_shares, chance, reward_share = [long_shot, short_or_nearly_all, always_most][kind]

    sizes = [math.ceil(share * capacity) for share in size_shares]
    return Item(name, Discrete(sizes, [chance, round(1 - chance, 2)]), round(reward_share * short_earnings, 2))


def _flaky(count: int, rng: np.random.Generator) -> _CapacityAndItems:
    """Draw tiny items, each of which may be far too large instead."""
    capacity = max(2 * count // 3, 3)
    sizes = rng.integers(1, 4, count).tolist()
    risks = rng.uniform(0.02, 0.3, count).round(3).tolist()
    rewards = rng.lognormal(1, 1, count).round(2).tolist()
    items = []
    for position, risk in enumerate(risks):
        size = Discrete([sizes[position], 5 * capacity], [round(1 - risk, 3), risk])
        items.append(Item(f"i{position}", size, rewards[position]))
    return capacity, items


def _lognormal(count: int, rng: np.random.Generator) -> _CapacityAndItems:
    """Draw items as a short log would give them, with sizes to a tenth of a unit."""
    medians = rng.lognormal(2.3, 0.6, count)
    rewards = rng.lognormal(2, 0.5, count).round(2)
    sizes = np.maximum((medians[:, None] * rng.lognormal(0, 0.8, (count, LOGNORMAL_ROWS))).round(1), 0.1)
    largest_need = sizes.min(axis=1).max()
    capacity = math.ceil(max(sizes.mean(axis=1).sum() * share_that_fits(count), largest_need))
    return capacity, [Item(f"i{position}", Discrete(sizes[position]), rewards[position]) for position in range(count)]
