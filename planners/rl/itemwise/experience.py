"""What the agent has seen of each item in its own episodes, and what it expects of the item at each capacity.

The capacity that is left is rounded down to a *level*, which is a size that was seen or a step of a geometric ladder.

A tick is the unit in which all of an instance's sizes are whole numbers.
"""

from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array

MOST_LEVELS = 96
"""At most this many of the sizes seen are levels. More tell close fits apart, and each costs a pass over all items."""

_MOST_ENTRIES = 200_000
"""The limit on levels times items. With very many items there are fewer levels, down to _LEAST_LEVELS."""
_LEAST_LEVELS = 8

_LADDER = 24
"""This many more levels rise geometrically to the capacity, so that the network can tell much room from little."""

PRIOR = 0.5
"""The draws of all items, pooled, count as this many of each item's own: a few lucky ones must not look certain."""


class ItemStatistics(NamedTuple):
    """What starting each item is expected to bring at each level.

    Attributes:
        levels: [levels]. Capacities in ticks, rising from 0 to the whole capacity.
        reward: [levels, items]. The mean reward, including what an overrun pays.
        risk: [levels, items]. The chance of an overrun.
        taken, spread: [levels, items]. The mean and the deviation of min(size, level), as shares of the capacity.
        draws: [items]. How often each item was played.
    """

    levels: Array
    reward: Array
    risk: Array
    taken: Array
    spread: Array
    draws: Array


class Experience:
    """The sums over all the agent's steps. It is told the number of items and the capacity, and nothing else."""

    def __init__(self, items: int, capacity: int) -> None:
        self.items = items
        self.capacity = capacity
        self._keys = np.zeros((2, 0))
        """[2, pairs]. The item and the size of each pair that has occurred."""
        self._sums = np.zeros((3, 0))
        """[3, pairs]. The draws of each pair, how many of them fitted, and what those paid."""
        self._overruns = np.zeros((5, items))
        """[5, items]. The sums of 1, x, x², y and xy over each item's overruns, where an excess x paid y."""
        self._waiting: list[Array] = []

    def add(self, steps: Array) -> None:
        """Record steps, given as [4, steps]: the item, its size, the ticks that were left before it, and its reward."""
        self._waiting.append(steps)

    def _sum_waiting_steps(self) -> None:
        """Add the steps that were recorded since the last call to the sums."""
        items, sizes, left, rewards = np.hstack([np.zeros((4, 0)), *self._waiting])
        self._waiting = []
        fits = sizes <= left
        keys = np.hstack([self._keys, [items, sizes]])
        sums = np.hstack([self._sums, [np.ones_like(sizes), fits, rewards * fits]])
        # A complex number sorts by both parts, many times faster than the columns of an array do.
        pairs, pair = np.unique(keys[0] + 1j * keys[1], return_inverse=True)
        self._keys = np.array([pairs.real, pairs.imag])
        self._sums = np.array([np.bincount(pair, row, len(pairs)) for row in sums])

        x = (sizes - left)[~fits] / self.capacity
        y = rewards[~fits]
        owner = items[~fits].astype(np.intp)
        self._overruns += [np.bincount(owner, row, self.items) for row in (np.ones_like(x), x, x * x, y, x * y)]

    def _levels(self) -> Array:
        """Return the levels, in ticks and rising."""
        sizes = np.unique(self._keys[1])
        sizes = sizes[(sizes > 0) & (sizes < self.capacity)]
        most = min(MOST_LEVELS, max(_MOST_ENTRIES // self.items, _LEAST_LEVELS))
        if len(sizes) > most:
            sizes = sizes[np.linspace(0, len(sizes) - 1, most).astype(np.intp)]
        lowest = sizes[0] if len(sizes) else self.capacity
        ladder = np.geomspace(lowest, self.capacity, min(_LADDER, most))
        return np.unique(np.rint([0, *sizes, *ladder, self.capacity]).astype(np.int64))

    def _overrun_pay(self, rewards: Array) -> tuple[Array, float]:
        """Fit what an overrun pays as a line in its excess. Return each item's intercept, and the common slope.

        Args:
            rewards: [items]. The mean rewards, which an overrun may or may not earn.
        """
        n, x, xx, y, xy = self._overruns
        if not y.any():
            return np.zeros(self.items), 0.0
        r = rewards / (np.abs(rewards).max() or 1)
        # These are the normal equations of y ≈ constant + share · r + slope · x.
        normal = [[n.sum(), n @ r, x.sum()], [n @ r, n @ r**2, x @ r], [x.sum(), x @ r, xx.sum()]]
        constant, share, slope = np.linalg.lstsq(normal, [y.sum(), y @ r, xy.sum()], rcond=1e-12)[0]
        # An item's own overruns decide its intercept, and the common fit counts as one more of them.
        return (y - slope * x + constant + share * r) / (n + 1), slope

    def statistics(self) -> ItemStatistics:
        """Return the statistics of all steps so far."""
        self._sum_waiting_steps()
        levels = self._levels()
        count = self.items
        owner = self._keys[0].astype(np.intp)
        sizes = self._keys[1] / self.capacity
        counts, fitted, paid = self._sums
        draws, fits, earned = (np.bincount(owner, row, count) for row in self._sums)
        means = earned / np.maximum(fits, 1)
        means[fits == 0] = means[fits > 0].mean() if fits.any() else 0
        # A size that has never fitted has shown no reward, and is taken to pay its item's mean.
        pays = (paid + means[owner]) / (fitted + 1)

        entry = np.searchsorted(levels, self._keys[1]) * count + owner
        chances = counts / draws[owner]

        def up_to_level(values: Array | float, prior: Array | float = PRIOR) -> Array:
            """Return E[value · 1{size ≤ level}] as [levels + 1, items]. The last row has no limit on the size."""
            own = np.bincount(entry, chances * values, (len(levels) + 1) * count).reshape(-1, count).cumsum(axis=0)
            pooled = own.sum(axis=1, keepdims=True) / max(np.count_nonzero(draws), 1)
            return (draws * own + prior * pooled) / (draws + prior)

        chance = up_to_level(1.0)
        reward = up_to_level(pays)
        size = up_to_level(sizes)
        square = up_to_level(np.minimum(sizes, 1) ** 2)
        room = levels[:, None] / self.capacity
        risk = chance[-1] - chance[:-1]
        taken = size[:-1] + room * risk
        spread = np.sqrt(np.maximum(square[:-1] + room**2 * risk - taken**2, 0))

        # Charged for the overruns of others, a safe item could look bad, and never be played again to show otherwise.
        # So here only an item that was never drawn borrows from the others.
        own_chance = up_to_level(1.0, prior=draws == 0)
        own_size = up_to_level(sizes, prior=draws == 0)
        own_risk = own_chance[-1] - own_chance[:-1]
        intercept, slope = self._overrun_pay(means)
        overrun_pay = (intercept - slope * room) * own_risk + slope * (own_size[-1] - own_size[:-1])
        return ItemStatistics(levels, reward[:-1] + overrun_pay, risk, taken, spread, draws)
