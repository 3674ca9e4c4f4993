"""`solve_within_limit`, which finds a good policy whose chance of overrunning keeps to max_overrun.

The chance constraint is replaced by a Lagrangian multiplier, a further price on each overrun. Small tables find that
price, and large ones tighten the bounds near it. docs/theory/stakes.md has the proofs.

A tick is the unit in which all of an instance's sizes are whole numbers. An item's ratio is its mean reward over its
mean size.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from planners.evaluation import limit
from planners.evaluation.limit import Limited, Priced
from planners.evaluation.risk import without_fallback
from planners.exact import solver as exact_solver
from planners.halting import Halt, Halted, never
from planners.policies import Policy
from planners.problem import Model, greedy_policy
from planners.run import ROUNDING
from planners.solving import grids
from planners.solving.bounds import Bounds, never_enough
from planners.solving.efforts import QUICK, SMALL_TABLE, Effort
from planners.solving.moments import Moments
from planners.solving.solver import NO_GOAL, Goal, solve
from skp_env.base.arrays import Array
from skp_env.problem.table import Table

_PRICES_IN_THE_RACE = 6
"""All classes of policy race at this many prices, from the one that the first search found. Each costs a whole race."""

_FEW_ITEMS = 64
"""With fewer items, the quick effort tries the richer classes at each price. With more, their risk is slow to find."""

_PROHIBITIVE_PRICE = 1e120
"""The price that is recorded for a policy that takes no risk at all. It outweighs any reward."""

_GRAINS_PER_ITEM = 25
"""`quick_resolution` leaves this many grains for each item that fits. More would round less, and take longer."""


@dataclass(frozen=True)
class SolvedWithinLimit:
    """A policy that keeps to the limit, and bounds on the best value of any policy that does.

    Attributes:
        found: The policy, the price that led to it, its chance of overrunning, and the bounds.
        exact: Whether the model was solved exactly at every price. Even then, the bounds need not meet.
    """

    found: Limited
    exact: bool


def solve_within_limit(
    table: Table,
    remaining: int,
    used: Array,
    max_overrun: float,
    effort: Effort,
    halted: Halted = never,
    *,
    goal: Goal = NO_GOAL,
) -> SolvedWithinLimit:
    """Find the best policy that the effort allows, among those that overrun with a chance of at most `max_overrun`.

    It takes a table and not a model, since each price makes another model of it.

    Args:
        table: The items and their stakes, taken as true.
        remaining: The ticks that are left.
        used: [items] Flags for the items that were used before.
        max_overrun: The limit on the chance that an episode ends in an overrun.
        effort, halted, goal: As in `solve`.
    """
    search = _PriceSearch(table, remaining, used, max_overrun, effort, halted, goal)
    if effort.policies == "race":
        if not search.exact and not halted():
            search.try_greedy()
        if search.is_unsettled() and search.on_true_ticks:
            search.race()
    if not search.exact or halted():
        search.try_without_risk()
    if effort.proves and search.is_unsettled():
        search.tighten_upper()
    return SolvedWithinLimit(search.found, search.exact)


def quick_resolution(model: Model) -> int | None:
    """Return the ticks to which sizes should be rounded up before a quick solve within a limit, or None to leave them.

    The chance that a rich policy overruns is quick to compute only on a coarse grid.
    """
    if model.count >= _FEW_ITEMS or exact_solver.solve(model, never, QUICK.limit_at_a_price):
        return None
    return model.step * grids.per_item(model, _GRAINS_PER_ITEM)


class _PriceSearch:
    """The search for the price of an overrun. Making the object runs its first stage, with the simplest tables.

    Attributes:
        found: The best policy within the limit so far, and the bounds.
        exact: Whether the model was solved exactly at every price so far.
        on_true_ticks: Whether no table needed a coarser grid. Only then is a rich policy's risk quick to compute.
    """

    def __init__(
        self, table: Table, remaining: int, used: Array, max_overrun: float, effort: Effort, halted: Halted, goal: Goal
    ) -> None:
        self._table = table
        self._start = remaining, used
        self._max_overrun = max_overrun
        self._effort = effort
        self._halted = halted
        self._goal = goal
        self._search_prices = partial(limit.within_limit, table, remaining, used, max_overrun, halted=halted)
        self.exact = True
        self.on_true_ticks = True
        if effort.policies == "largest":
            self.found = self._search_prices(partial(self._solve, self._try_largest), optimises=True)
        else:
            solve_simply = partial(self._solve, self._try_first_window)
            self.found = self._search_prices(solve_simply, optimises=True, gap=0, steps=2 * limit.STEPS)
        goal.report(self.found.lower, self.found.upper)

    def is_unsettled(self) -> bool:
        """Return whether more work could narrow the bounds, and is wanted."""
        met = self.found.upper - self.found.lower <= self._goal.tolerance(self.found.upper)
        return not (self.exact or self._halted() or (self._goal.stated and met))

    def try_without_risk(self) -> None:
        """Try the order by ratio, with each item started only if its largest size fits. That never overruns.

        It takes no table, so even a search that was halted before it met a policy within the limit has one to return.
        """
        model = Model.at_state(self._table, *self._start)
        largest = model.sizes[model.offsets[1:] - 1]
        model = replace(model, needs=np.maximum(model.needs, largest)).select(np.flatnonzero(largest <= model.capacity))
        if not model.count:
            return
        order = model.by_ratio()
        # A policy's default cutoffs are its items' largest sizes.
        policy = Policy(model.ranges, model.items[order])
        lower = Moments(model).earned(order)
        self._keep(self.found._replace(policy=policy, price=_PROHIBITIVE_PRICE, risk=0.0, lower=lower))

    def try_greedy(self) -> None:
        """Try the greedy rule, at the least price at which it keeps to the limit."""
        self._keep(self._search_prices(lambda priced: Priced(greedy_policy(priced))))

    def race(self) -> None:
        """Try all classes of policy, at a few prices near the best one so far."""
        solve_richly = partial(self._solve, self._race_classes)
        start = self.found.dual_price
        self._keep(self._search_prices(solve_richly, optimises=True, start=start, steps=_PRICES_IN_THE_RACE))

    def tighten_upper(self) -> None:
        """Spend the whole effort at one price. The optimum there, plus the price times the limit, is an upper bound."""
        price = self.found.dual_price
        model = Model.at_state(limit.priced(self._table, price), *self._start)
        if model.count:
            # The bounds at a price are not those of the user's problem, so they are not reported.
            solved = solve(model, self._effort, self._halted, goal=replace(self._goal, report=NO_GOAL.report))
            self._keep(self.found._replace(upper=(solved.upper + price * self._max_overrun) * (1 + ROUNDING)))

    def _keep(self, other: Limited) -> None:
        """Keep the better policy and the lower upper bound."""
        better = max(self.found, other, key=lambda each: each.lower)
        self.found = better._replace(upper=min(self.found.upper, other.upper), dual_price=self.found.dual_price)
        self._goal.report(self.found.lower, self.found.upper)

    def _solve(self, improve: Callable[[Bounds], None], priced: Table) -> Priced:
        """Solve at one price. The policy stops where its table sees no gain, so that its risk can be computed."""
        model = Model.at_state(priced, *self._start)
        if not model.count:
            return Priced(model.in_order(), 0.0, 0.0)
        bounds = Bounds(model, self._effort.limit_at_a_price, self._halted, in_blocks=False)
        with suppress(Halt):
            improve(bounds)
        value, policy = bounds.lower
        if bounds.exact:
            return Priced(policy, value, bounds.upper)
        self.exact = False
        margin = ROUNDING * bounds.upper
        return Priced(without_fallback(policy), value - margin, bounds.upper + margin)

    def _try_first_window(self, bounds: Bounds) -> None:
        if not bounds.solve_exactly():
            _, factor = bounds.first_window()
            if factor > 1:
                self.on_true_ticks = False
            bounds.try_first_window()

    def _try_largest(self, bounds: Bounds) -> None:
        if bounds.solve_exactly():
            return
        bounds.try_recipe(bounds.first_window())
        if bounds.model.count < _FEW_ITEMS:
            bounds.try_largest(1, never_enough)

    def _race_classes(self, bounds: Bounds) -> None:
        bounds.limit = min(SMALL_TABLE, self._effort.limit)
        bounds.improve_policy(lambda now: now.gap <= self._effort.gap * now.upper)
