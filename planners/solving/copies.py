"""Solving an instance with very many copies of a few items, at the cost of only the copies that can matter.

A *kind* is an item together with its copies. A copy is left out of a model by marking it as used. The policy then has
to be told, by `with_copies_unused`, that in a real episode it is not.

An item's ratio is its mean reward over its mean size.
"""

from dataclasses import replace

import numpy as np

from planners.halting import Halted
from planners.policies import LookupPolicy, Policy
from planners.problem import Model, one_of_each_kind
from planners.solving import fluid
from planners.solving.efforts import THOROUGH
from planners.solving.moments import Moments
from planners.solving.solver import Solved, Tolerance, solve
from skp_env.base.arrays import Array
from skp_env.problem.table import Table

_MOST_SIZES = 1_000_000
"""A model lists each copy by itself, up to this many sizes in all. More would take too much memory and time."""

_NEGLIGIBLE_CHANCE = 1e-18
"""An episode needs a copy that is left out with at most this chance, which moves no digit of the optimum."""


def out_of_reach(table: Table, remaining: int, used: Array) -> Array:
    """Return `[items]`, a flag for each of the unused copies that an episode all but never gets to.

    By Chernoff's bound, k copies fit with a chance of at most exp(θ·B) · E[exp(−θ·size); it fits]^k, for any θ ≥ 0.
    """
    if table.kinds is None:
        return np.zeros(len(used), bool)
    model, _ = _one_of_each(table, remaining, used)
    log_odds = np.log(max(model.count, 1) / _NEGLIGIBLE_CHANCE)
    needed = np.full(model.count, np.inf)
    # Any θ gives a true bound, so a few are tried and each kind keeps its best. The small terms guard against rounding.
    for exponent in np.geomspace(0.1, 1e4, 11):
        theta = exponent / (model.capacity + 1)
        transform = model.total(model.probabilities * np.exp(-theta * model.sizes))
        decay = -np.log(transform + 1e-300) - 1e-9
        needed = np.minimum(needed, (exponent + log_odds) / np.maximum(decay, 1e-100) + 1)
    # A kind that is not in the model can never start, or is never worth it, so none of its copies is needed.
    needed_by_kind = np.zeros(len(table.offsets))
    needed_by_kind[table.kinds[model.items]] = needed
    return ~used & (_copy_numbers(table.kinds, used) >= needed_by_kind[table.kinds])


def with_copies_unused(policy: Policy, left_out: Array, *, barred: bool = False) -> Policy:
    """Turn a policy that was planned with the `left_out` items flagged as used into one for the real episode.

    A lookup policy matches the whole set of used items, so their flags are taken out of its sets. The other policies
    read only the flags of items in their tables, and have the rest at the end of their order.

    Args:
        left_out: `[items]`, flags for the items that were left out, though they are unused.
        barred: Whether the policy must never start one of them. It then overruns exactly as often as was planned.
    """
    if not left_out.any():
        return policy
    if barred and policy.cutoffs is not None:
        policy = replace(policy, cutoffs=np.where(left_out, policy.ranges.capacity + 1, policy.cutoffs))
    if isinstance(policy, LookupPolicy):
        # The same bits are cleared in every set, so the sets stay sorted.
        policy = replace(policy, sets=policy.sets & ~np.packbits(left_out))
    return policy


def too_many(table: Table, absent: Array) -> bool:
    """Return whether the items that are not flagged in `absent` have too many sizes for one model."""
    return table.kinds is not None and table.counts[~absent].sum() > _MOST_SIZES


def solve_by_kind(table: Table, remaining: int, used: Array, tolerance: Tolerance, halted: Halted) -> Solved:
    """Find the bounds that need no table from one item of each kind. If few items fit, try tables on the best ones."""
    assert table.kinds is not None
    model, counts = _one_of_each(table, remaining, used)
    upper = min(fluid.best_line(model, counts).bound, fluid.survival_bound(model, counts))

    # `turns` is the order by ratio in the model's items, once for each copy. `order` is the same in the table's.
    ranked = model.by_ratio()
    turns = ranked.repeat(counts[ranked])
    rank_of_kind = np.full(len(table.offsets), model.count)
    rank_of_kind[table.kinds[model.items[ranked]]] = np.arange(model.count)
    order = np.argsort(np.where(used, model.count, rank_of_kind[table.kinds]), kind="stable")
    moments = Moments(model)
    in_order = Solved(Policy(model.ranges, order, cutoffs=model.cutoffs), moments.earned(turns), upper)

    reach = 2 * moments.reach(turns, 1e-6) + 50
    best = order[: len(turns)]
    best = best[_copy_numbers(table.kinds, used)[best] < reach]
    best = best[np.cumsum(table.counts[best]) <= _MOST_SIZES / 2]
    if len(best) < min(reach, len(turns)) or upper - in_order.lower <= tolerance(upper) / 10:
        return in_order
    left_out = ~used
    left_out[best] = False
    tabled = solve(Model.at_state(table, remaining, used | left_out), THOROUGH, halted)
    if tabled.lower <= in_order.lower:
        return in_order
    # The table's upper bound knows only some of the items, so it does not hold for all of them.
    return Solved(with_copies_unused(tabled.policy, left_out), tabled.lower, upper)


def _one_of_each(table: Table, remaining: int, used: Array) -> tuple[Model, Array]:
    """Return the model of each kind's first unused item, and how many unused copies each of its items stands for."""
    others, counts = one_of_each_kind(table, used)
    model = Model.at_state(table, remaining, others)
    return model, counts[model.items]


def _copy_numbers(kinds: Array, used: Array) -> Array:
    """Return, for each unused item, how many unused ones of its kind come before it."""
    order = np.lexsort((used, kinds))
    numbers = np.empty(len(order), np.int64)
    numbers[order] = np.arange(len(order)) - np.searchsorted(kinds[order], kinds[order])
    return numbers
