"""The plan of `auto`, which reads the true model and draws no sample.

This module joins `solve` to a `Run`. It leaves out copies that cannot matter, makes sure that the policy is no worse
than the greedy rule, and words the note for the user.

A table in its notes is that of a dynamic programme. Larger ones take longer, and give closer bounds.
"""

import math
import time
from dataclasses import replace
from functools import cache

import numpy as np

from planners.evaluation import default_episodes, limit
from planners.evaluation.actor import Actor
from planners.evaluation.forward import WORK, exact_value
from planners.evaluation.orders import order_lower_bound
from planners.evaluation.rollouts import simulate_all
from planners.plan import Plan
from planners.policies import Policy
from planners.problem import Model, greedy_policy
from planners.run import Run
from planners.solving import copies
from planners.solving.efforts import PROVING, THOROUGH, Effort
from planners.solving.limited import solve_within_limit
from planners.solving.moments import Moments
from planners.solving.solver import NO_GOAL, Ending, Goal, Solved, Tolerance, solve
from skp_env.base.arrays import Array

_MOST_SIZES_TO_CONVOLVE = 1_000_000
"""With more sizes, a convolution along the greedy order would be too coarse to beat the bound from moments."""


def plan_known(run: Run, tolerance: Tolerance, stated: bool) -> Plan:
    """Plan on the run's true model, with bounds that are certain.

    Args:
        tolerance: The width of the bounds that counts as certified.
        stated: Whether the user chose the tolerance, which then also says how much effort is wanted.
    """

    def report(lower: float, upper: float) -> None:
        if not run.trace or (run.trace[-1].lower, run.trace[-1].upper) != (lower, upper):
            run.record(lower, upper)

    deadline = time.perf_counter() + run.limit("seconds") - run.seconds
    return _plan(run, PROVING, Goal(tolerance, stated, deadline, report))


def default_policy(run: Run) -> Policy:
    """Return `auto`'s policy for a run, without the seconds that `auto` spends on the upper bound alone."""
    return _plan(run, THOROUGH, NO_GOAL).policy


def _plan(run: Run, effort: Effort, goal: Goal) -> Plan:
    """Solve the run's true model with this effort, and turn the result into a Plan."""
    table = run.true_table()
    left_out = copies.out_of_reach(table, run.remaining, run.used)
    absent = run.used | left_out

    max_overrun = run.instance.max_overrun
    if max_overrun is not None:
        found = solve_within_limit(table, run.remaining, absent, max_overrun, effort, run.halted, goal=goal).found
        found = found._replace(policy=copies.with_copies_unused(found.policy, left_out, barred=True))
        return limit.finish(run, found, goal.tolerance(found.upper), _why_halted(run))

    if copies.too_many(table, absent):
        solved = copies.solve_by_kind(table, run.remaining, run.used, goal.tolerance, run.halted)
        note = _why_halted(run) or "With so many copies, Bracket has no closer upper bound."
        return _finish(run, solved, goal, note)

    model = Model.at_state(table, run.remaining, absent)
    greedy = greedy_policy(table)
    if not model.count:
        note = "Nothing is worth starting." if table.stops else "Nothing can start."
        return run.finish(greedy, "exact", 0.0, 0.0, note)

    place_in_greedy = np.argsort(greedy.order)
    greedy_order = np.argsort(place_in_greedy[model.items])
    solved = solve(model, effort, run.halted, goal=goal, baseline_order=tuple(greedy_order.tolist()))
    solved = replace(solved, policy=copies.with_copies_unused(solved.policy, left_out))
    if solved.exact:
        return run.finish(solved.policy, "exact", solved.upper, solved.upper, f"Solved exactly: {solved.exact}.")
    note = _why_ended(run, solved.ending, goal)
    return _finish(run, _no_worse_than_greedy(run, model, solved, greedy, greedy_order), goal, note)


def _finish(run: Run, solved: Solved, goal: Goal, note_if_wide: str) -> Plan:
    tolerance = goal.tolerance(solved.upper)
    note = note_if_wide if solved.upper - solved.lower > tolerance else run.halted()
    return run.certify(solved.policy, solved.lower, solved.upper, tolerance, note)


def _why_halted(run: Run) -> str:
    """Return why the run had to end, and what would help. It is empty if the run was not halted."""
    why = run.halted()
    if why and why == run.hit("seconds"):
        return f"{why} A larger --max-seconds would narrow the bounds."
    return why


def _why_ended(run: Run, ending: Ending, goal: Goal) -> str:
    """Return what to tell a user whose tolerance was not met."""
    if ending is Ending.DONE:
        return ""
    if ending is Ending.HALTED:
        return _why_halted(run)
    if ending is Ending.NO_TIME_FOR_A_ROUND:
        return f"Larger tables need more than the {run.limit('seconds'):,} seconds allowed: raise --max-seconds."
    if math.isfinite(goal.deadline):
        return "Bracket has no larger tables to try. A looser --gap would be certified."
    flags = "A budget such as --max-seconds 600" if goal.stated else "A stated --gap, or --max-seconds,"
    return f"The search was kept short. {flags} lets it go on to larger tables."


def _no_worse_than_greedy(run: Run, model: Model, solved: Solved, greedy: Policy, greedy_order: Array) -> Solved:
    """Keep the search's policy if it beats the greedy rule, by proof or else by measurement. Otherwise take greedy.

    The lower bound is raised to the policy's exact value, where that is quick to find.

    Args:
        greedy_order: [model's items] The order in which `greedy` plays the items of the model.
    """
    table = run.instance.table

    @cache
    def value_of(policy: Policy) -> float | None:
        found = exact_value(Actor(policy, table), table, run.remaining, run.used, WORK / 3, run.halted)
        return None if found is None else found.value

    def beats_greedy(policy: Policy) -> bool:
        if solved.at_least_baseline or run.halted():
            return True
        if type(policy) is Policy and np.array_equal(policy.order[: model.count], model.items[greedy_order]):
            return True
        ours = value_of(policy)
        theirs = value_of(greedy)
        if ours is None or theirs is None:
            return _leads_in_simulation(run, policy, greedy)
        return ours >= theirs

    policy = solved.policy
    lower = solved.lower
    if not beats_greedy(policy):
        policy = greedy
        moments = Moments(model)
        lower = moments.earned(greedy_order)
        if len(model.sizes) <= _MOST_SIZES_TO_CONVOLVE and not run.halted():
            reached = greedy_order[: 2 * moments.reach(greedy_order, 1e-9) + 50]
            lower = max(lower, order_lower_bound(model, reached))
    return replace(solved, policy=policy, lower=max(lower, value_of(policy) or lower))


def _leads_in_simulation(run: Run, policy: Policy, rival: Policy) -> bool:
    """Return whether `policy` leads by two standard errors on common draws, or the run is halted before that shows."""
    instance = run.instance
    table = instance.table
    actors = [Actor(policy, table), Actor(rival, table)]
    state = table.state(run.remaining, run.used)
    ours, theirs = simulate_all(actors, instance, state, default_episodes(instance), 1, run.halted)
    lead = (ours.totals - theirs.totals) / (np.abs(ours.totals).max() or 1)
    return bool(run.halted() or lead.mean() >= 2 * lead.std() / np.sqrt(len(lead)))
