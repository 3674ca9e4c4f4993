"""Estimate, then optimise."""

from dataclasses import dataclass
from typing import Any

from planners.bracket.solving.known import best_policy
from planners.plan import Budget, Plan
from planners.run import Run, check_seed, settings_of
from planners.tally import Tally
from skp_env import State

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
        policy = best_policy(tally.model(), run)
        return run.finish(
            policy, note=(run.halted() or run.hit("samples")) if tally.problem.count else "No item is legal."
        )
