"""The planners OpStoK and StOP-K: their arguments, and the checks of those."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from planners.opstok.search import PolicyTreeSearch
from planners.plan import Budget, Plan
from planners.run import Run, check_delta, check_seed, settings_of
from skp_env import InputError, State
from skp_env.base.errors import positive, quoted


@dataclass(frozen=True, kw_only=True)
class _OptimisticPlanner(ABC):
    """The arguments and methods that OpStoK and StOP-K share."""

    epsilon: float | None = None
    delta: float = 0.05
    seed: int | None = 0
    psi: Callable[[float], float] | None = None

    def __post_init__(self) -> None:
        if self.epsilon is not None:
            positive(self.epsilon, "epsilon")
        check_delta(self.delta)
        check_seed(self.seed)
        if self.psi is not None and not callable(self.psi):
            raise InputError(f"psi must be a function of the capacity, not {quoted(self.psi)}")

    @abstractmethod
    def _name_and_variant(self) -> tuple[str, str]:
        """Return the planner's name in the registry, and the variant of its search."""

    def search(self, env: Any, state: State | None = None, budget: Budget | None = None) -> PolicyTreeSearch:
        """Return the search before it has run, to study it. Its `plan()` runs it. This is not a stable interface."""
        name, variant = self._name_and_variant()
        run = Run(name, settings_of(self), env, state, budget)
        return PolicyTreeSearch(run, variant, self.epsilon, self.delta, self.seed, self.psi)

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Search from `state`, or else from an empty knapsack."""
        return self.search(env, state, budget).plan()


@dataclass(frozen=True, kw_only=True)
class OpStoK(_OptimisticPlanner):
    """The paper's planner. It searches policy trees optimistically, and bounds each from draws that all of them share.

    Where the budget sets no limit, it stops at 50 million samples (2 million if each is a call to the user's
    code) or 200,000 policies. If its budget is plainly too small for a certificate, it logs a warning at the start,
    on the logger "planners.opstok", and repeats that in the plan's note.

    Args:
        epsilon: Stop when upper − lower is at most this. It is Ψ(B)/10 by default.
        delta: The total probability that a bound is wrong.
        psi: Ψ(b), a non-decreasing bound on the total reward that capacity b can realise. By default the
            fractional knapsack of the highest rewards and smallest sizes.
        variant: "tight", or "published", which follows the paper's text and may end without a certificate.

    >>> from skp_env import Instance, Item
    >>> plan = OpStoK(epsilon=1).plan(Instance(5, [Item("a", 3, 9), Item("b", 5, 5)]))
    >>> plan.status, plan.policy.next_item(5)
    ('certified', 'a')
    """

    variant: str = "tight"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.variant not in ("tight", "published"):
            raise InputError(f"variant must be 'tight' or 'published', not {quoted(self.variant)}")

    def _name_and_variant(self) -> tuple[str, str]:
        return "opstok", self.variant


@dataclass(frozen=True, kw_only=True)
class StOPK(_OptimisticPlanner):
    """OpStoK's search, with the capacity left at depth d taken to be B − dθ rather than sampled.

    It can certify only if Ψ(B − d*θ) ≤ ε/2. Its arguments are OpStoK's.
    """

    def _name_and_variant(self) -> tuple[str, str]:
        return "stop-k", "stop-k"
