"""The two compiled steps of every dynamic programme here: the Bellman backup, and the push that is its transpose.

The backup of item i at b grains left is g_i(b) + Σ_c P(size_i = c) · W(b − c). Here g_i(b) is the expected reward of
starting the item, W is the value afterwards, and the sum is over the sizes that fit. The push carries a distribution
of b forwards through the item.

Indices along b are unsigned, which spares numba its test for negative ones and lets the loops vectorise.

A grain is one step of the grid on which a model counts sizes and capacity. A size's gain is its chance times its mean
reward.
"""

from numpy import int64, uint64

from planners.problem import Arrays
from skp_env.base.arrays import Array
from skp_env.base.compiled import bare_kernel


@bare_kernel
def add_overruns(model: Arrays, item: int, out: Array) -> None:
    """Add to `out[b]` the part of g(b) that comes from the sizes above b. Without stakes there is none."""
    if not len(model.losses):
        return
    low = 0
    for k in range(model.offsets[item], model.offsets[item + 1]):
        # From `low` up to `high`, size k is the smallest that overruns, and this part of g is linear in b.
        high = min(model.sizes[k], len(out))
        loss = model.losses[k]
        slope = model.slopes[k]
        for b in range(uint64(low), uint64(high)):
            out[b] += loss + slope * b
        low = high


@bare_kernel
def add_row(model: Arrays, item: int, after: Array, first: int, out: Array) -> None:
    """Add the item's backup to `out`, also at the grains where the item may not start.

    Args:
        model: The items' sizes in grains, with their probabilities and gains.
        item: The item that is started.
        after: `[grains]`, the value W after the item.
        first: The grain that `out[0]` stands for.
        out: Entry t gets the backup at grain first + t.
    """
    count = len(out)
    low = 0
    for k in range(model.offsets[item], model.offsets[item + 1]):
        size = model.sizes[k]
        probability = model.probabilities[k]
        gain = model.gains[k]
        # Size k fits from entry `high` on. From `low` up to there, it is the smallest size that overruns.
        high = min(max(size - int64(first), 0), count)
        if len(model.losses):
            for t in range(uint64(low), uint64(high)):
                out[t] += model.losses[k] + model.slopes[k] * (first + int64(t))
        if high == count:
            break
        source = uint64(first + high - size)
        for t in range(uint64(count - high)):
            out[uint64(high) + t] += gain + probability * after[source + t]
        low = high


@bare_kernel
def push(model: Arrays, item: int, flow: Array, low: int, out: Array) -> None:
    """Add to `out[b]` the chance of b grains left after the item, if it starts at low + j with chance `flow[j]`."""
    for k in range(model.offsets[item], model.offsets[item + 1]):
        size = model.sizes[k]
        probability = model.probabilities[k]
        # The first entries of `flow` have less room than this size, and so overrun.
        overrunning = min(max(size - low, 0), len(flow))
        source = uint64(overrunning)
        target = uint64(max(low + overrunning - size, 0))
        for j in range(uint64(len(flow) - overrunning)):
            out[target + j] += probability * flow[source + j]
