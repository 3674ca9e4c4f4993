"""The scores that a network shared among the items gave to their frozen statistics."""

from dataclasses import dataclass

import numpy as np

from planners.policies.base import Policy, require
from planners.policies.network import best_action
from skp_env.base.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class ItemwisePolicy(Policy):
    """Plays the legal action with the highest score at the capacity now left.

    `scores[k]` has one for each action, and holds from `levels[k]` ticks up to the next level.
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
        legal = self.ranges.legal(remaining, used) if masks is None else masks
        return best_action(self.scores[np.searchsorted(self.levels, remaining, side="right") - 1], legal)
