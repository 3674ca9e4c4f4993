"""Sizes rounded down to whole grains, so that every list looks at least as good as it is."""

import numpy as np

from planners.booking.menu import Menu
from skp_env.base.arrays import Array


class Grid:
    """A total of k grains is column k, and the last column stands for all that overrun.

    A list's value on the grid is the sum of its `gains`, plus the mean of `ending` over its total. That is so
    because (T − B)⁺ = T − B + (B − T)⁺, of which the first part adds up over the items and the last is 0 on an overrun.
    """

    def __init__(self, menu: Menu, grains: int) -> None:
        self._menu = menu
        self.grain = menu.top // grains + 1
        self.width = menu.top // self.grain + 2
        self._columns = [np.where(sizes > menu.top, self.width - 1, sizes // self.grain) for sizes in menu.sizes]
        kept = [np.where(sizes > menu.top, sizes, sizes - sizes % self.grain) @ each for sizes, each in menu.items()]
        self.gains = menu.rewards - menu.rate * np.array(kept)
        self.overruns = (np.arange(self.width) == self.width - 1).astype(float)
        self.ending = np.append(
            menu.rate * self.grain * np.arange(self.width - 1.0), menu.rate * menu.capacity - menu.cost
        )

    def chances(self, item: int) -> Array:
        """Of each column."""
        return np.bincount(self._columns[item], self._menu.chances[item], self.width)
