"""How often a bound is wrong, or a certified policy is worse than v* − ε, in 1,000 seeded runs of each method."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from measure import run_parts, table

import skp_env
from planners import Bracket, Budget, Exact, OpStoK, Planner, StOPK, evaluate
from planners.bracket import search
from planners.history.certify import certify
from skp_env import Instance, Item
from skp_env.problem.item import Outcomes

RUNS, DELTA, LOG_DELTA = 1000, 0.2, 0.05
Maker = Callable[[np.random.Generator], Instance]


def _rare(rng: np.random.Generator) -> float:
    return float(10 ** rng.uniform(-3.5, -1))


def _named(capacity: float, items: list[tuple[object, object]]) -> Instance:
    return Instance(capacity, [Item(f"i{k}", *item) for k, item in enumerate(items)])


def rare_huge_size(rng: np.random.Generator) -> Instance:
    return _named(8, [({int(rng.integers(1, 4)): 1 - p, 50: p}, rng.uniform(1, 3)) for p in map(_rare, [rng] * 5)])


def rare_huge_reward(rng: np.random.Generator) -> Instance:
    return _named(3, [([1, 2], {rng.random(): 1 - p, 1 / p: p}) for p in map(_rare, [rng] * 4)])


def near_ties(rng: np.random.Generator) -> Instance:
    return _named(1, [(1, {0: 1 - p, 1: p}) for p in 0.5 + 0.01 * rng.random(int(rng.integers(1, 7)))])


def size_zero(rng: np.random.Generator) -> Instance:
    return _named(4, [({0: 1 - p, int(rng.integers(3, 7)): p}, rng.uniform(1, 3)) for p in rng.random(4) ** 3])


def one_coin(rng: np.random.Generator) -> Instance:
    """A single unknown chance, which gets all of delta, so that the bounds have the least to spare."""
    p = rng.uniform(0.05, 0.95)
    return _named(1, [({1: p, 2: 1 - p}, 1)])


def generated(family: str, count: int) -> Maker:
    return lambda rng: skp_env.generate(count, family, int(rng.integers(10**6)))


def many_items(rng: np.random.Generator) -> Instance:
    """Too large for the exact solver within Bracket's rounds, so that the window and the prices are used."""
    instance = generated(str(rng.choice(["near", "heavy", "coin", "unrelated", "linked"])), 16)(rng)
    return skp_env.load(instance, capacity=max(instance.capacity, 150))


def all_fit(rng: np.random.Generator) -> Instance:
    """The price table is exact here, so the pooled bound has the least to spare."""
    return _named(10, [(1, {0: 1 - p, 1: p}) for p in rng.uniform(0.1, 0.9, 10)])


def half_fit(rng: np.random.Generator) -> Instance:
    return _named(5, [(1, {0: 1 - p, 1: p}) for p in 0.5 + 0.05 * rng.random(10)])


def many_rare_events(rng: np.random.Generator) -> Instance:
    chances = 10 ** rng.uniform(-2.5, -1, (10, 2))
    return _named(8, [({1: 1 - p, 50: p}, {rng.random(): 1 - q, 0.3 / q: q}) for p, q in chances])


def with_stakes(rng: np.random.Generator) -> Instance:
    cost, rate = rng.choice([0, 10, 50]), rng.choice([0, 2])
    stakes = {"overrun_cost": float(cost), "overtime_rate": float(rate), "overrun_pays": bool(rng.integers(2))}
    return skp_env.load(generated("near", 10)(rng), **stakes)


def varied(rng: np.random.Generator) -> Instance:
    items = []
    for k in range(rng.integers(2, 5)):
        sizes = rng.choice(9, rng.integers(1, 3), replace=False)
        rows = zip(sizes, rng.integers(0, 10, len(sizes)), rng.dirichlet(np.ones(len(sizes))), strict=True)
        reward = {"distribution": "uniform", "low": 0, "high": rng.uniform(1, 9)}
        items.append(Item(f"i{k}", outcomes=list(rows)) if rng.random() < 0.5 else Item(f"i{k}", sizes, reward))
    return Instance(int(rng.integers(8, 13)), items)


def count(make: Maker, planner: Callable[[float, int], Planner], runs: int, budget: Budget) -> list[int]:
    found = Counter[str]()
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        instance = make(rng)
        optimum = Exact().plan(instance).upper or 0.0
        epsilon = max(optimum, 1) * float(rng.choice([0.03, 0.1, 0.3]))
        plan = planner(epsilon, seed).plan(instance, budget=budget)
        scored = evaluate(plan.policy, instance)
        if not scored.exact or plan.lower is None or plan.upper is None:
            raise SystemExit(f"run {seed} cannot be checked exactly")
        found["certified"] += plan.status == "certified"
        found["poor"] += plan.status == "certified" and scored.mean < optimum - epsilon
        found["poor at all"] += scored.mean < optimum - epsilon
        found["wrong"] += plan.lower > scored.mean + 1e-9 or plan.upper < optimum - 1e-9
    return [runs, *(found[key] for key in ("certified", "wrong", "poor", "poor at all"))]


HEADER = "runs", "certified", "a bound was wrong", "certified, yet below v* − ε", "below v* − ε, certified or not"


def bracket() -> None:
    """The last two columns count the runs whose final bounds came from the pooled bound and from a trial."""
    searches = []

    class Watched(search.SamplingSearch):
        def run(self) -> str:
            searches.append(self)
            return super().run()

    def rows() -> Iterator[list[object]]:
        makers = rare_huge_size, rare_huge_reward, near_ties, size_zero, one_coin, all_fit, half_fit
        kinds: dict[str, tuple[Maker, int]] = {make.__name__: (make, 90) for make in makers}
        kinds |= {make.__name__: (make, 70) for make in (many_rare_events, with_stakes)} | {
            "many_items": (many_items, 30)
        }
        kinds |= {family: (generated(family, 10), 50) for family in ("weighty", "long-shot", "flaky", "lognormal")}
        for name, (make, runs) in kinds.items():
            searches.clear()
            found = count(make, lambda e, s: Bracket(epsilon=e, delta=DELTA, seed=s), runs, Budget(300_000))
            pooled = sum(bool(each.pooled and each.pooled.upper == each.best.upper) for each in searches)
            tried = sum(
                bool(each.trials.current and each.trials.current.lower == each.best.lower.value) for each in searches
            )
            yield [name.replace("_", " "), *found[:4], pooled, tried]

    with patch.object(search, "SamplingSearch", Watched):
        table(["instances", *HEADER[:4], "upper bound pooled", "lower bound by trial"], rows())


def plain_sizes(rng: np.random.Generator) -> Instance:
    return generated(str(rng.choice(["near", "linked", "lognormal", "heavy"])), int(rng.integers(3, 9)))(rng)


def rare_large_reward(rng: np.random.Generator) -> Instance:
    return _named(6, [([1, 2], {rng.random(): 1 - p, 1 / p: p}) for p in 10 ** rng.uniform(-2.7, -1, 5)])


def rare_small_size(rng: np.random.Generator) -> Instance:
    """The item that is worth most seldom fits, and so a log may never show that it can."""
    p = 10 ** rng.uniform(-2.5, -1)
    return _named(4, [({1: p, 9: 1 - p}, 2 / p), ([1, 2], 1), ([1, 3], 1)])


def copies(rng: np.random.Generator) -> Instance:
    first, second = (Item(name, 1, {0: 1 - p, 1: p}) for name, p in zip("ab", rng.uniform(0.2, 0.8, 2), strict=True))
    return Instance(int(rng.integers(6, 13)), first.copies(8) + second.copies(4))


def overruns_cost(rng: np.random.Generator) -> Instance:
    return skp_env.load(
        rare_huge_size(rng), overrun_cost=float(rng.choice([1, 10])), overrun_pays=bool(rng.integers(2))
    )


def log_of(truth: Instance, rng: np.random.Generator) -> Instance:
    """From 10 to 1,000 rows for each item, and in half of the logs up to four times as many for one as for another."""
    simulator = skp_env.Simulator(Instance(10**4, truth.items), int(rng.integers(10**6)))
    typical, uneven, rows = 10 ** rng.uniform(1.3, 2.7), rng.integers(2), {}
    for item in truth.items:
        if item.identity not in rows:
            drawn = simulator.draw(item.name, round(typical * 2 ** (uneven * rng.uniform(-1, 1))))
            rows[item.identity] = Outcomes(*drawn, logged=True)
    return replace(truth, items=[Item(item.name, outcomes=rows[item.identity]) for item in truth.items])


def count_logs(make: Maker, runs: int, declared: bool = True) -> list[object]:
    """Without `declared`, the highest rewards are read off the log, which the proof does not allow."""
    wrong, gaps = np.zeros(2, int), []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        log = log_of(truth := make(rng), rng)
        highest = {item.name: item.reward_range[1] for item in (truth if declared else log).items}
        plan = certify(log, LOG_DELTA, highest, seed, gap=0.999)
        scored, optimum = evaluate(plan.policy, truth), Exact().plan(truth).upper or 0.0
        if not scored.exact or plan.lower is None or plan.upper is None:
            raise SystemExit(f"log {seed} cannot be checked exactly")
        wrong += [plan.lower > scored.mean + 1e-9, plan.upper < optimum - 1e-9]
        gaps.append(1 - plan.lower / (plan.upper or 1))
    return [runs, *wrong, f"{np.median(gaps):.0%}"]


def logs() -> None:
    def rows() -> Iterator[list[object]]:
        kinds = {plain_sizes: 100, all_fit: 100, rare_large_reward: 200, rare_huge_size: 200, rare_small_size: 100}
        for make, runs in (kinds | {copies: 200, overruns_cost: 100}).items():
            yield [make.__name__.replace("_", " "), *count_logs(make, runs)]
        yield ["rare large reward, its highest read off the log", *count_logs(rare_large_reward, 100, declared=False)]

    table(["true instances", "logs", "lower was wrong", "upper was wrong", "median gap"], rows())


def opstok() -> None:
    planners: dict[str, Callable[[float, int], Planner]] = {
        "OpStoK `tight`": lambda e, s: OpStoK(epsilon=e, delta=DELTA, seed=s),
        "OpStoK `published`": lambda e, s: OpStoK(epsilon=e, delta=DELTA, seed=s, variant="published"),
        "StOP-K": lambda e, s: StOPK(epsilon=e, delta=DELTA, seed=s),
    }
    budget = Budget(samples=5_000_000, policies=2000)
    table(["planner", *HEADER], ([name, *count(varied, make, RUNS, budget)] for name, make in planners.items()))


if __name__ == "__main__":
    run_parts(__doc__, {"bracket": bracket, "logs": logs, "opstok": opstok})
