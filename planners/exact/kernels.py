"""The recursion V(S, b) = max over i of g_i(b) + Σ P(size_i = c) · V(S − i, b − c), compiled.

`model` is (offsets, sizes, probabilities, gains, needs). Indices along b are unsigned, which spares numba its
test for negative ones and lets the loops vectorise.
"""

from typing import Any

import numpy as np
from numpy import uint64

from planners.compiled import kernel
from planners.problem import Model
from skp_env.distributions import Array

Arrays = tuple[Array, Array, Array, Array, Array]

_TIE = 1 + 1e-14
"""A later move must win by more than float noise, so that ties go to the earlier, better-ranked item."""


def arrays(model: Model) -> Arrays:
    return model.offsets, model.sizes, model.probabilities, model.gains, model.needs


@kernel
def _play(model: Arrays, item: int, after: Array, source: int, work: Array) -> None:
    """Raise work[0] to the value of playing `item` and going on with after[source]; note it in work[1]."""
    offsets, sizes, probabilities, gains, needs = model
    cells, first = work.shape[1], offsets[item]
    if needs[item] >= cells or sizes[first] >= cells:
        return
    c, p, g = uint64(sizes[first]), probabilities[first], gains[first]
    for b in range(uint64(cells) - c):
        work[2, c + b] = p * after[source, b] + g
    for k in range(first + 1, offsets[item + 1]):
        if sizes[k] >= cells:
            break
        c, p, g = uint64(sizes[k]), probabilities[k], gains[k]
        for b in range(uint64(cells) - c):
            work[2, c + b] += p * after[source, b] + g
    c, code = uint64(needs[item]), item + 1.0
    for b in range(uint64(cells) - c):
        new, old = work[2, c + b], work[0, c + b]
        work[1, c + b] = code if new > old * _TIE else work[1, c + b]
        work[0, c + b] = new if new > old else old


@kernel
def _skip(after: Array, source: int, actions: Array, row: int, work: Array) -> None:
    """As `_play`, for giving up an item and acting as in `row`."""
    for b in range(uint64(work.shape[1])):
        new, old = after[source, b], work[0, b]
        work[1, b] = actions[row, b] if new > old * _TIE else work[1, b]
        work[0, b] = new if new > old else old


@kernel
def _store(work: Array, values: Array, slot: int, actions: Array, row: int) -> None:
    """Keep a finished row, and clear `work` for the next."""
    for b in range(uint64(work.shape[1])):
        values[slot, b] = work[0, b]
        actions[row, b] = np.int32(work[1, b])
    for b in range(uint64(work.shape[1])):
        work[0, b] = 0.0
        work[1, b] = 0.0


@kernel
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


@kernel
def sweep_window(model: Arrays, width: int, first: int, last: int, ring: Array, actions: Array, work: Array) -> None:
    """Solve the windows that start at last − 1 down to `first`. Row r keeps its values in ring[r % len(ring)]."""
    count, shift = len(model[4]), width - 1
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
                    _play(model, start + k, ring, following % len(ring), work)
            _skip(ring, onward % len(ring), actions, onward, work)
            _store(work, ring, row % len(ring), actions, row)


@kernel
def sweep_states(
    model: Arrays, first: int, last: int, layer: Any, moves: Array, after: Any, scratch: Array, best: Array
) -> None:
    """Solve the sets `first` to `last` of a layer. A layer is (where each set starts, cells left, values).

    moves[s, g] is the set that playing an item of group g leads to: -1 if g is used up, -2 if nothing can follow.
    """
    offsets, sizes, probabilities, gains, needs = model
    starts, left, values = layer
    next_starts, next_left, next_values = after
    for s in range(first, last):
        for group in range(len(needs)):
            target = moves[s, group]
            if target == -1 or needs[group] > left[starts[s + 1] - 1]:
                continue
            for i in range(starts[s], starts[s + 1]):
                scratch[i] = 0.0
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
