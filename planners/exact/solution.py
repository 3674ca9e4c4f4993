"""What the solvers of a model return, and the grouping of identical items that they share.

An item's ratio is its mean reward over its mean size.
"""

from typing import NamedTuple

import numpy as np

from planners.policies import Policy
from planners.problem import Model
from skp_env.base.arrays import Array


class Solution(NamedTuple):
    """A policy that earns at least `value` on the model, and on any instance that is at least as favourable."""

    value: float
    policy: Policy


class Cost(NamedTuple):
    """An estimate of what a table costs, or a limit on that.

    Attributes:
        bytes: The memory.
        work: The vectorised multiply-adds, of which a core does some 5e9 a second.
        grains: The entries of the table that the policy keeps.
    """

    bytes: float
    work: float
    grains: float = 0

    def within(self, limit: "Cost", share: float = 1) -> bool:
        """Return whether every figure is at most this share of the limit's."""
        return all(need <= share * most for need, most in zip(self, limit, strict=True))


def grouped(model: Model) -> tuple[Model, Array]:
    """Sort the model by falling ratio, with identical items together. Also return where each group of those starts."""
    groups: dict[tuple[bytes, ...], list[int]] = {}
    for item in model.by_ratio().tolist():
        span = model.span(item)
        parts = [model.sizes[span], model.probabilities[span], model.gains[span], model.needs[item]]
        if model.overruns is not None:
            parts.append(model.overruns[:, span])
        groups.setdefault(tuple(part.tobytes() for part in parts), []).append(item)
    members = np.array([item for group in groups.values() for item in group], np.int64)
    return model.select(members), np.cumsum([0, *map(len, groups.values())])
