"""The figures that the commands print of a plan, and how far they can be trusted where they are simulated."""

from typing import Any

import numpy as np

from planners.evaluation.rollouts import Episodes
from planners.evaluation.scoring import MISS, Evaluation, default_episodes, evaluate, most_at_stake
from planners.halting import Halted, never
from planners.plan import Plan
from skp_env import Instance

_MOST_DRAWS = 1e7
"""The limit on items times episodes, which takes a second or two. It cuts only long episodes, which vary little."""


def episodes_for(instance: Instance) -> int:
    """Return how many episodes the commands simulate unless they are told."""
    return min(default_episodes(instance), int(_MOST_DRAWS / len(instance.items)))


def chance_limits(share: Any, episodes: int) -> tuple[Any, Any]:
    """Return the Clopper-Pearson 95% interval for the chance of an event. Its upper end is above 0 even if none came.

    Args:
        share: The share of the episodes in which the event was seen, or an array of such shares.
        episodes: The number of episodes.
    """
    from scipy.special import betaincinv

    seen = np.rint(np.asarray(share) * episodes)
    unseen = episodes - seen
    low = np.where(seen > 0, betaincinv(np.maximum(seen, 1), unseen + 1, MISS / 2), 0.0)
    high = np.where(unseen > 0, betaincinv(seen + 1, np.maximum(unseen, 1), 1 - MISS / 2), 1.0)
    return low, high


def evaluation_of(plan: Plan, played: Episodes) -> Evaluation:
    """Return the evaluation that some episodes on a plan's instance give."""
    return Evaluation.of(played, most_at_stake(plan.instance))


def scored(plan: Plan, halted: Halted = never) -> Evaluation:
    """Evaluate a plan's policy on its instance, with no more episodes than `episodes_for` allows."""
    allowed = episodes_for(plan.instance)
    episodes = allowed if allowed < default_episodes(plan.instance) else None
    return evaluate(plan.policy, plan.instance, plan.state, episodes, halted=halted)


def value_of(plan: Plan, evaluation: Evaluation) -> tuple[float, float]:
    """Return the policy's value and its margin of error, which is 0 only if the value is exact.

    The plan's bounds narrow a simulated interval, unless they are about more than the instance's own rows.
    """
    if evaluation.exact or plan.lower is None or plan.upper is None or plan.bounds_hold_beyond_log:
        return evaluation.mean, evaluation.margin
    low, high = np.clip([evaluation.low, evaluation.high], plan.lower, plan.upper).tolist()
    if low == high:
        # The interval lies outside the bounds. A margin of 0 would claim that the value is exact.
        return low, min(evaluation.margin, plan.upper - plan.lower)
    return (low + high) / 2, (high - low) / 2
