"""A policy's exact value, by pushing probability through the states that it reaches."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planners.evaluation.actor import Actor
from planners.policies.lookup import pack
from skp_env.base.arrays import Array
from skp_env.problem import rules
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


class Outcome(NamedTuple):
    """Means: of the reward net of the stakes, of overrunning, and of the overtime in the user's units."""

    value: float
    overflow: float
    overtime: float


def first_layer(remaining: int, used: Array) -> Layer:
    return Layer(used[None], np.zeros(1, np.int64), np.array([remaining]), np.ones(1))


def advance(table: Table, layer: Layer, items: Array) -> tuple[Layer, float, float]:
    """The next layer, the expected reward and the chance to overflow, if each state plays its item or stops at -1."""
    following, outcome = _advance(table, layer, items)
    return following, outcome.value, outcome.overflow


def _advance(table: Table, layer: Layer, items: Array) -> tuple[Layer, Outcome]:
    going = np.flatnonzero(items >= 0)
    items = items[going]
    pairs, pair = np.unique(layer.which[going] * len(table.names) + items, return_inverse=True)
    sets = layer.sets[pairs // len(table.names)]
    sets[np.arange(len(pairs)), pairs % len(table.names)] = True
    _, first, merged = np.unique(pack(sets), return_index=True, return_inverse=True)

    counts = table.counts[items]
    size, parent = table.spans(items), np.repeat(going, counts)
    before, own = layer.chance[parent], table.probabilities[size]
    rest, paid = rules.step(layer.remaining[parent], table.lengths[size], table.gains[size], table.stakes, own)
    chance, fits = before * own, rules.goes_on(rest)
    overtime = float(chance[~fits] @ -rest[~fits]) / table.per_unit
    outcome = Outcome(float((before * paid).sum()), float(chance[~fits].sum()), overtime)

    which, remaining, chance = np.repeat(merged[pair], counts)[fits], rest[fits].astype(np.int64), chance[fits]
    order = np.lexsort((remaining, which))
    which, remaining = which[order], remaining[order]
    starts = np.flatnonzero(np.diff(which, prepend=-1) | np.diff(remaining, prepend=-1))
    return Layer(sets[first], which[starts], remaining[starts], np.add.reduceat(chance[order], starts)), outcome


def exact_value(
    actor: Actor, table: Table, remaining: int, used: Array, work: float = WORK, halted: Callable[[], object] = bool
) -> Outcome | None:
    """None if that takes more than `work`, if `halted` says so, or if the policy is no function of the observation."""
    layer, total = first_layer(remaining, used), np.zeros(3)
    while len(layer.which):
        work -= _LAYER_COST + len(layer.which) * len(table.names)
        if work < 0 or actor.remembers or halted():
            return None
        used = layer.sets[layer.which]
        items = actor.act(layer.remaining, used)
        work -= _BRANCH_COST * int(table.counts[items[items >= 0]].sum())
        # A policy that answers differently when asked twice is not a function of the observation.
        if work < 0 or not (actor.native or np.array_equal(items, actor.act(layer.remaining, used))):
            return None
        layer, outcome = _advance(table, layer, items)
        total += outcome
    return Outcome(*total.tolist())


def thinned(layer: Layer, most: int) -> Layer:
    """About `most` states of each set, with both extremes. Each takes the chance of those dropped above it."""
    counts = np.bincount(layer.which)
    size, place = counts[layer.which], np.arange(len(layer.which)) - (np.cumsum(counts) - counts)[layer.which]
    keep = np.flatnonzero((place % (size // most + 1) == 0) | (place == size - 1))
    return Layer(layer.sets, layer.which[keep], layer.remaining[keep], np.add.reduceat(layer.chance, keep))
