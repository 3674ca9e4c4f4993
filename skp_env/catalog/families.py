"""Families of made-up instances."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from skp_env.base.errors import InputError, quoted, suggestion, whole
from skp_env.distributions.finite import Discrete
from skp_env.distributions.named import Uniform
from skp_env.problem.instance import MOST_ITEMS, Instance
from skp_env.problem.item import Item, Outcomes

SizeLaw = Callable[[float, np.random.Generator], Discrete]
"""The distribution of a size around the base size a."""


def _near(a: float, rng: np.random.Generator) -> Discrete:
    half = math.ceil(a / 2) if float(a).is_integer() else a / 2
    thousandths = 1 + rng.multinomial(997, rng.dirichlet([2, 2, 2]))
    return Discrete([half, a, 2 * a], thousandths / 1000)


def _heavy(a: float, rng: np.random.Generator) -> Discrete:
    return Discrete([0, 5 * a], [0.792, 0.208])


def _coin(a: float, rng: np.random.Generator) -> Discrete:
    return Discrete([0, 2 * a])


SIZE_LAWS: dict[str, SizeLaw] = {"near": _near, "heavy": _heavy, "coin": _coin}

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

Made = tuple[float, list[Item]]
"""A capacity and the items."""


def _around_base_sizes(family: str, count: int, rng: np.random.Generator) -> Made:
    made, total, largest_need = [], 0.0, 0.0
    for k in range(count):
        a, other = rng.integers(*BASE_SIZES, size=2, endpoint=True).tolist()
        size = SIZE_LAWS.get(family, _near)(a, rng)
        rate = rng.uniform(0.7, 1.3)
        mean = round(rate * (other if family == "unrelated" else a), 2)
        if family == "linked":
            made.append(
                Item(f"i{k}", outcomes=Outcomes(size.values, (rate * size.values).round(2), size.probabilities))
            )
        else:
            made.append(Item(f"i{k}", size, Uniform(round(mean / 2, 3), round(mean * 1.5, 3))))
        total += size.expectation()
        largest_need = max(largest_need, size.low)
    return max(int(total * share_that_fits(count)), largest_need, 1), made


def share_that_fits(count: int) -> float:
    """Of the mean sizes of so many items."""
    return float(min(0.4, 0.4 * (14 / count) ** 0.325))


def _short_items(count: int, rng: np.random.Generator) -> tuple[int, float, list[Item]]:
    """A capacity, about what the items earn in it, and the items: of size a, or a multiple of a three times in ten."""
    longest, stretch, spread = int(rng.integers(5, 13)), int(rng.choice([2, 3, 6])), rng.uniform(0.05, 0.6)
    bases, mean = rng.integers(1, longest + 1, count), 0.7 + 0.3 * stretch
    rewards = (bases * mean * rng.uniform(1 - spread, 1 + spread, count)).round(2)
    items = [Item(f"i{k}", Discrete([a, stretch * a], [0.7, 0.3]), rewards[k]) for k, a in enumerate(bases.tolist())]
    capacity = max(min(int(bases.sum() * mean / 2), int(rng.choice([100, 200]))), 2 * longest)
    return capacity, capacity * (1 + spread / 2), items


def _weighty_item(name: str, kind: int, capacity: int, worth: float, rng: np.random.Generator) -> Item:
    """A long shot, an item that is short or nearly fills the capacity, or one that always takes most of it."""
    chance = round(rng.uniform(0.3, 0.7), 2)
    shares, fits, pays = [
        ((rng.uniform(0, 0.07), 5), chance, rng.uniform(0.25, 1)),
        ((rng.uniform(0.08, 0.16), rng.uniform(0.85, 0.97)), 0.6, rng.uniform(0.45, 0.7)),
        ((rng.uniform(0.6, 0.75), rng.uniform(0.8, 0.9)), 0.5, rng.uniform(0.75, 1)),
    ][kind]
    sizes = [math.ceil(share * capacity) for share in shares]
    return Item(name, Discrete(sizes, [fits, round(1 - fits, 2)]), round(pays * worth, 2))


def _with_weighty(most: int, kinds: int, count: int, rng: np.random.Generator) -> Made:
    few = min(int(rng.integers(1, most + 1)), -(-count // 3))
    capacity, worth, items = _short_items(count - few, rng)
    drawn = enumerate(rng.integers(kinds, size=few).tolist(), len(items))
    return capacity, items + [_weighty_item(f"i{k}", kind, capacity, worth, rng) for k, kind in drawn]


def _flaky(count: int, rng: np.random.Generator) -> Made:
    capacity = max(2 * count // 3, 3)
    drawn = rng.integers(1, 4, count), rng.uniform(0.02, 0.3, count).round(3), rng.lognormal(1, 1, count).round(2)
    return capacity, [
        Item(f"i{k}", Discrete([size, 5 * capacity], [round(1 - risk, 3), risk]), reward)
        for k, (size, risk, reward) in enumerate(zip(*(column.tolist() for column in drawn), strict=True))
    ]


def _lognormal(count: int, rng: np.random.Generator) -> Made:
    medians, rewards = rng.lognormal(2.3, 0.6, count), rng.lognormal(2, 0.5, count).round(2)
    sizes = np.maximum((medians[:, None] * rng.lognormal(0, 0.8, (count, 10))).round(1), 0.1)
    capacity = math.ceil(max(sizes.mean(axis=1).sum() * share_that_fits(count), sizes.min(axis=1).max()))
    return capacity, [Item(f"i{k}", Discrete(sizes[k]), rewards[k]) for k in range(count)]


_SHAPES: dict[str, Callable[[int, np.random.Generator], Made]] = {
    "weighty": partial(_with_weighty, 4, 3),
    "long-shot": partial(_with_weighty, 1, 1),
    "flaky": _flaky,
    "lognormal": _lognormal,
}


def generate(items: int = 14, family: str = "near", seed: int | None = 0) -> Instance:
    """A made-up instance of one of the `FAMILIES`.

    In the first five each item has a base size a from 4 to 40. There and in `lognormal`, the capacity is the mean
    sizes' total times min(0.4, 0.4 · (14 / items)^0.325): some 40% of 14 items fit, and 10% of 1,000. It is at
    most 200 in `weighty` and `long-shot`, and two thirds of `items` in `flaky`.
    """
    count = whole(items, "items", 1)
    if count > MOST_ITEMS:
        raise InputError(f"items is {count:,}, and the limit is {MOST_ITEMS:,}")
    if not isinstance(family, str) or family not in FAMILIES:
        raise InputError(f"unknown family {quoted(family)}.{suggestion(family, FAMILIES)} Known: {', '.join(FAMILIES)}")
    rng = np.random.default_rng(None if seed is None else whole(seed, "seed"))
    capacity, made = _SHAPES.get(family, partial(_around_base_sizes, family))(count, rng)
    return Instance(capacity, made, name=f"{family}-{count}-seed{seed}")
