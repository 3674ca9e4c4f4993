"""The planner that plays at random, which shows what an agent earns with no skill."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from planners.plan import Budget, Plan
from planners.policies import RandomPolicy
from planners.run import Run, check_seed, settings_of
from skp_env import State
from skp_env.simulation import cloning


@dataclass(frozen=True, kw_only=True)
class Random:
    """A planner whose policy plays a legal action at random. The seed fixes the choice in each state.

    It knows no chances, so with `max_overrun` it starts only items that are sure to fit.
    """

    seed: int | None = 0

    def __post_init__(self) -> None:
        check_seed(self.seed)

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Return a policy whose choices follow from the seed. It takes no samples."""
        run = Run("random", settings_of(self), env, state, budget)
        cloning.probe(run.env)
        ranges = run.instance.table.ranges()
        count = len(ranges.names)
        seed = None if self.seed is None else int(self.seed)
        keys = np.random.SeedSequence(seed).generate_state(count + 2, np.uint64)
        largest_sizes = None
        if run.instance.max_overrun is not None:
            largest_sizes = ranges.ticks[ranges.starts + ranges.counts - 1]
        return run.finish(RandomPolicy(ranges, np.arange(count), keys, cutoffs=largest_sizes))
