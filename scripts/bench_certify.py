"""The figures of docs/results/sampling.md on certificates from made-up logs."""

from collections.abc import Iterator
from statistics import median

import numpy as np
from measure import run_parts, table

from planners.history.certify import Certificate, certify
from skp_env import Instance, Item
from skp_env.base.arrays import Array
from skp_env.problem.item import Outcomes

SIGMA = 0.4


class World:
    """Items with lognormal sizes and uniform rewards. A longer log of it begins with the rows of a shorter one."""

    def __init__(self, count: int, seed: int) -> None:
        rng = np.random.default_rng([count, seed])
        self.seed, self.sizes = seed, rng.uniform(4, 40, count)
        self.rewards = self.sizes * rng.uniform(0.7, 1.3, count)
        self.names = [f"i{k}" for k in range(count)]

    def item(self, k: int, rows: int) -> Item:
        sizes, rewards = (np.random.default_rng([len(self.names), self.seed, k, column]) for column in (1, 2))
        drawn = sizes.lognormal(-(SIGMA**2) / 2, SIGMA, rows), rewards.uniform(0.5, 1.5, rows)
        return Item(self.names[k], outcomes=Outcomes(self.sizes[k] * drawn[0], self.rewards[k] * drawn[1], logged=True))

    def certified(self, rows: Array | int) -> Certificate:
        items = [self.item(k, int(count)) for k, count in enumerate(np.broadcast_to(rows, len(self.names)))]
        highest = dict(zip(self.names, 1.5 * self.rewards, strict=True))
        return certify(Instance(0.4 * self.sizes.sum(), items), 0.05, highest, self.seed)


def gap_of(plan: Certificate) -> float:
    return 1 - (plan.lower or 0) / (plan.upper or 1)


def gaps() -> None:
    def cell(count: int, rows: int) -> str:
        found = [gap_of(World(count, seed).certified(rows)) for seed in range(15)]
        return f"{median(found):.1%} ({min(found):.1%} to {max(found):.1%})"

    lengths = 30, 100, 400
    rows = ([f"{count} items", *(cell(count, length) for length in lengths)] for count in (12, 40))
    table(["rows for each item", *map(str, lengths)], rows)


def followed(world: World, rows: Array) -> list[float]:
    """The rows advised, and the width of the bounds after adding that many in three ways, over the width before."""
    before = world.certified(rows)
    advised = np.array([before.more_rows.get(name, 0) for name in world.names])
    named = np.isin(world.names, before.measure_next)
    ways = advised, named * advised.sum() / named.sum(), np.full(len(rows), advised.mean())
    plans = before, *(world.certified(rows + np.rint(more)) for more in ways)
    widths = [(plan.upper or 0) - (plan.lower or 0) for plan in plans]
    return [advised.sum() / rows.sum(), *(width / widths[0] for width in widths[1:])]


def advice() -> None:
    def rows() -> Iterator[list[str]]:
        for count, fewest, most in (12, 30, 30), (12, 100, 100), (40, 30, 30), (40, 100, 100), (20, 10, 200):
            lengths = np.geomspace(fewest, most, count).round()
            found = np.array([followed(World(count, seed), lengths) for seed in range(12)])
            more, *widths = np.median(found, axis=0)
            start = f"{count} items, {fewest}{f' to {most}' * (most > fewest)} rows"
            wins = f"{np.sum(found[:, 1] < found[:, 3])} of {len(found)}"
            yield [start, f"{more:.0%}", *(f"{width:.2f}" for width in widths), wins]

    ways = "as in `more_rows`", "evenly over `measure_next`", "evenly over all items"
    table(["log", "rows advised", *ways, "the advice beat the last"], rows())


if __name__ == "__main__":
    run_parts(__doc__, {"gaps": gaps, "advice": advice})
