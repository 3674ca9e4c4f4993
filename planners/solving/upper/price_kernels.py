"""The price recursion W(row, b) = max(0, max over i of bonus + g_i(b) + Σ P(size_i = c) · W(after, b − c)), compiled.

It goes along b in blocks. Most items read only other rows or earlier blocks, and are done for a whole block at once.
A *near* item stays in its row and has a size below the block's length, so its last terms go grain by grain.
"""

import math
from typing import NamedTuple

from numpy import uint64

from planners.evaluation import backup
from planners.problem import Arrays
from skp_env.base.arrays import Array
from skp_env.base.compiled import bare_kernel

_NEGLIGIBLE = 18.0
"""An option this many temperatures below the best has a weight under 2e-8, and is left out of the soft maximum."""

_UNLIKELY = 1e-12
"""A state with less chance than this adds nothing to the gradient."""


class Moves(NamedTuple):
    """`after` is by row and item. An item with size 0 has W on both sides, and solving for that multiplies the rest
    by repeats = 1 / (1 − P(size 0)). `far` and `near` list the items, and near ones may be played in every row."""

    after: Array
    repeats: Array
    far: Array
    near: Array


Work = tuple[Array, Array, Array, Array]
"""Scratch: by item and grain of a block, twice by grain, and by item."""


@bare_kernel
def _decay(behind: float) -> float:
    """Close to exp(−behind), in a form that vectorises. Only the search for prices depends on it."""
    y = 1 - behind / 256 * (1 - behind / 512 * (1 - behind / 768)) if behind < _NEGLIGIBLE else 0.0
    for _ in range(8):
        y *= y
    return y


@bare_kernel
def _start_block(model: Arrays, after: Array, bonus: Array, values: Array, first: int, options: Array) -> None:
    """Each item's value in one row and block, without the terms in that same block, where `values` is still 0."""
    length = min(options.shape[1], values.shape[1] - first)
    for item in range(len(after)):
        barred = min(max(model.needs[item] - first, 0), length) if after[item] >= 0 else length
        if barred < length:
            for t in range(uint64(length)):
                options[item, t] = bonus[item]
            backup.add_row(model, item, values[after[item]], first, options[item, :length])
        for t in range(uint64(barred)):
            options[item, t] = -math.inf


@bare_kernel
def climb(
    model: Arrays, moves: Moves, bonus: Array, heat: float, values: Array, weights: Array, first: int, work: Work
) -> None:
    """Fill one block of `values`, which must be 0, in all rows.

    With heat > 0 the maximum is soft, and weights[row, item, b] gets each item's share of it.
    """
    offsets, sizes, probabilities = model[:3]
    (after, repeats, far, near), (options, top, total, close) = moves, work
    length, start, cold = uint64(min(len(top), values.shape[1] - first)), uint64(first), 1 / heat
    for row in range(len(values) - 1, -1, -1):
        _start_block(model, after[row], bonus[row], values, first, options)
        for t in range(length):
            top[t] = 0.0
        for item in far:
            for t in range(length):
                top[t] = options[item, t] if options[item, t] > top[t] else top[t]
        if heat > 0:
            for t in range(length):
                total[t] = _decay(top[t] * cold)
            for item in far:
                for t in range(length):
                    options[item, t] = _decay((top[t] - options[item, t]) * cold)
                    total[t] += options[item, t]
        for t in range(length):
            best = top[t]
            for n in range(uint64(len(near))):
                item = uint64(near[n])
                value = options[item, t]
                for k in range(uint64(offsets[item]), uint64(offsets[item + uint64(1)])):
                    if uint64(sizes[k]) > t:
                        break
                    value += probabilities[k] * values[row, start + t - uint64(sizes[k])]
                close[n] = value * repeats[item]
                best = close[n] if close[n] > best else best
            if heat > 0:
                share = _decay((best - top[t]) * cold)
                whole = share * total[t]
                for n in range(uint64(len(near))):
                    close[n] = _decay((best - close[n]) * cold)
                for n in range(uint64(len(near))):
                    whole += close[n]
                best, scale = best + heat * math.log(whole), 1 / whole
                top[t] = share * scale
                for n in range(uint64(len(near))):
                    weights[row, uint64(near[n]), start + t] = close[n] * scale
            values[row, start + t] = best
        for item in far[: len(far) * (heat > 0)]:
            for t in range(length):
                weights[row, item, start + t] = options[item, t] * top[t]


@bare_kernel
def descend(model: Arrays, moves: Moves, weights: Array, visits: Array, plays: Array, first: int, work: Array) -> None:
    """Push one block of `visits` on, and add to plays[row, item] how often the item is played there."""
    after, repeats, far, near = moves
    length, start = min(len(work), visits.shape[1] - first), uint64(first)
    flow = work[:length]
    for row in range(len(visits)):
        reached = False
        for b in range(first + length - 1, first - 1, -1):
            if visits[row, b] < _UNLIKELY:
                continue
            reached = True
            for item in near:
                if weights[row, item, b] > 0:
                    chance = visits[row, b] * weights[row, item, b] * repeats[item]
                    plays[row, item] += chance
                    for k in range(uint64(model.offsets[item]), uint64(model.offsets[item + 1])):
                        if 0 < model.sizes[k] <= b:
                            visits[row, uint64(b - model.sizes[k])] += chance * model.probabilities[k]
        for item in far[: len(far) * reached]:
            chance = 0.0
            for t in range(uint64(length if after[row, item] >= 0 else 0)):
                flow[t] = visits[row, start + t] * weights[row, item, start + t]
                chance += flow[t]
            if chance > _UNLIKELY:
                plays[row, item] += chance
                backup.push(model, item, flow, first, visits[after[row, item]])
