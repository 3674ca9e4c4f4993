"""Distributions of one size or one reward. All are bounded and never negative."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from skp_env.errors import LARGEST_NUMBER, InputError, check_keys, number, positive, quoted, suggestion

Array = NDArray[Any]

_SUM_TOLERANCE = 1e-6


def column(values: Any, what: str) -> Array:
    """A list of numbers as a read-only array, checked as `number` checks one."""
    if not isinstance(values, list | tuple | range) and np.ndim(values) != 1:
        raise InputError(f"{what} must be a list of numbers, not {quoted(values)}")
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        # A float32 holds 0.1 as 0.10000000149; its shortest decimal is what the user meant.
        result = (values.astype(str) if values.dtype in (np.float32, np.float16) else values).astype(float) + 0.0
        bad = ~((result >= 0) & (result <= LARGEST_NUMBER))
        if bad.any():
            number(result[bad][0], what)
    else:
        result = np.array([number(value, what) for value in values])
    if not len(result):
        raise InputError(f"{what} must not be empty")
    result.flags.writeable = False
    return result


def chances(probabilities: Any, count: int) -> Array:
    """`count` checked probabilities; equal ones if none are given."""
    if probabilities is None:
        return np.full(count, 1 / count)
    result = column(probabilities, "probabilities")
    if len(result) != count:
        raise InputError(f"there are {count} values but {len(result)} probabilities")
    total = result.sum()
    if abs(total - 1) > _SUM_TOLERANCE:
        raise InputError(f"probabilities sum to {total:.9g}, not 1")
    # Left alone within rounding, so that saving and loading changes no bit.
    return result if abs(total - 1) < 1e-12 else result / total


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
        if not weights.all() or (given[1:] <= given[:-1]).any():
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


@dataclass(frozen=True)
class Continuous(Distribution):
    """A named distribution with a density on [low, high]."""

    kind: ClassVar[str]
    low: float
    high: float

    def _check(self) -> None:
        """Refuse parameters outside their domain."""

    @abstractmethod
    def cdf(self, x: Array) -> Array:
        """P(value ≤ x), for x in [low, high]."""

    def to_json(self) -> Any:
        return {"distribution": self.kind} | {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True)
class Uniform(Continuous):
    kind = "uniform"

    def expectation(self) -> float:
        return (self.low + self.high) / 2

    def cdf(self, x: Array) -> Array:
        return (x - self.low) / (self.high - self.low)

    def sample(self, rng: np.random.Generator, n: int | None = None) -> Any:
        return self.low + (self.high - self.low) * rng.random(n)


@dataclass(frozen=True)
class Beta(Continuous):
    kind = "beta"
    a: float
    b: float

    def _check(self) -> None:
        positive(self.a, "a")
        positive(self.b, "b")

    def expectation(self) -> float:
        return self.low + (self.high - self.low) * self.a / (self.a + self.b)

    def cdf(self, x: Array) -> Array:
        from scipy.special import betainc

        return betainc(self.a, self.b, (x - self.low) / (self.high - self.low))

    def sample(self, rng: np.random.Generator, n: int | None = None) -> Any:
        return self.low + (self.high - self.low) * rng.beta(self.a, self.b, n)


@dataclass(frozen=True)
class Triangular(Continuous):
    kind = "triangular"
    mode: float

    def _check(self) -> None:
        if not self.low <= self.mode <= self.high:
            raise InputError(f"mode {self.mode:g} must lie between low and high")

    def expectation(self) -> float:
        return (self.low + self.mode + self.high) / 3

    def cdf(self, x: Array) -> Array:
        width, rising, falling = self.high - self.low, self.mode - self.low, self.high - self.mode
        left = (np.minimum(x, self.mode) - self.low) ** 2 / (rising or 1)
        right = falling - (self.high - np.maximum(x, self.mode)) ** 2 / (falling or 1)
        return (left + right) / width

    def sample(self, rng: np.random.Generator, n: int | None = None) -> Any:
        return rng.triangular(self.low, self.mode, self.high, n)


def _normal_mass(a: float, b: float) -> float:
    """P(a ≤ Z ≤ b), taken in the nearer tail, where erfc keeps its digits."""
    if a + b < 0:
        a, b = -b, -a
    return (math.erfc(a / math.sqrt(2)) - math.erfc(b / math.sqrt(2))) / 2


@dataclass(frozen=True)
class _Gaussian(Continuous):
    """An increasing function of a standard normal, conditioned on [low, high]."""

    @abstractmethod
    def _to_z(self, x: Any) -> Any: ...

    @abstractmethod
    def _from_z(self, z: Any) -> Any: ...

    @cached_property
    def _ends(self) -> tuple[float, float]:
        return float(self._to_z(self.low)), float(self._to_z(self.high))

    def _check(self) -> None:
        a, b = self._ends
        if not b - a >= 1e-6:
            raise InputError("the distribution is flat between low and high; use 'uniform'")
        if not _normal_mass(a, b) >= 1e-200:
            raise InputError("the distribution has next to no probability between low and high")

    def cdf(self, x: Array) -> Array:
        from scipy.special import ndtr

        a, b = self._ends
        sign = 1 if a + b < 0 else -1
        return sign * (ndtr(sign * self._to_z(x)) - ndtr(sign * a)) / _normal_mass(a, b)

    def sample(self, rng: np.random.Generator, n: int | None = None) -> Any:
        from scipy.special import ndtr, ndtri

        a, b = self._ends
        sign = 1 if a + b < 0 else -1
        z = sign * ndtri(ndtr(min(sign * a, sign * b)) + _normal_mass(a, b) * rng.random(n))
        return np.clip(self._from_z(z), self.low, self.high)


@dataclass(frozen=True)
class Normal(_Gaussian):
    kind = "normal"
    mean: float
    sd: float

    def _check(self) -> None:
        if positive(self.sd, "sd") < 1 / LARGEST_NUMBER:
            raise InputError("sd is too small; give the value as a plain number")
        super()._check()

    def _to_z(self, x: Any) -> Any:
        return (x - self.mean) / self.sd

    def _from_z(self, z: Any) -> Any:
        return self.mean + self.sd * z

    def expectation(self) -> float:
        a, b = self._ends
        near = min(abs(a), abs(b))
        # φ(a) − φ(b), through expm1 so that it survives a wide sd.
        difference = math.exp(-near * near / 2) * -math.expm1(-abs((b - a) * (b + a)) / 2) / math.sqrt(2 * math.pi)
        return self.mean + self.sd * math.copysign(difference, a + b) / _normal_mass(a, b)


@dataclass(frozen=True)
class Lognormal(_Gaussian):
    kind = "lognormal"
    median: float
    sigma: float

    def _check(self) -> None:
        positive(self.median, "median")
        if not 1e-9 <= self.sigma <= 6:
            raise InputError(f"sigma, the sd of the logarithm, must be between 1e-9 and 6, not {self.sigma:g}")
        super()._check()

    def _to_z(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return (np.log(x) - math.log(self.median)) / self.sigma

    def _from_z(self, z: Any) -> Any:
        return self.median * np.exp(self.sigma * z)

    def expectation(self) -> float:
        a, b = self._ends
        share = _normal_mass(a - self.sigma, b - self.sigma) / _normal_mass(a, b)
        return self.median * math.exp(self.sigma**2 / 2) * share


@dataclass(frozen=True)
class Exponential(Continuous):
    kind = "exponential"
    mean: float

    def _check(self) -> None:
        if not 1e-6 <= (self.high - self.low) / positive(self.mean, "mean") <= LARGEST_NUMBER:
            raise InputError(f"mean {self.mean:g} is out of all proportion to low and high")

    @property
    def _mass(self) -> float:
        return -math.expm1((self.low - self.high) / self.mean)

    def expectation(self) -> float:
        width = self.high - self.low
        return self.low + self.mean - width * math.exp(-width / self.mean) / self._mass

    def cdf(self, x: Array) -> Array:
        return -np.expm1((self.low - x) / self.mean) / self._mass

    def sample(self, rng: np.random.Generator, n: int | None = None) -> Any:
        return self.low - self.mean * np.log1p(-self._mass * rng.random(n))


_NAMED: dict[str, type[Continuous]] = {
    "uniform": Uniform,
    "beta": Beta,
    "triangular": Triangular,
    "normal": Normal,
    "lognormal": Lognormal,
    "exponential": Exponential,
}


def parse(spec: Any) -> Distribution:
    """A distribution from a number, a list of equally likely values, {value: probability}, or a JSON form."""
    if isinstance(spec, Distribution):
        return spec
    if isinstance(spec, list | tuple | range | np.ndarray):
        return Discrete(spec)
    if not isinstance(spec, Mapping):
        return Discrete([number(spec, "it")])
    if spec and not any(isinstance(key, str) for key in spec):
        return Discrete(list(spec), list(spec.values()))
    if "distribution" not in spec:
        check_keys(spec, [], ["values", "probabilities", "distribution", "low", "high"])
        if "low" in spec or "high" in spec:
            raise InputError(f"low and high need a 'distribution': one of {', '.join(_NAMED)}")
        check_keys(spec, ["values"], ["probabilities"])
        return Discrete(spec["values"], spec.get("probabilities"))
    return _named(spec)


def _named(spec: Mapping[str, Any]) -> Distribution:
    name = spec["distribution"]
    if not isinstance(name, str) or name not in _NAMED:
        hint = suggestion(name, _NAMED) or f" Known: {', '.join(_NAMED)}."
        raise InputError(f"unknown distribution {quoted(name)}.{hint}")
    keys = [field.name for field in fields(_NAMED[name])]
    check_keys(spec, [], ["distribution", *keys])
    if "low" not in spec or "high" not in spec:
        raise InputError(f"a {name} distribution must be bounded: give both 'low' and 'high'")
    check_keys(spec, ["distribution", *keys])
    values = {key: number(spec[key], key, signed=(name, key) == ("normal", "mean")) for key in keys}
    if values["low"] > values["high"]:
        raise InputError(f"low {values['low']:g} is above high {values['high']:g}")
    if values["low"] == values["high"]:
        return Discrete([values["low"]])
    result = _NAMED[name](**values)
    result._check()
    return result
