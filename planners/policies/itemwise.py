"""The policy that an itemwise RL agent is exported as: a table of the scores that its network gave."""

from dataclasses import dataclass

import numpy as np

from planners.policies.base import Policy, require
from planners.policies.network import best_action
from skp_env.base.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class ItemwisePolicy(Policy):
    """Plays the legal action with the highest score at the capacity that is left.

    Attributes:
        levels: `[levels]`, capacities in ticks, rising from 0.
        scores: `[levels, actions]`. Row k holds from `levels[k]` up to the next level.
    """

    kind = "itemwise"
    stops_itself = True
    levels: Array
    scores: Array

    def _check(self) -> None:
        levels = self.levels
        require(levels.ndim == 1 and levels.dtype.kind == "i" and len(levels), "list of levels")
        require(levels[0] == 0 and (np.diff(levels) > 0).all(), "list of levels")
        require(self.scores.shape == (len(levels), self.ranges.actions) and np.isfinite(self.scores).all(), "table")

    def _prefer(self, remaining: Array, used: Array, masks: Array | None) -> Array:
        level = np.searchsorted(self.levels, remaining, side="right") - 1
        return best_action(self.scores[level], self._legal(remaining, used, masks))
