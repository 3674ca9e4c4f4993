"""`solve`, which finds a good policy and its bounds for one model.

A *table* here is that of a dynamic programme over a restricted class of policies, or over a relaxed problem. The first
sort gives a policy and a lower bound, and the second an upper bound. A table's columns are the steps of a grid over the
capacity. Larger tables give closer bounds, and `Bounds` holds the steps that make them.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from planners.exact.solution import Cost
from planners.halting import Halt, Halted, never
from planners.policies import Policy
from planners.problem import Model
from planners.solving.bounds import Bounds
from planners.solving.classes import Recipe
from planners.solving.efforts import LARGEST_TABLE, Effort

Tolerance = Callable[[float], float]
"""A function from the upper bound to the widest that the bounds may be and still count as certified."""

_GROWTH = 4
"""Each round's tables may cost this many times those of the round before."""

_LEAST_GROWTH = 1.5
"""A round is not begun unless there is time for tables this many times as costly as the last ones."""

_ROUNDS_FOR_A_TOLERANCE = 3
"""The most rounds for a stated tolerance with no budget of seconds. They take up to a minute or two."""

_ROUNDS_FOR_A_BUDGET = 6
"""The most rounds with a budget of seconds. By then the tables have reached the limit on memory."""

_MIN_SHARE_CLOSED = 0.05
"""Once the tolerance is met, a round that closes less than this share of the gap is the last."""


@dataclass(frozen=True)
class Goal:
    """What the user asked of a search, beyond its effort. A stated tolerance or a deadline buys larger tables.

    Attributes:
        tolerance: The width of the bounds that the user will accept.
        stated: Whether the user chose the tolerance. The search then ends there, and not at the effort's gap. A
            default tolerance only tells the search whether its costliest steps are needed.
        deadline: The time by which the search must end, on the clock of `time.perf_counter`.
        report: It is called with the lower and the upper bound as the search goes on.
    """

    tolerance: Tolerance = lambda upper: 0.0
    stated: bool = False
    deadline: float = math.inf
    report: Callable[[float, float], None] = lambda lower, upper: None


NO_GOAL = Goal()
"""The search does what its effort says, and no more."""


class Ending(Enum):
    """Why a search ended."""

    DONE = auto()
    HALTED = auto()
    NO_TIME_FOR_A_ROUND = auto()
    NO_MORE_ROUNDS = auto()


@dataclass(frozen=True)
class Solved:
    """A policy and its bounds: on the model, lower ≤ the policy's value ≤ the optimum ≤ upper.

    Attributes:
        upper: It always holds, but it is close only if the effort `proves`.
        exact: The exact solver's method if the model was solved exactly, and otherwise empty.
        at_least_baseline: Whether the policy is proved to earn at least what `solve`'s `baseline_order` does.
        recipe: The class of policies that the policy is the best of, and the grid on which it was found. They will suit
            a similar model too. It is None if the policy came from no such table.
        gain_of_tables: How far tables brought the upper bound below the one that needs none. It is 0 if `exact`.
    """

    policy: Policy
    lower: float
    upper: float
    exact: str = ""
    ending: Ending = Ending.DONE
    at_least_baseline: bool = False
    recipe: Recipe | None = None
    gain_of_tables: float = 0.0


def solve(
    model: Model,
    effort: Effort,
    halted: Halted = never,
    *,
    goal: Goal = NO_GOAL,
    baseline_order: tuple[int, ...] | None = None,
) -> Solved:
    """Find the best policy that the effort allows. A search that is halted returns the best so far.

    Args:
        model: What is left to decide. It may have no items.
        effort: One of the named efforts, such as `QUICK`.
        halted: It is asked now and then whether the search must end.
        goal: A tolerance, a deadline and a listener for progress, if the user gave any.
        baseline_order: An order of the model's items that the policy should do no worse than. The first table plays or
            skips the items in this order. By default they go by falling ratio of mean reward to mean size.

    >>> import skp_env
    >>> from planners.solving import QUICK
    >>> table = skp_env.Instance(3, [skp_env.Item("a", [1, 2], 4), skp_env.Item("b", 2, 1)]).table
    >>> solved = solve(Model.at_state(table, *table.locate(None)), QUICK)
    >>> solved.policy.next_item(3), solved.lower, solved.upper
    ('a', 4.5, 4.5)
    """
    if not model.count:
        return Solved(model.in_order(), 0.0, 0.0, exact="nothing is worth starting")
    bounds = Bounds(model, effort.limit, halted)
    ending = Ending.DONE
    try:
        if not bounds.solve_exactly():
            ending = _TableSearch(bounds, effort, goal, baseline_order).run()
    except Halt:
        ending = Ending.HALTED
    return Solved(
        policy=bounds.lower.policy,
        lower=bounds.lower.value,
        upper=bounds.upper,
        exact=bounds.exact,
        ending=ending,
        at_least_baseline=bounds.has_covered_order(baseline_order),
        recipe=bounds.recipe,
        gain_of_tables=0.0 if bounds.exact else bounds.upper_without_table - bounds.upper,
    )


@dataclass(frozen=True)
class _TableSearch:
    """The search on a model that is too large to solve exactly. It improves `bounds` in place."""

    bounds: Bounds
    effort: Effort
    goal: Goal
    baseline_order: tuple[int, ...] | None

    def run(self) -> Ending:
        """Take the steps that the effort allows, and return why the search ended."""
        # "largest" makes one table for each class of policies, the largest that the limit allows.
        if self.effort.policies == "largest":
            self.bounds.improve_policy_quickly(self._enough, self.baseline_order)
        elif self.effort.policies == "first":
            # This effort is for callers that want only the upper bound, so it makes just the first, simplest policy.
            self.bounds.improve_upper()
        elif not self.effort.proves:
            self.bounds.improve_policy(self._enough, self.baseline_order)
        elif not self.effort.escalates:
            self.bounds.improve(self._enough, self.baseline_order)
        else:
            return self._run_rounds()
        return Ending.DONE

    def _tolerance_met(self) -> bool:
        # The margin leaves room for `Run.certify`, which widens the bounds against rounding errors.
        return self.bounds.gap <= self.goal.tolerance(self.bounds.upper) * (1 - 1e-6)

    def _enough(self, bounds: Bounds) -> bool:
        """Report the bounds, and say whether the search may end."""
        self.goal.report(bounds.lower.value, bounds.upper)
        if self.goal.stated:
            return self._tolerance_met()
        return bounds.gap <= self.effort.gap * bounds.upper

    def _run_rounds(self) -> Ending:
        """Improve both bounds in rounds, each with larger tables than the last."""
        bounds = self.bounds
        rounds = 1
        if math.isfinite(self.goal.deadline):
            rounds = _ROUNDS_FOR_A_BUDGET
        elif self.goal.stated:
            rounds = _ROUNDS_FOR_A_TOLERANCE

        self._enough(bounds)
        for number in range(rounds):
            began = time.perf_counter()
            gap_before = bounds.gap
            self._run_round(is_first=number == 0)
            stalled = bounds.gap > (1 - _MIN_SHARE_CLOSED) * gap_before
            if self._enough(bounds) or (stalled and self._tolerance_met()):
                return Ending.DONE
            now = time.perf_counter()
            growth = min((self.goal.deadline - now) / (now - began), _GROWTH)
            if growth < _LEAST_GROWTH:
                return Ending.NO_TIME_FOR_A_ROUND
            bounds.limit = _grown(bounds.limit, growth)
        return Ending.NO_MORE_ROUNDS

    def _run_round(self, is_first: bool) -> None:
        """Improve both bounds as far as the present limit allows."""
        bounds = self.bounds
        bounds.improve(self._enough, self.baseline_order)
        # A default tolerance spares only the first round its costliest steps. A later round runs because the user gave
        # time or a tolerance of their own, and so asked for those steps.
        if self._enough(bounds) or (is_first and self._tolerance_met()):
            return
        # Where the gap stays wide, the upper bound is the loose side, so it gets some more seconds. They go to the
        # relaxation whose prices depend on the state, or, where that cannot be tried, to the one with fixed prices.
        tried_worths = bounds.try_worths(self._enough)
        if not tried_worths and is_first:
            bounds.retry_prices_at_limit(_grown(bounds.limit, _GROWTH), self._enough)


def _grown(limit: Cost, times: float) -> Cost:
    """Return a limit with this many times the memory, the work and the entries, up to those of the largest table."""
    return Cost(*(min(times * now, most) for now, most in zip(limit, LARGEST_TABLE, strict=True)))
