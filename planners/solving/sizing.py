"""How long a table of policies is to be, and on which grid, for one model."""

import numpy as np

from planners.exact.solution import Cost
from planners.problem import Model
from planners.solving import fluid, grids
from planners.solving.classes import PolicyClass
from skp_env.base.arrays import Array

_GRAINS_PER_ITEM, _LEAST_GRAINS = 600, 6000
"""Rounding each item that fits to such a grid costs under 0.1% of the capacity."""

Recipe = tuple[PolicyClass, int]
"""A class of policies, and the factor by which its ticks are coarsened."""


class Sizing:
    """The items `aside` may be weighty, and so need not be among those played."""

    def __init__(self, model: Model, aside: Array) -> None:
        self.model, self._counted, self._rate = model, np.ones(model.count), fluid.marginal_rate(model)
        self._counted[aside] = 0
        self.fit = self.length(1)
        """About how many items an episode plays."""
        self.accurate = grids.at_most(model, max(_GRAINS_PER_ITEM * self.fit, _LEAST_GRAINS))
        """The factor of a grid that is fine enough."""

    def length(self, times: float, more: int = 0) -> int:
        """The items by ratio that fill the capacity so many times, and some more."""
        return min(fluid.filling(self.model, times, self._counted) + more, self.model.count)

    def affords(self, kind: PolicyClass, factor: int, limit: Cost, share: float = 1) -> bool:
        return kind.cost(self.model, factor).within(limit, share)

    def factor(self, kind: PolicyClass, limit: Cost) -> int:
        """That of the finest grid that is affordable and worth it."""
        return max(grids.factor(self.model, lambda factor: self.affords(kind, factor, limit)), self.accurate)

    def rounding_cost(self, factor: int) -> float:
        """About what a policy's table loses by rounding sizes up."""
        return self._rate * self.fit * grids.rounding(self.model, factor, up=True)
