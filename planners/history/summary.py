"""The figures that `skp plan` reports of a plan, found within a limit of time."""

from dataclasses import dataclass

import numpy as np

from planners.evaluation import Evaluation
from planners.evaluation.actor import Actor
from planners.evaluation.estimates import episodes_for, evaluation_of, value_of
from planners.evaluation.forward import exact_value
from planners.evaluation.limit import Priced, within_limit
from planners.evaluation.rollouts import Episodes, simulate_all
from planners.halting import Halted, never
from planners.history.validation import Validated, can_validate, cross_validate, unrounded_upper
from planners.plan import Plan
from planners.policies import Policy
from planners.problem import greedy_policy
from skp_env.problem.table import Table

_SEED = 0
"""The plan and greedy are simulated with this one seed, so that they meet the same draws."""


@dataclass(frozen=True)
class Summary:
    """What a person wants to know of a plan whose items are not functions. Rewards are net of what overruns cost.

    Attributes:
        first_item: The item to start with, or None if the plan stops at once.
        value: The policy's expected reward.
        margin: The margin of error of `value`. It is 0 if that is exact.
        evaluation: Holds the chance of overrunning and the overtime, and says whether they are simulated.
        spread: The 5th and the 95th percentile of one episode's reward.
        greedy: The expected reward of the greedy rule, or None if there was no time to find it.
        gain: How much more than greedy the plan earns, or None likewise.
        gain_margin: The margin of error of `gain`.
        validated: What the plan earns on rows that it has not seen, if the instance comes from a log.
        unrounded_upper: An upper bound on the optimum with no size rounded, if any size is.
        skipped: Phrases for the figures that there was no time for.
    """

    first_item: str | None
    value: float
    margin: float
    evaluation: Evaluation
    spread: tuple[float, float]
    greedy: float | None
    gain: float | None
    gain_margin: float
    validated: Validated | None
    unrounded_upper: float | None
    skipped: tuple[str, ...]


def summarise(plan: Plan, halted: Halted = never) -> Summary:
    """Score a plan, the most important figures first. Once `halted` answers true, the figures found so far must do."""
    instance = plan.instance
    table = instance.scoring_table
    actor = Actor(plan.policy, table)
    known = exact_value(actor, table, *table.locate(plan.state), halted=halted)
    [played] = simulate_all([actor], instance, plan.state, episodes_for(instance), _SEED, halted)
    evaluation = Evaluation.known(*known) if known else evaluation_of(plan, played)
    value, margin = value_of(plan, evaluation)
    low, high = np.quantile(played.totals, [0.05, 0.95]).tolist()
    skipped = []

    greedy = gain = None
    gain_margin = 0.0
    if rival := _greedy_rule(plan, halted):
        rival_actor = Actor(rival, table)
        if known and (rival_known := exact_value(rival_actor, table, *table.locate(plan.state), halted=halted)):
            greedy = rival_known.value
            gain = value - greedy
        else:
            lead = _simulated_lead(plan, played, rival_actor, halted)
            greedy = value - lead.mean
            gain = lead.mean
            gain_margin = lead.margin
    else:
        skipped.append("the comparison with greedy")

    # The bounds of `certify` are about the rows' source and its true sizes, which leaves these two nothing to add.
    validated = None
    upper = None
    if not plan.bounds_hold_beyond_log:
        validated = cross_validate(plan, value, halted=halted)
        if validated is None and can_validate(plan):
            skipped.append("cross-validation")
        upper = unrounded_upper(plan, halted)
        if upper is None and instance.grid_step is not None:
            skipped.append("the bound without rounding")

    return Summary(
        first_item=plan.policy.next_item(plan.state.remaining, plan.state.used),
        value=value,
        margin=margin,
        evaluation=evaluation,
        spread=(low, high),
        greedy=greedy,
        gain=gain,
        gain_margin=gain_margin,
        validated=validated,
        unrounded_upper=upper,
        skipped=tuple(skipped),
    )


def _greedy_rule(plan: Plan, halted: Halted) -> Policy | None:
    """Return the policy of `planners.Greedy`, or None if there is no time to make it keep to `max_overrun`."""
    table = plan.instance.table
    limit = plan.instance.max_overrun
    if limit is None:
        return greedy_policy(table)
    if halted():
        return None

    def solve(priced_table: Table) -> Priced:
        return Priced(greedy_policy(priced_table))

    found = within_limit(table, *table.locate(plan.state), limit, solve, halted)
    # A search for the price that was cut short leaves greedy too timid, which would flatter the plan.
    return None if halted() else found.policy


def _simulated_lead(plan: Plan, played: Episodes, rival: Actor, halted: Halted) -> Evaluation:
    """Play the rival on the draws of the plan's episodes `played`, and evaluate the difference of their rewards."""
    # The draws depend on the number of episodes that is asked for, so this asks for as many as the plan did.
    [theirs] = simulate_all([rival], plan.instance, plan.state, episodes_for(plan.instance), _SEED, halted)
    common = min(len(played.totals), len(theirs.totals))
    differences = played.totals[:common] - theirs.totals[:common]
    return evaluation_of(plan, Episodes(differences, played.overflows[:common], played.overtimes[:common]))
