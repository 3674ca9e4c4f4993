"""A lower bound with its policy, and an upper bound, on one model whose probabilities are taken as true."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from planners.exact import solver
from planners.exact.solution import Cost, Solution
from planners.halting import Halted, heed
from planners.problem import Model
from planners.solving import blocks, fluid, grids, weighty
from planners.solving.classes import Chains, Everything, PolicyClass, Window
from planners.solving.efforts import LARGE_TABLE, SMALL_TABLE
from planners.solving.moments import Moments
from planners.solving.sizing import Recipe as Recipe
from planners.solving.sizing import Sizing
from planners.solving.upper import envelope, worths
from planners.solving.upper.prices import Pricing

QUICK = SMALL_TABLE
FULL = LARGE_TABLE
"""For each step of the search."""

_WORTH_GOING_ON = 0.01
"""A step that closes less than this share of the gap is not followed by a larger one of its kind."""

_WORTH_MORE_FLAGS = 0.15
"""The same for flags on items that are not weighty, each of which doubles the work of the upper bound."""

_WIDE = 0.01
"""Below this gap, the noise that the search for worths leaves is more than they could gain."""

_WORTH_BLOCKS = 0.005
"""Without weighty items, blocks seldom narrow a smaller gap."""

_MANY = 100
"""Where fewer items fit, their sizes vary too much for an envelope of lines to beat a table."""

_MOST_CHAINS = 18
"""And the widest window. No limit affords more."""

Enough = Callable[["Bounds"], bool]


@dataclass
class Bounds:
    """The best so far. Its methods improve it, and one that is halted leaves it valid.

    They may be called again after `limit` is raised, and then try only what is new.
    """

    model: Model
    limit: Cost
    halted: Halted
    in_blocks: bool = True
    """Whether a table may leave whole blocks of items to its policy's order."""
    recipe: Recipe | None = None
    """What gave `lower`, if that was a table."""
    exact: str = ""
    """The exact solver's path, if that was within the limit."""

    def __post_init__(self) -> None:
        self._too_small_for_exact: Cost | None = None
        self._tried: dict[Recipe, float] = {}
        self._flagged: tuple[int, ...] = ()
        self._needs_flags: list[int] = []

    @cached_property
    def moments(self) -> Moments:
        return Moments(self.model)

    @cached_property
    def line(self) -> fluid.Line:
        return fluid.best_line(self.model)

    @cached_property
    def lower(self) -> Solution:
        return self.moments.solution(self.model.by_ratio())

    @cached_property
    def upper(self) -> float:
        return min(self.line.bound, fluid.survival_bound(self.model))

    @cached_property
    def _overflows_rule(self) -> bool:
        return fluid.survival_bound(self.model) < self.line.bound

    @property
    def gap(self) -> float:
        return self.upper - self.lower.value

    @cached_property
    def _sizing(self) -> Sizing:
        return Sizing(self.model, weighty.suspects(self.model))

    @cached_property
    def _heavy(self) -> list[int]:
        return weighty.surely(self.model)

    @cached_property
    def _pricing(self) -> Pricing:
        return Pricing(self.model, self.line, self._sizing.fit, self.halted)

    def improve(self, enough: Enough, order: tuple[int, ...] | None = None) -> None:
        """Try all that the limit allows, cheapest first, until `enough`. `order` is that of the first window."""
        self.improve_policy(enough, order)
        self.use_counters(enough)

    def improve_policy(self, enough: Enough, order: tuple[int, ...] | None = None) -> None:
        """As `improve`, with only the upper bounds that tell how far the search for a policy need go."""
        if self.solve_exactly():
            return
        self.try_first_window(order)
        if self._overflows_rule:
            self.try_first_window(tuple(fluid.by_risk(self.model).tolist()))
        for step in self.coarse_exact, self.flag_weighty, self.use_envelope, self.use_prices:
            if not enough(self):
                step()
        self._race(max(self.first_window(order)[1], self._sizing.accurate), enough)

    def improve_policy_quickly(self, enough: Enough, order: tuple[int, ...] | None = None) -> None:
        """Try one table of each class of policies, and no costly upper bound."""
        self.try_first_window(order)
        if self._overflows_rule:
            self.try_first_window(tuple(fluid.by_risk(self.model).tolist()))
        if self._heavy and not enough(self):
            self.flag_weighty()
        self.try_largest(grids.per_item(self.model, 150), enough)

    def try_largest(self, factor: int, enough: Enough) -> None:
        """Try the widest window and the most chains that the limit allows on one grid."""
        length = min(fluid.filling(self.model, 3) + 10, self.model.count)
        for kind in Window, Chains:
            members = (kind(width, length) for width in range(min(length, 8), 1, -1))
            largest = next((each for each in members if each.cost(self.model, factor).within(self.limit)), None)
            if largest and not enough(self):
                self.try_recipe((largest, factor))

    def beats_order(self, order: tuple[int, ...] | None) -> bool:
        """Whether a table has held the policy that plays all items in this order, on the true ticks."""
        return self.has_tried((Window(1, self.model.count, order), 1))

    def improve_upper(self) -> None:
        """The costly upper bounds. The prices need a fair lower bound, to know how much there is to gain."""
        self.try_first_window()
        self.coarse_exact()
        self.use_envelope()
        self.use_prices()
        self.use_counters(lambda _: False)

    def solve_exactly(self) -> bool:
        if self.limit == self._too_small_for_exact:
            return False
        if found := solver.solve(self.model, self.halted, self.limit):
            self.lower, self.exact = found
            self.upper = self.lower.value
        else:
            self._too_small_for_exact = self.limit
        return bool(found)

    def try_recipe(self, recipe: Recipe) -> float:
        if recipe not in self._tried:
            solution = recipe[0].solve(self.model, recipe[1], self.halted)
            self._tried[recipe] = solution.value
            if solution.value >= self.lower.value:
                self.lower, self.recipe = solution, recipe
        return self._tried[recipe]

    def has_tried(self, recipe: Recipe) -> bool:
        return recipe in self._tried

    def try_first_window(self, order: tuple[int, ...] | None = None) -> None:
        """Unless it would have to be too coarse to do any good."""
        heed(self.halted)
        recipe = self.first_window(order)
        if self._sizing.rounding_cost(recipe[1]) <= max(2 * self.gap, 0):
            self.try_recipe(recipe)

    def _tighten(self, bound: Callable[[float, Cost], float]) -> float:
        """Lower the upper bound by one that takes the gap and the limit. Returns the share of the gap closed."""
        heed(self.halted)
        gap = self.gap
        if gap <= 1e-9 * self.upper:
            return 0.0
        self.upper = min(self.upper, bound(gap, self.limit))
        return 1 - self.gap / gap

    def use_envelope(self) -> None:
        if self._sizing.fit >= _MANY and self._heavy:
            self._tighten(lambda _, limit: envelope.bound(self.model, self._heavy, limit, self.halted))

    def use_prices(self) -> None:
        self._tighten(lambda gap, limit: self._pricing.plain(gap, limit))

    def use_counters(self, enough: Enough) -> None:
        """Flags for the weighty items that are reused, and for others while that is cheap and pays; then masses."""
        if self.exact or enough(self):
            return
        pricing, heavy = self._pricing, self._heavy
        while not enough(self):
            reused, before = pricing.most_reused(), len(pricing.flagged)
            needed = [item for item in reused if item in heavy][:2]
            more = needed or reused[: 2 * pricing.has_time_to_spare]
            closed = self._tighten(partial(pricing.with_flags, more)) if more else 0.0
            if not needed and closed < _WORTH_MORE_FLAGS:
                del pricing.flagged[before:]
                break
            if len(pricing.flagged) == before:
                break
        self._needs_flags = [item for item in pricing.flagged if item in heavy]
        if not enough(self):
            self._tighten(partial(pricing.with_masses, self._needs_flags))

    def press_upper(self, limit: Cost, enough: Enough) -> None:
        """Prices and counters once at a higher limit, until their proofs have taken a third of its work."""
        usual, self.limit, most = self.limit, limit, self._pricing.proving + limit.work / 3
        try:
            self.use_prices()
            self.use_counters(lambda bounds: enough(bounds) or self._pricing.proving > most)
        finally:
            self.limit = usual

    def use_worths(self, enough: Enough) -> bool:
        """The costliest upper bound, which has no flags. Returns whether it applies and was affordable."""
        tried = False
        if not self._needs_flags and self.gap > _WIDE * self.upper:
            for bound in worths.bounds(self.model, self.line, self.gap, self.limit, self.halted):
                tried, hopeless = True, bound > self.upper + self.gap / 10
                self.upper = min(self.upper, bound)
                if enough(self) or hopeless:
                    break
        return tried

    def coarse_exact(self) -> None:
        """Both bounds from the whole table on coarser ticks, if those can be fine enough to mean something."""
        if len(np.unique(self.model.mean_rewards)) > np.log2(self.limit.work):
            return
        everything = Everything.of(self.model)
        factor = self._sizing.factor(everything, self.limit)
        fine = self.model.capacity // factor >= 8 * fluid.filling(self.model)
        if fine and self._affords(everything, factor) and not self.has_tried((everything, factor)):
            self.try_recipe((everything, factor))
            self.upper = min(self.upper, everything.solve(self.model, factor, self.halted, up=False).value)

    def first_window(self, order: tuple[int, ...] | None = None) -> Recipe:
        """Play or skip each item in turn: on all items and ticks if that is affordable, else first on fewer items."""
        window = Window(1, self.model.count, order)
        if not self._affords(window, 1):
            window = Window(1, self._sizing.length(2.5, 50), order)
        return window, 1 if self._affords(window, 1) else self._sizing.factor(window, self.limit)

    def flag_weighty(self) -> None:
        """Hold the weighty items beside a chain of the rest, or where no fine table is affordable, beside blocks."""
        choice = weighty.choose(self._sizing, _WORTH_GOING_ON * self.gap / 10, self.limit, self.halted)
        if choice:
            self.try_recipe(choice.recipe)
            self._flagged = choice.notable
        if choice and not choice.coarse:
            return
        if heavy := self._heavy:
            self._offer(self.moments.solution(weighty.placed(self.moments, self.model.by_ratio(), heavy, self.halted)))
        rounded = self.recipe is None or self._sizing.rounding_cost(self.recipe[1]) > self.gap / 3
        if self.in_blocks and (heavy or (rounded and self.gap > _WORTH_BLOCKS * self.upper)):
            self._offer(blocks.best(self.model, self.moments, heavy, self.limit, self.halted))

    def _offer(self, solution: Solution | None) -> None:
        if solution and solution.value > self.lower.value:
            self.lower, self.recipe = solution, None

    def _affords(self, kind: PolicyClass, factor: int, share: float = 1) -> bool:
        return self._sizing.affords(kind, factor, self.limit, share)

    def _race(self, factor: int, enough: Enough) -> None:
        """Try small members of each kind of class, and then larger ones of the kind that does best."""
        if self._sizing.rounding_cost(factor) > self.gap:
            return
        # A flag takes room from the chains, so they also race with only those that are sure to be needed.
        needed = tuple(item for item in self._flagged if item in self._heavy)
        kinds: list[Callable[[], Iterator[list[PolicyClass]]]] = [self._windows]
        kinds += [partial(self._chains, flags) for flags in dict.fromkeys([needed, self._flagged])]
        for share in 0.01, 0.1, 1:
            before, count, scores = self.lower.value, len(self._tried), []
            for kind in kinds:
                affordable = [members for members in kind() if self._affords(members[0], factor, share)]
                largest = [member for members in affordable[-2 if share < 0.1 else -1 :] for member in members]
                # A kind with no member this small is still in the race.
                values = [self.try_recipe((member, factor)) for member in largest if not enough(self)]
                scores.append(max(values, default=self.lower.value))
            gained = self.lower.value - before >= _WORTH_GOING_ON * self.gap
            if share > 0.01 and len(self._tried) > count and not gained and self.limit.work <= FULL.work:
                return
            kinds = [kind for kind, score in zip(kinds, scores, strict=True) if score >= max(scores) - 0.1 * self.gap]

    def _windows(self) -> Iterator[list[PolicyClass]]:
        length = self._sizing.length(5, 50)
        return ([Window(width, length)] for width in range(2, min(length, _MOST_CHAINS) + 1))

    def _chains(self, flagged: tuple[int, ...]) -> Iterator[list[PolicyClass]]:
        """In both orders, since that by reward comes into its own only with many chains."""
        length = self._sizing.length(5, 10)
        for count in range(2, min(length, _MOST_CHAINS) + 1):
            yield [Chains(count, length, by_reward, flagged) for by_reward in (False, True)]
