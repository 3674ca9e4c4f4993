"""How often a bound is wrong, or a certified policy is worse than v* − ε, over 1,000 seeded runs of each planner."""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
from measure import run_parts, table

import skp_env
from planners import Bracket, Budget, Exact, OpStoK, Planner, StOPK, evaluate
from skp_env import Instance, Item

RUNS, DELTA = 1000, 0.2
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


def many_items(rng: np.random.Generator) -> Instance:
    """Too large for the exact solver within Bracket's rounds, so that the window and the prices are used."""
    instance = skp_env.generate(16, str(rng.choice(list(skp_env.catalog.families.FAMILIES))), int(rng.integers(10**6)))
    return skp_env.load(instance, capacity=max(instance.capacity, 150))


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
    def rows() -> Iterator[list[object]]:
        shares = {rare_huge_size: 4, rare_huge_reward: 4, near_ties: 4, size_zero: 4, one_coin: 3, many_items: 1}
        for make, share in shares.items():
            found = count(make, lambda e, s: Bracket(epsilon=e, delta=DELTA, seed=s), RUNS * share // 20, Budget(10**6))
            yield [make.__name__.replace("_", " "), *found]

    table(["instances", *HEADER], rows())


def opstok() -> None:
    planners: dict[str, Callable[[float, int], Planner]] = {
        "OpStoK `tight`": lambda e, s: OpStoK(epsilon=e, delta=DELTA, seed=s),
        "OpStoK `published`": lambda e, s: OpStoK(epsilon=e, delta=DELTA, seed=s, variant="published"),
        "StOP-K": lambda e, s: StOPK(epsilon=e, delta=DELTA, seed=s),
    }
    budget = Budget(samples=5_000_000, policies=2000)
    table(["planner", *HEADER], ([name, *count(varied, make, RUNS, budget)] for name, make in planners.items()))


if __name__ == "__main__":
    run_parts(__doc__, {"bracket": bracket, "opstok": opstok})
