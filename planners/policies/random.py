"""A policy whose choices look random, although it is a deterministic function of the state.

A tick is the unit in which all of an instance's sizes are whole numbers.
"""

from dataclasses import dataclass

import numpy as np

from planners.policies.base import Policy, require
from skp_env.base.arrays import Array

_MIXING_ROUNDS = (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)
"""The shifts and factors of SplitMix64's finaliser."""


@dataclass(frozen=True, eq=False, repr=False)
class RandomPolicy(Policy):
    """A policy that picks among the legal actions by a hash of the state.

    Attributes:
        keys: `[2 + items]`, random 64-bit words: an offset, a factor for the ticks left, and a word for each item.
    """

    kind = "random"
    stops_itself = True
    keys: Array

    def _check(self) -> None:
        require(self.keys.dtype == np.uint64 and self.keys.shape == (len(self.order) + 2,), "list of keys")

    def _hash(self, remaining: Array, used: Array) -> Array:
        """Return `[states]`, a number of 32 bits for each state."""
        word = used @ self.keys[2:] + remaining.astype(np.uint64) * self.keys[1] + self.keys[0]
        # The sum alone would tie the choices in neighbouring states together.
        for shift, factor in _MIXING_ROUNDS:
            word = (word ^ (word >> np.uint64(shift))) * np.uint64(factor)
        return (word >> np.uint64(32)).astype(np.int64)

    def _prefer(self, remaining: Array, used: Array, masks: Array | None) -> Array:
        legal = self.worthwhile(remaining, used, masks)
        if self.ranges.stops:
            legal = np.column_stack([legal, np.ones(len(legal), bool)])
        legal_so_far = np.cumsum(legal, axis=1, dtype=np.int32)
        # This scales the hash to a number from 0 to one less than the count of legal actions.
        pick = (self._hash(remaining, used) * legal_so_far[:, -1]) >> 32
        return (legal_so_far > pick[:, None]).argmax(axis=1)
