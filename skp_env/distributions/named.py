"""The named distributions, which have a density."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import LARGEST_NUMBER, InputError, positive
from skp_env.distributions.finite import Distribution


@dataclass(frozen=True)
class Continuous(Distribution):
    """A named distribution with a density on [low, high]."""

    kind: ClassVar[str]
    low: float
    high: float

    def check(self) -> None:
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

    def check(self) -> None:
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

    def check(self) -> None:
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

    def check(self) -> None:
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

    def check(self) -> None:
        if positive(self.sd, "sd") < 1 / LARGEST_NUMBER:
            raise InputError("sd is too small; give the value as a plain number")
        super().check()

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

    def check(self) -> None:
        positive(self.median, "median")
        if not 1e-9 <= self.sigma <= 6:
            raise InputError(f"sigma, the sd of the logarithm, must be between 1e-9 and 6, not {self.sigma:g}")
        super().check()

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

    def check(self) -> None:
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


NAMED: dict[str, type[Continuous]] = {
    "uniform": Uniform,
    "beta": Beta,
    "triangular": Triangular,
    "normal": Normal,
    "lognormal": Lognormal,
    "exponential": Exponential,
}
