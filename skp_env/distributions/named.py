"""The named distributions, which have a density."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.errors import LARGEST_NUMBER, InputError, positive
from skp_env.distributions.finite import Distribution

_QUADRATURE_POINTS = 96
"""The mean of a normal or a lognormal is integrated on this many points. More would cost time, and add no digit."""

_NEGLIGIBLE_EXPONENT = 45
"""That integral leaves out where the density is below exp(−45) of its peak."""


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
        """Return P(value ≤ x), for x in [low, high]."""

    def to_json(self) -> Any:
        return {"distribution": self.kind} | {name: getattr(self, name) for name in self.__match_args__}


@dataclass(frozen=True)
class Uniform(Continuous):
    """The uniform distribution on [low, high]."""

    kind = "uniform"

    def expectation(self) -> float:
        return (self.low + self.high) / 2

    def cdf(self, x: Array) -> Array:
        return (x - self.low) / (self.high - self.low)

    def sample(self, rng: np.random.Generator, n: int | None = None) -> Any:
        return self.low + (self.high - self.low) * rng.random(n)


@dataclass(frozen=True)
class Beta(Continuous):
    """The beta distribution with the shapes `a` and `b`, stretched from [0, 1] to [low, high]."""

    kind = "beta"
    a: float
    b: float

    def check(self) -> None:
        positive(self.a, "a")
        positive(self.b, "b")

    def expectation(self) -> float:
        width = self.high - self.low
        if width > 1e-100:
            return self.low + width * self.a / (self.a + self.b)
        # For a tiny width, the product above could underflow.
        return self.low + width * (self.a / (self.a + self.b))

    def cdf(self, x: Array) -> Array:
        from scipy.special import betainc

        return betainc(self.a, self.b, (x - self.low) / (self.high - self.low))

    def sample(self, rng: np.random.Generator, n: int | None = None) -> Any:
        return self.low + (self.high - self.low) * rng.beta(self.a, self.b, n)


@dataclass(frozen=True)
class Triangular(Continuous):
    """The distribution whose density rises in a straight line from `low` to `mode`, and falls to `high`."""

    kind = "triangular"
    mode: float

    def check(self) -> None:
        if not self.low <= self.mode <= self.high:
            raise InputError(f"mode {self.mode:g} must lie between low and high")

    def expectation(self) -> float:
        return (self.low + self.mode + self.high) / 3

    def cdf(self, x: Array) -> Array:
        width = self.high - self.low
        rising = self.mode - self.low
        falling = self.high - self.mode
        left = (np.minimum(x, self.mode) - self.low) ** 2 / (rising or 1)
        right = falling - (self.high - np.maximum(x, self.mode)) ** 2 / (falling or 1)
        return (left + right) / width

    def sample(self, rng: np.random.Generator, n: int | None = None) -> Any:
        # numpy multiplies two widths, which underflows for tiny ones. A power of two scales without rounding.
        scale = 2.0 ** math.frexp(self.high)[1]
        return scale * rng.triangular(self.low / scale, self.mode / scale, self.high / scale, n)


def _normal_mass(a: float, b: float) -> float:
    """Compute P(a ≤ Z ≤ b) for a standard normal Z."""
    if a + b < 0:
        # The mirror image has the same mass, and there erfc keeps its digits.
        return _normal_mass(-b, -a)
    return (math.erfc(a / math.sqrt(2)) - math.erfc(b / math.sqrt(2))) / 2


@cache
def _gauss_legendre() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)


def _quadrature(slope: float, low: float, high: float) -> tuple[Array, Array]:
    """Return points u and weights that integrate a function against exp(−slope · u − u²/2), from `low` to `high`.

    The closed forms of such integrals subtract two tails, which loses digits on a narrow or distant range.
    """
    peak = min(max(-slope, low), high)
    steepness = abs(slope + peak)
    # The exponent has fallen by `_NEGLIGIBLE_EXPONENT` at this distance from the peak.
    twice_the_fall = 2 * _NEGLIGIBLE_EXPONENT
    reach = twice_the_fall / (steepness + math.hypot(steepness, math.sqrt(twice_the_fall)))
    low = max(low, peak - reach)
    high = min(high, peak + reach)
    points, weights = _gauss_legendre()
    u = (low + high) / 2 + (high - low) / 2 * points
    return u, weights * (high - low) / 2 * np.exp(-slope * u - u * u / 2)


@dataclass(frozen=True)
class _Gaussian(Continuous):
    """An increasing function of a standard normal, conditioned on [low, high].

    scipy.stats would do this too. But it takes longer to import than all else that an env needs, and the mean of its
    truncnorm loses its digits on a narrow range.
    """

    @abstractmethod
    def _to_z(self, x: Any) -> Any:
        """Turn values into those of the standard normal."""

    @abstractmethod
    def _from_z(self, z: Any) -> Any:
        """Turn values of the standard normal into those of this distribution."""

    @cached_property
    def _ends(self) -> tuple[float, float]:
        """The values of the standard normal that stand for `low` and `high`."""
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
        # A range above 0 is mirrored, since ndtr keeps its digits only in the lower tail.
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
    """The normal distribution, conditioned on [low, high]. `mean` and `sd` are those before that condition."""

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
        peak = min(max(self.mean, self.low), self.high)
        u, weights = _quadrature(self._to_z(peak), (self.low - peak) / self.sd, (self.high - peak) / self.sd)
        return peak + self.sd * float(u @ weights / weights.sum())


@dataclass(frozen=True)
class Lognormal(_Gaussian):
    """The lognormal distribution, conditioned on [low, high]. `sigma` is the standard deviation of the logarithm."""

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
        peak = min(max(self.median, self.low), self.high)
        ends = [math.log(end / peak) / self.sigma if end / peak else -math.inf for end in (self.low, self.high)]
        slope = float(self._to_z(peak))
        # A value is peak · exp(sigma · u), so multiplying the density by it only shifts the slope.
        _, weighted_by_value = _quadrature(slope - self.sigma, *ends)
        _, weights = _quadrature(slope, *ends)
        return peak * float(weighted_by_value.sum() / weights.sum())


@dataclass(frozen=True)
class Exponential(Continuous):
    """The exponential distribution, conditioned on [low, high]. `mean` is that before the condition."""

    kind = "exponential"
    mean: float

    def check(self) -> None:
        if not 1e-6 <= (self.high - self.low) / positive(self.mean, "mean") <= LARGEST_NUMBER:
            raise InputError(f"mean {self.mean:g} is out of all proportion to low and high")

    @property
    def _mass(self) -> float:
        """The chance that the unconditioned value is at most `high`, given that it is at least `low`."""
        return -math.expm1((self.low - self.high) / self.mean)

    def expectation(self) -> float:
        width = self.high - self.low
        if (r := width / self.mean) < 0.05:
            # For a narrow range the closed form below loses its digits, so its series is used.
            return self.low + width * (1 / 2 - r / 12 + r**3 / 720 - r**5 / 30240)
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
