"""The recursion V(S, b) = max over i of g_i(b) + Σ P(size_i = c) · V(S − i, b − c), compiled.

`_play` and `sweep_states` are twins of `backup.add_row`: the first also takes the maximum, three sizes at a time,
and the second works on lists of capacities. Indices along b are unsigned, as there.
"""

from typing import Any

import numpy as np
from numpy import int64, uint64

from planners.evaluation.backup import add_overruns
from planners.problem import Arrays as Arrays
from planners.problem import Model
from skp_env.base.arrays import Array
from skp_env.base.compiled import bare_kernel

_LANES = 32
"""Rows are padded to a multiple of this, since what is left over of a vectorised loop costs more than the loop."""

_TIE = 1 + 1e-14
"""A later move must win by more than float noise, so that ties go to the earlier, better-ranked item."""


def arrays(model: Model) -> Arrays:
    return model.arrays


def padded(grains: int) -> int:
    return -(-grains // _LANES) * _LANES


def scratch(grains: int) -> Array:
    """The `work` of a sweep: the best value so far, its move, and a partial sum."""
    return np.zeros((3, padded(grains)))


def value_rows(count: int, grains: int) -> Array:
    """Flat, so that a read before a row's start, whose result is not used, stays inside. One row leads for that."""
    return np.zeros((count + 1) * padded(grains))


def value_at(values: Array, slot: int, grains: int) -> float:
    """With the full capacity."""
    return float(values[(slot + 1) * padded(grains) + grains - 1])


@bare_kernel
def _play(model: Arrays, item: int, after: Array, source: int, work: Array) -> None:
    """Raise work[0] to the value of playing `item` and going on with row `source` of `after`; note it in work[1].

    Each pass along b takes three sizes, and the last also takes the maximum.
    """
    offsets, sizes, probabilities, gains, needs, losses, _ = model
    width, need, end = work.shape[1], needs[item], offsets[item + 1]
    if len(losses):
        work[2] = 0.0
        add_overruns(model, item, work[2])
        work[2, : min(need, width)] = 0.0
    while end > offsets[item] + 1 and sizes[end - 1] >= width:
        end -= 1
    first, row, code = uint64(min(need, width) // _LANES * _LANES), (source + 1) * width, item + 1.0
    for k in range(offsets[item], end, 3):
        k1, k2 = min(k + 1, end - 1), min(k + 2, end - 1)
        c0, c1, c2 = (
            max(sizes[k], need),
            max(sizes[k1], need) if k1 > k else width,
            max(sizes[k2], need) if k2 > k1 else width,
        )
        a0, a1, a2 = uint64(row - sizes[k]), uint64(row - sizes[k1]), uint64(row - sizes[k2])
        p0, p1, p2, g0, g1, g2 = probabilities[k], probabilities[k1], probabilities[k2], gains[k], gains[k1], gains[k2]
        carried = 1.0 if k > offsets[item] or len(losses) else 0.0
        if k + 3 < end:
            for n in range(uint64(width) - first):
                b = first + n
                t0, t1, t2 = p0 * after[a0 + b] + g0, p1 * after[a1 + b] + g1, p2 * after[a2 + b] + g2
                new = (
                    (t0 if int64(b) >= c0 else 0.0) + (t1 if int64(b) >= c1 else 0.0) + (t2 if int64(b) >= c2 else 0.0)
                )
                work[2, b] = new + carried * work[2, b]
        else:
            for n in range(uint64(width) - first):
                b = first + n
                t0, t1, t2 = p0 * after[a0 + b] + g0, p1 * after[a1 + b] + g1, p2 * after[a2 + b] + g2
                new = (
                    (t0 if int64(b) >= c0 else 0.0) + (t1 if int64(b) >= c1 else 0.0) + (t2 if int64(b) >= c2 else 0.0)
                )
                new, old, move = new + carried * work[2, b], work[0, b], work[1, b]
                work[1, b] = code if new > old * _TIE else move
                work[0, b] = new if new > old else old


@bare_kernel
def _skip(after: Array, source: int, actions: Array, row: int, work: Array) -> None:
    """As `_play`, for giving up an item and acting as in `row`."""
    start = uint64((source + 1) * work.shape[1])
    for b in range(uint64(actions.shape[1])):
        new, old, theirs, move = after[start + b], work[0, b], float(actions[row, b]), work[1, b]
        work[1, b] = theirs if new > old * _TIE else move
        work[0, b] = new if new > old else old


@bare_kernel
def _store(work: Array, values: Array, slot: int, actions: Array, row: int) -> None:
    """Keep a finished row, and clear `work` for the next."""
    start = uint64((slot + 1) * work.shape[1])
    for b in range(uint64(actions.shape[1])):
        actions[row, b] = np.int32(work[1, b])
    for b in range(uint64(work.shape[1])):
        values[start + b], work[0, b], work[1, b] = work[0, b], 0.0, 0.0


@bare_kernel
def sweep_groups(
    model: Arrays,
    starts: Array,
    skips: bool,
    rows: Array,
    slots: Array,
    after: Array,
    values: Array,
    actions: Array,
    work: Array,
) -> None:
    """Solve `rows`, which have all taken equally many items, from the values `after` one more."""
    for row in rows:
        for skipping in range(1 + skips):
            rest, stride = np.uint32(row), 1
            for group in range(len(starts) - 1):
                radix = np.uint32(starts[group + 1] - starts[group] + 1)
                taken, rest = np.uint32(rest % radix), np.uint32(rest // radix)
                if taken + 1 < radix and skipping:
                    _skip(after, slots[row + stride], actions, row + stride, work)
                elif taken + 1 < radix:
                    _play(model, starts[group] + taken, after, slots[row + stride], work)
                stride *= int(radix)
        _store(work, values, slots[row], actions, row)


@bare_kernel
def sweep_window(model: Arrays, width: int, first: int, last: int, ring: Array, actions: Array, work: Array) -> None:
    """Solve the windows that start at last − 1 down to `first`. Row r keeps its values in `ring`, modulo its rows."""
    count, shift, slots = len(model.needs), width - 1, len(ring) // work.shape[1] - 1
    for start in range(last - 1, first - 1, -1):
        reach = min(width, count - start)
        for bits in range((1 << (reach - 1)) - 1, -1, -1):
            row, slide = (start << shift) + bits, 1
            while (bits >> (slide - 1)) & 1:
                slide += 1
            onward = ((start + slide) << shift) + (bits >> slide)
            for k in range(reach):
                if k == 0 or not (bits >> (k - 1)) & 1:
                    following = row + (1 << (k - 1)) if k else onward
                    _play(model, start + k, ring, following % slots, work)
            _skip(ring, onward % slots, actions, onward, work)
            _store(work, ring, row % slots, actions, row)


@bare_kernel
def sweep_states(
    model: Arrays, first: int, last: int, layer: Any, moves: Array, after: Any, scratch: Array, best: Array
) -> None:
    """Solve the sets `first` to `last` of a layer. A layer is (where each set starts, grains left, values).

    moves[s, g] is the set that playing an item of group g leads to: -1 if g is used up, -2 if nothing can follow.
    """
    offsets, sizes, probabilities, gains, needs, losses, slopes = model
    starts, left, values = layer
    next_starts, next_left, next_values = after
    for s in range(first, last):
        for group in range(len(needs)):
            target = moves[s, group]
            if target == -1 or needs[group] > left[starts[s + 1] - 1]:
                continue
            for i in range(starts[s], starts[s + 1]):
                scratch[i] = 0.0
            if len(losses):
                over = offsets[group]
                for i in range(starts[s], starts[s + 1]):
                    while over < offsets[group + 1] and sizes[over] <= left[i]:
                        over += 1
                    if over < offsets[group + 1]:
                        scratch[i] = losses[over] + slopes[over] * left[i]
            for k in range(offsets[group], offsets[group + 1]):
                # Both lists rise, so one walk down finds every successor. One that is missing is worth 0.
                j, stop = (next_starts[target + 1] - 1, next_starts[target]) if target >= 0 else (-1, 0)
                for i in range(starts[s + 1] - 1, starts[s] - 1, -1):
                    rest = left[i] - sizes[k]
                    if rest < 0:
                        break
                    while j >= stop and next_left[j] > rest:
                        j -= 1
                    scratch[i] += gains[k] + (probabilities[k] * next_values[j] if j >= stop else 0.0)
            for i in range(starts[s], starts[s + 1]):
                if left[i] >= needs[group] and scratch[i] > values[i]:
                    if scratch[i] > values[i] * _TIE:
                        best[i] = group
                    values[i] = scratch[i]
