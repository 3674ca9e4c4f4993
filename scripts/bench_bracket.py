"""The figures in docs/results/known-model.md: `auto` on a known model, and the exact solver."""

import tempfile
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from statistics import median

import numpy as np
from measure import duration, in_fresh_process, run_parts, table

import skp_env
from planners import Auto, Budget, Exact, Greedy, Plan, Planner, evaluate
from skp_env import Instance, Item

NAMED = (
    *(f"{family}-{count}" for family in ("near", "heavy") for count in (50, 200, 1000)),
    *(f"weighty-{k}" for k in range(1, 5)),
    "long-shot",
    "flaky",
)

KINDS = {
    ("near", 200): 3,
    ("heavy", 50): 2,
    ("weighty", 60): 10,
    ("weighty", 300): 10,
    ("weighty", 3000): 3,
    ("long-shot", 300): 5,
    ("flaky", 30): 5,
    ("flaky", 300): 5,
    ("lognormal", 300): 5,
}
"""Families and sizes, and how many instances of each, from seed 100 on."""

LOGS = (
    (300, 10, 0.8, 0.5, 0.5),
    (300, 30, 0.8, 0.25, None),
    (400, 20, 1.0, 0.1, 1.0),
    (200, 50, 0.6, 0.3, 0.5),
    (3000, 10, 0.8, 0.5, None),
    (3000, 10, 1.5, 0.5, None),
)
"""Items, rows of each, their σ, the share that fits, and the σ of the rewards, or None for rewards near the size."""


def timed_plan(planner: Planner, instance: Instance, budget: Budget | None = None) -> tuple[Plan, float]:
    """With the CPU seconds that it took, once the instance is tabulated."""
    _, began = instance.table, time.process_time()
    return planner.plan(instance, budget=budget), time.process_time() - began


def warm_up() -> None:
    Auto(gap=0.08).plan(skp_env.generate(26, "heavy"))


def gap(plan: Plan) -> float:
    return 1 - (plan.lower or 0) / (plan.upper or 1)


def figures(plan: Plan, seconds: float) -> list[str]:
    return [f"{plan.lower:,.1f} to {plan.upper:,.1f}", f"{gap(plan):.2%}", f"{seconds:.1f} s"]


FIGURES = "bounds", "gap", "CPU time"


def named() -> None:
    def rows() -> Iterator[list[str]]:
        for name in NAMED:
            plan, seconds = timed_plan(Auto(), instance := skp_env.load(name))
            greedy = evaluate(Greedy().plan(instance).policy, instance, episodes=4000)
            with tempfile.TemporaryDirectory() as folder:
                plan.save(path := Path(folder) / "plan.skp")
                size = f"{path.stat().st_size / 1e6:.1f} MB"
            yield [name, *figures(plan, seconds), f"{greedy.mean:,.0f} ± {greedy.high - greedy.mean:.0f}", size]

    warm_up()
    table(["instance", *FIGURES, "greedy", "plan file"], rows())


SUMMARY = "instances", "median gap", "worst gap", "median CPU time", "longest"


def summary(runs: list[tuple[Plan, float]]) -> list[object]:
    gaps, seconds = [gap(plan) for plan, _ in runs], [each for _, each in runs]
    return [len(runs), f"{median(gaps):.2%}", f"{max(gaps):.2%}", f"{median(seconds):.1f} s", f"{max(seconds):.1f} s"]


def kinds() -> None:
    def rows() -> Iterator[list[object]]:
        for (family, count), seeds in KINDS.items():
            runs = [timed_plan(Auto(), skp_env.generate(count, family, 100 + seed)) for seed in range(seeds)]
            yield [family, f"{count:,}", *summary(runs)]

    warm_up()
    table(["family", "items", *SUMMARY], rows())


def made_up_log(count: int, rows: int, sigma: float, share: float, spread: float | None) -> Instance:
    """Lognormal sizes with all their digits, so that every table needs a coarser grid."""
    rng = np.random.default_rng(100)
    medians = rng.lognormal(2.3, 0.6, count)
    sizes = medians[:, None] * rng.lognormal(0, sigma, (count, rows))
    rewards = medians * rng.uniform(0.7, 1.3, count) if spread is None else rng.lognormal(2, spread, count)
    return Instance(
        round(share * sizes.mean(axis=1).sum()), [Item(f"i{k}", sizes[k], rewards[k]) for k in range(count)]
    )


def logs() -> None:
    def rows() -> Iterator[list[object]]:
        for shape in LOGS:
            rewards = "near the size" if shape[4] is None else f"lognormal, σ = {shape[4]}"
            yield [
                f"{shape[0]:,}",
                *shape[1:3],
                f"{shape[3]:.0%}",
                rewards,
                *figures(*timed_plan(Auto(), made_up_log(*shape))),
            ]

    warm_up()
    table(["items", "rows each", "σ", "fit", "rewards", *FIGURES], rows())


def crowded_instance(count: int, whole: bool, seed: int) -> Instance:
    """A fifth to four fifths of the small items fit, beside the weighty ones of a `weighty` instance, scaled up."""
    rng, few = np.random.default_rng(seed), skp_env.generate(60, "weighty", seed)
    if whole:
        sizes = rng.integers(1, 9, (count, 1)) * np.array([1, 1, rng.choice([2, 3, 6])])
    else:
        sizes = rng.lognormal(2.3, 0.6, (count, 1)) * rng.lognormal(0, 0.8, (count, 10))
    means, spread = sizes.mean(axis=1), rng.uniform(0.05, 0.6)
    times = round(rng.uniform(0.2, 0.8) * means.sum() / few.capacity)
    items = [Item(f"s{k}", sizes[k], means[k] * rng.uniform(1 - spread, 1 + spread)) for k in range(count)]
    for item in few.items:
        if item.size.high > few.capacity * 0.75:
            size = dict(zip(times * item.size.values, item.size.probabilities, strict=True))
            items.append(Item(item.name, size, times * item.reward.expectation()))
    return Instance(times * few.capacity, items)


def crowded() -> None:
    def rows() -> Iterator[list[object]]:
        for count, whole in product((1000, 5000, 20_000), (True, False)):
            runs = [timed_plan(Auto(), crowded_instance(count, whole, seed)) for seed in range(100, 106)]
            yield [f"{count:,}", "whole" if whole else "lognormal", *summary(runs)]

    warm_up()
    table(["small items", "their sizes", *SUMMARY], rows())


def stakes() -> None:
    def rows() -> Iterator[list[str]]:
        for name, tenth in ("near-200", 121), ("near-1000", 338), ("weighty-3", 39):
            for key, value in ("overrun_cost", tenth), ("max_overrun", 0.05):
                instance = skp_env.load(name, **{key: value})
                yield [name, f"`{key}={value}`", *figures(*timed_plan(Auto(), instance))]

    warm_up()
    table(["instance", "stakes", *FIGURES], rows())


def effort() -> None:
    cases = ("near-50", 0.003, None), ("heavy-200", None, 30)
    warm_up()
    runs = (timed_plan(Auto(gap=aim), skp_env.load(name), Budget(seconds=seconds)) for name, aim, seconds in cases)
    asked = ([name, f"`--gap {aim}`" if aim else f"`--max-seconds {seconds}`"] for name, aim, seconds in cases)
    table(["instance", "asked", *FIGURES], ([*first, *figures(*run)] for first, run in zip(asked, runs, strict=True)))


def large_instance(family: str, count: int) -> Instance:
    if family == "copies":
        pair = Item("a", np.arange(1, 200), 3), Item("b", np.arange(2, 400, 2), 5)
        return Instance(60 * count, [copy for item in pair for copy in item.copies(count // 2)])
    instance = skp_env.generate(count, family.removesuffix(" and two weighty"), 100)
    if family.endswith("weighty"):
        room = instance.capacity
        big, long_shot = Item("big", {room // 8: 0.6, 0.9 * room: 0.4}, room), Item("long shot", [1, 5 * room], room)
        return Instance(room, [*instance.items, big, long_shot])
    return instance


def large_plan(family: str, count: int) -> list[str]:
    Auto().plan(skp_env.load("weighty-2"))
    return figures(*timed_plan(Auto(), large_instance(family, count)))


def load() -> None:
    cases = [("near", 10_000), ("heavy", 10_000), ("near", 100_000), ("copies", 100_000)]
    cases += [("near and two weighty", count) for count in (1000, 10_000)]
    runs = ((*case, *in_fresh_process(large_plan, *case)) for case in cases)
    table(["family", "items", *FIGURES, "memory"], ([f, f"{n:,}", *row, f"{mb:.0f} MB"] for f, n, row, mb in runs))


def exact_plan(instance: Instance) -> tuple[str, float]:
    Exact().plan(instance)
    plan, seconds = timed_plan(Exact(), instance)
    return plan.note.removeprefix("Solved exactly: ").rstrip("."), seconds


def exact() -> None:
    rng = np.random.default_rng(0)
    cases = {
        "20 items, 200 ticks": skp_env.load(skp_env.generate(20, "near", 1), capacity=200),
        "11 items, 4 trillion ticks": Instance(4, [Item(f"i{k}", rng.random(3), rng.random()) for k in range(11)]),
        "600 + 30 identical items": Instance(900, Item("a", [1, 3], 1).copies(600) + Item("b", [0, 5], 1.2).copies(30)),
        "1,000 items of certain size": Instance(100, [Item(f"i{k}", *rng.random(2)) for k in range(1000)]),
    }
    runs = ((name, *in_fresh_process(exact_plan, instance)) for name, instance in cases.items())
    table(
        ["instance", "path", "CPU time", "memory"],
        ([n, path, duration(s), f"{mb:.0f} MB"] for n, (path, s), mb in runs),
    )


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (named, kinds, logs, crowded, stakes, effort, load, exact)})
