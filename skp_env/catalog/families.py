"""Families of made-up instances."""

import math
from collections.abc import Callable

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
}

BASE_SIZES = 4, 40


def generate(items: int = 14, family: str = "near", seed: int | None = 0) -> Instance:
    """A made-up instance. Each item has a base size a from 4 to 40; `FAMILIES` says what is made of it.

    The capacity is the mean sizes' total times min(0.4, 0.4 · (14 / items)^0.325): some 40% of 14 items fit,
    and 10% of 1,000.
    """
    count = whole(items, "items", 1)
    if count > MOST_ITEMS:
        raise InputError(f"items is {count:,}, and the limit is {MOST_ITEMS:,}")
    if not isinstance(family, str) or family not in FAMILIES:
        raise InputError(f"unknown family {quoted(family)}.{suggestion(family, FAMILIES)} Known: {', '.join(FAMILIES)}")
    rng = np.random.default_rng(None if seed is None else whole(seed, "seed"))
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
    capacity = max(int(total * min(0.4, 0.4 * (14 / count) ** 0.325)), largest_need, 1)
    return Instance(capacity, made, name=f"{family}-{count}-seed{seed}")
