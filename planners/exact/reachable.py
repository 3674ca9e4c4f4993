"""The recursion on only the states that can occur, for many ticks or for many items of which few fit.

What may be left after a set of items does not depend on their order. So each set is built once, by adding
groups in rising order, and holds one sorted list of capacities. A *layer* holds the sets of one size.
Throughout, `one_of_each` is the model with one item of each group, and `lengths` counts each group's items.

A tick is the unit in which all of an instance's sizes are whole numbers. A model counts in grains, each of which is a
fixed number of ticks.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from planners.exact import kernels
from planners.exact.solution import Cost, Solution
from planners.halting import Halted, heed
from planners.policies import LookupPolicy
from planners.problem import Model, spans
from skp_env.base.arrays import Array
from skp_env.base.threads import spread

_COUNTING_GRAINS = 512
"""States are counted beforehand on a grid of this many grains. More overestimate less, and take longer."""

_HOPELESS = 1e12
"""Counting ends once there are this many sets, which no memory holds."""

_CHUNK = 2_000_000
"""This many successors are listed at once. More take more memory."""


@dataclass
class _Layer:
    """The sets of one size, with the capacities that each can leave.

    Attributes:
        parent: [sets] The set of the layer before, to which one item was added.
        last: [sets] That item's group.
        run: [sets] How many items of that group the set has.
        starts: [sets + 1] Where each set's capacities begin in `left`.
        left: [states] The capacities, rising within each set.
    """

    parent: Array
    last: Array
    run: Array
    starts: Array
    left: Array


def cost(model: Model, starts: Array) -> Cost:
    """Overestimate the cost, by counting the sets and the combinations of their sizes that fit on a coarse grid."""
    room = model.capacity - int(model.needs.min())
    factor = room // _COUNTING_GRAINS + 1
    grains = room // factor + 1
    # These count the sets by their smallest total, and the combinations by their total.
    sets = np.eye(1, grains)[0]
    states = sets.copy()
    for first, length in zip(starts[:-1].tolist(), np.diff(starts).tolist(), strict=True):
        sizes = model.sizes[model.span(first)]
        sizes = sizes[sizes <= room]
        if not len(sizes):
            continue
        # Any number of copies fit if they may take no room.
        most_copies = min(length, room // sizes[0]) if sizes[0] else length
        copies = np.arange(most_copies + 1)
        at = copies * sizes[0] // factor
        if length == 1:
            ways = np.bincount(np.append(0, sizes // factor))
        else:
            log_multisets = np.cumsum(np.log1p((len(sizes) - 1) / copies[1:]))
            ways = np.bincount(at, np.exp(np.minimum(np.append(0, log_multisets), 40)))
        sets = np.convolve(sets, np.bincount(at))[:grains]
        states = np.minimum(np.convolve(states, ways)[:grains], 1e30)
        if sets.sum() > _HOPELESS:
            return Cost(math.inf, math.inf)
    count = min(states.sum(), sets.sum() * (room + 1))
    groups = len(starts) - 1
    moves = float(model.total(model.fits)[starts[:-1]].sum())
    memory = 40 * count + sets.sum() * (60 + 24 * groups) + 60 * min(count, _CHUNK)
    return Cost(memory, count * (6 * moves + 300) + sets.sum() * groups * 200 + 2e6)


def solve(model: Model, starts: Array, halted: Halted) -> Solution:
    """Return the optimum. The layers are listed from the empty set on, and then solved from the last one back."""
    one_of_each = model.select(starts[:-1])
    lengths = np.diff(starts)
    layers = [_Layer(np.array([0]), np.array([0]), np.array([0]), np.arange(2), np.array([model.capacity]))]
    moves: list[Array] = []
    while len(layers[-1].left):
        layers.append(_grow(one_of_each, lengths, layers[-1], halted))
        moves.append(_link(lengths, layers[-2], layers[-1], moves[-1] if moves else None))

    after = (layers[-1].starts, layers[-1].left, np.zeros(0))
    choices = []
    for layer, links in zip(layers[-2::-1], moves[::-1], strict=True):
        heed(halted)
        here = (layer.starts, layer.left, np.zeros(len(layer.left)))
        best = np.full(len(layer.left), -1, np.int32)
        task = partial(
            kernels.sweep_states,
            one_of_each.arrays,
            layer=here,
            moves=links,
            after=after,
            scratch=np.empty(len(best)),
            best=best,
        )
        spread(task, 0, len(links), len(best) * len(one_of_each.sizes) * 6)
        after = here
        choices.append(best)
    return Solution(float(after[2][0]), _policy(model, starts, layers, moves, choices[::-1]))


def _grow(one_of_each: Model, lengths: Array, layer: _Layer, halted: Halted) -> _Layer:
    """Return the next layer, without the states in which nothing can start."""
    least = one_of_each.needs.min()
    grains = one_of_each.capacity + 1
    # A set may take its last group again, unless that is used up, or any later group.
    first = layer.last + (layer.run == lengths[layer.last])
    parent = np.repeat(np.arange(len(first)), one_of_each.count - first)
    group = spans(first, one_of_each.count - first)
    possible = layer.left[layer.starts[parent + 1] - 1] - one_of_each.smallest[group] >= least
    parent = parent[possible]
    group = group[possible]
    states = np.diff(layer.starts)[parent]
    sizes = np.diff(one_of_each.offsets)[group]
    # The work goes in chunks, to bound the memory and to keep set · grains + capacity within an int64.
    weight = np.cumsum(np.maximum(states * sizes, _CHUNK * grains // 2**61 + 1))
    edges = np.flatnonzero(np.diff(weight // _CHUNK, prepend=-1, append=-1))
    lists = [np.zeros(0, np.int64)]
    counts = [np.zeros(1, np.int64)]
    for a, b in pairwise(edges):
        heed(halted)
        which = np.repeat(np.arange(b - a), states[a:b])
        branches = sizes[a:b][which]
        left = np.repeat(layer.left[spans(layer.starts[parent[a:b]], states[a:b])], branches)
        left -= one_of_each.sizes[spans(one_of_each.offsets[group[a:b]][which], branches)]
        keys = np.sort((np.repeat(which, branches) * grains + left)[left >= least])
        keys = keys[np.diff(keys, prepend=-1) > 0]
        lists.append(keys % grains)
        counts.append(np.bincount(keys // grains))
    run = np.where(group == layer.last[parent], layer.run[parent], 0) + 1
    return _Layer(parent, group, run, np.cumsum(np.concatenate(counts)), np.concatenate(lists))


def _link(lengths: Array, layer: _Layer, following: _Layer, earlier: Array | None) -> Array:
    """Return the `moves` of `kernels.sweep_states` from `layer`, given those that lead to it."""
    moves = np.full((len(layer.last), len(lengths)), kernels.NO_SUCCESSOR, np.int32)
    moves[following.parent, following.last] = np.arange(len(following.last))
    if earlier is not None:
        # For a group g before the last one: S + g = (S − last + g) + last.
        via = earlier[layer.parent]
        last = layer.last[:, None]
        onward = np.where(via < 0, via, moves[np.maximum(via, 0), last])
        moves = np.where(np.arange(len(lengths)) < last, onward, moves)
    full = np.flatnonzero(layer.run == lengths[layer.last])
    moves[full, layer.last[full]] = kernels.USED_UP
    return moves


def _policy(
    model: Model, starts: Array, layers: list[_Layer], moves: list[Array], choices: list[Array]
) -> LookupPolicy:
    """Return the policy that holds only the states to which its own choices lead, under every declared size."""
    # These have a row for each such state of the current layer.
    used = model.used[None]
    sets = np.zeros(1, np.int64)
    states = np.zeros(1, np.int64)
    entries = []
    for layer, following, links, best in zip(layers, layers[1:], moves, choices, strict=False):
        going = best[states] >= 0
        used = used[going]
        sets = sets[going]
        states = states[going]
        group = best[states]
        left = layer.left[states]
        taken = np.add.reduceat(used[:, model.items], starts[:-1], 1, np.int64)[np.arange(len(group)), group]
        items = model.items[starts[group] + taken]
        entries.append((used, left * model.step, items))

        # Follow each size of the chosen item into the next layer.
        counts = np.diff(model.offsets)[starts[group]]
        source = np.repeat(np.arange(len(group)), counts)
        left = left[source] - model.sizes[spans(model.offsets[starts[group]], counts)]
        goes_on = left >= model.needs.min()
        source = source[goes_on]
        left = left[goes_on]
        sets = links[sets, group][source]
        states, first = np.unique(_find(following, sets, left), return_index=True)
        sets = sets[first]
        used = used[source[first]]
        used[np.arange(len(used)), items[source[first]]] = True
    return LookupPolicy.from_states(model.in_order(), *map(np.concatenate, zip(*entries, strict=True)))


def _find(layer: _Layer, sets: Array, left: Array) -> Array:
    """Return where each capacity is in its set's list, by bisecting all at once."""
    low = layer.starts[sets]
    high = layer.starts[sets + 1] - 1
    while (low < high).any():
        middle = (low + high) // 2
        below = layer.left[middle] < left
        low = np.where(below, middle + 1, low)
        high = np.where(below, high, middle)
    return low
