"""Drawing an item. A draw is the index of a size among the item's own, and a reward."""

from typing import Any, Protocol

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, number, quoted
from skp_env.distributions.finite import Picker
from skp_env.problem.item import Function, Item, blame
from skp_env.problem.rounding import Rounding
from skp_env.problem.table import Table


class Sampler(Protocol):
    def one(self, rng: np.random.Generator) -> tuple[int, float]: ...

    def many(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]: ...


def sampler(item: Item, table: Table, position: int, rounding: Rounding) -> Sampler:
    """The sampler of the item at this position in the table."""
    span = table.span(position)
    if item.function:
        return _FunctionSampler(item.name, item.function, table.values[span], rounding, table.stakes.pays)
    if item.outcomes:
        return _JointSampler(item, table.values[span], rounding)
    return _IndependentSampler(item, table.probabilities[span])


class _IndependentSampler:
    def __init__(self, item: Item, probabilities: Array) -> None:
        self._size, self._reward = Picker(probabilities), item.reward

    def one(self, rng: np.random.Generator) -> tuple[int, float]:
        return self._size.one(rng), float(self._reward.sample(rng))

    def many(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        return self._size.many(rng, n), self._reward.sample(rng, n)


class _JointSampler:
    def __init__(self, item: Item, values: Array, rounding: Rounding) -> None:
        self._row, self._rewards = Picker(item.outcomes.probabilities), item.outcomes.rewards
        self._index = np.searchsorted(values, rounding.sizes(item.outcomes.sizes))

    def one(self, rng: np.random.Generator) -> tuple[int, float]:
        row = self._row.one(rng)
        return self._index.item(row), self._rewards.item(row)

    def many(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        rows = self._row.many(rng, n).astype(np.intp, copy=False)
        return self._index.take(rows), self._rewards.take(rows)


class _FunctionSampler:
    def __init__(self, name: str, function: Function, values: Array, rounding: Rounding, pays: bool) -> None:
        self._name, self._function, self._values, self._rounding, self._pays = name, function, values, rounding, pays
        self._declared = np.array(function.sizes or function.size_range)
        self._index = np.searchsorted(values, rounding.sizes(self._declared))

    def one(self, rng: np.random.Generator) -> tuple[int, float]:
        index, rewards = self.many(rng, 1)
        return index.item(), rewards.item()

    def many(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        draw = self._function.draw
        with blame(self._name, "function"):
            if draw is None:
                raise InputError("a plan file holds only its ranges; build the env from the original Instance")
            sizes, rewards = np.array([_pair(draw(rng)) for _ in range(n)]).reshape(n, 2).T
            index = self._indices(sizes)
            low, high = self._function.reward_range
            wrong = rewards[
                outside(rewards, low, high) & (self._pays | (self._values[index] <= self._rounding.capacity))
            ]
            if len(wrong):
                raise InputError(f"it drew the reward {wrong[0]:g}, outside the declared range {low:g} to {high:g}")
        return index, rewards.copy()

    def _indices(self, sizes: Array) -> Array:
        capacity, taken = self._rounding.capacity, sizes + self._rounding.setup
        if self._function.size_range:
            wrong = outside(sizes, *self._function.size_range)
            index = np.minimum(np.searchsorted(self._values, taken * (1 - 1e-13)), len(self._values) - 1)
        else:
            nearest, wrong = match(self._declared, sizes)
            index = self._index[nearest]
        if self._values[-1] > capacity and not self._rounding.tails:
            # All overflows are alike, so one declared size above the capacity stands for any other.
            over = wrong & (taken > capacity)
            index[over], wrong = len(self._values) - 1, wrong & ~over
        if wrong.any():
            raise InputError(f"it drew the size {sizes[wrong][0]:g}, which is outside the declared sizes")
        return index


def _pair(drawn: Any) -> tuple[float, float]:
    if not isinstance(drawn, tuple | list | np.ndarray) or len(drawn) != 2:
        raise InputError(f"it must return (size, reward), not {quoted(drawn)}")
    return number(drawn[0], "the size drawn"), number(drawn[1], "the reward drawn")


def outside(values: Array, low: float, high: float) -> Array:
    """Which values are NaN, or outside [low, high] by more than float noise."""
    return ~((values >= low * (1 - 1e-12)) & (values <= high * (1 + 1e-12)))


def match(declared: Array, sizes: Array) -> tuple[Array, Array]:
    """For each size the nearest of the rising `declared` ones, and whether it differs by more than float noise."""
    nearest = np.searchsorted((declared[1:] + declared[:-1]) / 2, sizes)
    return nearest, ~np.isclose(declared[nearest], sizes, rtol=1e-12, atol=0)
