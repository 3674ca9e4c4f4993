"""Keeping to `max_overrun`, which is a chance constraint, by a Lagrangian multiplier: an extra price μ on an overrun.

For any μ ≥ 0, the optimum at that price, plus μ times the limit, is at least the value of every policy that keeps
to the limit. The search looks for the μ that makes this bound least. Of the policies that it meets on the way, it
returns the best one that keeps to the limit.

A tick is the unit in which all of an instance's sizes are whole numbers.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.evaluation import risk
from planners.halting import Halted, never
from planners.plan import Plan
from planners.policies import Policy
from planners.run import ROUNDING, Run
from skp_env.base.arrays import Array
from skp_env.problem.table import Table

STEPS = 16
"""By default the search tries at most this many prices."""

_NOISE = 1 + 1e-12
"""A chance may exceed the limit by this factor, which is rounding error, and still count as keeping to it."""

_CLOSE_PRICES = 1.003
"""Bisection ends once a safe price is within this factor of a risky one."""

_SAME_PRICE = 1e-9
"""A price within this share of one that was tried is not worth trying."""

_NEGLIGIBLE_PRICE = 0.01
"""If a price below this share of the highest reward is safe, the next price to try is 0."""

_LEAST_GROWTH = 4
"""While no price is known to be safe, each is at least this many times the last."""

_FALL_TOWARDS_ZERO = 8
"""While 0 is the only price known to be risky, each safe price is divided by this."""

_DEAREST = 1e120
"""No higher price is tried, so that sums of prices stay far from overflowing."""

_EXACT_GAP = 1e-3 * ROUNDING
"""Bounds that are within this share of each other differ only by rounding, so the plan is exact."""


class Priced(NamedTuple):
    """What a solver finds for a table whose cost of an overrun includes the price.

    Attributes:
        policy: Its policy.
        lower: A lower bound on that policy's value, with the price charged.
        upper: An upper bound on any policy's value, with the price charged.
    """

    policy: Policy
    lower: float = 0.0
    upper: float = math.inf


class Limited(NamedTuple):
    """The result of the search.

    Attributes:
        policy: The best policy found that keeps to the limit.
        price: The price at which that policy was found.
        risk: An upper bound on its chance of overrunning.
        lower: A lower bound on its value, with no price charged.
        upper: An upper bound on the value of any policy that keeps to the limit.
        dual_price: The last price tried, at which more work on the upper bound is most likely to pay.
    """

    policy: Policy
    price: float
    risk: float
    lower: float
    upper: float
    dual_price: float


class TriedPrice(NamedTuple):
    """A price, and the value and the chance of overrunning of the policy that it led to."""

    price: float
    value: float
    risk: float


def priced(table: Table, price: float) -> Table:
    """Return the instance's table, changed so that an overrun costs `price` more."""
    return replace(table, stakes=table.stakes._replace(cost=table.stakes.cost + price))


def within_limit(
    table: Table,
    remaining: int,
    used: Array,
    limit: float,
    solve: Callable[[Table], Priced],
    halted: Halted = never,
    *,
    steps: int = STEPS,
    gap: float = 1e-4,
    work: float = risk.WORK,
    start: float = 0.0,
    optimises: bool = False,
) -> Limited:
    """Search for the price at which `solve` gives the best policy that keeps to the limit.

    If no price that was tried gives one, the result is the policy that stops at once.

    Args:
        table: The instance, without any price.
        remaining: The ticks that are left at the start.
        used: `[items]`, a flag for each item that is used at the start.
        limit: The highest chance of overrunning that is allowed.
        solve: A function that finds a policy for a table with a price in it.
        halted: The search ends once this answers true. It is asked after each price.
        steps: The most prices to try.
        gap: The search ends once the lower bound is within this share of the upper.
        work: The limit on the work of `risk.assess` for each policy.
        start: The first price to try.
        optimises: Whether `solve` finds about the best policy at its price. If so, the next price is the one at
            which the nearest policies on the two sides of the limit tie. Otherwise the prices are bisected.
    """
    stop_at_once = Policy(table.ranges(), np.zeros(0, np.int64), cutoffs=np.full(len(used), table.capacity + 1))
    best = Limited(stop_at_once, price=math.inf, risk=0.0, lower=0.0, upper=math.inf, dual_price=start)
    # These are the latest prices whose policies broke the limit and kept to it.
    risky = None
    safe = TriedPrice(price=math.inf, value=0.0, risk=0.0)

    price = start
    for _ in range(steps):
        found = solve(priced(table, price))
        assessed = risk.assess(found.policy, table, remaining, used, work)
        tried = TriedPrice(price, value=max(assessed.value, found.lower), risk=assessed.risk)
        best = best._replace(upper=min(best.upper, found.upper + price * limit * _NOISE), dual_price=price)
        if tried.risk > limit * _NOISE:
            risky = tried
        else:
            safe = tried
            # Where the values cannot be told apart, the lower price gives the bolder policy.
            if tried.value > best.lower or (tried.value == best.lower and price <= best.price):
                best = best._replace(policy=found.policy, price=price, risk=tried.risk, lower=tried.value)
        if best.lower >= (1 - gap) * best.upper or halted():
            break
        following = next_price(risky, safe, float(table.reward_high.max()), optimises)
        if following is None:
            break
        price = following
    return best._replace(price=min(best.price, _DEAREST))


def next_price(risky: TriedPrice | None, safe: TriedPrice, highest_reward: float, optimises: bool) -> float | None:
    """Return a price between the risky one and the safe one, or None if no other is worth trying."""
    if risky is None:
        if safe.price == 0:
            return None
        return safe.price / 2 if safe.price > _NEGLIGIBLE_PRICE * highest_reward else 0.0

    if optimises:
        tie = (risky.value - safe.value) / (risky.risk - safe.risk)
        if risky.price * (1 + _SAME_PRICE) < tie < min(safe.price * (1 - _SAME_PRICE), _DEAREST):
            return tie
        if math.isfinite(safe.price):
            return None

    if math.isinf(safe.price):
        if risky.price >= _DEAREST or not highest_reward:
            return None
        # The price grows ever faster, since a rare overrun needs a price of many times the reward.
        growth = max(risky.price / highest_reward, _LEAST_GROWTH)
        return max(risky.price * growth, highest_reward)

    if safe.price <= _CLOSE_PRICES * risky.price:
        return None
    if risky.price == 0:
        return safe.price / _FALL_TOWARDS_ZERO
    return math.sqrt(risky.price) * math.sqrt(safe.price)


def limited_policy(run: Run, table: Table, make: Callable[[Table], Policy], *, optimises: bool = False) -> Policy:
    """Return `make(table)`. If the run's instance has `max_overrun`, make it at a price that keeps to that limit.

    The chance of overrunning is judged on `table`, which may be an estimate. `optimises` is as in `within_limit`.
    """
    limit = run.instance.max_overrun
    if limit is None:
        return make(table)

    def solve(priced_table: Table) -> Priced:
        return Priced(make(priced_table))

    found = within_limit(table, run.remaining, run.used, limit, solve, run.halted, optimises=optimises)
    run.overrun_price = found.price
    return found.policy


def finish(run: Run, found: Limited, tolerance: float, note: str = "") -> Plan:
    """Return the Plan of a search on the true table. `tolerance` and `note` are as in `Run.certify`."""
    run.overrun_price = found.price
    if abs(found.upper - found.lower) <= _EXACT_GAP * found.lower:
        return run.finish(found.policy, "exact", found.lower, found.lower, "Solved exactly, within max_overrun.")
    if found.upper - found.lower > tolerance and not note:
        note = (
            "The plan keeps to max_overrun. The upper bound also allows for policies that toss coins to use up "
            "all of that chance, so a gap may remain however long the search."
        )
    return run.certify(found.policy, found.lower, found.upper, tolerance, note)
