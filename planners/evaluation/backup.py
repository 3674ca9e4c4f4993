"""The backup g_i(b) + Σ P(size_i = c) · W(b − c), and the push that carries chances the other way, compiled.

Indices along b are unsigned, which spares numba its test for negative ones and lets the loops vectorise.
"""

from numpy import int64, uint64

from planners.problem import Arrays
from skp_env.base.arrays import Array
from skp_env.base.compiled import bare_kernel


@bare_kernel
def add_overruns(model: Arrays, item: int, out: Array) -> None:
    """Add to out[b] the part of g that comes from sizes above b. Without stakes there is none."""
    low = 0
    for k in range(model.offsets[item], model.offsets[item + 1] if len(model.losses) else 0):
        high, loss, slope = min(model.sizes[k], len(out)), model.losses[k], model.slopes[k]
        for b in range(uint64(low), uint64(high)):
            out[b] += loss + slope * b
        low = high


@bare_kernel
def add_row(model: Arrays, item: int, after: Array, first: int, out: Array) -> None:
    """Add to out[t] the backup of W = `after` at grain first + t, also where the item may not start."""
    low, count = 0, len(out)
    for k in range(model.offsets[item], model.offsets[item + 1]):
        c, p, g = model.sizes[k], model.probabilities[k], model.gains[k]
        high = min(max(c - int64(first), 0), count)
        for t in range(uint64(low), uint64(high if len(model.losses) else 0)):
            out[t] += model.losses[k] + model.slopes[k] * (first + int64(t))
        if high == count:
            break
        low, source = high, uint64(first + high - c)
        for t in range(uint64(count - high)):
            out[uint64(high) + t] += g + p * after[source + t]


@bare_kernel
def push(model: Arrays, item: int, flow: Array, low: int, out: Array) -> None:
    """Add to out[b] the chance to have b left after the item, if it starts at low + j with chance flow[j]."""
    for k in range(model.offsets[item], model.offsets[item + 1]):
        c, p = model.sizes[k], model.probabilities[k]
        skipped = min(max(c - low, 0), len(flow))
        source, target = uint64(skipped), uint64(max(low + skipped - c, 0))
        for j in range(uint64(len(flow) - skipped)):
            out[target + j] += p * flow[source + j]
