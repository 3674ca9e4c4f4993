"""The paper's Ψ(b): a bound on the total reward that capacity b can still realise.

A grain is one step of the grid on which a model counts sizes and capacity.
"""

from collections.abc import Callable

import numpy as np

from planners.problem import Problem
from skp_env import InputError
from skp_env.base.arrays import Array
from skp_env.base.errors import number, quoted

_SLACK = 1 + 1e-9
"""A user's Ψ is refused only if it is wrong by more than this factor, which rounding cannot explain."""

_FIRST_CHECKS = 129
"""A user's Ψ is tried at this many capacities before the search, so that one which falls is refused early."""


class Psi:
    """Ψ as a function of a problem's grains. It is the default one, or the user's, checked as far as it can be.

    Args:
        given: The user's Ψ, which takes the user's units, or None.

    Attributes:
        full: Ψ(B), its value at the whole capacity.
    """

    def __init__(self, problem: Problem, given: Callable[[float], float] | None) -> None:
        self._problem = problem
        self._given = given
        self._known: dict[int, float] = {}
        capacities = np.linspace(0, problem.capacity, _FIRST_CHECKS).round().astype(np.int64)
        self.full = float(self(capacities)[-1])
        self._at_sizes = self(np.minimum(problem.sizes, problem.capacity))

    def __call__(self, grains: Array) -> Array:
        """Return Ψ of each capacity in an array of any shape."""
        if self._given is None:
            return self._problem.psi(grains)
        distinct, index = np.unique(grains, return_inverse=True)
        new = [b for b in distinct.tolist() if b not in self._known]
        for b in new:
            self._known[b] = number(self._given(self._units(b)), f"psi({self._units(b):g})")
        if new:
            self._check_that_it_never_falls()
        return np.array([self._known[b] for b in distinct.tolist()])[index].reshape(grains.shape)

    def of_open_leaves(self, grains: Array) -> Array:
        """Return Ψ of each capacity, and 0 for a negative one, which marks an overflow or a closed leaf."""
        return np.where(grains >= 0, self(np.maximum(grains, 0)), 0.0)

    def _units(self, grains: float) -> float:
        return grains * self._problem.step / self._problem.ranges.per_unit

    def _check_that_it_never_falls(self) -> None:
        points, values = np.array(sorted(self._known.items())).T
        falls = values[:-1] > values[1:] * _SLACK
        if falls.any():
            k = falls.argmax()
            before, after = (f"psi({self._units(points[j]):g}) = {values[j]:g}" for j in (k, k + 1))
            raise InputError(f"psi must not fall, but {before} and {after}")

    def check_draws(self, highest: Array) -> None:
        """Refuse a user's Ψ if one draw paid more than Ψ of its size.

        Args:
            highest: [sizes of all items]. The highest reward drawn with each size.
        """
        if self._given is None:
            return
        problem = self._problem
        above = problem.fits & (highest > self._at_sizes * _SLACK)
        if above.any():
            k = above.argmax()
            name = quoted(problem.ranges.names[problem.items[problem.owner[k]]])
            size = self._units(problem.sizes[k])
            raise InputError(
                f"item {name} paid {highest[k]:g} at size {size:g}, but psi({size:g}) = {self._at_sizes[k]:g}"
            )

    def check_totals(self, highest: Array) -> None:
        """Refuse a user's Ψ if the best draws of several items, which can occur together, pay more than it allows."""
        if self._given is None:
            return
        problem = self._problem
        drawn = np.flatnonzero(problem.fits & (highest > 0))
        by_ratio = drawn[np.argsort(problem.sizes[drawn] / highest[drawn], kind="stable")]
        # An episode has only one draw of each item, so each keeps its size with the best ratio.
        _, first_of_item = np.unique(problem.owner[by_ratio], return_index=True)
        together = by_ratio[np.sort(first_of_item)]
        sizes = np.cumsum(problem.sizes[together])
        paid = np.cumsum(highest[together])
        allowed = self(sizes[sizes <= problem.capacity])
        above = paid[: len(allowed)] > allowed * _SLACK
        if above.any():
            k = above.argmax()
            size = self._units(sizes[k])
            raise InputError(
                f"{k + 1} items together paid {paid[k]:g} in size {size:g}, but psi({size:g}) = {allowed[k]:g}"
            )
