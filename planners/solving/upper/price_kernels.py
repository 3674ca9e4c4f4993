"""The compiled loops of the relaxed problem: its values, and how often its policy plays each item.

    W(row, b) = max(0, max over i of  bonus[row, i] + g_i(b) + Σ P(size_i = c) · W(next row, b − c))

The loops go along b in blocks. A *far* item reads only other rows or earlier blocks, so its terms are computed for a
whole block at once, which vectorises. A *near* item stays in its row and has a size below the block's length, so its
last terms go grain by grain. Indices are unsigned, which spares numba its test for negative ones.

In the relaxed problem an item may be played again and again, and its price is the Lagrangian multiplier that is charged
each time. A grain is one step of the grid on which a model counts sizes and capacity. g(b) is an item's expected
immediate reward if it starts with b left.
"""

import math
from typing import NamedTuple

from numpy import uint64

from planners.evaluation import backup
from planners.problem import Arrays
from skp_env.base.arrays import Array
from skp_env.base.compiled import bare_kernel, inner_kernel

_NEGLIGIBLE_LAG = 18.0
"""An option this many temperatures below the best has a weight under 2e-8, and is left out of the soft maximum."""

_NEGLIGIBLE_CHANCE = 1e-12
"""A state with less chance than this is left out of the gradient, which saves time."""


class Moves(NamedTuple):
    """The moves of the relaxed problem.

    Attributes:
        next_rows: `[rows, items]`, as in `Counters`.
        repeats: `[items]`, 1 / (1 − P(size 0)). Size 0 puts W on both sides of the recursion, and solving for W
            multiplies the other terms by this.
        far: The far items.
        near: The near items. They may be played in every row.
    """

    next_rows: Array
    repeats: Array
    far: Array
    near: Array


@inner_kernel
def _weight(lag: float) -> float:
    """Return about exp(−lag), in a form that vectorises. Only the search for prices depends on it."""
    weight = 1 - lag / 256 * (1 - lag / 512 * (1 - lag / 768)) if lag < _NEGLIGIBLE_LAG else 0.0
    for _ in range(8):
        weight *= weight
    return weight


@bare_kernel
def fill_values(
    model: Arrays,
    moves: Moves,
    bonus: Array,
    temperature: float,
    values: Array,
    weights: Array,
    first: int,
    length: int,
    scratch: tuple[Array, Array, Array, Array],
) -> None:
    """Compute W in all rows, for the block of `length` grains from `first` on.

    Args:
        bonus: `[rows, items]`, what each move adds to the refund, less its price.
        temperature: That of a soft maximum, or 0 for the true maximum.
        values: `[rows, grains]`, W. It must be filled before the block, and 0 within it.
        weights: `[rows, items, grains]`. If the maximum is soft, this gets each item's share of it.
        scratch: Arrays of the shapes `[items, block]`, `[block]`, `[block]` and `[items]`.
    """
    options, best_far, far_weight, near_options = scratch
    offsets = model.offsets
    sizes = model.sizes
    probabilities = model.probabilities
    near = moves.near
    near_count = uint64(len(near))
    block = uint64(length)
    start = uint64(first)
    coldness = 1 / temperature
    for row in range(len(values) - 1, -1, -1):
        # Each item's value lacks its terms from this row and block, since `values` is still 0 there.
        for item in range(len(model.needs)):
            next_row = moves.next_rows[row, item]
            too_little_room = model.needs[item] - first if next_row >= 0 else length
            if too_little_room < length:
                for t in range(block):
                    options[item, t] = bonus[row, item]
                backup.add_row(model, item, values[next_row], first, options[item, :length])
            for barred in range(too_little_room if too_little_room < length else length):
                options[item, uint64(barred)] = -math.inf

        # Stopping is worth 0, and competes with the far items.
        for t in range(block):
            best_far[t] = 0.0
        for item in moves.far:
            for t in range(block):
                best_far[t] = options[item, t] if options[item, t] > best_far[t] else best_far[t]
        if temperature > 0:
            # From here on, a far item's option holds its weight relative to the best far item.
            for t in range(block):
                far_weight[t] = _weight(best_far[t] * coldness)
            for item in moves.far:
                for t in range(block):
                    options[item, t] = _weight((best_far[t] - options[item, t]) * coldness)
                    far_weight[t] += options[item, t]

        for t in range(block):
            best = best_far[t]
            for n in range(near_count):
                near_item = uint64(near[n])
                value = options[near_item, t]
                for k in range(uint64(offsets[near_item]), uint64(offsets[near_item + uint64(1)])):
                    if uint64(sizes[k]) > t:
                        break
                    value += probabilities[k] * values[row, start + t - uint64(sizes[k])]
                near_options[n] = value * moves.repeats[near_item]
                best = near_options[n] if near_options[n] > best else best
            if temperature > 0:
                best_far_weight = _weight((best - best_far[t]) * coldness)
                total_weight = best_far_weight * far_weight[t]
                for n in range(near_count):
                    near_options[n] = _weight((best - near_options[n]) * coldness)
                for n in range(near_count):
                    total_weight += near_options[n]
                best += temperature * math.log(total_weight)
                normaliser = 1 / total_weight
                # From here on, `best_far` holds the best far item's share of the soft maximum.
                best_far[t] = best_far_weight * normaliser
                for n in range(near_count):
                    weights[row, uint64(near[n]), start + t] = near_options[n] * normaliser
            values[row, start + t] = best

        if temperature > 0:
            for item in moves.far:
                for t in range(block):
                    weights[row, item, start + t] = options[item, t] * best_far[t]


@bare_kernel
def push_visits(
    model: Arrays, moves: Moves, weights: Array, visits: Array, plays: Array, first: int, flow: Array
) -> None:
    """Carry the visits of one block on to the states that follow, under the policy of the soft maximum.

    Args:
        weights: `[rows, items, grains]`, the chance that the policy plays each item, from `fill_values`.
        visits: `[rows, grains]`, the chance to reach each state. All later blocks must have been carried on.
        plays: `[rows, items]`. How often each item is played in this block is added to it.
        first: The block's first grain.
        flow: Scratch with the length of the block.
    """
    start = uint64(first)
    for row in range(len(visits)):
        reached = False
        for b in range(first + len(flow) - 1, first - 1, -1):
            if visits[row, b] < _NEGLIGIBLE_CHANCE:
                continue
            reached = True
            for item in moves.near:
                if weights[row, item, b] > 0:
                    chance = visits[row, b] * weights[row, item, b] * moves.repeats[item]
                    plays[row, item] += chance
                    for k in range(uint64(model.offsets[item]), uint64(model.offsets[item + 1])):
                        if 0 < model.sizes[k] <= b:
                            visits[row, uint64(b - model.sizes[k])] += chance * model.probabilities[k]
        if not reached:
            continue
        for item in moves.far:
            next_row = moves.next_rows[row, item]
            if next_row < 0:
                continue
            chance = 0.0
            for t in range(uint64(len(flow))):
                flow[t] = visits[row, start + t] * weights[row, item, start + t]
                chance += flow[t]
            if chance > _NEGLIGIBLE_CHANCE:
                plays[row, item] += chance
                backup.push(model, item, flow, first, visits[next_row])
