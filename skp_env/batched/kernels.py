"""Small compiled functions that the kernels of several batches call.

Indices are unsigned in all these kernels, which spares numba a test for negative ones.
"""

import numpy as np

from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel
from skp_env.problem.features import FEATURES

RANDOM_BITS = 54
"""The number of random bits in a word of `next_word`. A word times a number up to 1,024 stays within 64 bits."""

MEAN_REWARD = FEATURES.index("mean reward")
CHANCE_TO_FIT = FEATURES.index("chance to fit now")

_FEATURE_COUNT = len(FEATURES)
_SPLITMIX_INCREMENT = np.uint64(0x9E3779B97F4A7C15)


@kernel
def where(flags: Array, wanted: bool) -> Array:
    """List the envs whose flag is `wanted`. There is no branch, since which envs have ended cannot be predicted."""
    found = np.empty(len(flags), np.uint64)
    count = 0
    for env in range(len(flags)):
        found[np.uint64(count)] = env
        count += flags[env] == wanted
    return found[:count]


@kernel
def feature_index(item_count: int, item: int, feature: int) -> np.uint64:
    """Return where one of an item's `FEATURES` is in the observation."""
    return np.uint64(1 + item_count + _FEATURE_COUNT * item + feature)


def new_counter(rng: np.random.Generator) -> np.uint64:
    """Draw the start of a kernel's random stream. Kernels keep no state, so `rng` decides every draw."""
    return np.uint64(rng.bit_generator.random_raw())


@kernel
def next_word(counter: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Return the next counter and a random word, by SplitMix64. Handing numba a numpy generator is too slow."""
    counter += _SPLITMIX_INCREMENT
    word = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return counter, (word ^ (word >> np.uint64(31))) >> np.uint64(64 - RANDOM_BITS)


@kernel
def uniform(word: np.uint64) -> float:
    """Turn a random word into a number that is uniform on [0, 1)."""
    return np.int64(word >> np.uint64(1)) * 2.0**-53
