"""Measure what limits OpStoK, and how often its forecast that a budget is too small is right.

All instances are made up.
"""

import logging
from collections import Counter
from collections.abc import Iterator
from itertools import product

import numpy as np
from measure import run_parts, table

import skp_env
from planners import Bracket, Budget, Exact, OpStoK, Plan
from skp_env import Instance, Item

DELTA = 0.2

FORECAST_BUDGET = Budget(samples=5_000_000, policies=5_000)
"""The budget under which the forecast is checked. It is small, so that many runs take about a minute."""


def exactly_fitting(items: int, sizes: int, fit: int) -> Instance:
    """Return an instance in which any `fit` items fit, and no more. Each has so many sizes from 100 to 110."""
    rng = np.random.default_rng(0)
    rewards = rng.integers(10, 100, items).tolist()
    made = []
    for number, reward in enumerate(rewards):
        values = rng.choice(np.arange(100, 111), sizes, replace=False).tolist()
        made.append(Item(f"item {number}", values, [0.8 * reward, 1.2 * reward]))
    return Instance(110 * fit, made)


def cases() -> Iterator[tuple[str, Instance, float]]:
    """Yield a description, an instance, and epsilon as a share of v*."""
    for items, sizes, fit in (50, 2, 2), (14, 1, 3), (6, 2, 3), (14, 2, 3), (5, 2, 4), (6, 5, 3):
        yield f"{fit} fit", exactly_fitting(items, sizes, fit), 0.1
    yield "3 fit", exactly_fitting(6, 2, 3), 0.01
    yield "`coin`", skp_env.generate(6, "coin", 5000), 0.1


def samples_of(plan: Plan) -> str:
    """Give a plan's samples, and say so if it did not certify."""
    if plan.status == "certified":
        return f"{plan.samples:,}"
    return f"stopped at {plan.samples:,}"


def limits() -> None:
    """Print one run of OpStoK and one of Bracket for each case, at the default budgets."""

    def rows() -> Iterator[list[object]]:
        for name, instance, share in cases():
            epsilon = share * (Exact().plan(instance).upper or 1)
            search = OpStoK(epsilon=epsilon, delta=DELTA).search(instance)
            plan = search.plan()
            bracket = Bracket(epsilon=epsilon, delta=DELTA).plan(instance)
            yield [
                name,
                len(instance.items),
                search.branching.sizes.shape[1],
                f"{share:.0%}",
                f"{plan.policies:,}",
                samples_of(plan) + (", as forecast" if search.advice else ""),
                samples_of(bracket),
            ]

    table(["instance", "items", "sizes", "ε / v\\*", "policies", "samples", "Bracket's samples"], rows())


def forecast() -> None:
    """Count the runs by whether the forecast warned, and by whether they then certified."""
    counts: Counter[tuple[bool, str]] = Counter()
    for family, items, seed in product(("near", "heavy", "coin", "unrelated"), (3, 4, 5, 6, 8, 14), range(4)):
        search = OpStoK(delta=DELTA).search(skp_env.generate(items, family, seed), budget=FORECAST_BUDGET)
        plan = search.plan()
        counts[bool(search.advice), plan.status] += 1
    rows = [[warned, counts[warned, "certified"], counts[warned, "stopped"]] for warned in (True, False)]
    table(["warned", "certified", "stopped"], rows)


if __name__ == "__main__":
    logging.getLogger("planners.opstok").disabled = True
    run_parts(__doc__, {"limits": limits, "forecast": forecast})
