"""Distributions of one size or one reward, and those with finitely many values. All are bounded and never negative."""

from __future__ import annotations

from abc import ABC, abstractmethod
from bisect import bisect_right
from functools import cached_property
from operator import lt
from typing import Any

import numpy as np

from skp_env.base.arrays import Array, chances, column


class Picker:
    """Draws an index with given probabilities."""

    def __init__(self, probabilities: Array) -> None:
        self._edges = np.cumsum(probabilities)[:-1]

    @cached_property
    def _list(self) -> list[float]:
        return self._edges.tolist()

    def one(self, rng: np.random.Generator) -> int:
        edges = self._list
        return bisect_right(edges, rng.random()) if edges else 0

    def many(self, rng: np.random.Generator, n: int) -> Array:
        if len(self._edges) > 8:
            return np.searchsorted(self._edges, rng.random(n), side="right")
        # With few edges, counting those passed is several times faster than a search.
        index = np.zeros(n, np.uint8)
        if len(self._edges):
            uniform = rng.random(n)
            for edge in self._edges:
                index += uniform >= edge
        return index


class Distribution(ABC):
    """A distribution on [low, high]."""

    low: float
    high: float

    @abstractmethod
    def expectation(self) -> float: ...

    @abstractmethod
    def sample(self, rng: np.random.Generator, n: int | None = None) -> Any:
        """`n` draws, or one number if `n` is None."""

    @abstractmethod
    def to_json(self) -> Any:
        """The form that `parse` reads."""


class Discrete(Distribution):
    """Finitely many values, sorted and distinct. Those of probability 0 are dropped."""

    def __init__(self, values: Any, probabilities: Any = None) -> None:
        given = column(values, "values")
        weights = chances(probabilities, len(given))
        listed = given.tolist()
        if 0 in weights.tolist() or not all(map(lt, listed, listed[1:])):
            given, index = np.unique(given[weights > 0], return_inverse=True)
            weights = np.bincount(index, weights[weights > 0])
        given.flags.writeable = weights.flags.writeable = False
        self.values, self.probabilities = given, weights
        self.low, self.high = float(given[0]), float(given[-1])

    @cached_property
    def _picker(self) -> Picker:
        return Picker(self.probabilities)

    def expectation(self) -> float:
        return float(self.values @ self.probabilities)

    def sample(self, rng: np.random.Generator, n: int | None = None) -> Any:
        return self.values.item(self._picker.one(rng)) if n is None else self.values.take(self._picker.many(rng, n))

    def to_json(self) -> Any:
        if len(self.values) == 1:
            return self.low
        return {"values": self.values.tolist(), "probabilities": self.probabilities.tolist()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Discrete) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash(self.values.tobytes())

    def __repr__(self) -> str:
        return repr(self.to_json())
