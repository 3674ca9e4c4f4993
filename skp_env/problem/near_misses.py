"""Sizes that no number of ticks holds exactly: the search for a sum that rounding would put on the wrong side."""

import numpy as np

from skp_env.base.arrays import Array

_MOST_SUMS = 2000
"""Kept after each item. Sizes that were chosen to add up have few distinct sums; random ones have too many to list."""

_MOST_WORK = 300_000


def misjudges(full: int, ticks: Array, errors: Array, noise: float, starts: Array, counts: Array) -> bool:
    """Whether some sizes, one of each of some items, fit in `full` ticks and not in truth, or the other way round.

    A size is `ticks + errors` in truth, and `errors[-1]` is the capacity's own. A sum within `noise` of the
    capacity fits. Items are taken in the order of `starts`, and where the sums are too many only some are tried.
    """
    sums, least, most = np.zeros(1, np.int64), np.full(1, -errors[-1]), np.full(1, -errors[-1])
    work = _MOST_WORK
    for start, count in zip(starts.tolist(), counts.tolist(), strict=True):
        work -= len(sums) * count + 100
        if work < 0:
            break
        own = np.flatnonzero(ticks[start : start + count] <= full) + start
        added, slips = np.append(0, ticks[own]), np.append(0, errors[own])
        sums, least, most = (np.add.outer(*pair).ravel() for pair in ((sums, added), (least, slips), (most, slips)))
        over = sums - full
        if np.where(over <= 0, over + most > noise, over + least <= noise).any():
            return True
        order = np.flatnonzero(over <= 0)[np.argsort(sums[over <= 0], kind="stable")]
        first = np.flatnonzero(np.diff(sums[order], prepend=-1))
        thin = slice(None, None, len(first) // _MOST_SUMS + 1)
        least, most = np.minimum.reduceat(least[order], first)[thin], np.maximum.reduceat(most[order], first)[thin]
        sums = sums[order][first][thin]
    return False
