"""A lower bound with its policy, and an upper bound, on one model whose probabilities are taken as true."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

from planners.bracket.solving import fluid, grids
from planners.bracket.solving.classes import Chains, Everything, PolicyClass, Window
from planners.bracket.solving.moments import Moments
from planners.bracket.solving.prices import Pricing
from planners.exact import solver
from planners.exact.solution import Cost, Halted, Solution
from planners.problem import Model

QUICK = Cost(bytes=2e8, work=3e8, grains=3e6)
FULL = Cost(bytes=6e8, work=6e9, grains=3e7)

_GRAINS_PER_ITEM = 600
"""Rounding each item that fits to such a grid costs under 0.1% of the capacity."""

Recipe = tuple[PolicyClass, int]
"""A class of policies, and the factor by which its ticks are coarsened."""


@dataclass
class Bounds:
    """The best so far. Its methods improve it, and one that is halted leaves it valid."""

    model: Model
    limit: Cost
    halted: Halted
    lower: Solution = field(init=False)
    upper: float = field(init=False)
    recipe: Recipe | None = None
    """What gave `lower`."""
    exact: str = ""
    """The exact solver's path, if that was within the limit."""

    def __post_init__(self) -> None:
        self.lower = Moments(self.model).solution(self.model.by_ratio())
        self.upper = fluid.best_prices(self.model)[0]
        self._fit = fluid.filling(self.model)

    @cached_property
    def _pricing(self) -> Pricing:
        return Pricing(self.model, self.halted)

    @property
    def gap(self) -> float:
        return self.upper - self.lower.value

    def improve(self, enough: Callable[["Bounds"], bool], order: tuple[int, ...] | None = None) -> None:
        """Try all that the limit allows, cheapest first, until `enough`. `order` is that of the first window."""
        self.improve_policy(enough, order)
        if not enough(self):
            self.use_masses()

    def improve_policy(self, enough: Callable[["Bounds"], bool], order: tuple[int, ...] | None = None) -> None:
        """As `improve`, with only the upper bounds that tell how far the search for a policy need go."""
        if self.solve_exactly():
            return
        first = self.first_window(order)
        self.try_recipe(first)
        for step in self.coarse_exact, self.use_prices:
            if not enough(self):
                step()
        self._race(max(first[1], self._accurate_factor()), enough)

    def improve_upper(self) -> None:
        """The costly upper bounds. The prices need a fair lower bound, to know how much there is to gain."""
        self.try_recipe(self.first_window())
        self.coarse_exact()
        self.use_prices()
        self.use_masses()

    def solve_exactly(self) -> bool:
        if found := solver.solve(self.model, self.halted, self.limit):
            self.lower, self.exact = found
            self.upper = self.lower.value
        return bool(found)

    def try_recipe(self, recipe: Recipe) -> float:
        solution = recipe[0].solve(self.model, recipe[1], self.halted)
        if solution.value >= self.lower.value:
            self.lower, self.recipe = solution, recipe
        return solution.value

    def use_prices(self) -> None:
        self._lower_the_upper(self._pricing.plain)

    def use_masses(self) -> None:
        self._lower_the_upper(self._pricing.masses)

    def _lower_the_upper(self, bound: Callable[[float, Cost], float]) -> None:
        if self.gap > 1e-9 * self.upper:
            self.upper = min(self.upper, bound(self.gap, self.limit))

    def coarse_exact(self) -> None:
        """Both bounds from the whole table on coarser ticks, if those can be fine enough to mean something."""
        everything = Everything.of(self.model)
        factor = max(self._least_factor(everything), self._accurate_factor())
        if self._affords(everything, factor) and self.model.capacity // factor >= 8 * self._fit:
            self.try_recipe((everything, factor))
            self.upper = min(self.upper, everything.solve(self.model, factor, self.halted, up=False).value)

    def first_window(self, order: tuple[int, ...] | None = None) -> Recipe:
        """Play or skip each item in turn: on all items and ticks if that is affordable, else first on fewer items."""
        window = Window(1, self.model.count, order)
        if not self._affords(window, 1):
            window = Window(1, min(fluid.filling(self.model, 2.5) + 50, self.model.count), order)
        return window, 1 if self._affords(window, 1) else max(self._least_factor(window), self._accurate_factor())

    def _affords(self, kind: PolicyClass, factor: int, share: float = 1) -> bool:
        return kind.cost(self.model, factor).within(self.limit, share)

    def _least_factor(self, kind: PolicyClass) -> int:
        return grids.factor(self.model, lambda factor: self._affords(kind, factor))

    def _accurate_factor(self) -> int:
        grains = max(_GRAINS_PER_ITEM * self._fit, 6000)
        return grids.factor(self.model, lambda factor: self.model.capacity // factor <= grains)

    def _race(self, factor: int, enough: Callable[["Bounds"], bool]) -> None:
        """Try small members of each kind of class, and then larger ones of the kind that does best."""
        kinds = [self._windows, lambda: self._chains(False), lambda: self._chains(True)]
        tried: dict[PolicyClass, float] = {}
        for share in 0.01, 0.1, 1:
            before, count, scores = self.lower.value, len(tried), []
            for kind in kinds:
                largest = [member for member in kind() if self._affords(member, factor, share)][
                    -2 if share < 0.1 else -1 :
                ]
                for member in largest:
                    if member not in tried and not enough(self):
                        tried[member] = self.try_recipe((member, factor))
                # A kind with no member this small is still in the race.
                scores.append(max((tried.get(member, 0) for member in largest), default=self.lower.value))
            if share > 0.01 and len(tried) > count and self.lower.value - before < 0.01 * self.gap:
                return
            kinds = [kind for kind, score in zip(kinds, scores, strict=True) if score >= max(scores) - 0.1 * self.gap]

    def _windows(self) -> Iterator[PolicyClass]:
        length = min(fluid.filling(self.model, 5) + 50, self.model.count)
        return (Window(width, length) for width in range(2, min(length, 18) + 1))

    def _chains(self, by_reward: bool) -> Iterator[PolicyClass]:
        length = min(fluid.filling(self.model, 5) + 10, self.model.count)
        return (Chains(count, length, by_reward) for count in range(2, min(length, 18) + 1))
