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
        limit: A draw that takes the count above this raises.
    """

    def __init__(self) -> None:
        self.count, self.limit = 0, math.inf
        self._key, self._lock = uuid.uuid4().hex, threading.Lock()
        _meters[self._key] = self

    def add(self, draws: int) -> None:
        if not _counting.get():
            return
        with self._lock:
            self.count += draws
        if self.count > self.limit:
            raise InputError(f"it drew more than the budget of {self.limit:,} samples")

    def watching(self, instance: Instance) -> Instance:
        """A copy of `instance` whose draws this meter counts."""
        watched = copy.copy(instance)
        vars(watched).update(meter=self, samplers=tuple(_Counted(sampler, self) for sampler in instance.samplers))
        return watched

    def __reduce__(self) -> tuple[Any, ...]:
        return _find, (self._key,)


def _find(key: str) -> Meter:
    return _meters.get(key) or Meter()


def meter_of(instance: Instance) -> Meter | None:
    """The meter that watches an instance. What draws ahead under `uncounted` adds to it the draws that it uses."""
    return vars(instance).get("meter")


@contextmanager
def uncounted() -> Iterator[None]:
    """For draws that no planner sees: those of a check, and those made ahead. It is also a decorator."""
    token = _counting.set(False)
    try:
        yield
    finally:
        _counting.reset(token)


class _Counted:
    def __init__(self, sampler: Sampler, meter: Meter) -> None:
        self._sampler, self._meter = sampler, meter

    def one(self, rng: np.random.Generator) -> tuple[int, float]:
        self._meter.add(1)
        return self._sampler.one(rng)

    def many(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        self._meter.add(int(n))
        return self._sampler.many(rng, n)
