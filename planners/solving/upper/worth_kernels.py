"""The compiled search for worths. No bound rests on it, so it works in single precision and skips unlikely states.

A *state* is a row of the counters and a grain, numbered row · grains + b. A *move* is an item, and the last move is
to stop. A state's worths take `width` *slots*, group after group, and each group is padded to a multiple of LANES.

The recursion needs the sum of the n largest of some numbers x_j. That sum is the least value of
n · t + Σ max(x_j − t, 0) over the *threshold* t. So the search keeps a threshold for each state, move and group, and
smooths the hinge max(x, 0) into a parabola between −`smoothing` and +`smoothing`.

A grain is one step of the grid on which a model counts sizes and capacity.

An item's *worth* is a Lagrangian multiplier that depends on the state. `worths` explains the bound that they give.
"""

import math
from typing import NamedTuple

from numpy import float32, uint64

from skp_env.base.arrays import Array
from skp_env.base.compiled import Function, bare_kernel

LANES = 32
"""The innermost loop has this fixed length, so that the compiler keeps it in registers."""

MOMENTUM = 0.15
"""The weight of the newest gradient in Adam's running mean."""

MEMORY = 0.02
"""The weight of the newest gradient in Adam's running mean square."""

_NEGLIGIBLE_CHANCE = 1e-8
"""A state with less chance than this is not worth improving."""

_STALE_LAG = 11.0
"""A move that is this many temperatures behind the best is looked at only now and then."""

_NEGLIGIBLE_LAG = 8.0
"""A move that is this many temperatures behind the best is left out of the gradient."""

_HUGE = 1e6
"""This stands for infinity, which the compiler is allowed to assume away in these kernels."""


class WorthModel(NamedTuple):
    """The model as the kernels take it.

    Attributes:
        offsets, sizes, probabilities: As in `Model`, with the stop move as a last item that has no size.
        rewards: `[grains, moves]`, g, or −1 where the item may not start.
        next_rows: `[rows, moves]`, the row that each move leads to, or −1 if it is not possible.
        unused: `[rows, groups]`, the number of unused items.
        slots: `[moves]`, the slot of each move's item, or −1 for the stop move.
        padding: `[width]`, 1 in the slots that hold no item and 0 in the others.
    """

    offsets: Array
    sizes: Array
    probabilities: Array
    rewards: Array
    next_rows: Array
    unused: Array
    slots: Array
    padding: Array


class WorthIterate(NamedTuple):
    """Where the search stands.

    Attributes:
        worths: `[(states + 1) · width]`, by state and slot. The extra state at the end is scratch.
        thresholds: `[states, moves, groups]`.
        lags: `[states, moves]`, minus the logarithm of each move's share of the soft maximum.
        values: `[states]`, W.
        visits: `[states]`, the chance to reach each state.
    """

    worths: Array
    thresholds: Array
    lags: Array
    values: Array
    visits: Array


def _search_kernel(function: Function) -> Function:
    """Compile a bare kernel whose sums may be reordered, so that they vectorise."""
    return bare_kernel(function, fastmath=True)


@_search_kernel
def update_values(
    model: WorthModel, iterate: WorthIterate, smoothing: float, temperature: float, turn: int, period: int
) -> None:
    """Compute `values` and `lags` from the last state to the first, and improve each threshold by a step.

    Args:
        temperature: That of the soft maximum over the moves.
        turn, period: One row in each `period` has its unlikely states and moves updated too. `turn` says which.
    """
    offsets, sizes, probabilities, rewards, next_rows, unused, slots, padding = model
    worths, thresholds, lags, values, visits = iterate
    grains = len(rewards)
    moves = uint64(len(slots))
    groups = uint64(unused.shape[1])
    width = uint64(len(padding))
    group_width = width // groups
    scratch = uint64(len(worths)) - width
    # Every constant is made single, since one double would widen the whole loop.
    half_width = float32(smoothing)
    ramp = float32(0.5 / smoothing)
    coldness = float32(1 / temperature)
    zero = float32(0)
    one = float32(1)

    for state in range(len(values) - 1, -1, -1):
        row = state // grains
        b = state % grains
        in_full = (row + turn) % period == 0
        if not in_full and visits[state] < _NEGLIGIBLE_CHANCE:
            continue
        here = uint64(state) * width
        best = float32(-_HUGE)
        for move in range(moves):
            next_row = next_rows[row, move]
            value = rewards[b, move]
            if next_row < 0 or value < 0 or (not in_full and lags[state, move] > _STALE_LAG):
                lags[state, move] = -_HUGE
                continue

            # After this loop, slot j's expected worth after the move is p · worths[first + j] + q · worths[second + j].
            # Most items have two sizes, which need no further pass. More are folded into the scratch state.
            first = second = here
            p = q = zero
            for k in range(uint64(offsets[move]), uint64(offsets[move + uint64(1)])):
                if sizes[k] > b:
                    break
                if q > 0:
                    for j in range(width):
                        worths[scratch + j] = p * worths[first + j] + q * worths[second + j]
                    second = scratch
                    q = one
                else:
                    second = first
                    q = p
                target = uint64(next_row * grains + b - sizes[k])
                first = target * width
                p = probabilities[k]
                value += p * values[target]

            for group in range(groups):
                threshold = thresholds[state, move, group]
                wanted = unused[next_row, group]
                start = group * group_width
                own = uint64(slots[move])
                # `excess` sums the hinges, `above` their slopes, and `undecided` measures how many are in the bend.
                excess = above = undecided = zero
                if start <= own < start + group_width:
                    # The played item is no longer unused, so its term in the loop below is cancelled in advance.
                    value -= worths[here + own]
                    x = p * worths[first + own] + q * worths[second + own] - worths[here + own] - threshold
                    above = -min(max(x * ramp + float32(0.5), zero), one)
                    excess = above * (x + half_width + half_width * above)
                if wanted == 0:
                    continue
                for run in range(start, start + group_width, uint64(LANES)):
                    for lane in range(uint64(LANES)):
                        j = run + lane
                        x = p * worths[first + j] + q * worths[second + j] - worths[here + j] - threshold
                        x -= padding[j] * float32(_HUGE)
                        slope = min(max(x * ramp + float32(0.5), zero), one)
                        above += slope
                        excess += slope * (x + half_width - half_width * slope)
                        undecided += slope * (one - slope)
                value += excess + threshold * wanted
                # This is Newton's step towards `wanted` items above the threshold. About 6 · undecided are in the bend.
                newton = (above - wanted) / (float32(3) * undecided + one)
                thresholds[state, move, group] = threshold + half_width * min(max(newton, -one), one)
            # Until the best move is known, `lags` holds the moves' values.
            lags[state, move] = value
            best = max(best, value)

        total_weight = zero
        for move in range(moves):
            lags[state, move] = (best - lags[state, move]) * coldness
            if lags[state, move] < _STALE_LAG:
                total_weight += math.exp(-lags[state, move])
        log_weight = math.log(total_weight)
        for move in range(moves):
            lags[state, move] += log_weight
        values[state] = best + temperature * log_weight


@_search_kernel
def update_worths(
    model: WorthModel,
    iterate: WorthIterate,
    smoothing: float,
    learning_rate: float,
    adam: tuple[Array, Array, Array],
    held: Array,
) -> None:
    """Compute `visits` and the gradient from the first state to the last, and take a step of Adam in the worths.

    Args:
        adam: The gradient, its running mean and its running mean square, each in the shape of `worths`.
        held: `[width]`, scratch for the chance that a move is made while each item is unused.
    """
    offsets, sizes, probabilities, rewards, next_rows, unused, slots, padding = model
    worths, thresholds, lags, _, visits = iterate
    gradient, mean, square = adam
    grains = len(rewards)
    groups = uint64(unused.shape[1])
    width = uint64(len(padding))
    group_width = width // groups
    ramp = float32(0.5 / smoothing)
    zero = float32(0)
    one = float32(1)

    # An episode starts in row 0 with the whole capacity, where the bound counts each item's worth once.
    for state in range(len(visits)):
        visits[state] = 0
    visits[grains - 1] = 1
    for j in range(width):
        gradient[uint64(grains - 1) * width + j] = 1 - padding[j]

    for state in range(len(visits)):
        row = state // grains
        b = state % grains
        here = uint64(state) * width
        chance = visits[state]
        if chance >= _NEGLIGIBLE_CHANCE:
            for move in range(uint64(len(slots))):
                if lags[state, move] > _NEGLIGIBLE_LAG:
                    continue
                flow = chance * float32(math.exp(-lags[state, move]))
                next_row = next_rows[row, move]
                first_size = end_size = uint64(offsets[move])
                while end_size < uint64(offsets[move + uint64(1)]) and sizes[end_size] <= b:
                    end_size += uint64(1)

                # `held` first gets the expected change of each worth, and from that the chance that it counts.
                for j in range(width):
                    held[j] = -worths[here + j] - padding[j] * float32(_HUGE)
                for k in range(first_size, end_size):
                    source = uint64(next_row * grains + b - sizes[k]) * width
                    p = probabilities[k]
                    for j in range(width):
                        held[j] += p * worths[source + j]
                if slots[move] >= 0:
                    held[slots[move]] = -_HUGE
                    gradient[here + uint64(slots[move])] -= flow
                for group in range(groups):
                    threshold = thresholds[state, move, group] if unused[next_row, group] else float32(_HUGE)
                    start = group * group_width
                    for j in range(group_width):
                        slope = min(max((held[start + j] - threshold) * ramp + float32(0.5), zero), one)
                        held[start + j] = flow * slope

                for j in range(width):
                    gradient[here + j] -= held[j]
                for k in range(first_size, end_size):
                    target = uint64(next_row * grains + b - sizes[k])
                    p = probabilities[k]
                    visits[target] += p * flow
                    for j in range(width):
                        gradient[target * width + j] += p * held[j]

            # Every move leads to a later row, so this state's gradient is complete.
            for j in range(width):
                mean[here + j] += float32(MOMENTUM) * (gradient[here + j] - mean[here + j])
                square[here + j] += float32(MEMORY) * (gradient[here + j] * gradient[here + j] - square[here + j])
                root_mean_square = math.sqrt(square[here + j] + float32(1e-24))
                worths[here + j] -= float32(learning_rate) * mean[here + j] / root_mean_square
        if chance > 0:
            for j in range(width):
                gradient[here + j] = 0
