"""The recursion V(S, b) = max over i of g_i(b) + Σ P(size_i = c) · V(S − i, b − c), compiled.

`_play` and `sweep_states` are faster twins of `backup.add_row`. The first also takes the maximum, and the second works
on lists of capacities. Indices along b are unsigned, which lets numba vectorise the loops.

Three arrays recur. `values` and `after` come from `value_rows`, and hold V for each set of items in a row called its
*slot*. `actions` is [sets, grains], and holds 1 + the best item, or 0 for none. `work` comes from `scratch`.

A grain is one step of the grid on which a model counts sizes and capacity. A size's gain is its chance times its mean
reward. g(b) is an item's expected immediate reward if it starts with b left.
"""

from functools import partial
from typing import Any

import numpy as np
from numpy import uint64

from planners.evaluation.backup import add_overruns
from planners.problem import Arrays
from skp_env.base.arrays import Array
from skp_env.base.compiled import bare_kernel, inner_kernel

_LANES = 16
"""Rows are padded to a multiple of this, since what is left over of a vectorised loop costs more than the loop."""

_TIE = 1 + 1e-14
"""A later move must win by more than float noise, so that ties go to the earlier, better-ranked item."""

# The rows of `work`: the best value so far, its action, a sum over some of an item's sizes, and b itself.
_BEST = 0
_ACTION = 1
_PARTIAL = 2
_CAPACITY = 3

USED_UP = -1
"""In the `moves` of `sweep_states`, the group has no item left."""

NO_SUCCESSOR = -2
"""In the `moves` of `sweep_states`, no item can start after this one."""


def padded(grains: int) -> int:
    """Return the length of a row that holds this many capacities."""
    return -(-grains // _LANES) * _LANES


def _aligned_zeros(count: int) -> Array:
    """Return zeros that start on a cache line of 64 bytes. A vector store that straddles two lines is slow."""
    room = np.zeros(count + 8)
    skipped = -room.ctypes.data % 64 // 8
    return room[skipped : skipped + count]


def scratch(grains: int) -> Array:
    """Return the `work` array of a sweep. Each thread needs its own."""
    work = _aligned_zeros(4 * padded(grains)).reshape(4, -1)
    # Loading b from memory is much quicker than the code that the compiler makes for a vector of loop indices.
    work[_CAPACITY] = np.arange(padded(grains))
    return work


def value_rows(count: int, grains: int) -> Array:
    """Return room for this many rows of values, in one flat array.

    `_play` reads before the start of a row, and discards what it finds. A spare first row keeps that inside the array.
    """
    return _aligned_zeros((count + 1) * padded(grains))


def value_at(values: Array, slot: int, grains: int) -> float:
    """Return the value in a slot of `value_rows` at the full capacity."""
    return float(values[(slot + 1) * padded(grains) + grains - 1])


@inner_kernel
def _size_term(model: Arrays, item: int, k: int, end: int, row_start: int) -> tuple[float, uint64, float, float]:
    """Return the least b at which size k counts, where V(b − size) starts, its chance and its gain.

    A size from `end` on adds nothing.
    """
    last = min(k, end - 1)
    weight = 1.0 if k < end else 0.0
    least = float(max(model.sizes[last], model.needs[item]))
    return least, uint64(row_start - model.sizes[last]), weight * model.probabilities[last], weight * model.gains[last]


@inner_kernel
def _choose(work: Array, b: int | uint64, value: float, action: float) -> None:
    """Take an action at b if its value beats the best so far."""
    best = work[_BEST, b]
    # As a sum this is stored in every lane. A plain choice becomes a masked store, which is slow on AMD processors.
    work[_ACTION, b] += action - work[_ACTION, b] if value > best * _TIE else 0.0
    work[_BEST, b] = value if value > best else best


@partial(bare_kernel, forceinline=True)
def _play(model: Arrays, item: int, after: Array, source: int, work: Array) -> None:
    """Offer `work` the value of playing `item` and going on with the slot `source` of `after`.

    Each pass along b adds three of the item's sizes, and the last pass also takes the maximum.
    """
    width = work.shape[1]
    need = min(model.needs[item], width)
    begin = model.offsets[item]
    end = model.offsets[item + 1]
    while end > begin + 1 and model.sizes[end - 1] >= width:
        end -= 1

    has_stakes = len(model.losses) > 0
    if has_stakes:
        for column in range(uint64(width)):
            work[_PARTIAL, column] = 0.0
        add_overruns(model, item, work[_PARTIAL])
        for column in range(uint64(need)):
            work[_PARTIAL, column] = 0.0

    first = uint64(need // _LANES * _LANES)
    row_start = (source + 1) * width
    for k in range(begin, end, 3):
        least0, start0, chance0, gain0 = _size_term(model, item, k, end, row_start)
        least1, start1, chance1, gain1 = _size_term(model, item, k + 1, end, row_start)
        least2, start2, chance2, gain2 = _size_term(model, item, k + 2, end, row_start)
        carried = 1.0 if k > begin or has_stakes else 0.0
        is_last_pass = k + 3 >= end
        for n in range(uint64(width) - first):
            b = first + n
            term0 = chance0 * after[start0 + b] + gain0
            term1 = chance1 * after[start1 + b] + gain1
            term2 = chance2 * after[start2 + b] + gain2
            capacity = work[_CAPACITY, b]
            total = term0 if capacity >= least0 else 0.0
            total += term1 if capacity >= least1 else 0.0
            total += term2 if capacity >= least2 else 0.0
            total += carried * work[_PARTIAL, b]
            if is_last_pass:
                _choose(work, b, total, item + 1.0)
            else:
                work[_PARTIAL, b] = total


@inner_kernel
def _skip(after: Array, source: int, actions: Array, row: int, work: Array) -> None:
    """Offer `work` the value of giving up an item, and acting as in `row`, whose values are in the slot `source`."""
    start = uint64((source + 1) * work.shape[1])
    for b in range(uint64(actions.shape[1])):
        _choose(work, b, after[start + b], float(actions[row, b]))


@inner_kernel
def _store(work: Array, values: Array, slot: int, actions: Array, row: int) -> None:
    """Keep a finished row, and clear `work` for the next."""
    start = uint64((slot + 1) * work.shape[1])
    for b in range(uint64(actions.shape[1])):
        actions[row, b] = np.int32(work[_ACTION, b])
    for b in range(uint64(work.shape[1])):
        values[start + b] = work[_BEST, b]
        work[_BEST, b] = 0.0
        work[_ACTION, b] = 0.0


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
    """Solve some rows of a table, from the values of the rows that have used one more item.

    A row's number has a digit for each group, which counts the group's used items.

    Args:
        starts: [groups + 1] Where each group begins among the model's items.
        skips: Whether a group's next item may be given up.
        rows: The rows to solve.
        slots: [all rows] The slot of each row in `values` or `after`.
    """
    for row in rows:
        # Every item is offered before any skip, so that ties go to playing.
        for skipping in range(1 + skips):
            digits = np.uint32(row)
            stride = 1
            for group in range(len(starts) - 1):
                radix = np.uint32(starts[group + 1] - starts[group] + 1)
                used = np.uint32(digits % radix)
                digits = np.uint32(digits // radix)
                if used + 1 < radix:
                    if skipping:
                        _skip(after, slots[row + stride], actions, row + stride, work)
                    else:
                        _play(model, starts[group] + used, after, slots[row + stride], work)
                stride *= int(radix)
        _store(work, values, slots[row], actions, row)


@bare_kernel
def sweep_window(model: Arrays, width: int, first: int, last: int, ring: Array, actions: Array, work: Array) -> None:
    """Solve the windows that start at the items from `last` − 1 down to `first`.

    A window has `width` items, of which the first is unused. A row's number is the window's start, followed by a bit
    for each further item that says whether it is used.

    Args:
        ring: The values, where a row's slot is its number modulo the number of slots.
    """
    count = len(model.needs)
    shift = width - 1
    slots = len(ring) // work.shape[1] - 1
    for start in range(last - 1, first - 1, -1):
        reach = min(width, count - start)
        for bits in range((1 << (reach - 1)) - 1, -1, -1):
            row = (start << shift) + bits
            # Once its first item is gone, the window slides on to the next unused one.
            slide = 1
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
    """Solve the sets of a layer from `first` up to `last`. A state is a set with a capacity that it can leave.

    Args:
        model: One item of each group.
        layer: Where each set's states begin [sets + 1], their rising capacities [states], and their values [states].
        moves: [sets, groups] The set of the next layer that an item leads to, or `USED_UP` or `NO_SUCCESSOR`.
        after: The next layer, in the same form.
        scratch: [states] Room for the value of one group.
        best: [states] Receives the best group.
    """
    offsets, sizes, probabilities, gains, needs, losses, slopes = model
    starts, left, values = layer
    next_starts, next_left, next_values = after
    for s in range(first, last):
        for group in range(len(needs)):
            target = moves[s, group]
            if target == USED_UP or needs[group] > left[starts[s + 1] - 1]:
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
                j = next_starts[target + 1] - 1 if target >= 0 else -1
                stop = next_starts[target] if target >= 0 else 0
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
