"""One run of a log: a plan from the runs before it, played against what happened."""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planners.evaluation import Evaluation, default_episodes, evaluate
from planners.evaluation.actor import Actor
from planners.evaluation.forward import WORK, exact_value
from planners.evaluation.rollouts import Draw, run_episodes
from planners.evaluation.tracing import on_plan
from planners.history.backtest import rivals
from planners.history.backtest.quick import Quick
from planners.history.summary import value_of
from planners.plan import Budget, Plan, Planner
from planners.policies import NONE, LookupPolicy
from skp_env import InputError, Instance
from skp_env.base.arrays import Array
from skp_env.base.errors import NothingFits, quoted
from skp_env.formats.log.history import Log

_PROMISE_WORK, _PROMISE_EPISODES = WORK / 20, 4000
"""A promise is exact within this work, and else simulated. Its error then averages out over the runs."""


class Record(NamedTuple):
    """`rules` is as `rivals.played` gives it. The rest is of the plan, and stays 0 in the warm-up."""

    rules: Array
    value: float = 0.0
    overrun: bool = False
    promised: float = 0.0
    risk: float = 0.0
    hurried: bool = False
    replanned: bool = False
    nothing_fits: bool = False


@dataclass(frozen=True)
class Replay:
    """Called with a run's position. `runs` holds the rows of each run's list, and plans are made from `warm_up` on."""

    log: Log
    runs: dict[int, Array]
    warm_up: int
    planner: Planner
    budget: Budget | None
    seed: int

    def __call__(self, run: int) -> Record:
        try:
            return self._record(run)
        except NothingFits:
            return Record(np.zeros((2, len(rivals.NAMES), len(rivals.QUANTILES))), nothing_fits=True)
        except InputError as error:
            raise InputError(f"run {quoted(self.log.run_names[run])}: {error}") from None

    def _record(self, run: int) -> Record:
        log, rows = self.log, self.runs[run]
        owners = log.items[rows]
        instance = _instance(log, owners, run)
        sizes, rewards = _in_ticks(log.sizes[rows], instance), log.rewards[rows]
        rules = rivals.played(instance.table, sizes, rewards)
        if run < self.warm_up:
            return Record(rules)

        plan = self.planner.plan(instance, None, self.budget)
        follower = _Follower(plan)
        episode = run_episodes(follower, *instance.table.locate(None), 1, _in_turn(owners, sizes, rewards))
        hurried = isinstance(self.planner, Quick) and bool(plan.note)
        promise = _promise(plan, self.seed + run)
        return Record(rules, episode.totals[0], episode.overflows[0], *promise, hurried, follower.plan is not plan)


def _instance(log: Log, owners: Array, run: int) -> Instance:
    """An item for each of a run's rows, in their order, as the runs before it know them."""
    side_by_side = log.listed(Counter(np.sort(owners).tolist()), before=run)
    places = np.argsort(np.argsort(owners, kind="stable"))
    return Instance(items=[side_by_side[place] for place in places.tolist()], **log.settings)


def _in_ticks(sizes: Array, instance: Instance) -> Array:
    """Real sizes, with the setup and without the instance's resolution.

    One that lies between two ticks is rounded down, by less than 1e-9 of the capacity, so that three thirds fit in 1.
    """
    ticks = (sizes + (instance.setup or 0.0)) * instance.table.per_unit
    return np.floor(ticks * (1 + 1e-14))


def _in_turn(owners: Array, sizes: Array, rewards: Array) -> Draw:
    """The draws of one episode, in which an item's k-th play takes its k-th row, whichever copy the policy names."""
    waiting = defaultdict[int, deque[int]](deque)
    for row, owner in enumerate(owners.tolist()):
        waiting[owner].append(row)

    def draw(items: Array, episodes: Array) -> tuple[Array, Array]:
        rows = [0 if items[0] == NONE else waiting[owners[items[0]]].popleft()]
        return sizes[rows], rewards[rows]

    return draw


class _Follower(Actor):
    """Follows a plan. Where an exact one lists only the states that logged sizes lead to, a new size makes it plan
    again, as `skp next` does."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan.policy, plan.instance.table)
        self.plan = plan

    def act(self, remaining: Array, used: Array, live: Array | None = None) -> Array:
        plan, state = self.plan, (int(remaining[0]), used[0])
        if isinstance(plan.policy, LookupPolicy) and not plan.samples and not on_plan(plan, *state):
            self.plan = Quick().plan(plan.priced_instance, self.ranges.state(*state))
            self.policy = self.plan.policy
        return super().act(remaining, used, live)


def _promise(plan: Plan, seed: int) -> tuple[float, float]:
    """The value and the chance of overrunning, by the rows that the plan was made from."""
    instance, table = plan.instance, plan.instance.table
    actor = Actor(plan.policy, table)
    if exact := exact_value(actor, table, *table.locate(None), _PROMISE_WORK):
        found = Evaluation.known(*exact)
    else:
        found = evaluate(plan.policy, instance, episodes=min(default_episodes(instance), _PROMISE_EPISODES), seed=seed)
    # A planner that read the rows' own chances, on their own ticks, has proved that it keeps to the limit.
    proved = plan.overrun_price is not None and not plan.samples and actor.native
    return value_of(plan, found)[0], min(found.overflow, instance.max_overrun or 0) if proved else found.overflow
