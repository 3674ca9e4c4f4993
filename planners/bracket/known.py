"""Bracket on the true model, where no sample is drawn."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from planners.baselines.greedy import greedy_policy
from planners.bracket import fluid
from planners.bracket.bounds import FULL, Bounds
from planners.bracket.classes import Window
from planners.evaluation import default_episodes
from planners.evaluation.actor import Actor
from planners.evaluation.forward import WORK, exact_value
from planners.evaluation.rollouts import simulate
from planners.exact.solution import Halt, Solution, fallback_order
from planners.ordering import order_lower_bound
from planners.plan import Plan
from planners.policies import Policy
from planners.problem import Model
from planners.run import Run
from skp_env import Instance, cloning

Tolerance = Callable[[float], float]
"""The width that counts as certified, given the upper bound."""

_AIM = 5e-4
"""Without a tolerance from the user, the search goes on to this gap, since it costs only seconds."""


def _close_enough(bounds: Bounds) -> bool:
    return bounds.gap <= _AIM * bounds.upper


def best_policy(model: Model, run: Run) -> Policy:
    """The best policy that can be found for a model taken as true."""
    if not model.count:
        return Policy(model.ranges, fallback_order(model))
    bounds = Bounds(model, FULL, run.halted)
    with suppress(Halt):
        bounds.improve_policy(_close_enough)
    return bounds.lower.policy


def plan(run: Run, tolerance: Tolerance, stop_at_tolerance: bool) -> Plan:
    model, instance = run.model(), cloning.core(run.env).instance
    greedy = greedy_policy(instance.table)
    if not model.count:
        return run.finish(greedy, "exact", 0.0, 0.0, "Nothing can start.")
    order = np.argsort(np.argsort(greedy.order)[model.items])

    def enough(bounds: Bounds) -> bool:
        run.record(bounds.lower.value, bounds.upper)
        return bounds.gap <= tolerance(bounds.upper) if stop_at_tolerance else _close_enough(bounds)

    bounds, window = Bounds(model, FULL, run.halted), tuple(order.tolist())
    try:
        bounds.improve(enough, window)
    except Halt:
        lower = bounds.lower if bounds.recipe else Solution(fluid.lower_bound(model, order).value, greedy)
        return run.certify(lower.policy, lower.value, bounds.upper, tolerance(bounds.upper), run.halted())
    if bounds.exact:
        return run.finish(bounds.lower.policy, "exact", bounds.upper, bounds.upper, f"Solved exactly: {bounds.exact}.")

    lower = _sharpened(bounds.lower, instance, run)
    # Greedy is one of the policies in a window that holds every item, in its order, on the true ticks.
    proved = bounds.first_window(window) == (Window(1, model.count, window), 1)
    if not proved and not _beats(lower.policy, greedy, instance, run):
        value = max(fluid.lower_bound(model, order).value, order_lower_bound(model, order))
        lower = _sharpened(Solution(value, greedy), instance, run)
    short = bounds.upper - lower.value > tolerance(bounds.upper)
    note = "The bounds are as close as Bracket's limits on time and memory allow." if short else ""
    return run.certify(lower.policy, lower.value, bounds.upper, tolerance(bounds.upper), note)


def _value(policy: Policy, instance: Instance, run: Run) -> float | None:
    found = exact_value(Actor(policy, instance.table), instance.table, run.remaining, run.used, WORK / 3)
    return found and found[0]


def _sharpened(solution: Solution, instance: Instance, run: Run) -> Solution:
    """With the policy's exact value for its bound, where that is quick to find."""
    value = None if run.halted() else _value(solution.policy, instance, run)
    return solution if value is None else Solution(value, solution.policy)


def _beats(policy: Policy, rival: Policy, instance: Instance, run: Run) -> bool:
    """Whether a policy is at least as good as its rival: exactly, or by two standard errors on common draws."""
    ours, theirs = (_value(each, instance, run) for each in (policy, rival))
    if ours is not None and theirs is not None:
        return ours >= theirs
    state, episodes = instance.table.state(run.remaining, run.used), default_episodes(instance)
    first, second = (simulate(Actor(each, instance.table), instance, state, episodes, 1) for each in (policy, rival))
    lead = first.totals - second.totals
    return bool(lead.mean() >= 2 * lead.std() / np.sqrt(episodes))
