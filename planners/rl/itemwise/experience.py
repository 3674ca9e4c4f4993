"""What the agent has seen of each item in its own episodes, and what it expects of the item at each capacity."""

from typing import NamedTuple

import numpy as np

from skp_env.base.arrays import Array

MOST_LEVELS = 96
"""Of the sizes seen, how many mark a level. More tell close fits apart, and each costs a pass over all items."""

_MOST_ENTRIES = 200_000
"""Levels times items. With very many items there are fewer levels, down to _LEAST_LEVELS."""
_LEAST_LEVELS = 8

_LADDER = 24
"""Further levels, in geometric steps up to the capacity, so that the network can tell much room from little."""

PRIOR = 0.5
"""The draws of all items, pooled, count as this many of each item's own: a few lucky ones must not look certain."""


class Outlook(NamedTuple):
    """What starting each item (a column) is expected to bring at each level (a row).

    Attributes:
        levels: Capacities in ticks, rising from 0 to the whole.
        reward: The mean pay, with that of an overrun.
        risk: The chance of an overrun.
        taken, spread: The mean and the deviation of min(size, level), as shares of the whole capacity.
        draws: How often each item was played.
    """

    levels: Array
    reward: Array
    risk: Array
    taken: Array
    spread: Array
    draws: Array


class Experience:
    """Sums over the agent's steps. It is given the number of items and the capacity, and nothing else."""

    def __init__(self, items: int, capacity: int) -> None:
        self.items, self.capacity = items, capacity
        self._keys = np.zeros((2, 0))
        """The pairs of item and size that have occurred."""
        self._sums = np.zeros((3, 0))
        """For each pair: its draws, how many of them fitted, and what those paid."""
        self._overruns = np.zeros((5, items))
        """For each item, over its overruns: the sums of 1, x, x², y and xy, for an excess x that paid y."""
        self._waiting: list[Array] = []

    def add(self, steps: Array) -> None:
        """A column for each step: the item, its size, the ticks that were left before it, and what it paid."""
        self._waiting.append(steps)

    def _digest(self) -> None:
        items, sizes, left, rewards = np.hstack([np.zeros((4, 0)), *self._waiting])
        self._waiting = []
        fits = sizes <= left
        keys = np.hstack([self._keys, [items, sizes]])
        sums = np.hstack([self._sums, [np.ones_like(sizes), fits, rewards * fits]])
        # A complex number sorts by both parts, many times faster than the columns of an array do.
        pairs, pair = np.unique(keys[0] + 1j * keys[1], return_inverse=True)
        self._keys = np.array([pairs.real, pairs.imag])
        self._sums = np.array([np.bincount(pair, row, len(pairs)) for row in sums])
        x, y, owner = (sizes - left)[~fits] / self.capacity, rewards[~fits], items[~fits].astype(np.intp)
        self._overruns += [np.bincount(owner, row, self.items) for row in (np.ones_like(x), x, x * x, y, x * y)]

    def _levels(self) -> Array:
        sizes = np.unique(self._keys[1])
        sizes = sizes[(sizes > 0) & (sizes < self.capacity)]
        most = min(MOST_LEVELS, max(_MOST_ENTRIES // self.items, _LEAST_LEVELS))
        if len(sizes) > most:
            sizes = sizes[np.linspace(0, len(sizes) - 1, most).astype(np.intp)]
        ladder = np.geomspace(sizes[0] if len(sizes) else self.capacity, self.capacity, min(_LADDER, most))
        return np.unique(np.rint([0, *sizes, *ladder, self.capacity]).astype(np.int64))

    def _overrun_pay(self, rewards: Array) -> tuple[Array, float]:
        """The line that an overrun's pay follows in its excess: each item's intercept, and the one slope.

        The intercepts are fitted to the items' mean `rewards`, which an overrun may or may not earn.
        """
        n, x, xx, y, xy = self._overruns
        if not y.any():
            return np.zeros(self.items), 0.0
        r = rewards / (np.abs(rewards).max() or 1)
        normal = [[n.sum(), n @ r, x.sum()], [n @ r, n @ r**2, x @ r], [x.sum(), x @ r, xx.sum()]]
        constant, share, slope = np.linalg.lstsq(normal, [y.sum(), y @ r, xy.sum()], rcond=1e-12)[0]
        return (y - slope * x + constant + share * r) / (n + 1), slope

    def outlook(self) -> Outlook:
        """From all steps so far."""
        self._digest()
        levels, count = self._levels(), self.items
        owner, sizes = self._keys[0].astype(np.intp), self._keys[1] / self.capacity
        counts, fitted, paid = self._sums
        draws, fits, earned = (np.bincount(owner, row, count) for row in self._sums)
        means = earned / np.maximum(fits, 1)
        means[fits == 0] = means[fits > 0].mean() if fits.any() else 0
        # A size that has never fitted has shown no reward, and is taken to pay its item's mean.
        pays = (paid + means[owner]) / (fitted + 1)

        entry = np.searchsorted(levels, self._keys[1]) * count + owner
        chances = counts / draws[owner]

        def up_to_level(values: Array | float, prior: Array | float = PRIOR) -> Array:
            """E[value · 1{size ≤ level}], with a last row for no limit."""
            own = np.bincount(entry, chances * values, (len(levels) + 1) * count).reshape(-1, count).cumsum(axis=0)
            pooled = own.sum(axis=1, keepdims=True) / max(np.count_nonzero(draws), 1)
            return (draws * own + prior * pooled) / (draws + prior)

        chance, reward, size, square = map(up_to_level, (1.0, pays, sizes, np.minimum(sizes, 1) ** 2))
        room, risk = levels[:, None] / self.capacity, chance[-1] - chance[:-1]
        taken = size[:-1] + room * risk
        spread = np.sqrt(np.maximum(square[:-1] + room**2 * risk - taken**2, 0))
        intercept, slope = self._overrun_pay(means)
        # Charged for the overruns of others, a safe item could look bad, and never be played again to show otherwise.
        chance, size = (up_to_level(values, prior=draws == 0) for values in (1.0, sizes))
        charged = (intercept - slope * room) * (chance[-1] - chance[:-1]) + slope * (size[-1] - size[:-1])
        return Outlook(levels, reward[:-1] + charged, risk, taken, spread, draws)
