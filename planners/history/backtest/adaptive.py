"""The backtest's method for adaptive plans, in which a policy chooses each item after seeing the last size."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from planners.evaluation import Evaluation, default_episodes, evaluate
from planners.evaluation.actor import Actor
from planners.evaluation.estimates import value_of
from planners.evaluation.forward import WORK, exact_value
from planners.evaluation.rollouts import Draw, run_episodes
from planners.evaluation.tracing import on_plan
from planners.history.backtest import rivals
from planners.history.backtest.quick import Quick
from planners.history.backtest.runs import LoggedRun, PlayedPlan
from planners.plan import Budget, Plan, Planner
from planners.policies import NONE, LookupPolicy
from skp_env.base.arrays import Array

_PROMISE_WORK = WORK / 20
"""A promise is computed exactly if that takes at most this much work, and is simulated otherwise."""

_PROMISE_EPISODES = 4000
"""The most episodes for a simulated promise. Few will do, since the errors average out over the runs."""


@dataclass(frozen=True)
class AdaptiveMethod:
    """The `Method` that follows a planner's policy through each run, and compares it with the rules of `rivals`.

    Attributes:
        budget: The budget of each plan.
        seed: The seed of the promises that are simulated.
    """

    planner: Planner
    budget: Budget | None
    seed: int

    @property
    def cautions(self) -> dict[str, Array]:
        """Each rule is tuned among `rivals.QUANTILES`."""
        return dict.fromkeys(rivals.NAMES, rivals.QUANTILES)

    @property
    def description(self) -> str:
        """The name of the planner in a sentence, unless it is the default one."""
        if isinstance(self.planner, Quick):
            return ""
        return f"The planner is {type(self.planner).__name__}."

    def play_rules(self, run: LoggedRun) -> dict[str, Array]:
        """Play each rule at each quantile, as `rivals.play` does."""
        return {name: rivals.play(run, order) for name, order in rivals.orders(run.instance.table).items()}

    def play_plan(self, run: LoggedRun) -> PlayedPlan:
        """Plan from the earlier runs, and follow the policy through the run's real sizes and rewards."""
        plan = self.planner.plan(run.instance, None, self.budget)
        follower = _PlanFollower(plan)
        remaining, used = run.instance.table.locate(None)
        started: list[int] = []
        run_episodes(follower, remaining, used, 1, _real_draws(run, started))

        events = set()
        if isinstance(self.planner, Quick) and plan.note:
            events.add("inexact")
        if follower.plan is not plan:
            events.add("replanned")
        promised_value, promised_overrun = _promise(plan, self.seed + run.position)
        return PlayedPlan(run.played(np.array(started, int)), promised_value, promised_overrun, frozenset(events))

    def notes(self, plans: Sequence[PlayedPlan]) -> Iterator[str]:
        """Say how many plans were not exact, and how many had to be made again."""
        inexact = sum("inexact" in plan.events for plan in plans)
        if inexact:
            yield (
                f"To save time, {inexact:,} of {len(plans):,} runs were planned with less effort than skp plan takes: "
                "smaller tables, on a coarser grid chosen from earlier runs. --planner auto takes the full effort."
            )
        replanned = sum("replanned" in plan.events for plan in plans)
        if replanned:
            yield (
                f"In {replanned:,} of {len(plans):,} runs a new size led off the plan, which was then made again, "
                "as skp next does."
            )


def _real_draws(run: LoggedRun, started: list[int]) -> Draw:
    """Return the draws of one episode, which add each case to `started`.

    An item's k-th play takes its k-th row, whichever copy the policy names. Under a forecast each case is its own item.
    """
    owners = run.rows if run.log.forecasts else run.log.items[run.rows]
    unplayed = defaultdict[int, deque[int]](deque)
    for case, owner in enumerate(owners.tolist()):
        unplayed[owner].append(case)

    def draw(items: Array, episodes: Array) -> tuple[Array, Array]:
        # The draw of an episode that has stopped is not used.
        case = 0
        if items[0] != NONE:
            case = unplayed[owners[items[0]]].popleft()
            started.append(case)
        return run.ticks[[case]], run.log.rewards[run.rows[[case]]]

    return draw


class _PlanFollower(Actor):
    """An actor that follows a plan through one episode.

    Some exact plans list only the states that the logged sizes lead to. If a new size leads elsewhere, this plans
    again, as `skp next` does, and `plan` is then the new plan.
    """

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan.policy, plan.instance.table)
        self.plan = plan

    def act(self, remaining: Array, used: Array, live: Array | None = None) -> Array:
        plan = self.plan
        ticks_left = int(remaining[0])
        lists_its_states = isinstance(plan.policy, LookupPolicy) and not plan.samples
        if lists_its_states and not on_plan(plan, ticks_left, used[0]):
            self.plan = Quick().plan(plan.priced_instance, self.ranges.state(ticks_left, used[0]))
            self.policy = self.plan.policy
        return super().act(remaining, used, live)


def _promise(plan: Plan, seed: int) -> tuple[float, float]:
    """Return a plan's value and its chance of overrunning, by the rows that it was made from."""
    instance = plan.instance
    table = instance.table
    actor = Actor(plan.policy, table)
    exact = exact_value(actor, table, *table.locate(None), _PROMISE_WORK)
    if exact:
        evaluation = Evaluation.known(*exact)
    else:
        episodes = min(default_episodes(instance), _PROMISE_EPISODES)
        evaluation = evaluate(plan.policy, instance, episodes=episodes, seed=seed)

    value, _ = value_of(plan, evaluation)
    overrun = evaluation.overflow
    # A planner that read the rows' own chances, on their own ticks, has proved that it keeps to the limit.
    if plan.overrun_price is not None and not plan.samples and actor.native:
        overrun = min(overrun, instance.max_overrun or 0)
    return value, overrun
