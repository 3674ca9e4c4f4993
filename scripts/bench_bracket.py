"""The figures in docs/results/sampling.md and docs/results/known-model.md: Bracket, and the exact solver."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
from measure import duration, in_fresh_process, run_parts, table

import skp_env
from planners import Bracket, Budget, Exact, Greedy, evaluate
from skp_env import Instance, Item

SEEDS = range(5)


def others(name: str) -> list[Instance]:
    """Five more instances of the same kind."""
    family, count = name.split("-")
    return [skp_env.generate(int(count), family, 100 + seed) for seed in SEEDS]


def samples_needed(instance: Instance, seed: int, epsilon: float | None = None, gap: float | None = None) -> int:
    plan = Bracket(epsilon=epsilon, gap=gap, delta=0.2, seed=seed).plan(instance)
    if plan.status != "certified":
        raise SystemExit(f"{instance.name} was not certified: {plan.note}")
    return plan.samples


def samples() -> None:
    def rows() -> Iterator[list[str]]:
        for epsilon in 0.5, 0.1:
            counts = [samples_needed(skp_env.load("paper"), seed, epsilon) for seed in SEEDS]
            yield ["paper", f"ε = {epsilon}", f"{median(counts):,}", ""]
        for name in "near-50", "near-200", "near-1000":
            counts = [samples_needed(skp_env.load(name), seed, gap=0.02) for seed in SEEDS]
            more = [samples_needed(instance, 0, gap=0.02) / 1e6 for instance in others(name)]
            yield [name, "2% gap", f"{median(counts) / 1e6:.1f} million", f"{min(more):.1f} to {max(more):.1f} million"]

    table(["instance", "certified at", "samples", "on five more of its kind"], rows())


def share(instance: Instance, budget: int) -> float:
    plans = (Bracket(delta=0.2, seed=seed).plan(instance, budget=Budget(samples=budget)) for seed in SEEDS)
    return median(evaluate(plan.policy, instance).mean for plan in plans) / (Exact().plan(instance).upper or 1)


def anytime() -> None:
    def rows() -> Iterator[list[str]]:
        for name in "near-14", "heavy-14":
            for budget in 1000, 10_000:
                more = [share(instance, budget) for instance in others(name)]
                yield [
                    name,
                    f"{budget:,}",
                    f"{share(skp_env.load(name), budget):.2%}",
                    f"{min(more):.2%} to {max(more):.2%}",
                ]

    table(["instance", "samples", "share of v*", "on five more of its kind"], rows())


def known_plan(instance: Instance) -> tuple[float, float, float, float]:
    Bracket(known_model=True).plan(skp_env.load("heavy-50"))
    plan = Bracket(known_model=True).plan(instance)
    with tempfile.TemporaryDirectory() as folder:
        plan.save(path := Path(folder) / "plan.skp")
        return plan.lower or 0, plan.upper or 1, plan.seconds, path.stat().st_size / 1e6


def known() -> None:
    def rows() -> Iterator[list[str]]:
        for name in (f"{family}-{count}" for family in ("near", "heavy") for count in (50, 200, 1000, 10_000)):
            large = name.endswith("10000")
            instance = others(name)[0] if large else skp_env.load(name)
            (lower, upper, seconds, size), peak = in_fresh_process(known_plan, instance)
            plans = [Bracket(known_model=True).plan(each) for each in ([] if large else others(name))]
            worst = f"{min((plan.lower or 0) / (plan.upper or 1) for plan in plans):.4f}" if plans else ""
            greedy = evaluate(Greedy().plan(instance).policy, instance, episodes=4000)
            bounds = [f"{lower:.1f} / {upper:.1f}", f"{lower / upper:.4f}", worst]
            cost = [duration(seconds), f"{peak:.0f} MB", f"{size:.1f} MB"]
            yield [name, *bounds, f"{greedy.mean:.0f} ± {greedy.high - greedy.mean:.0f}", *cost]

    table(["instance", "lower / upper", "ratio", "worst of five more", "greedy", "time", "memory", "plan file"], rows())


def exact_plan(instance: Instance) -> tuple[str, float]:
    Exact().plan(instance)
    plan = Exact().plan(instance)
    return plan.note.removeprefix("Solved exactly: ").rstrip("."), plan.seconds


def sampled_plan(count: int) -> int:
    return Bracket(epsilon=1e-9).plan(skp_env.load("paper"), budget=Budget(samples=count)).samples


def memory() -> None:
    runs = (in_fresh_process(sampled_plan, count) for count in (10**5, 10**8))
    table(["samples on the paper's instance", "memory"], ([f"{count:,}", f"{peak:.0f} MB"] for count, peak in runs))


def exact() -> None:
    rng = np.random.default_rng(0)
    cases = {
        "20 items, 200 ticks": skp_env.load(skp_env.generate(20, "near", 1), capacity=200),
        "11 items, 4 trillion ticks": Instance(4, [Item(f"i{k}", rng.random(3), rng.random()) for k in range(11)]),
        "600 + 30 identical items": Instance(900, Item("a", [1, 3], 1).copies(600) + Item("b", [0, 5], 1.2).copies(30)),
        "1,000 items of certain size": Instance(100, [Item(f"i{k}", *rng.random(2)) for k in range(1000)]),
    }
    runs = ((name, *in_fresh_process(exact_plan, instance)) for name, instance in cases.items())
    table(["instance", "path", "time", "memory"], ([n, path, duration(s), f"{mb:.0f} MB"] for n, (path, s), mb in runs))


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (samples, anytime, memory, known, exact)})
