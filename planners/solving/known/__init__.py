"""Bracket on the true model, where no sample is drawn."""

from contextlib import suppress

import numpy as np

from planners.halting import Halt
from planners.plan import Plan
from planners.policies import Policy
from planners.problem import Model, greedy_policy
from planners.run import Run
from planners.solving.bounds import FULL, Bounds
from planners.solving.known import copies, limited
from planners.solving.known.effort import Effort, close_enough
from planners.solving.known.effort import Tolerance as Tolerance
from planners.solving.known.rival import best_of


def best_policy(model: Model, run: Run) -> Policy:
    """The best policy that can be found for a model taken as true."""
    if not model.count:
        return model.in_order()
    bounds = Bounds(model, FULL, run.halted)
    with suppress(Halt):
        bounds.improve_policy(close_enough)
    return bounds.lower.policy


def plan(run: Run, tolerance: Tolerance, stop_at_tolerance: bool) -> Plan:
    """`stop_at_tolerance` says that the user stated it, so that it also tells how much effort is wanted."""
    return _plan(run, Effort(run, tolerance, stop_at_tolerance))


def default_policy(run: Run) -> Policy:
    """That of `auto`, without the seconds that it would spend on the upper bound alone."""
    return _plan(run, Effort(run, lambda upper: 0.0, stated=False, reports=False, proves=False)).policy


def _plan(run: Run, effort: Effort) -> Plan:
    table = run.true_table()
    left_out = copies.out_of_reach(table, run.remaining, run.used)
    if run.instance.max_overrun is not None:
        return limited.plan(run, left_out, run.instance.max_overrun, effort)
    if copies.too_many(table, left_out):
        return copies.plan(run, effort)
    model, greedy = Model.at_state(table, run.remaining, left_out), greedy_policy(table)
    if not model.count:
        note = "Nothing is worth starting." if table.stops else "Nothing can start."
        return run.finish(greedy, "exact", 0.0, 0.0, note)

    bounds, order = Bounds(model, FULL, run.halted), np.argsort(np.argsort(greedy.order)[model.items])
    note = effort.spend(bounds, tuple(order.tolist()))
    if bounds.exact:
        return run.finish(bounds.lower.policy, "exact", bounds.upper, bounds.upper, f"Solved exactly: {bounds.exact}.")
    return effort.finish(best_of(bounds, greedy, order, run), bounds.upper, note)
