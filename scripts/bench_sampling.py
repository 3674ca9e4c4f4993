"""The figures of docs/results/sampling.md on Bracket from samples."""

from collections.abc import Iterator
from statistics import median

from measure import in_fresh_process, run_parts, table

import skp_env
from planners import Bracket, Budget, Exact, Plan, evaluate
from skp_env import Instance

SEEDS, DELTA = range(5), 0.2


def others(name: str) -> list[Instance]:
    """Five more instances of the same kind."""
    family, count = name.split("-")
    return [skp_env.generate(int(count), family, 100 + seed) for seed in SEEDS]


def samples_needed(instance: Instance, seed: int, **tolerance: float) -> int:
    plan = Bracket(delta=DELTA, seed=seed, epsilon=tolerance.get("epsilon"), gap=tolerance.get("gap")).plan(instance)
    if plan.status != "certified":
        raise SystemExit(f"{instance.name} was not certified: {plan.note}")
    return plan.samples


def samples() -> None:
    def rows() -> Iterator[list[str]]:
        for epsilon in 0.5, 0.1:
            counts = [samples_needed(skp_env.load("paper"), seed, epsilon=epsilon) for seed in SEEDS]
            yield ["paper", f"ε = {epsilon}", f"{median(counts):,}", ""]
        cases = ("near-14", 0.05), ("heavy-14", 0.05), ("near-50", 0.02), ("near-200", 0.02), ("near-1000", 0.02)
        for name, gap in cases:
            counts = [samples_needed(skp_env.load(name), seed, gap=gap) for seed in SEEDS]
            more = [round(samples_needed(instance, 0, gap=gap), -3) for instance in others(name)]
            yield [name, f"{gap:.0%} gap", f"{round(median(counts), -3):,}", f"{min(more):,} to {max(more):,}"]

    table(["instance", "certified at", "samples", "on five more of its kind"], rows())


def stopped(instance: Instance, budget: int, seed: int) -> Plan:
    return Bracket(delta=DELTA, seed=seed).plan(instance, budget=Budget(samples=budget))


def gap_of(plan: Plan) -> float:
    return 1 - (plan.lower or 0) / (plan.upper or 1)


def gaps() -> None:
    def cell(name: str, budget: int) -> str:
        named = median(gap_of(stopped(skp_env.load(name), budget, seed)) for seed in SEEDS)
        more = [gap_of(stopped(instance, budget, 0)) for instance in others(name)]
        return f"{named:.1%} ({min(more):.1%} to {max(more):.1%})"

    budgets, names = (5000, 20_000, 100_000), ("near-50", "near-200", "heavy-50")
    rows = ([name, *(cell(name, budget) for budget in budgets)] for name in names)
    table(["instance", *(f"{budget:,} samples" for budget in budgets)], rows)


def share(instance: Instance, budget: int) -> float:
    values = [evaluate(stopped(instance, budget, seed).policy, instance).mean for seed in SEEDS]
    return median(values) / (Exact().plan(instance).upper or 1)


def policies() -> None:
    def row(name: str, budget: int) -> list[str]:
        more = [share(instance, budget) for instance in others(name)]
        return [name, f"{budget:,}", f"{share(skp_env.load(name), budget):.2%}", f"{min(more):.2%} to {max(more):.2%}"]

    rows = (row(name, budget) for name in ("near-14", "heavy-14") for budget in (1000, 10_000))
    table(["instance", "samples", "share of v*", "on five more of its kind"], rows)


def sampled_plan(count: int) -> int:
    return Bracket(epsilon=1e-9).plan(skp_env.load("paper"), budget=Budget(samples=count)).samples


def memory() -> None:
    runs = (in_fresh_process(sampled_plan, count) for count in (10**6, 10**8))
    table(["samples on the paper's instance", "memory"], ([f"{count:,}", f"{peak:.0f} MB"] for count, peak in runs))


if __name__ == "__main__":
    run_parts(__doc__, {part.__name__: part for part in (samples, gaps, policies, memory)})
