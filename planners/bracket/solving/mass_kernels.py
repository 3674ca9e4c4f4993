"""The price recursion with the mass of the items used so far as a second state, compiled."""

import math

from numpy import uint64

from planners.evaluation import backup
from planners.exact.kernels import Arrays
from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel

IMPOSSIBLE = -1e300
"""The value of a mass that no set of items has."""

_NEGLIGIBLE = 24.0


@kernel
def climb(
    model: Arrays, masses: Array, prices: Array, refunds: Array, heat: float, values: Array, weights: Array, work: Array
) -> None:
    """Fill values[a, b] with W, from the greatest mass down. With heat > 0, weights[a, i, b] gets item i's share."""
    needs = model.needs
    grains, count = uint64(values.shape[1]), len(masses)
    for a in range(len(refunds) - 1, -1, -1):
        for b in range(grains):
            values[a, b] = refunds[a]
        if refunds[a] == IMPOSSIBLE:
            continue
        for item in range(count):
            after = a + masses[item]
            open_ = after < len(refunds) and refunds[after] != IMPOSSIBLE
            # An overflow ends the episode with the refund, so a size that fits adds what W has above that.
            ending = refunds[after] if open_ else IMPOSSIBLE
            for b in range(grains):
                work[item, b] = ending - prices[item]
            if open_:
                backup.add_row(model, item, values[after], ending, work[item])
            for b in range(uint64(min(needs[item], values.shape[1]))):
                work[item, b] = IMPOSSIBLE
            for b in range(grains):
                values[a, b] = work[item, b] if work[item, b] > values[a, b] else values[a, b]
        if heat == 0:
            continue
        for b in range(grains):
            work[count, b] = _decay(values[a, b] - refunds[a], heat)
        for item in range(count):
            for b in range(grains):
                work[item, b] = _decay(values[a, b] - work[item, b], heat)
            for b in range(grains):
                work[count, b] += work[item, b]
        for b in range(grains):
            values[a, b] += heat * math.log(work[count, b])
            work[count, b] = 1 / work[count, b]
        for item in range(count):
            for b in range(grains):
                weights[a, item, b] = work[item, b] * work[count, b]


@kernel
def _decay(behind: float, heat: float) -> float:
    """Close to exp(−behind / heat), in a form that vectorises. Only the search for prices depends on it."""
    x = behind * (1 / heat)
    y = 1 - x / 1024 * (1 - x / 2048) if x < _NEGLIGIBLE else 0.0
    for _ in range(10):
        y *= y
    return y


@kernel
def descend(
    model: Arrays, masses: Array, refunds: Array, weights: Array, visits: Array, uses: Array, ends: Array, flow: Array
) -> None:
    """Add to `uses` how often each item is played, and to ends[a] the chance to end with mass a."""
    grains = uint64(visits.shape[1])
    visits[0, visits.shape[1] - 1] = ends[0] = 1.0
    for a in range(len(refunds)):
        if ends[a] < 1e-12:
            continue
        for item in range(len(masses)):
            after, total = a + masses[item], 0.0
            if after >= len(refunds):
                continue
            for b in range(grains):
                flow[b] = visits[a, b] * weights[a, item, b]
                total += flow[b]
            uses[item] += total
            ends[a] -= total
            ends[after] += total
            if total > 1e-12:
                backup.push(model, item, flow, 0, visits[after])
