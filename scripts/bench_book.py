"""The figures in docs/results/booking.md: how long a booked list takes to prove, and its gap where it is not proved."""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import skp_env
from planners.booking import book
from skp_env import Instance, Item

Shape = Callable[[int, np.random.Generator], list[Item]]


def family(name: str, count: int, rng: np.random.Generator) -> list[Item]:
    return list(skp_env.generate(count, name, int(rng.integers(1000))).items)


def log(count: int, rng: np.random.Generator, *, decimals: int, alike: bool = False, pays: str = "any") -> list[Item]:
    """Forty lognormal rows for each item. If they are `alike`, all rows come from one distribution."""
    items = []
    for k in range(count):
        median, sigma = (60, 0.35) if alike else (rng.uniform(20, 120), rng.uniform(0.15, 0.5))
        sizes = rng.lognormal(np.log(median), sigma, 40).round(decimals)
        reward = {"any": sizes.mean() * rng.uniform(0.7, 1.3), "size": sizes.mean(), "one": 1}[pays]
        items.append(Item(f"i{k}", sizes.tolist(), reward))
    return items


def copies(count: int, rng: np.random.Generator) -> list[Item]:
    return [copy for item in log(6, rng, decimals=1, pays="size") for copy in item.copies(count // 6)]


def coins(count: int, rng: np.random.Generator) -> list[Item]:
    return [Item(f"i{k}", [size, 2 * size], size) for k, size in enumerate(rng.uniform(10, 20, count))]


def certain(count: int, rng: np.random.Generator) -> list[Item]:
    return [Item(f"i{k}", size, size) for k, size in enumerate(rng.integers(10**6, 10**7, count).tolist())]


def continuous(count: int, rng: np.random.Generator) -> list[Item]:
    sizes = ({"distribution": "uniform", "low": low, "high": 3 * low} for low in rng.uniform(10, 50, count))
    return [Item(f"i{k}", size, size["low"] * rng.uniform(0.9, 1.1)) for k, size in enumerate(sizes)]


SHAPES: dict[str, Shape] = {
    **{name: partial(family, name) for name in ("near", "heavy", "linked")},
    "log in whole minutes": partial(log, decimals=0),
    "log to twelve digits": partial(log, decimals=10),
    "log that pays its sizes": partial(log, decimals=2, pays="size"),
    "items alike, each pays 1": partial(log, decimals=2, alike=True, pays="one"),
    "items alike, each pays its size": partial(log, decimals=2, alike=True, pays="size"),
    "copies of six items": copies,
    "continuous sizes": continuous,
    "a or 2a, pays a, twelve digits": coins,
    "subset sum, seven digits": certain,
}


def means(item: Item) -> tuple[float, float]:
    if rows := item.outcomes:
        return rows.probabilities @ rows.sizes, rows.probabilities @ rows.rewards
    return item.size.expectation(), item.reward.expectation()


def cases(items: list[Item], share: float) -> dict[str, Instance]:
    """At a capacity that holds that share of the mean sizes, with each of the stakes, and with all three."""
    size, reward = np.sum([means(item) for item in items], axis=0)
    plain = Instance(round(share * size), items)
    stakes: dict[str, Any] = {"max_overrun": 0.1, "overrun_cost": 0.8 * reward, "overtime_rate": 3 * reward / size}
    found = {key: replace(plain, **{key: value}) for key, value in stakes.items()}
    together = replace(found["overtime_rate"], overrun_cost=0.05 * reward, max_overrun=0.2)
    return found | {"all three": together}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=30)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--share", type=float, default=0.45, help="of all mean sizes that the capacity holds")
    parser.add_argument("--only", nargs="+", default=[""], help="the shapes whose names start so")
    options = parser.parse_args()
    print("| shape | max_overrun | overrun_cost | overtime_rate | all three |\n" + "|---" * 5 + "|")
    for name, shape in SHAPES.items():
        if not name.startswith(tuple(options.only)):
            continue
        worst: dict[str, tuple[float, float]] = {}
        for seed in options.seeds:
            for key, instance in cases(shape(options.items, np.random.default_rng(seed)), options.share).items():
                began = time.process_time()
                booking = book(instance)
                gap = 0 if booking.status == "exact" else 1 - booking.value / booking.upper
                before = worst.get(key, (0, 0))
                worst[key] = max(before[0], time.process_time() - began), max(before[1], gap)
        texts = (f"{seconds:.1f} s" + (f", gap {100 * gap:.2g}%" if gap else "") for seconds, gap in worst.values())
        print(f"| {name} | {' | '.join(texts)} |", flush=True)


if __name__ == "__main__":
    main()
