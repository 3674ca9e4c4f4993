"""The greedy rule that looks at the capacity now left, on the true model or on draws."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from planners.baselines.plug_in import DEFAULT_SAMPLES
from planners.evaluation.limit import limited_policy
from planners.plan import Budget, Plan
from planners.policies.ratio import RatioPolicy
from planners.problem import Model
from planners.run import Run, check_seed, settings_of
from planners.tally import Tally
from skp_env import State
from skp_env.base.arrays import Array
from skp_env.problem.table import Table


def _rule(remaining: int, used: Array, table: Table) -> RatioPolicy:
    """Return the rule on the chances of `table`, for the states that can follow this one."""
    model = Model.at_state(table, remaining, used)
    sizes = table.spans(np.arange(len(used)))
    order = model.in_order().order
    return RatioPolicy(
        table.ranges(), order, table.probabilities[sizes], table.gains[sizes], table.stakes.cost, cutoffs=model.cutoffs
    )


@dataclass(frozen=True, kw_only=True)
class AdaptiveGreedy:
    """A planner whose policy plays the legal item with the highest E[reward · 1{size ≤ b}] / E[min(size, b)].

    Here b is the capacity now left. Where overruns cost something, the reward is net of that cost, and the policy stops
    once no item's is positive.
    """

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Return the rule on the true model. It is the same from every state."""
        run = Run("adaptive-greedy", {}, env, state, budget)
        table = run.true_table()
        return run.finish(limited_policy(run, table, partial(_rule, *table.locate(None))))


@dataclass(frozen=True, kw_only=True)
class SampleGreedy:
    """`AdaptiveGreedy` on the means of equal draws of each item, 100,000 in all by default."""

    seed: int | None = 0

    def __post_init__(self) -> None:
        check_seed(self.seed)

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Draw, and make the rule from the means."""
        run = Run("sample-greedy", settings_of(self), env, state, budget)
        run.set_defaults(Budget(samples=DEFAULT_SAMPLES))
        tally = Tally(run, *run.simulator(self.seed))
        tally.draw_equally(int(run.samples_left))
        note = "No item is legal."
        if tally.problem.count:
            note = run.halted() or run.hit("samples")
        return run.finish(limited_policy(run, tally.table(), partial(_rule, run.remaining, run.used)), note=note)
