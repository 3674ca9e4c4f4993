"""What a person wants to know of a plan."""

from dataclasses import dataclass

import numpy as np

from planners.baselines.greedy import Greedy
from planners.evaluation import Evaluation
from planners.evaluation.actor import Actor
from planners.evaluation.estimates import episodes_for, evaluation_of, value_of
from planners.evaluation.forward import exact_value
from planners.evaluation.rollouts import simulate_all
from planners.halting import Halted
from planners.history.validation import Validated, can_validate, cross_validate, unrounded_upper
from planners.plan import Plan
from planners.run import Watcher, watch


@dataclass(frozen=True)
class Summary:
    """Of a plan whose items are not functions. Rewards are net of what overruns cost.

    Attributes:
        value: The policy's expected reward, to within `margin`.
        evaluation: Has the chance of overrunning and the overtime, and says whether they are simulated.
        spread: The 5th and 95th percentile of one episode's reward.
        gain: Over greedy, to within `gain_margin`: on common draws where it is an estimate.
        skipped: What there was no time for.
    """

    first_item: str | None
    value: float
    margin: float
    evaluation: Evaluation
    spread: tuple[float, float]
    greedy: float
    gain: float
    gain_margin: float
    validated: Validated | None
    unrounded_upper: float | None
    skipped: tuple[str, ...]


def summarise(plan: Plan, halted: Halted = bool) -> Summary:
    """Once `halted`, it makes do with the episodes and folds that it has."""
    instance, state, table = plan.instance, plan.state, plan.instance.scoring_table
    # Unwatched, since a greedy that was interrupted on its way to max_overrun would be an unfair rival.
    with watch(Watcher()):
        actors = [Actor(policy, table) for policy in (plan.policy, Greedy().plan(instance, state).policy)]
    known = exact_value(actors[0], table, *table.locate(state), halted=halted)
    greedy_known = exact_value(actors[1], table, *table.locate(state), halted=halted) if known else None
    needed = actors[:1] if greedy_known else actors
    played, *rival = simulate_all(needed, instance, state, episodes_for(instance), 0, halted)
    ours = Evaluation.known(*known) if known else evaluation_of(plan, played)
    value, margin = value_of(plan, ours)
    if greedy_known:
        gain, gain_margin = value - greedy_known.value, 0.0
    else:
        lead = evaluation_of(plan, played._replace(totals=played.totals - rival[0].totals))
        gain, gain_margin = lead.mean, lead.high - lead.mean
    low, high = np.quantile(played.totals, [0.05, 0.95]).tolist()

    # A certificate from a log is about the rows' source and its true sizes, which leaves these nothing to add.
    wanted = plan.planner != "certify"
    validated = cross_validate(plan, value, halted=halted) if wanted else None
    upper = unrounded_upper(plan, halted) if wanted else None
    missing = {
        "cross-validation": validated is None and can_validate(plan),
        "the bound without rounding": upper is None and instance.grid_step is not None,
    }
    return Summary(
        first_item=plan.policy.next_item(state.remaining, state.used),
        value=value,
        margin=margin,
        evaluation=ours,
        spread=(low, high),
        greedy=greedy_known.value if greedy_known else value - gain,
        gain=gain,
        gain_margin=gain_margin,
        validated=validated,
        unrounded_upper=upper,
        skipped=tuple(what for what, absent in missing.items() if absent and wanted),
    )
