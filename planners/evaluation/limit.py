"""Keeping to `max_overrun`, by a further price μ on an overrun.

For any μ ≥ 0, the optimum at that price, plus μ times the limit, is at least the value of every policy that keeps
to the limit. The search looks for the μ that makes this least, and keeps the best policy met that keeps to it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.evaluation import risk
from planners.plan import Plan
from planners.policies import Policy
from planners.run import ROUNDING, Run
from skp_env.base.arrays import Array
from skp_env.problem.table import Table

STEPS = 16

_NOISE = 1 + 1e-12
"""A chance that is the limit but for this keeps to it."""

_CLOSE_PRICES = 1.003
_DEAREST = 1e120


class Priced(NamedTuple):
    """A policy for a table with a price in it; what it earns there at least; and what any policy earns at most."""

    policy: Policy
    lower: float = 0.0
    upper: float = math.inf


class Limited(NamedTuple):
    """The best policy that keeps to the limit, with the price that led to it, and bounds without any price.

    `dual_price` is where a closer look at the upper bound is most likely to pay.
    """

    policy: Policy
    price: float
    risk: float
    lower: float
    upper: float
    dual_price: float


class _Point(NamedTuple):
    price: float
    value: float
    risk: float


def priced(table: Table, price: float) -> Table:
    return replace(table, stakes=table.stakes._replace(cost=table.stakes.cost + price))


def within_limit(
    table: Table,
    remaining: int,
    used: Array,
    limit: float,
    solve: Callable[[Table], Priced],
    halted: Callable[[], object] = bool,
    *,
    steps: int = STEPS,
    gap: float = 1e-4,
    work: float = risk.WORK,
    start: float = 0.0,
    optimises: bool = False,
) -> Limited:
    """Try `solve` at up to `steps` prices, from `start`, or until the bounds are within the share `gap`.

    If `solve` finds about the best policy at its price, as `optimises` says, the next price is the one at which the
    nearest policies on the two sides of the limit tie. Otherwise prices are bisected. `work` is that of `assess`.
    """
    nothing = Policy(table.ranges(), np.zeros(0, np.int64), cutoffs=np.full(len(used), table.capacity + 1))
    best, price = Limited(nothing, math.inf, 0.0, 0.0, math.inf, start), start
    risky, safe = None, _Point(math.inf, 0.0, 0.0)
    for _ in range(steps):
        found = solve(priced(table, price))
        value, chance = risk.assess(found.policy, table, remaining, used, work)
        point = _Point(price, max(value, found.lower), chance)
        best = best._replace(upper=min(best.upper, found.upper + price * limit * _NOISE), dual_price=price)
        if chance > limit * _NOISE:
            risky = point
        else:
            safe = point
            # Where the values cannot be told apart, the lower price is the bolder policy.
            if (point.value, -price) >= (best.lower, -best.price):
                best = best._replace(policy=found.policy, price=price, risk=chance, lower=point.value)
        if best.lower >= (1 - gap) * best.upper or halted():
            break
        following = _next_price(risky, safe, float(table.reward_high.max()), optimises)
        if following is None:
            break
        price = following
    return best._replace(price=min(best.price, _DEAREST))


def _next_price(risky: _Point | None, safe: _Point, scale: float, optimises: bool) -> float | None:
    if risky is None:
        return None if safe.price == 0 else safe.price / 2 if safe.price > scale / 100 else 0.0
    if optimises:
        tie = (risky.value - safe.value) / (risky.risk - safe.risk)
        if risky.price * (1 + 1e-9) < tie < min(safe.price * (1 - 1e-9), _DEAREST):
            return tie
        if math.isfinite(safe.price):
            return None
    if math.isinf(safe.price):
        # Ever faster, since a rare overrun needs a price many times the reward.
        return None if risky.price >= _DEAREST or not scale else max(risky.price * max(risky.price / scale, 4), scale)
    if safe.price <= _CLOSE_PRICES * risky.price:
        return None
    return math.sqrt(risky.price) * math.sqrt(safe.price) if risky.price else safe.price / 8


def limited_policy(run: Run, table: Table, make: Callable[[Table], Policy], *, optimises: bool = False) -> Policy:
    """`make(table)`; and if the run's instance has `max_overrun`, at the price at which it keeps to that on `table`."""
    limit = run.instance.max_overrun
    if limit is None:
        return make(table)
    found = within_limit(
        table, run.remaining, run.used, limit, lambda each: Priced(make(each)), run.halted, optimises=optimises
    )
    run.overrun_price = found.price
    return found.policy


def finish(run: Run, found: Limited, tolerance: float, note: str = "") -> Plan:
    """The plan of a search on the true table."""
    run.overrun_price = found.price
    if abs(found.upper - found.lower) <= 1e-3 * ROUNDING * found.lower:
        return run.finish(found.policy, "exact", found.lower, found.lower, "Solved exactly, within max_overrun.")
    if found.upper - found.lower > tolerance:
        note = note or (
            "The plan keeps to max_overrun. The upper bound also allows for policies that toss coins to use up "
            "all of that chance, so a gap may remain however long the search."
        )
    return run.certify(found.policy, found.lower, found.upper, tolerance, note)
