"""Counting the draws of one instance, whichever copy of its env makes them."""

from __future__ import annotations

import copy
import math
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import InputError
from skp_env.problem.instance import Instance
from skp_env.problem.samplers import Sampler

_counting = ContextVar("counting", default=True)
_meters: WeakValueDictionary[str, Meter] = WeakValueDictionary()


class Meter:
    """A count of draws. Within one process, a deep copy or an unpickled copy of a meter is the meter itself.

    Attributes:
        count: The number of draws so far.
        limit: A draw that takes the count above this raises.
    """

    def __init__(self) -> None:
        self.count = 0
        self.limit = math.inf
        self._key = uuid.uuid4().hex
        self._lock = threading.Lock()
        _meters[self._key] = self

    def add(self, draws: int) -> None:
        """Count this many draws, unless they are made under `uncounted`."""
        if not _counting.get():
            return
        with self._lock:
            self.count += draws
        if self.count > self.limit:
            raise InputError(f"it drew more than the budget of {self.limit:,} samples")

    def watching(self, instance: Instance) -> Instance:
        """Return a copy of `instance` whose draws this meter counts."""
        watched = copy.copy(instance)
        samplers = tuple(_CountedSampler(sampler, self) for sampler in instance.samplers)
        vars(watched).update(meter=self, samplers=samplers)
        return watched

    def __reduce__(self) -> tuple[Any, ...]:
        return _meter_with_key, (self._key,)


def _meter_with_key(key: str) -> Meter:
    """Find the meter that was pickled. In another process there is none, and a new one is made."""
    return _meters.get(key) or Meter()


def meter_of(instance: Instance) -> Meter | None:
    """Return the meter that watches an instance, if any. Code that draws ahead must add the draws that it uses."""
    return vars(instance).get("meter")


@contextmanager
def uncounted() -> Iterator[None]:
    """Count no draws inside this block or decorated function, such as those of a check or those made ahead."""
    token = _counting.set(False)
    try:
        yield
    finally:
        _counting.reset(token)


class _CountedSampler:
    """A sampler that reports each draw to a meter."""

    def __init__(self, sampler: Sampler, meter: Meter) -> None:
        self._sampler = sampler
        self._meter = meter

    def one(self, rng: np.random.Generator) -> tuple[int, float]:
        self._meter.add(1)
        return self._sampler.one(rng)

    def many(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        self._meter.add(int(n))
        return self._sampler.many(rng, n)
