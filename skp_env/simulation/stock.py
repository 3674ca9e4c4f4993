"""Draws made ahead in bulk, for compiled loops that cannot call a sampler."""

from collections.abc import Callable

import numpy as np

from skp_env.base.arrays import Array

_MOST_AHEAD = 1 << 13
"""Room for the draws of one item. This is enough to hide the cost of a call, and few enough to stay in cache."""

_MOST_IN_ALL = 1 << 20
"""Room for the draws of all items together. With many items, it saves memory at the cost of more refills."""


class Stock:
    """A stack of unused draws for each item.

    Args:
        starts: [items]. Where each item's sizes begin in the flat arrays of the table.
        least_room: The number of draws that each stack must be able to hold.

    Attributes:
        sizes: [items, room]. The drawn sizes, as indices into the flat arrays.
        rewards: [items, room]. The rewards that were drawn with them.
        held: [items]. How many draws at the start of each row are unused. Whoever takes one lowers this.
        drawn: [items]. The number of draws that were ever added.
    """

    def __init__(self, starts: Array, least_room: int = 1) -> None:
        item_count = len(starts)
        self._starts = starts
        self.room = max(least_room, min(_MOST_AHEAD, _MOST_IN_ALL // item_count))
        self.sizes = np.zeros((item_count, self.room), np.int32)
        self.rewards = np.zeros((item_count, self.room))
        self.held = np.zeros(item_count, np.int64)
        self.drawn = np.zeros(item_count, np.int64)

    def add(self, item: int, n: int, draw: Callable[[int], tuple[Array, Array]]) -> tuple[Array, Array]:
        """Stack `n` more draws of an item, or as many as there is room for, and return their sizes and rewards.

        Args:
            draw: A function that makes a given number of draws, as `Sampler.many` does.
        """
        first = self.held.item(item)
        stop = min(first + n, self.room)
        sizes = self.sizes[item, first:stop]
        rewards = self.rewards[item, first:stop]
        sizes[:], rewards[:] = draw(stop - first)
        sizes += self._starts.item(item)
        self.held[item] = stop
        self.drawn[item] += stop - first
        return sizes, rewards

    def clear(self) -> None:
        """Throw all draws away."""
        self.held[:] = 0
        self.drawn[:] = 0
