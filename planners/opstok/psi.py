"""Ψ(b): a bound on the total reward that capacity b can still realise."""

from collections.abc import Callable

import numpy as np

from planners.problem import Problem
from skp_env import InputError
from skp_env.base.arrays import Array
from skp_env.base.errors import number, quoted

_NOISE = 1 + 1e-9


class Psi:
    """Ψ on a problem's grains: the default one, or the user's, checked as far as it can be."""

    def __init__(self, problem: Problem, given: Callable[[float], float] | None) -> None:
        self._problem, self._given = problem, given
        self._known: dict[int, float] = {}
        self.full = float(self(np.linspace(0, problem.capacity, 129).round().astype(np.int64))[-1])
        self._at_sizes = self(np.minimum(problem.sizes, problem.capacity))

    def _units(self, grains: float) -> float:
        return grains * self._problem.step / self._problem.ranges.per_unit

    def __call__(self, grains: Array) -> Array:
        if self._given is None:
            return self._problem.psi(grains)
        distinct, index = np.unique(grains, return_inverse=True)
        new = [b for b in distinct.tolist() if b not in self._known]
        for b in new:
            self._known[b] = number(self._given(self._units(b)), f"psi({self._units(b):g})")
        if new:
            points, values = np.array(sorted(self._known.items())).T
            if (falls := values[:-1] > values[1:] * _NOISE).any():
                k = falls.argmax()
                low, high = (f"psi({self._units(points[j]):g}) = {values[j]:g}" for j in (k, k + 1))
                raise InputError(f"psi must not fall, but {low} and {high}")
        return np.array([self._known[b] for b in distinct.tolist()])[index].reshape(grains.shape)

    def check_draws(self, highest: Array) -> None:
        """Refuse a user's Ψ if the highest reward drawn with some size is above it."""
        if self._given is None:
            return
        problem = self._problem
        if (above := problem.fits & (highest > self._at_sizes * _NOISE)).any():
            k = above.argmax()
            name, size = quoted(problem.ranges.names[problem.items[problem.owner[k]]]), self._units(problem.sizes[k])
            raise InputError(
                f"item {name} paid {highest[k]:g} at size {size:g}, but psi({size:g}) = {self._at_sizes[k]:g}"
            )

    def check_totals(self, highest: Array) -> None:
        """Refuse it too if the best draws of several items, which can occur together, pay more than it allows."""
        if self._given is None:
            return
        problem = self._problem
        drawn = np.flatnonzero(problem.fits & (highest > 0))
        drawn = drawn[np.argsort(problem.sizes[drawn] / highest[drawn], kind="stable")]
        drawn = drawn[np.sort(np.unique(problem.owner[drawn], return_index=True)[1])]
        sizes, paid = np.cumsum(problem.sizes[drawn]), np.cumsum(highest[drawn])
        allowed = self(sizes[sizes <= problem.capacity])
        if (above := paid[: len(allowed)] > allowed * _NOISE).any():
            k = above.argmax()
            size = self._units(sizes[k])
            raise InputError(
                f"{k + 1} items together paid {paid[k]:g} in size {size:g}, but psi({size:g}) = {allowed[k]:g}"
            )
