"""Estimate, then optimise."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from planners.evaluation.limit import limited_policy
from planners.evaluation.risk import without_fallback
from planners.halting import Halt
from planners.plan import Budget, Plan
from planners.policies import Policy
from planners.problem import Model
from planners.run import Run, check_seed, settings_of
from planners.solving.bounds import QUICK, Bounds
from planners.solving.known import best_policy
from planners.tally import Tally
from skp_env import State
from skp_env.problem.table import Table

DEFAULT_SAMPLES = 100_000


@dataclass(frozen=True, kw_only=True)
class PlugIn:
    """Draws all items equally often, 100,000 times in all by default, and solves the sample means as if true."""

    seed: int | None = 0

    def __post_init__(self) -> None:
        check_seed(self.seed)

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Draw, and solve the means."""
        run = Run("plug-in", settings_of(self), env, state, budget)
        run.set_defaults(Budget(samples=DEFAULT_SAMPLES))
        tally = Tally(run, *run.simulator(self.seed))
        tally.draw_equally(int(run.samples_left))
        if run.instance.max_overrun is None:
            policy = best_policy(tally.model(), run)
        else:
            policy = limited_policy(run, tally.table(), partial(_assessable, run), optimises=True)
        return run.finish(
            policy, note=(run.halted() or run.hit("samples")) if tally.problem.count else "No item is legal."
        )


def _assessable(run: Run, means: Table) -> Policy:
    """The best policy that is quick to find at each of many prices, and whose chance of overrunning can be computed."""
    model = Model.at_state(means, run.remaining, run.used)
    if not model.count:
        return model.in_order()
    bounds = Bounds(model, QUICK, run.halted)
    with suppress(Halt):
        if not bounds.solve_exactly():
            bounds.try_recipe(bounds.first_window())
    return bounds.lower.policy if bounds.exact else without_fallback(bounds.lower.policy)
