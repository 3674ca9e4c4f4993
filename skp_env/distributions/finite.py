"""The base class of all distributions, and the distribution with finitely many values."""

from __future__ import annotations

from abc import ABC, abstractmethod
from bisect import bisect_right
from functools import cached_property
from operator import lt
from typing import Any

import numpy as np

from skp_env.base.arrays import Array, chances, column

_MOST_EDGES_TO_COUNT = 8
"""Up to this many edges, counting those that a uniform number has passed is quicker than a binary search."""


class Picker:
    """An object that draws an index with given probabilities.

    The cumulative probabilities are edges that divide [0, 1), and the index is the part that a uniform number hits.
    """

    def __init__(self, probabilities: Array) -> None:
        self._edges = np.cumsum(probabilities)[:-1]

    @cached_property
    def _edge_list(self) -> list[float]:
        return self._edges.tolist()

    def one(self, rng: np.random.Generator) -> int:
        """Draw one index."""
        edges = self._edge_list
        return bisect_right(edges, rng.random()) if edges else 0

    def many(self, rng: np.random.Generator, n: int) -> Array:
        """Draw `n` indices."""
        if len(self._edges) > _MOST_EDGES_TO_COUNT:
            return np.searchsorted(self._edges, rng.random(n), side="right")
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
    def expectation(self) -> float:
        """Return the mean."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, n: int | None = None) -> Any:
        """Draw an array of `n` values, or one number if `n` is None."""

    @abstractmethod
    def to_json(self) -> Any:
        """Return the description from which `parse` makes this distribution again."""


class Discrete(Distribution):
    """A distribution with finitely many values, which are equally likely unless `probabilities` are given.

    The values are sorted, equal ones are merged, and those of probability 0 are dropped.

    >>> Discrete([4, 2, 4, 4])
    {'values': [2.0, 4.0], 'probabilities': [0.25, 0.75]}
    """

    def __init__(self, values: Any, probabilities: Any = None) -> None:
        given = column(values, "values")
        weights = chances(probabilities, len(given))
        listed = given.tolist()
        is_rising = all(map(lt, listed, listed[1:]))
        if not is_rising or 0 in weights.tolist():
            given, index = np.unique(given[weights > 0], return_inverse=True)
            weights = np.bincount(index, weights[weights > 0])
        given.flags.writeable = False
        weights.flags.writeable = False
        self.values = given
        self.probabilities = weights
        self.low = float(given[0])
        self.high = float(given[-1])

    @cached_property
    def _picker(self) -> Picker:
        return Picker(self.probabilities)

    def expectation(self) -> float:
        return float(self.values @ self.probabilities)

    def sample(self, rng: np.random.Generator, n: int | None = None) -> Any:
        if n is None:
            return self.values.item(self._picker.one(rng))
        return self.values.take(self._picker.many(rng, n))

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
