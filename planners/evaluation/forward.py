"""A policy's exact value, by pushing probability through the states that it reaches."""

from typing import NamedTuple

import numpy as np

from planners.evaluation.actor import Actor
from planners.policies.lookup import pack
from planners.problem import spans
from skp_env.base.arrays import Array
from skp_env.problem.table import Table

WORK = 60_000_000
"""The default limit, in array elements. It takes about half a second."""

_BRANCH_COST = 20
_LAYER_COST = 20_000


class Layer(NamedTuple):
    """The states after a number of steps: state k has used `sets[which[k]]` and has `remaining[k]` ticks left."""

    sets: Array
    which: Array
    remaining: Array
    chance: Array


def first_layer(remaining: int, used: Array) -> Layer:
    return Layer(used[None], np.zeros(1, np.int64), np.array([remaining]), np.ones(1))


def advance(table: Table, layer: Layer, items: Array) -> tuple[Layer, float, float]:
    """The next layer, the expected reward and the chance to overflow, if each state plays its item or stops at -1."""
    going = np.flatnonzero(items >= 0)
    items = items[going]
    pairs, pair = np.unique(layer.which[going] * len(table.names) + items, return_inverse=True)
    sets = layer.sets[pairs // len(table.names)]
    sets[np.arange(len(pairs)), pairs % len(table.names)] = True
    _, first, merged = np.unique(pack(sets), return_index=True, return_inverse=True)

    counts = table.offsets[items + 1] - table.offsets[items]
    size, parent = spans(table.offsets[items], counts), np.repeat(going, counts)
    remaining = layer.remaining[parent] - table.ticks[size]
    chance, fits = layer.chance[parent] * table.probabilities[size], remaining >= 0
    reward = float((layer.chance[parent] * table.gains[size])[fits].sum())
    overflow = float(chance[~fits].sum())

    which, remaining, chance = np.repeat(merged[pair], counts)[fits], remaining[fits], chance[fits]
    order = np.lexsort((remaining, which))
    which, remaining = which[order], remaining[order]
    starts = np.flatnonzero(np.diff(which, prepend=-1) | np.diff(remaining, prepend=-1))
    return (
        Layer(sets[first], which[starts], remaining[starts], np.add.reduceat(chance[order], starts)),
        reward,
        overflow,
    )


def exact_value(
    actor: Actor, table: Table, remaining: int, used: Array, work: float = WORK
) -> tuple[float, float] | None:
    """The expected reward and the chance of an overflow, or None if that takes more than `work`."""
    layer, value, overflow = first_layer(remaining, used), 0.0, 0.0
    while len(layer.which):
        work -= _LAYER_COST + len(layer.which) * len(table.names)
        if work < 0:
            return None
        used = layer.sets[layer.which]
        items = actor.act(layer.remaining, used)
        work -= _BRANCH_COST * int(np.diff(table.offsets)[items[items >= 0]].sum())
        # A policy that answers differently when asked twice is not a function of the observation.
        if work < 0 or not (actor.native or np.array_equal(items, actor.act(layer.remaining, used))):
            return None
        layer, reward, lost = advance(table, layer, items)
        value, overflow = value + reward, overflow + lost
    return value, overflow


def thinned(layer: Layer, most: int) -> Layer:
    """About `most` states of each set, with both extremes. Each takes the chance of those dropped above it."""
    counts = np.bincount(layer.which)
    size, place = counts[layer.which], np.arange(len(layer.which)) - (np.cumsum(counts) - counts)[layer.which]
    keep = np.flatnonzero((place % (size // most + 1) == 0) | (place == size - 1))
    return Layer(layer.sets, layer.which[keep], layer.remaining[keep], np.add.reduceat(layer.chance, keep))
