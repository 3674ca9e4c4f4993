"""Bracket under `max_overrun`: small tables find the price of an overrun, and large ones the bounds near it."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from planners.evaluation import limit
from planners.evaluation.limit import Limited, Priced
from planners.evaluation.risk import without_fallback
from planners.exact.solution import Cost
from planners.halting import Halt
from planners.plan import Plan
from planners.problem import Model, greedy_policy
from planners.run import ROUNDING, Run
from planners.solving.bounds import FULL, QUICK, Bounds
from planners.solving.known.effort import Effort, close_enough
from skp_env.base.arrays import Array
from skp_env.problem.table import Table

_EACH_PRICE = Cost(FULL.bytes, FULL.work / 6, FULL.grains / 3)
"""The search solves at a dozen prices or so."""

_RICHER_STEPS = 6
"""Prices at which all classes of policy race, from the one that the first search found."""


class _Search:
    def __init__(self, run: Run, used: Array, most: float) -> None:
        self._run, self._used, self._most, self._table = run, used, most, run.true_table()
        self._within = partial(limit.within_limit, self._table, run.remaining, used, most, halted=run.halted)
        self.exact = self.on_true_ticks = True
        self.found = self._within(self._solve, optimises=True, gap=0, steps=2 * limit.STEPS)
        self._keep(self.found)

    def _solve(self, table: Table, race: bool = False) -> Priced:
        """A policy whose chance of overrunning can be computed: it stops where its table sees nothing to gain."""
        model = Model.at_state(table, self._run.remaining, self._used)
        if not model.count:
            return Priced(model.in_order(), 0.0, 0.0)
        bounds = Bounds(model, QUICK if race else _EACH_PRICE, self._run.halted, in_blocks=False)
        with suppress(Halt):
            if race:
                bounds.improve_policy(close_enough)
            elif not bounds.solve_exactly():
                self.on_true_ticks &= bounds.first_window()[1] == 1
                bounds.try_first_window()
        self.exact &= bool(bounds.exact)
        value, policy = bounds.lower
        margin = 0 if bounds.exact else ROUNDING * bounds.upper
        return Priced(policy if bounds.exact else without_fallback(policy), value - margin, bounds.upper + margin)

    def _keep(self, other: Limited) -> None:
        better = max(self.found, other, key=lambda each: each.lower)
        self.found = better._replace(upper=min(self.found.upper, other.upper), dual_price=self.found.dual_price)
        self._run.record(self.found.lower, self.found.upper)

    def try_greedy(self) -> None:
        self._keep(self._within(lambda each: Priced(greedy_policy(each))))

    def race(self) -> None:
        start = self.found.dual_price
        self._keep(self._within(partial(self._solve, race=True), optimises=True, start=start, steps=_RICHER_STEPS))

    def tighten(self, effort: Effort) -> None:
        price = self.found.dual_price
        model = Model.at_state(limit.priced(self._table, price), self._run.remaining, self._used)
        if model.count:
            bounds = Bounds(model, FULL, self._run.halted)
            replace(effort, reports=False).spend(bounds)
            self._keep(self.found._replace(upper=(bounds.upper + price * self._most) * (1 + ROUNDING)))


def plan(run: Run, used: Array, most: float, effort: Effort) -> Plan:
    """The best policy found that overruns with a chance of at most `most`, without the `used` items."""
    search = _Search(run, used, most)

    def unsettled() -> bool:
        met = search.found.upper - search.found.lower <= effort.tolerance(search.found.upper)
        return not (search.exact or run.halted() or (effort.stated and met))

    if not search.exact and not run.halted():
        search.try_greedy()
    if unsettled() and search.on_true_ticks:
        search.race()
    if unsettled():
        search.tighten(effort)
    return limit.finish(run, search.found, effort.tolerance(search.found.upper), effort.halted())
