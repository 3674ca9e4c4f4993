"""The search for worths, compiled. No bound rests on it, so it works in single precision and skips what is unlikely.

A *state* is a row and a grain, as row · grains + b. Its worths take `width` slots, group by group, and each group's
are padded to whole runs of LANES. The last move is to stop, which is an item with no size and no group.
"""

import math
from typing import NamedTuple

from numpy import float32, uint64

from skp_env.base.arrays import Array
from skp_env.base.compiled import Function, kernel

LANES = 32
"""A loop of a length known to the compiler runs in registers."""

_UNLIKELY = 1e-8
"""The chance of a state that is not worth improving."""

_STALE, _FAINT = 11.0, 8.0
"""Temperatures behind the best move: beyond the first a move is only looked at now and then, and beyond the second
it adds nothing to the gradient."""

MOMENTUM, MEMORY = 0.15, 0.02
"""The weight of the newest gradient in Adam's mean and in its mean square."""

_ABSENT = 1e6


class Layout(NamedTuple):
    """The model, with `rewards` as g by grain and move; `after` by row and move; `left`, the items unused by row and
    group; each move's `slots`, or -1 to stop; and `padding`, which is 1 in the slots that hold no item."""

    offsets: Array
    sizes: Array
    probabilities: Array
    rewards: Array
    after: Array
    left: Array
    slots: Array
    padding: Array


class Point(NamedTuple):
    """`worths` is flat by state and slot, with a spare state at the end; `levels` are the thresholds by state, move
    and group; `behind` is −ln of each move's share by state; `values` is W, and `visits` the chance of each state."""

    worths: Array
    levels: Array
    behind: Array
    values: Array
    visits: Array


def _search_kernel(function: Function) -> Function:
    """As `bare_kernel`, and its sums may be reordered, so that they vectorise."""
    return kernel(function, _nrt=False, fastmath=True)


@_search_kernel
def ascend(layout: Layout, point: Point, soft: float, heat: float, turn: int, period: int) -> None:
    """Fill `values` and `behind`, and move each threshold towards the one that as many items exceed as are unused.

    max(x, 0) is rounded over ± `soft`, and the maximum over the moves has the temperature `heat`. Row `turn` of each
    `period` is done in full.
    """
    offsets, sizes, probabilities, rewards, after, left, slots, padding = layout
    worths, levels, behind, values, visits = point
    grains, moves, groups, width = len(rewards), uint64(len(slots)), uint64(left.shape[1]), uint64(len(padding))
    half, slope, zero, one = float32(soft), float32(0.5 / soft), float32(0), float32(1)
    spare, each, cold = uint64(len(worths)) - width, width // groups, float32(1 / heat)
    for state in range(len(values) - 1, -1, -1):
        row, b = state // grains, state % grains
        full, here, best = (row + turn) % period == 0, uint64(state) * width, float32(-_ABSENT)
        if not full and visits[state] < _UNLIKELY:
            continue
        for move in range(moves):
            onward, value = after[row, move], rewards[b, move]
            if onward < 0 or value < 0 or (not full and behind[state, move] > _STALE):
                behind[state, move] = -_ABSENT
                continue
            first, second, p, q = here, here, zero, zero
            for k in range(uint64(offsets[move]), uint64(offsets[move + uint64(1)])):
                if sizes[k] > b:
                    break
                if q > 0:
                    for j in range(width):
                        worths[spare + j] = p * worths[first + j] + q * worths[second + j]
                    second, q = spare, one
                else:
                    second, q = first, p
                target = uint64(onward * grains + b - sizes[k])
                first, p = target * width, probabilities[k]
                value += p * values[target]
            for group in range(groups):
                level, unused = levels[state, move, group], left[onward, group]
                total = count = undecided = zero
                start, own = group * each, uint64(slots[move])
                if start <= own < start + each:
                    value -= worths[here + own]
                    x = p * worths[first + own] + q * worths[second + own] - worths[here + own] - level
                    count = -min(max(x * slope + float32(0.5), zero), one)
                    total = count * (x + half + half * count)
                if unused == 0:
                    continue
                for run in range(start, start + each, uint64(LANES)):
                    for lane in range(uint64(LANES)):
                        j = run + lane
                        x = p * worths[first + j] + q * worths[second + j] - worths[here + j] - level
                        x -= padding[j] * float32(_ABSENT)
                        y = min(max(x * slope + float32(0.5), zero), one)
                        count, total = count + y, total + y * (x + half - half * y)
                        undecided += y * (one - y)
                value += total + level * unused
                # Newton's step, since about 6 · undecided items are in the rounded part.
                newton = (count - unused) / (float32(3) * undecided + one)
                levels[state, move, group] = level + half * min(max(newton, -one), one)
            behind[state, move], best = value, max(best, value)
        total = zero
        for move in range(moves):
            behind[state, move] = (best - behind[state, move]) * cold
            if behind[state, move] < _STALE:
                total += math.exp(-behind[state, move])
        spread = math.log(total)
        for move in range(moves):
            behind[state, move] += spread
        values[state] = best + heat * spread


@_search_kernel
def descend(
    layout: Layout, point: Point, soft: float, step: float, adam: tuple[Array, Array, Array], held: Array
) -> None:
    """Fill `visits`, and take a step of Adam in each state's worths.

    `adam` holds the gradient and its two moments. `held` is scratch: the chance of a move with each item unused.
    """
    offsets, sizes, probabilities, rewards, after, left, slots, padding = layout
    (worths, levels, behind, _, visits), (gradient, mean, square) = point, adam
    grains, groups, width = len(rewards), uint64(left.shape[1]), uint64(len(padding))
    slope, zero, one, each = float32(0.5 / soft), float32(0), float32(1), width // groups
    for state in range(len(visits)):
        visits[state] = state == grains - 1
    for j in range(width):
        gradient[uint64(grains - 1) * width + j] = 1 - padding[j]
    for state in range(len(visits)):
        row, b, here, chance = state // grains, state % grains, uint64(state) * width, visits[state]
        for move in range(uint64(len(slots) * (chance >= _UNLIKELY))):
            if behind[state, move] > _FAINT:
                continue
            flow, onward = chance * float32(math.exp(-behind[state, move])), after[row, move]
            first = last = uint64(offsets[move])
            while last < uint64(offsets[move + uint64(1)]) and sizes[last] <= b:
                last += uint64(1)
            for j in range(width):
                held[j] = -worths[here + j] - padding[j] * float32(_ABSENT)
            for k in range(first, last):
                source, p = uint64(onward * grains + b - sizes[k]) * width, probabilities[k]
                for j in range(width):
                    held[j] += p * worths[source + j]
            if slots[move] >= 0:
                held[slots[move]] = -_ABSENT
                gradient[here + uint64(slots[move])] -= flow
            for group in range(groups):
                level, start = levels[state, move, group] if left[onward, group] else float32(_ABSENT), group * each
                for j in range(each):
                    held[start + j] = flow * min(max((held[start + j] - level) * slope + float32(0.5), zero), one)
            for j in range(width):
                gradient[here + j] -= held[j]
            for k in range(first, last):
                target, p = uint64(onward * grains + b - sizes[k]), probabilities[k]
                visits[target] += p * flow
                for j in range(width):
                    gradient[target * width + j] += p * held[j]
        for j in range(width * uint64(chance >= _UNLIKELY)):
            mean[here + j] += float32(MOMENTUM) * (gradient[here + j] - mean[here + j])
            square[here + j] += float32(MEMORY) * (gradient[here + j] * gradient[here + j] - square[here + j])
            worths[here + j] -= float32(step) * mean[here + j] / math.sqrt(square[here + j] + float32(1e-24))
        for j in range(width * uint64(chance > 0)):
            gradient[here + j] = 0
