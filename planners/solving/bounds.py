"""The class Bounds, which holds the best policy and the least upper bound found so far for one model.

Each of its methods is one step of the search. `solver.solve` runs the steps that an effort allows.

Policies come from the *tables* of dynamic programmes, each over a class of policies that is small enough:

- A *window* goes along an order of the items, and chooses among the next few.
- *Chains* are several queues of items, and the policy chooses among their heads.
- A *flag* is a bit in a table's state that says whether one item is used. It lets that item be played at any moment.
- *Blocks* are runs of small items that a table treats as one item.

Upper bounds come from a Lagrangian relaxation, in which an item may be played again and again:

- An item's *price* is its multiplier, which is charged at each play. A flag holds one item to a single play.
- An item's *mass* is its mean size, scaled to a small whole number. A table that remembers the total mass of the
  used items knows roughly how much of them is gone, and so gives a closer bound.
- A *worth* is a price that depends on the state. Worths give the closest bound, and take longest.

An item is *weighty* if it is both large and far better paid than most, as `weighty` defines. A *grain* is one step of
the grid on which a table counts capacity. A coarser grid's *factor* is the number of the model's grains in each of
its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from planners.exact import solver as exact_solver
from planners.exact.solution import Cost, Solution
from planners.halting import Halted, heed
from planners.problem import Model
from planners.solving import blocks, fluid, grids, weighty
from planners.solving.classes import AllPolicies, Chains, PolicyClass, Recipe, Window
from planners.solving.efforts import LARGE_TABLE
from planners.solving.moments import Moments
from planners.solving.sizing import Sizing
from planners.solving.upper import envelope, worths
from planners.solving.upper.prices import PriceBounds

Enough = Callable[["Bounds"], bool]
"""A function that says whether the bounds are close enough for the search to end."""

_Entrant = Callable[[], Iterator[list[PolicyClass]]]
"""An entrant in the race of classes. It yields ever larger classes of one sort, each in one or more variants."""

_CLOSED_GAP = 1e-9
"""A gap below this share of the upper bound is rounding error, and no further upper bound is tried."""

_MIN_GAIN_OF_A_FLAG = 0.001
"""A policy's table gets a flag only if that gains this share of the gap."""

_MIN_GAIN_OF_A_STAGE = 0.01
"""A stage of the race that closes less than this share of the gap is not followed by one with larger tables."""

_MIN_GAIN_OF_MORE_FLAGS = 0.15
"""Flags on items that are not weighty must close this share of the gap, since each doubles an upper bound's work."""

_RACE_SHARES = 0.01, 0.1, 1
"""The shares of the limit that a table may cost in each stage of the race."""

_MOST_LAG_IN_THE_RACE = 0.1
"""An entrant leaves the race once it is behind the best by this share of the gap."""

_MIN_GAP_FOR_WORTHS = 0.01
"""Below this relative gap, the noise that the search for worths leaves is more than they could gain."""

_MIN_GAP_FOR_BLOCKS = 0.005
"""Without weighty items, blocks seldom narrow a relative gap that is smaller than this."""

_MIN_ITEMS_FOR_ENVELOPE = 100
"""Where fewer items fit, their total size varies too much for an envelope of lines to beat a table."""

_MIN_GRAINS_FOR_ALL_POLICIES = 8
"""With fewer grains for each item that fits, a table of all policies loses more by rounding than it gains."""

_QUICK_GRAINS_PER_ITEM = 150
"""The quick search allows this many grains for each item that fits. More round less, and leave less room for choice."""

_QUICK_WIDEST = 8
"""The quick search tries no wider window than this, and no more chains."""

_WIDEST = 18
"""No limit affords a wider window than this, or more chains."""


@dataclass
class Bounds:
    """The best bounds so far: lower.value ≤ the value of lower.policy ≤ the optimum ≤ upper.

    A step that is halted raises `Halt` and leaves the bounds true. Steps may be taken again after `limit` is raised,
    and then try only what is new. Where a step takes an `order`, that is the order of the items in the first window.

    Attributes:
        limit: The most memory, work and entries that any one table may take.
        halted: A function that says whether the search must end now. The step under way then raises `Halt`.
        in_blocks: Whether policies that play whole blocks are allowed. Their chance of overrunning is slow to compute.
        recipe: How the table of `lower` was made, or None if it came from no such table.
        exact: The exact solver's method if that has solved the model, and otherwise empty.
    """

    model: Model
    limit: Cost
    halted: Halted
    in_blocks: bool = True
    recipe: Recipe | None = None
    exact: str = ""

    def __post_init__(self) -> None:
        self._limit_too_low_for_exact: Cost | None = None
        self._value_of_recipe: dict[Recipe, float] = {}
        self._valuable_flags: tuple[int, ...] = ()
        self._weighty_flags_of_upper: list[int] = []

    # Both bounds start as those that need no table. They are computed on demand, since an exact solution needs neither.

    @cached_property
    def lower(self) -> Solution:
        """The best policy so far, with a lower bound on its value."""
        return self._moments.solution(self.model.by_ratio())

    @cached_property
    def upper(self) -> float:
        """The least upper bound so far."""
        return self.upper_without_table

    @cached_property
    def upper_without_table(self) -> float:
        """The lesser of the linear bound and the survival bound."""
        return min(self._line.bound, fluid.survival_bound(self.model))

    @property
    def gap(self) -> float:
        """The distance between the bounds."""
        return self.upper - self.lower.value

    @cached_property
    def _moments(self) -> Moments:
        return Moments(self.model)

    @cached_property
    def _line(self) -> fluid.LinearBound:
        return fluid.best_line(self.model)

    @cached_property
    def _sizing(self) -> Sizing:
        return Sizing(self.model, aside=weighty.flag_candidates(self.model))

    @cached_property
    def _weighty(self) -> list[int]:
        return weighty.weighty_items(self.model)

    @cached_property
    def _prices(self) -> PriceBounds:
        return PriceBounds(self.model, self._line, self._sizing.items_that_fit, self.halted)

    # These are the sequences of steps.

    def improve(self, enough: Enough, order: tuple[int, ...] | None = None) -> None:
        """Improve both bounds as far as the limit allows, by the cheapest steps first, until they are close enough."""
        self.improve_policy(enough, order)
        self.use_flags_and_masses(enough)

    def improve_policy(self, enough: Enough, order: tuple[int, ...] | None = None) -> None:
        """Improve the policy, with only those upper bounds that tell how far the search for it need go."""
        if self.solve_exactly():
            return
        self._try_simple_orders(order)
        for step in (self._solve_on_a_coarse_grid, self.try_flags, self._use_envelope, self._use_prices):
            if not enough(self):
                step()
        _, window_factor = self.first_window(order)
        self._race(max(window_factor, self._sizing.finest_factor), enough)

    def improve_policy_quickly(self, enough: Enough, order: tuple[int, ...] | None = None) -> None:
        """Try one table of each class of policies, and no costly upper bound."""
        self._try_simple_orders(order)
        if self._weighty and not enough(self):
            self.try_flags()
        self.try_largest(grids.per_item(self.model, _QUICK_GRAINS_PER_ITEM), enough)

    def improve_upper(self) -> None:
        """Try the costly upper bounds. A simple policy comes first, since its value tells how much there is to gain."""
        self.try_first_window()
        self._solve_on_a_coarse_grid()
        self._use_envelope()
        self._use_prices()
        self.use_flags_and_masses(never_enough)

    # These steps give both bounds.

    def solve_exactly(self) -> bool:
        """Solve the model exactly if that is within the limit, and return whether it was."""
        if self.limit == self._limit_too_low_for_exact:
            return False
        found = exact_solver.solve(self.model, self.halted, self.limit)
        if found is None:
            self._limit_too_low_for_exact = self.limit
            return False
        self.lower, self.exact = found
        self.upper = self.lower.value
        return True

    def _solve_on_a_coarse_grid(self) -> None:
        """Solve over all policies with sizes rounded up and then down, if the grid can be fine enough to help."""
        # Each different item at least doubles the table. This check is much quicker than grouping the items.
        if len(np.unique(self.model.mean_rewards)) > np.log2(self.limit.work):
            return
        policies = AllPolicies.of(self.model)
        factor = self._sizing.factor(policies, self.limit)
        if self.model.capacity // factor < _MIN_GRAINS_FOR_ALL_POLICIES * fluid.filling(self.model):
            return
        if self._affords(policies, factor) and (policies, factor) not in self._value_of_recipe:
            self.try_recipe((policies, factor))
            self.upper = min(self.upper, policies.upper_bound(self.model, factor, self.halted))

    # These steps look for a better policy.

    def try_recipe(self, recipe: Recipe) -> float:
        """Make a table unless it was made before, keep its policy if that is the best so far, and return its value."""
        if recipe not in self._value_of_recipe:
            policies, factor = recipe
            solution = policies.solve(self.model, factor, self.halted)
            self._value_of_recipe[recipe] = solution.value
            if solution.value >= self.lower.value:
                self.lower = solution
                self.recipe = recipe
        return self._value_of_recipe[recipe]

    def has_covered_order(self, order: tuple[int, ...] | None) -> bool:
        """Return whether `lower` is at least what this order earns, as it is once an unrounded table has covered it."""
        return (Window(1, self.model.count, order), 1) in self._value_of_recipe

    def first_window(self, order: tuple[int, ...] | None = None) -> Recipe:
        """Return the recipe that plays or skips each item in turn.

        If that costs too much, the items at the end of the order are left out. If it still does, the grid is made
        coarser.
        """
        window = Window(1, self.model.count, order)
        if not self._affords(window, 1):
            window = Window(1, self._sizing.length(times=2.5, spare=50), order)
        if self._affords(window, 1):
            return window, 1
        return window, self._sizing.factor(window, self.limit)

    def try_first_window(self, order: tuple[int, ...] | None = None) -> None:
        """Try the recipe of `first_window`, unless its grid would lose far more than there is to gain."""
        heed(self.halted)
        window, factor = self.first_window(order)
        if self._sizing.rounding_cost(factor) <= max(2 * self.gap, 0):
            self.try_recipe((window, factor))

    def _try_simple_orders(self, order: tuple[int, ...] | None) -> None:
        """Try the first window, and one in the order by risk if overflows end episodes before the capacity does."""
        self.try_first_window(order)
        if self.upper_without_table < self._line.bound:
            self.try_first_window(tuple(fluid.by_risk(self.model).tolist()))

    def try_largest(self, factor: int, enough: Enough) -> None:
        """Try the widest window, and then the most chains, that the limit allows on one grid."""
        length = min(fluid.filling(self.model, 3) + 10, self.model.count)
        for make_class in (Window, Chains):
            widest_first = (make_class(width, length) for width in range(min(length, _QUICK_WIDEST), 1, -1))
            largest = next((policies for policies in widest_first if self._affords(policies, factor)), None)
            if largest and not enough(self):
                self.try_recipe((largest, factor))

    def try_flags(self) -> None:
        """Try flags beside a chain of the other items. If that needs a coarse grid, try a plain order and blocks."""
        choice = weighty.choose_flags(self._sizing, _MIN_GAIN_OF_A_FLAG * self.gap, self.limit, self.halted)
        if choice:
            self.try_recipe(choice.recipe)
            self._valuable_flags = choice.valuable
            if not choice.too_coarse:
                return
        if self._weighty:
            order = weighty.place_in_order(self._moments, self.model.by_ratio(), self._weighty, self.halted)
            self._keep_if_better(self._moments.solution(order))
        if self.in_blocks and (self._weighty or self._rounding_matters()):
            self._keep_if_better(
                blocks.best_in_blocks(self.model, self._moments, self._weighty, self.limit, self.halted)
            )

    def _rounding_matters(self) -> bool:
        """Return whether the gap is wide, and a good part of it is for want of a fine grid."""
        if self.gap <= _MIN_GAP_FOR_BLOCKS * self.upper:
            return False
        return self.recipe is None or self._sizing.rounding_cost(self.recipe[1]) > self.gap / 3

    def _keep_if_better(self, solution: Solution | None) -> None:
        if solution and solution.value > self.lower.value:
            self.lower = solution
            self.recipe = None

    def _affords(self, policies: PolicyClass, factor: int, share: float = 1) -> bool:
        return policies.cost(self.model, factor).within(self.limit, share)

    def _race(self, factor: int, enough: Enough) -> None:
        """Try small windows and small sets of chains, and then larger ones of the sorts that do best."""
        if self._sizing.rounding_cost(factor) > self.gap:
            return
        # A flag takes room from the chains, so the chains also race with flags on the weighty items alone.
        weighty_flags = tuple(item for item in self._valuable_flags if item in self._weighty)
        entrants: list[_Entrant] = [self._windows, partial(self._chains, weighty_flags)]
        if self._valuable_flags != weighty_flags:
            entrants.append(partial(self._chains, self._valuable_flags))

        for share in _RACE_SHARES:
            value_before = self.lower.value
            tables_before = len(self._value_of_recipe)
            scores = [self._run_entrant(entrant, factor, share, enough) for entrant in entrants]
            tried_more = len(self._value_of_recipe) > tables_before
            stalled = tried_more and self.lower.value - value_before < _MIN_GAIN_OF_A_STAGE * self.gap
            # A limit above the usual one means that the user asked for more effort, so the race goes on regardless.
            if stalled and share != _RACE_SHARES[0] and self.limit.work <= LARGE_TABLE.work:
                return
            least_score = max(scores) - _MOST_LAG_IN_THE_RACE * self.gap
            entrants = [entrant for entrant, score in zip(entrants, scores, strict=True) if score >= least_score]

    def _run_entrant(self, entrant: _Entrant, factor: int, share: float, enough: Enough) -> float:
        """Try an entrant's largest class within a share of the limit, and return the best value."""
        affordable = [variants for variants in entrant() if self._affords(variants[0], factor, share)]
        # The tables of the first stage are cheap, so the second largest class is tried too.
        largest = affordable[-2:] if share == _RACE_SHARES[0] else affordable[-1:]
        values = []
        for variants in largest:
            values += [self.try_recipe((policies, factor)) for policies in variants if not enough(self)]
        # An entrant that has no class this small stays in the race.
        return max(values, default=self.lower.value)

    def _windows(self) -> Iterator[list[PolicyClass]]:
        length = self._sizing.length(times=5, spare=50)
        for width in range(2, min(length, _WIDEST) + 1):
            yield [Window(width, length)]

    def _chains(self, flagged: tuple[int, ...]) -> Iterator[list[PolicyClass]]:
        """Yield ever more chains. Each number comes in both orders, since that by reward wins only with many chains."""
        length = self._sizing.length(times=5, spare=10)
        for count in range(2, min(length, _WIDEST) + 1):
            yield [Chains(count, length, by_reward, flagged) for by_reward in (False, True)]

    # These steps look for a lower upper bound.

    def _tighten(self, find_bound: Callable[[float, Cost], float]) -> float:
        """Try an upper bound, given as a function of the gap and the limit. Return the share of the gap closed."""
        heed(self.halted)
        gap = self.gap
        if gap <= _CLOSED_GAP * self.upper:
            return 0.0
        self.upper = min(self.upper, find_bound(gap, self.limit))
        return 1 - self.gap / gap

    def _use_envelope(self) -> None:
        if self._sizing.items_that_fit >= _MIN_ITEMS_FOR_ENVELOPE and self._weighty:
            self._tighten(lambda _, limit: envelope.bound(self.model, self._weighty, limit, self.halted))

    def _use_prices(self) -> None:
        self._tighten(partial(self._prices.with_flags, []))

    def use_flags_and_masses(self, enough: Enough) -> None:
        """Tighten the bound from prices: by flags, two at a time for as long as they pay, and then by masses."""
        if self.exact or enough(self):
            return
        prices = self._prices
        while not enough(self):
            candidates = prices.items_to_flag()
            flags_before = len(prices.flagged)
            weighty_candidates = [item for item in candidates if item in self._weighty]
            if weighty_candidates:
                self._tighten(partial(prices.with_flags, weighty_candidates[:2]))
            elif candidates and prices.has_time_to_spare:
                share_closed = self._tighten(partial(prices.with_flags, candidates[:2]))
                if share_closed < _MIN_GAIN_OF_MORE_FLAGS:
                    del prices.flagged[flags_before:]
            if len(prices.flagged) == flags_before:
                break
        self._weighty_flags_of_upper = [item for item in prices.flagged if item in self._weighty]
        if not enough(self):
            self._tighten(partial(prices.with_masses, self._weighty_flags_of_upper))

    def retry_prices_at_limit(self, limit: Cost, enough: Enough) -> None:
        """Try prices, flags and masses once at a higher limit, until their proofs have taken a third of its work."""
        most_work = self._prices.work_on_proofs + limit.work / 3
        usual_limit = self.limit
        self.limit = limit
        try:
            self._use_prices()
            self.use_flags_and_masses(lambda bounds: enough(bounds) or self._prices.work_on_proofs > most_work)
        finally:
            self.limit = usual_limit

    def try_worths(self, enough: Enough) -> bool:
        """Try the upper bound from worths. Return False if it was not tried, as useless here or as too costly."""
        # Worths have no flags, so they cannot compete where weighty items need those.
        if self._weighty_flags_of_upper or self.gap <= _MIN_GAP_FOR_WORTHS * self.upper:
            return False
        tried = False
        for bound in worths.bounds(self.model, self._line, self.gap, self.limit, self.halted):
            tried = True
            hopeless = bound > self.upper + self.gap / 10
            self.upper = min(self.upper, bound)
            if enough(self) or hopeless:
                break
        return tried


def never_enough(bounds: Bounds) -> bool:
    """The `Enough` function of a search that takes all its steps."""
    return False
