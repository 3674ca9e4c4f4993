"""A lower bound with its policy, and an upper bound, on one model whose probabilities are taken as true."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from planners.bracket.solving import fluid, grids, weighty, worths
from planners.bracket.solving.classes import Chains, Everything, PolicyClass, Window
from planners.bracket.solving.moments import Moments
from planners.bracket.solving.prices import Pricing
from planners.exact import solver
from planners.exact.solution import Cost, Halted, Solution, heed
from planners.problem import Model
from skp_env.base.arrays import Array

QUICK = Cost(bytes=2e8, work=3e8, grains=3e6)
FULL = Cost(bytes=6e8, work=6e9, grains=3e7)
"""For each step of the search."""

_GRAINS_PER_ITEM = 600
"""Rounding each item that fits to such a grid costs under 0.1% of the capacity."""

_WORTH_GOING_ON = 0.01
"""A step that closes less than this share of the gap is not followed by a larger one of its kind."""

_WORTH_MORE_FLAGS = 0.15
"""The same for flags on items that are not weighty, each of which doubles the work of the upper bound."""

_WORTH_KEEPING = 0.05
"""Of what all flags add to the lower bound, the share for which one is kept in the larger classes."""

_WIDE = 0.01
"""Below this gap, the noise that the search for worths leaves is more than they could gain."""

_MOST_CHAINS = 18
"""And the widest window. No limit affords more."""

Recipe = tuple[PolicyClass, int]
"""A class of policies, and the factor by which its ticks are coarsened."""

Enough = Callable[["Bounds"], bool]


@dataclass
class Bounds:
    """The best so far. Its methods improve it, and one that is halted leaves it valid.

    They may be called again after `limit` is raised, and then try only what is new.
    """

    model: Model
    limit: Cost
    halted: Halted
    lower: Solution = field(init=False)
    upper: float = field(init=False)
    recipe: Recipe | None = None
    """What gave `lower`, if that was a table."""
    exact: str = ""
    """The exact solver's path, if that was within the limit."""

    def __post_init__(self) -> None:
        self.moments, self.line = Moments(self.model), fluid.best_line(self.model)
        self.lower = self.moments.solution(self.model.by_ratio())
        self.upper = min(self.line.bound, fluid.survival_bound(self.model))
        self._overflows_rule = self.upper < self.line.bound
        self._tried: dict[Recipe, float] = {}
        self._flagged: tuple[int, ...] = ()
        self._needs_flags: list[int] = []

    @property
    def gap(self) -> float:
        return self.upper - self.lower.value

    @cached_property
    def _suspects(self) -> Array:
        return weighty.suspects(self.model)

    def _filling(self, times: float) -> int:
        """As `fluid.filling`, where a weighty item need not be among those played."""
        copies = np.ones(self.model.count)
        copies[self._suspects] = 0
        return fluid.filling(self.model, times, copies)

    @cached_property
    def _fit(self) -> int:
        return self._filling(1)

    @cached_property
    def _pricing(self) -> Pricing:
        return Pricing(self.model, self.line, self._fit, self.halted)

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
        for step in self.coarse_exact, self.flag_weighty, self.use_prices:
            if not enough(self):
                step()
        self._race(max(self.first_window(order)[1], self._accurate_factor), enough)

    def improve_upper(self) -> None:
        """The costly upper bounds. The prices need a fair lower bound, to know how much there is to gain."""
        self.try_first_window()
        self.coarse_exact()
        self.use_prices()
        self.use_counters(lambda _: False)

    def solve_exactly(self) -> bool:
        if found := solver.solve(self.model, self.halted, self.limit):
            self.lower, self.exact = found
            self.upper = self.lower.value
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
        if self._rounding_cost(recipe[1]) <= max(2 * self.gap, 0):
            self.try_recipe(recipe)

    def _rounding_cost(self, factor: int) -> float:
        """About what a policy's table loses by rounding sizes up."""
        return fluid.marginal_rate(self.model) * self._fit * grids.rounding(self.model, factor, up=True)

    def _tighten(self, bound: Callable[[float, Cost], float]) -> float:
        """Lower the upper bound by one that takes the gap and the limit. Returns the share of the gap closed."""
        heed(self.halted)
        gap = self.gap
        if gap <= 1e-9 * self.upper:
            return 0.0
        self.upper = min(self.upper, bound(gap, self.limit))
        return 1 - self.gap / gap

    def use_prices(self) -> None:
        self._tighten(lambda gap, limit: self._pricing.plain(gap, limit))

    def use_counters(self, enough: Enough) -> None:
        """Flags for the weighty items that are reused, and for others while that is cheap and pays; then masses."""
        if self.exact or enough(self):
            return
        pricing, heavy = self._pricing, weighty.surely(self.model)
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
        factor = max(self._least_factor(everything), self._accurate_factor)
        fine = self.model.capacity // factor >= 8 * fluid.filling(self.model)
        if fine and self._affords(everything, factor) and not self.has_tried((everything, factor)):
            self.try_recipe((everything, factor))
            self.upper = min(self.upper, everything.solve(self.model, factor, self.halted, up=False).value)

    def first_window(self, order: tuple[int, ...] | None = None) -> Recipe:
        """Play or skip each item in turn: on all items and ticks if that is affordable, else first on fewer items."""
        window = Window(1, self.model.count, order)
        if not self._affords(window, 1):
            window = Window(1, min(self._filling(2.5) + 50, self.model.count), order)
        return window, 1 if self._affords(window, 1) else self._best_factor(window)

    def flag_weighty(self) -> None:
        """Hold the weighty items beside a chain of the rest: as many as add more than a coarser grid would cost."""
        if not len(self._suspects):
            return
        model, least = self.model, _WORTH_GOING_ON * self.gap / 10
        length = min(self._filling(1.3) + self._filling(2.5) // 8 + 100, model.count)
        gains = weighty.ranked(model, self._suspects, length, least, self.limit.work / 3, self.halted)
        best, flagged, heavy = 0.0, (), weighty.surely(model)
        for count in range(1, len(gains) + 1):
            kind = Chains(1, length, flagged=tuple(gains)[:count])
            factor = self._best_factor(kind)
            net = sum(gains[item] for item in kind.flagged) - self._rounding_cost(factor)
            if net > best and self._affords(kind, factor):
                best, recipe, flagged = net, (kind, factor), kind.flagged
        if flagged:
            longer = replace(recipe[0], length=model.count)
            self.try_recipe((longer, recipe[1]) if self._affords(longer, recipe[1], 0.3) else recipe)
            self._flagged = tuple(item for item in flagged if gains[item] > _WORTH_KEEPING * best and item in heavy)
        if not flagged or self._rounding_cost(recipe[1]) > _WORTH_KEEPING * best:
            solution = self.moments.solution(
                weighty.placed(self.moments, model.by_ratio(), self._suspects, self.halted)
            )
            if solution.value > self.lower.value:
                self.lower, self.recipe = solution, None

    def _affords(self, kind: PolicyClass, factor: int, share: float = 1) -> bool:
        return kind.cost(self.model, factor).within(self.limit, share)

    def _least_factor(self, kind: PolicyClass) -> int:
        return grids.factor(self.model, lambda factor: self._affords(kind, factor))

    def _best_factor(self, kind: PolicyClass) -> int:
        return max(self._least_factor(kind), self._accurate_factor)

    @cached_property
    def _accurate_factor(self) -> int:
        return grids.at_most(self.model, max(_GRAINS_PER_ITEM * self._fit, 6000))

    def _race(self, factor: int, enough: Enough) -> None:
        """Try small members of each kind of class, and then larger ones of the kind that does best."""
        if self._rounding_cost(factor) > self.gap:
            return
        kinds = [self._windows, self._chains]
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
        length = min(self._filling(5) + 50, self.model.count)
        return ([Window(width, length)] for width in range(2, min(length, _MOST_CHAINS) + 1))

    def _chains(self) -> Iterator[list[PolicyClass]]:
        """In both orders, since that by reward comes into its own only with many chains."""
        length = min(self._filling(5) + 10, self.model.count)
        for count in range(2, min(length, _MOST_CHAINS) + 1):
            yield [Chains(count, length, by_reward, self._flagged) for by_reward in (False, True)]
