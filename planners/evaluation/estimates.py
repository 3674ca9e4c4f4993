"""What a plan is worth, and how far that can be trusted where it is simulated."""

from typing import Any

import numpy as np

from planners.evaluation import Evaluation, default_episodes, evaluate
from planners.evaluation.rollouts import Episodes
from planners.halting import Halted
from planners.plan import Plan
from skp_env import Instance

_MISS = 0.05

_MOST_DRAWS = 1e7
"""Items times episodes: a second or two. So long an episode varies little, and only its end is told less well."""


def episodes_for(instance: Instance) -> int:
    """How many episodes the commands simulate, unless told."""
    return min(default_episodes(instance), int(_MOST_DRAWS / len(instance.items)))


def chance_limits(share: Any, episodes: int) -> tuple[Any, Any]:
    """Clopper and Pearson's 95% interval for a chance seen in this share of the episodes. None seen is not 0."""
    from scipy.special import betaincinv

    seen = np.rint(np.asarray(share) * episodes)
    unseen = episodes - seen
    low = np.where(seen > 0, betaincinv(np.maximum(seen, 1), unseen + 1, _MISS / 2), 0.0)
    return low, np.where(unseen > 0, betaincinv(seen + 1, np.maximum(unseen, 1), 1 - _MISS / 2), 1.0)


def evaluation_of(plan: Plan, played: Episodes) -> Evaluation:
    table = plan.instance.table
    return Evaluation.of(played, max(float(table.reward_high.max()), table.stakes.cost))


def scored(plan: Plan, halted: Halted = bool) -> Evaluation:
    """As `evaluate`, on no more episodes than `episodes_for` allows."""
    episodes = episodes_for(plan.instance)
    fewer = episodes if episodes < default_episodes(plan.instance) else None
    return evaluate(plan.policy, plan.instance, plan.state, fewer, halted=halted)


def value_of(plan: Plan, evaluation: Evaluation) -> tuple[float, float]:
    """The policy's value and its margin of error, which is 0 only if it is exact.

    The plan's bounds narrow an estimate's interval, unless they are about more than the instance's own rows.
    """
    margin = evaluation.high - evaluation.mean
    if evaluation.exact or plan.lower is None or plan.upper is None or plan.planner == "certify":
        return evaluation.mean, margin
    low, high = np.clip([evaluation.low, evaluation.high], plan.lower, plan.upper).tolist()
    return (low + high) / 2, (high - low) / 2 or min(margin, plan.upper - plan.lower)
