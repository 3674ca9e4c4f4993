"""Draws made ahead in bulk, for compiled loops that cannot call a sampler."""

from collections.abc import Callable

import numpy as np

from skp_env.base.arrays import Array

_MOST_AHEAD = 1 << 13
"""Draws of one item. Enough to hide the cost of a call, few enough to stay in cache."""

_MOST_IN_ALL = 1 << 20


class Stock:
    """A stack of unused draws for each item: the first `held[i]` of `sizes[i]` and `rewards[i]`.

    A size is its index in flat arrays, in which item i's begin at `starts[i]`.
    """

    def __init__(self, starts: Array, least_room: int = 1) -> None:
        count, self._starts = len(starts), starts
        self.room = max(least_room, min(_MOST_AHEAD, _MOST_IN_ALL // count))
        self.sizes, self.rewards = np.zeros((count, self.room), np.int32), np.zeros((count, self.room))
        self.held, self.drawn = np.zeros((2, count), np.int64)

    def add(self, item: int, n: int, draw: Callable[[int], tuple[Array, Array]]) -> tuple[Array, Array]:
        """Stack `n` more draws, or as many as there is room for, and return them."""
        low = self.held.item(item)
        high = min(low + n, self.room)
        sizes, rewards = self.sizes[item, low:high], self.rewards[item, low:high]
        sizes[:], rewards[:] = draw(high - low)
        sizes += self._starts.item(item)
        self.held[item] = high
        self.drawn[item] += high - low
        return sizes, rewards

    def clear(self) -> None:
        self.held[:] = self.drawn[:] = 0
