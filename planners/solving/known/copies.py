"""Very many copies of a few items, at the cost of the copies that can matter."""

from contextlib import suppress

import numpy as np

from planners.exact.solution import Solution
from planners.halting import Halt
from planners.plan import Plan
from planners.policies import Policy
from planners.problem import Model, one_of_each_kind
from planners.run import Run
from planners.solving import fluid
from planners.solving.bounds import FULL, Bounds
from planners.solving.known.effort import Effort, close_enough
from planners.solving.moments import Moments
from skp_env.base.arrays import Array
from skp_env.problem.table import Table

_MOST_SIZES = 1_000_000
"""Copies are multiplied out for tables up to so many sizes in all."""

_NEGLIGIBLE = 1e-18
"""An episode needs a copy that is left out with at most this chance, which moves no digit of the optimum."""


def _one_of_each(table: Table, remaining: int, used: Array) -> tuple[Model, Array]:
    """The model of each kind's first unused item, and how many are unused."""
    others, counts = one_of_each_kind(table, used)
    model = Model.at_state(table, remaining, others)
    return model, counts[model.items]


def _places(kinds: Array, used: Array) -> Array:
    """For each unused item, how many unused ones of its kind come before it."""
    order = np.lexsort((used, kinds))
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(len(order)) - np.searchsorted(kinds[order], kinds[order])
    return places


def out_of_reach(table: Table, remaining: int, used: Array) -> Array:
    """Flags for the used items, and for the copies that an episode all but never gets to.

    By Chernoff's bound, k copies fit with a chance of at most exp(θ·B) · E[exp(−θ·size); it fits]^k, for any θ ≥ 0.
    """
    if table.kinds is None:
        return used
    model, _ = _one_of_each(table, remaining, used)
    needed, odds = np.full(model.count, np.inf), np.log(max(model.count, 1) / _NEGLIGIBLE)
    for exponent in np.geomspace(0.1, 1e4, 11):
        shrunk = model.total(model.probabilities * np.exp(-exponent / (model.capacity + 1) * model.sizes))
        decay = -np.log(shrunk + 1e-300) - 1e-9
        needed = np.minimum(needed, (exponent + odds) / np.maximum(decay, 1e-100) + 1)
    most = np.zeros(len(table.offsets))
    most[table.kinds[model.items]] = needed
    return used | (_places(table.kinds, used) >= most[table.kinds])


def too_many(table: Table, used: Array) -> bool:
    return table.kinds is not None and table.counts[~used].sum() > _MOST_SIZES


def plan(run: Run, effort: Effort) -> Plan:
    """The bounds that need no table, from one item of each kind; and tables on the best items, if few of them fit."""
    table = run.true_table()
    assert table.kinds is not None
    model, counts = _one_of_each(table, run.remaining, run.used)
    upper = min(fluid.best_line(model, counts).bound, fluid.survival_bound(model, counts))
    ranked = model.by_ratio()
    turns, rank = ranked.repeat(counts[ranked]), np.full(len(table.offsets), model.count)
    rank[table.kinds[model.items[ranked]]] = np.arange(model.count)
    order = np.argsort(np.where(run.used, model.count, rank[table.kinds]), kind="stable")
    moments = Moments(model)
    lower = Solution(moments.earned(turns), Policy(model.ranges, order, cutoffs=model.cutoffs))

    reach = 2 * moments.reach(turns, 1e-6) + 50
    best = order[: len(turns)][_places(table.kinds, run.used)[order[: len(turns)]] < reach]
    best = best[np.cumsum(table.counts[best]) <= _MOST_SIZES / 2]
    if len(best) >= min(reach, len(turns)) and upper - lower.value > effort.tolerance(upper) / 10:
        others = np.ones(len(order), bool)
        others[best] = False
        bounds = Bounds(Model.at_state(table, run.remaining, others), FULL, run.halted)
        with suppress(Halt):
            bounds.improve_policy(close_enough)
        lower = max(lower, bounds.lower, key=lambda each: each.value)
    return effort.finish(lower, upper, effort.halted() or "With so many copies, Bracket has no closer upper bound.")
