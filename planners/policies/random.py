"""A policy that plays at random, and is still a function of the observation."""

from dataclasses import dataclass

import numpy as np

from planners.policies.base import Policy, require
from skp_env.base.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class RandomPolicy(Policy):
    """Picks among the legal actions by a hash of the state. `keys` has a random word per item, and two more."""

    kind = "random"
    stops_itself = True
    keys: Array

    def _check(self) -> None:
        require(self.keys.dtype == np.uint64 and self.keys.shape == (len(self.order) + 2,), "list of keys")

    def _prefer(self, remaining: Array, used: Array, masks: Array | None) -> Array:
        legal = self.worthwhile(remaining, used, masks)
        if self.ranges.stops:
            legal = np.column_stack([legal, np.ones(len(legal), bool)])
        word = used @ self.keys[2:] + remaining.astype(np.uint64) * self.keys[1] + self.keys[0]
        # SplitMix64's finaliser, as the sum alone would tie the choices in neighbouring states together.
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
            word = (word ^ (word >> np.uint64(shift))) * np.uint64(factor)
        ranks = np.cumsum(legal, axis=1, dtype=np.int32)
        pick = (word >> np.uint64(32)).astype(np.int64) * ranks[:, -1] >> 32
        return (ranks > pick[:, None]).argmax(axis=1)
