"""The choice of how many items a table of policies holds, and of its grid.

A table here is that of a dynamic programme. A grain is one step of the grid on which a model counts sizes and capacity.
A coarser grid is named by its factor, which is the number of the model's grains in each of its own. An item's ratio is
its mean reward over its mean size.
"""

import numpy as np

from planners.exact.solution import Cost
from planners.problem import Model
from planners.solving import fluid, grids
from planners.solving.classes import PolicyClass
from skp_env.base.arrays import Array

_GRAINS_PER_ITEM = 600
"""With this many grains for each item that fits, rounding costs under 0.1% of the capacity. More only take longer."""

_LEAST_GRAINS = 6000
"""This many grains take little time, and are allowed even where few items fit."""


class Sizing:
    """The dimensions of tables for one model.

    Args:
        aside: Items that an episode may well leave out despite a good ratio. They do not count as filling the capacity.

    Attributes:
        items_that_fit: About how many items an episode plays.
        finest_factor: The factor of the finest grid that is worth its time.
    """

    def __init__(self, model: Model, aside: Array) -> None:
        self.model = model
        self._rate = fluid.marginal_rate(model)
        self._counted = np.ones(model.count)
        self._counted[aside] = 0
        self.items_that_fit = self.length(times=1)
        self.finest_factor = grids.at_most(model, max(_GRAINS_PER_ITEM * self.items_that_fit, _LEAST_GRAINS))

    def length(self, times: float, spare: int = 0) -> int:
        """Return how many items by ratio fill `times` times the capacity, plus `spare` items."""
        return min(fluid.filling(self.model, times, self._counted) + spare, self.model.count)

    def affords(self, policies: PolicyClass, factor: int, limit: Cost, share: float = 1) -> bool:
        """Return whether a table costs at most a `share` of the limit."""
        return policies.cost(self.model, factor).within(limit, share)

    def factor(self, policies: PolicyClass, limit: Cost) -> int:
        """Return the factor of the finest grid that is both affordable and worth its time."""
        finest_affordable = grids.factor(self.model, lambda factor: self.affords(policies, factor, limit))
        return max(finest_affordable, self.finest_factor)

    def rounding_cost(self, factor: int) -> float:
        """Return about how much reward a table loses by rounding sizes up to a grid."""
        return self._rate * self.items_that_fit * grids.rounding(self.model, factor, up=True)
