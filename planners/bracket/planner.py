"""The planners Bracket and Auto, which return a policy with bounds on its value and on the optimum."""

import math
from dataclasses import dataclass
from typing import Any

from planners.plan import Budget, Plan
from planners.run import Run, check_delta, check_seed, settings_of
from planners.solving import plan_known
from skp_env import InputError, State
from skp_env.base.errors import positive

DEFAULT_GAP = 0.01
"""Bounds count as certified within this share of the upper one, unless the user states a tolerance."""


@dataclass(frozen=True, kw_only=True)
class _Tolerant:
    """The settings of a planner that stops once its bounds are close enough."""

    epsilon: float | None = None
    gap: float | None = None

    def __post_init__(self) -> None:
        if self.epsilon is not None:
            positive(self.epsilon, "epsilon")
        if self.gap is not None and positive(self.gap, "gap") >= 1:
            raise InputError(f"gap is a share of the upper bound, below 1, not {self.gap:g}: 2% is 0.02")

    @property
    def _stated(self) -> bool:
        return self.epsilon is not None or self.gap is not None

    def tolerance(self, upper: float) -> float:
        """Return the widest that the bounds may be and still count as certified, given the upper one."""
        if not self._stated:
            return DEFAULT_GAP * upper
        absolute = math.inf if self.epsilon is None else self.epsilon
        relative = math.inf if self.gap is None else self.gap * upper
        return min(absolute, relative)


@dataclass(frozen=True, kw_only=True)
class Bracket(_Tolerant):
    """A planner whose bounds hold with probability 1 − delta. It needs few samples, and handles thousands of items.

    Args:
        epsilon: Stop when upper − lower is at most this.
        gap: Stop when (upper − lower) / upper is at most this. 0.01 if neither is given; with both, both must hold.
        delta: The total probability that a bound is wrong.
        seed: The seed of the draws, or None for other draws each time.
        known_model: Read the true probabilities and draw nothing. The bounds are then certain, and without
            `epsilon` or `gap` they are made as close as a few seconds allow. A stated tolerance, or a budget of
            seconds, lets it go on to larger tables.
    """

    delta: float = 0.05
    seed: int | None = 0
    known_model: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_delta(self.delta)
        check_seed(self.seed)

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Plan for an env, an Instance or a Simulator, until the tolerance is met or the budget is spent."""
        run = Run("bracket", settings_of(self), env, state, budget)
        if self.known_model:
            return plan_known(run, self.tolerance, self._stated)
        # The sampling search is slow to import, and `auto` has no use for it.
        from planners.bracket.search import plan_from_draws

        return plan_from_draws(run, self.delta, self.seed, self.tolerance)


@dataclass(frozen=True, kw_only=True)
class Auto(_Tolerant):
    """The default planner. It reads the true model, and solves it exactly if that is quick, or else bounds it.

    Its policy is never worse than the greedy rule, unless the search is cut short.

    Args:
        epsilon, gap: The tolerance, as for `Bracket`.
    """

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Plan for an env or an Instance. A tighter tolerance, or a budget of seconds, buys larger tables."""
        return plan_known(Run("auto", settings_of(self), env, state, budget), self.tolerance, self._stated)
