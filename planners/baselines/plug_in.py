"""The plug-in planner, which estimates the model from samples and then solves the estimates as if they were true."""

from dataclasses import dataclass
from typing import Any

from planners.plan import Budget, Plan
from planners.run import Run, check_seed, settings_of
from planners.solving import THOROUGH, solve, solve_within_limit
from planners.tally import Tally
from skp_env import State

DEFAULT_SAMPLES = 100_000
"""The number of draws where the budget states none."""


@dataclass(frozen=True, kw_only=True)
class PlugIn:
    """A planner that draws all items equally often, and solves the model of the sample means as if it were true.

    It makes 100,000 draws in all, unless the budget says otherwise.

    Args:
        seed: The seed of the draws, or None for other draws each time.
    """

    seed: int | None = 0

    def __post_init__(self) -> None:
        check_seed(self.seed)

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Draw the samples, and solve the model of their means. The plan has no bounds."""
        run = Run("plug-in", settings_of(self), env, state, budget)
        run.set_defaults(Budget(samples=DEFAULT_SAMPLES))
        tally = Tally(run, *run.simulator(self.seed))
        tally.draw_equally(int(run.samples_left))
        max_overrun = run.instance.max_overrun
        if max_overrun is None:
            policy = solve(tally.model(), THOROUGH, run.halted).policy
        else:
            found = solve_within_limit(tally.table(), run.remaining, run.used, max_overrun, THOROUGH, run.halted).found
            policy = found.policy
            run.overrun_price = found.price
        if not tally.problem.count:
            return run.finish(policy, note="No item is legal.")
        return run.finish(policy, note=run.halted() or run.hit("samples"))
