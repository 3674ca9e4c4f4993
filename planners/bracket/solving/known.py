"""Bracket on the true model, where no sample is drawn."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np

from planners.bracket.solving.bounds import FULL, Bounds
from planners.bracket.solving.classes import Window
from planners.bracket.solving.moments import Moments
from planners.evaluation import default_episodes
from planners.evaluation.actor import Actor
from planners.evaluation.forward import WORK, exact_value
from planners.evaluation.orders import order_lower_bound
from planners.evaluation.rollouts import simulate_all
from planners.exact.solution import Halt, Solution, ratio_policy
from planners.plan import Plan
from planners.policies import Policy
from planners.problem import Model, greedy_policy
from planners.run import Run

Tolerance = Callable[[float], float]
"""The width that counts as certified, given the upper bound."""

ExactValue = Callable[[Policy], float | None]
"""A policy's value, or None where that is not quick to find."""

_AIM = 5e-4
"""Without a tolerance from the user, the search goes on to this gap, since it costs only seconds."""


def _close_enough(bounds: Bounds) -> bool:
    return bounds.gap <= _AIM * bounds.upper


def best_policy(model: Model, run: Run) -> Policy:
    """The best policy that can be found for a model taken as true."""
    if not model.count:
        return ratio_policy(model)
    bounds = Bounds(model, FULL, run.halted)
    with suppress(Halt):
        bounds.improve_policy(_close_enough)
    return bounds.lower.policy


def plan(run: Run, tolerance: Tolerance, stop_at_tolerance: bool) -> Plan:
    model, greedy = run.model(), greedy_policy(run.true_table())
    if not model.count:
        return run.finish(
            greedy, "exact", 0.0, 0.0, "Nothing is worth starting." if model.ranges.stops else "Nothing can start."
        )
    order = np.argsort(np.argsort(greedy.order)[model.items])

    def enough(bounds: Bounds) -> bool:
        run.record(bounds.lower.value, bounds.upper)
        return bounds.gap <= tolerance(bounds.upper) if stop_at_tolerance else _close_enough(bounds)

    bounds, window = Bounds(model, FULL, run.halted), tuple(order.tolist())
    try:
        bounds.improve(enough, window)
    except Halt:
        lower = bounds.lower if bounds.recipe else Solution(Moments(model).earned(order), greedy)
        return run.certify(lower.policy, lower.value, bounds.upper, tolerance(bounds.upper), run.halted())
    if bounds.exact:
        return run.finish(bounds.lower.policy, "exact", bounds.upper, bounds.upper, f"Solved exactly: {bounds.exact}.")

    exact = _exact_values(run)
    lower = _sharpened(bounds.lower, exact, run)
    # Greedy is one of the policies in a window that holds every item, in its order, on the true ticks.
    proved = bounds.first_window(window) == (Window(1, model.count, window), 1)
    if not proved and not _beats(lower.policy, greedy, exact, run):
        value = max(Moments(model).earned(order), order_lower_bound(model, order))
        lower = _sharpened(Solution(value, greedy), exact, run)
    short = bounds.upper - lower.value > tolerance(bounds.upper)
    note = "The bounds are as close as Bracket's limits on time and memory allow." if short else ""
    return run.certify(lower.policy, lower.value, bounds.upper, tolerance(bounds.upper), note)


def _exact_values(run: Run) -> ExactValue:
    table = run.instance.table

    @cache
    def value(policy: Policy) -> float | None:
        found = exact_value(Actor(policy, table), table, run.remaining, run.used, WORK / 3)
        return found and found[0]

    return value


def _sharpened(solution: Solution, exact: ExactValue, run: Run) -> Solution:
    """With the policy's exact value for its bound, where that is quick to find."""
    value = None if run.halted() else exact(solution.policy)
    return solution if value is None else Solution(value, solution.policy)


def _beats(policy: Policy, rival: Policy, exact: ExactValue, run: Run) -> bool:
    """Whether a policy is at least as good as its rival: exactly, or by two standard errors on common draws."""
    instance, ours, theirs = run.instance, exact(policy), exact(rival)
    if ours is not None and theirs is not None:
        return ours >= theirs
    state, episodes = instance.table.state(run.remaining, run.used), default_episodes(instance)
    first, second = simulate_all(
        [Actor(each, instance.table) for each in (policy, rival)], instance, state, episodes, 1
    )
    lead = first.totals - second.totals
    return bool(lead.mean() >= 2 * lead.std() / np.sqrt(episodes))
