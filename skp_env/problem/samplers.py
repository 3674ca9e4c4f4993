"""Drawing an item. A draw is the index of a size among the item's own, and a reward.

The table here is the instance's `Table`, which lists each item's distinct sizes in rising order.
"""

from typing import Any, Protocol

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, number, quoted
from skp_env.distributions.finite import Picker
from skp_env.problem.item import Function, Item, blame
from skp_env.problem.rounding import Rounding
from skp_env.problem.table import Table


class Sampler(Protocol):
    """An object that draws one item."""

    def one(self, rng: np.random.Generator) -> tuple[int, float]:
        """Draw the index of one size, and its reward."""

    def many(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        """Draw the indices of `n` sizes, and their rewards. Both arrays have the shape [n]."""


def make_sampler(item: Item, table: Table, position: int, rounding: Rounding) -> Sampler:
    """Make the sampler of the item that has this position in the table."""
    span = table.span(position)
    if item.function:
        return _FunctionSampler(item.name, item.function, table.values[span], rounding, table.stakes.pays)
    if item.outcomes:
        return _JointSampler(item, table.values[span], rounding)
    return _IndependentSampler(item, table.probabilities[span])


class _IndependentSampler:
    """The sampler of an item whose size and reward are independent."""

    def __init__(self, item: Item, probabilities: Array) -> None:
        self._size = Picker(probabilities)
        self._reward = item.reward

    def one(self, rng: np.random.Generator) -> tuple[int, float]:
        return self._size.one(rng), float(self._reward.sample(rng))

    def many(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        return self._size.many(rng, n), self._reward.sample(rng, n)


class _JointSampler:
    """The sampler of an item with `outcomes`. `values` are its distinct sizes in the table."""

    def __init__(self, item: Item, values: Array, rounding: Rounding) -> None:
        self._row = Picker(item.outcomes.probabilities)
        self._rewards = item.outcomes.rewards
        self._size_of_row = np.searchsorted(values, rounding.sizes(item.outcomes.sizes))

    def one(self, rng: np.random.Generator) -> tuple[int, float]:
        row = self._row.one(rng)
        return self._size_of_row.item(row), self._rewards.item(row)

    def many(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        rows = self._row.many(rng, n).astype(np.intp, copy=False)
        return self._size_of_row.take(rows), self._rewards.take(rows)


class _FunctionSampler:
    """The sampler of an item that is the user's function. It checks each draw against the declared ranges."""

    def __init__(self, name: str, function: Function, values: Array, rounding: Rounding, overrun_pays: bool) -> None:
        self._name = name
        self._function = function
        self._values = values
        self._rounding = rounding
        self._overrun_pays = overrun_pays
        self._declared = np.array(function.sizes or function.size_range)
        self._index_of_declared = np.searchsorted(values, rounding.sizes(self._declared))

    def one(self, rng: np.random.Generator) -> tuple[int, float]:
        index, rewards = self.many(rng, 1)
        return index.item(), rewards.item()

    def many(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        draw = self._function.draw
        with blame(self._name, "function"):
            if draw is None:
                raise InputError("a plan file holds only its ranges; build the env from the original Instance")
            sizes, rewards = np.array([_checked_pair(draw(rng)) for _ in range(n)]).reshape(n, 2).T
            index = self._indices(sizes)

            low, high = self._function.reward_range
            can_be_paid = self._overrun_pays | (self._values[index] <= self._rounding.capacity)
            wrong = rewards[can_be_paid & outside(rewards, low, high)]
            if len(wrong):
                raise InputError(f"it drew the reward {wrong[0]:g}, outside the declared range {low:g} to {high:g}")
        return index, rewards.copy()

    def _indices(self, sizes: Array) -> Array:
        """Find the size in the table that stands for each size that the function returned."""
        capacity = self._rounding.capacity
        with_setup = sizes + self._rounding.setup
        last = len(self._values) - 1
        if self._function.size_range:
            undeclared = outside(sizes, *self._function.size_range)
            index = np.minimum(np.searchsorted(self._values, with_setup * (1 - 1e-13)), last)
        else:
            nearest, undeclared = match(self._declared, sizes)
            index = self._index_of_declared[nearest]
        if self._values[last] > capacity and not self._rounding.tails:
            # All overruns are alike, so one declared size above the capacity stands for any other.
            overruns = undeclared & (with_setup > capacity)
            index[overruns] = last
            undeclared &= ~overruns
        if undeclared.any():
            raise InputError(f"it drew the size {sizes[undeclared][0]:g}, which is outside the declared sizes")
        return index


def _checked_pair(drawn: Any) -> tuple[float, float]:
    if not isinstance(drawn, tuple | list | np.ndarray) or len(drawn) != 2:
        raise InputError(f"it must return (size, reward), not {quoted(drawn)}")
    return number(drawn[0], "the size drawn"), number(drawn[1], "the reward drawn")


def outside(values: Array, low: float, high: float) -> Array:
    """Flag the values that are NaN, or outside [low, high] by more than float noise."""
    return ~((values >= low * (1 - 1e-12)) & (values <= high * (1 + 1e-12)))


def match(declared: Array, sizes: Array) -> tuple[Array, Array]:
    """Match each of `sizes` with one of the `declared` sizes, which are in rising order.

    Returns:
        The index of the nearest declared size, and whether the two differ by more than float noise.
    """
    midpoints = (declared[1:] + declared[:-1]) / 2
    nearest = np.searchsorted(midpoints, sizes)
    return nearest, ~np.isclose(declared[nearest], sizes, rtol=1e-12, atol=0)
