"""Booked lists the slow way: every list, and every total of it in exact fractions."""

from collections import Counter
from fractions import Fraction
from itertools import combinations

import numpy as np

from skp_env import Instance, Item


def exact(number):
    return Fraction(repr(float(number)))


def totals(instance, names):
    chances = {Fraction(0): 1.0}
    for item in (item for item in instance.items if item.name in names):
        sizes = [exact(size) + exact(instance.setup or 0) for size in item.size.values]
        grown = Counter()
        for total, chance in chances.items():
            for size, probability in zip(sizes, item.size.probabilities.tolist(), strict=True):
                grown[total + size] += chance * probability
        chances = grown
    return chances


def figures(instance, names):
    """A list's value, its chance of overrunning and its mean overtime."""
    capacity = exact(instance.capacity)
    over = [(float(total - capacity), chance) for total, chance in totals(instance, names).items() if total > capacity]
    overrun, overtime = sum(chance for _, chance in over), sum(by * chance for by, chance in over)
    reward = sum(item.reward.expectation() for item in instance.items if item.name in names)
    value = reward - (instance.overrun_cost or 0) * overrun - (instance.overtime_rate or 0) * overtime
    return value, overrun, overtime


def allowed(instance, overrun):
    return instance.max_overrun is None or overrun <= instance.max_overrun * (1 + 1e-10)


def best_value(instance, must=()):
    """None if no list keeps to the limit."""
    others = [item.name for item in instance.items if item.name not in must]
    lists = ({*must, *more} for count in range(len(others) + 1) for more in combinations(others, count))
    found = (figures(instance, names) for names in lists)
    return max((value for value, overrun, _ in found if allowed(instance, overrun)), default=None)


def random_instance(seed, count=7):
    """On coarse or fine ticks, with copies, ties, sizes of 0, sizes past the capacity, and any of the stakes."""
    rng = np.random.default_rng(seed)
    decimals, items = rng.choice([0, 0, 1, 3, 7]), []
    while len(items) < count:
        sizes = np.unique(
            (rng.uniform(2, 12) * rng.choice([0, 0.5, 1, 1.3, 2, 12], rng.integers(1, 4))).round(decimals)
        )
        chances = rng.dirichlet(np.ones(len(sizes))) if rng.random() < 0.5 else np.full(len(sizes), 1 / len(sizes))
        reward = [1, sizes @ chances, rng.uniform(0, 10)][seed % 3]
        items += Item(f"i{len(items)}", dict(zip(sizes, chances, strict=True)), reward).copies(rng.choice([1, 1, 1, 2]))
    stakes = {
        "max_overrun": rng.choice([0, 0.01, 0.125, 0.25, 0.5, 0.9]),
        "overrun_cost": rng.choice([0, 2, 30]),
        "overtime_rate": rng.choice([0.1, 1, 20]),
    }
    chosen = {key: stakes[key] for key in rng.choice(list(stakes), rng.integers(1, 4), replace=False)}
    setup = 0.5 if rng.random() < 0.2 else None
    return Instance(round(rng.uniform(15, 45), 1), items[:count], overrun_pays=True, setup=setup, **chosen)
