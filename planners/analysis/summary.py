"""What a person wants to know of a plan."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planners.analysis.order import good_order, order_value
from planners.analysis.validation import cross_validate, unrounded_upper
from planners.baselines.greedy import greedy_policy
from planners.evaluation import Evaluation, default_episodes, evaluate
from planners.evaluation.actor import Actor
from planners.evaluation.forward import exact_value
from planners.evaluation.rollouts import simulate
from planners.plan import Plan
from planners.run import Run


@dataclass(frozen=True)
class Summary:
    """Of a plan whose items are not functions.

    Attributes:
        value: The policy's expected reward. If it is not `exact`, it is known to within `margin`.
        spread: The 5th and 95th percentile of one episode's reward.
        gain: Over greedy, on common draws where it is an estimate.
    """

    first_item: str | None
    value: float
    exact: bool
    margin: float
    spread: tuple[float, float]
    overflow: float
    greedy: float
    gain: float
    cross_validated: float | None
    unrounded_upper: float | None


def value_of(plan: Plan, evaluation: Evaluation) -> tuple[float, float]:
    """The policy's value and its margin of error. The plan's bounds narrow an estimate's interval."""
    if evaluation.exact or plan.lower is None or plan.upper is None:
        return evaluation.mean, evaluation.high - evaluation.mean
    low, high = np.clip([evaluation.low, evaluation.high], plan.lower, plan.upper).tolist()
    return (low + high) / 2, (high - low) / 2 or min(evaluation.high - evaluation.mean, plan.upper - plan.lower)


def summarise(plan: Plan) -> Summary:
    instance, state, count = plan.instance, plan.state, default_episodes(plan.instance)
    table = instance.table
    actor, greedy = Actor(plan.policy, table), Actor(greedy_policy(table), table)
    played = simulate(actor, instance, state, count, 0)
    known, greedy_known = (exact_value(each, table, *table.locate(state)) for each in (actor, greedy))
    ours = Evaluation.known(*known) if known else Evaluation.of(played)
    if known and greedy_known:
        gain = known[0] - greedy_known[0]
    else:
        gain = float(played.totals.mean() - simulate(greedy, instance, state, count, 0).totals.mean())
    low, high = np.quantile(played.totals, [0.05, 0.95]).tolist()
    value, margin = value_of(plan, ours)
    return Summary(
        first_item=plan.policy.next_item(state.remaining, state.used),
        value=value,
        exact=ours.exact,
        margin=margin,
        spread=(low, high),
        overflow=ours.overflow,
        greedy=greedy_known[0] if greedy_known else value - gain,
        gain=gain,
        cross_validated=cross_validate(instance, state),
        unrounded_upper=unrounded_upper(instance, state),
    )


class FixedOrder(NamedTuple):
    """Every item not yet used, first to last; what that earns; what the plan's policy earns; and the difference."""

    order: list[str]
    value: float
    adaptive: float
    loss: float


def fixed_order(plan: Plan) -> FixedOrder:
    """A good order for a runner that starts each item in turn. Items that can never start come last."""
    instance, state, table = plan.instance, plan.state, plan.instance.table
    run = Run("a fixed order", {}, instance, state, None)
    model = run.model()
    order = good_order(model) if model.count else np.zeros(0, int)
    items = model.items[order]
    value = order_value(model, order)
    adaptive = value_of(plan, evaluate(plan.policy, instance, state))[0]
    never = np.flatnonzero(~run.used & ~table.legal(run.remaining, run.used))
    loss = adaptive - value if abs(adaptive - value) > 1e-9 * adaptive else 0.0
    return FixedOrder([table.names[item] for item in np.append(items, never)], value, adaptive, loss)
