"""A policy's exact value, found by pushing probability forwards through the states that it reaches.

A tick is the unit in which all of an instance's sizes are whole numbers. An instance has stakes if it says what an
overrun costs or pays, or sets `max_overrun`. A policy may then stop early.
"""

from typing import NamedTuple

import numpy as np

from planners.evaluation.actor import Actor
from planners.halting import Halted, never
from planners.policies import NONE
from planners.policies.lookup import pack
from skp_env.base.arrays import Array
from skp_env.problem import rules
from skp_env.problem.table import Table

WORK = 60_000_000
"""The default limit on the work of `exact_value`, in array elements. That much takes about half a second."""

_BRANCH_COST = 20
"""The work of following one size of one state's item."""

_LAYER_COST = 20_000
"""The work of a step however few its states are, which is numpy's overhead."""


class Layer(NamedTuple):
    """The states that an episode can be in after a number of steps, sorted by set and then by the ticks left.

    Attributes:
        sets: `[sets, items]`, the different sets of used items, as flags.
        which: `[states]`, each state's row in `sets`.
        remaining: `[states]`, each state's ticks left.
        chance: `[states]`, the probability of reaching each state.
    """

    sets: Array
    which: Array
    remaining: Array
    chance: Array

    def part(self, states: slice | Array) -> "Layer":
        """Return a layer with only some of these states."""
        return Layer(self.sets, self.which[states], self.remaining[states], self.chance[states])


class ExactFigures(NamedTuple):
    """The expected reward net of the stakes, the chance of overrunning, and the mean overtime in the user's units."""

    value: float
    overflow: float
    overtime: float


def first_layer(remaining: int, used: Array) -> Layer:
    """Return the layer whose one state has `remaining` ticks left and the `[items]` flags `used`."""
    return Layer(sets=used[None], which=np.zeros(1, np.int64), remaining=np.array([remaining]), chance=np.ones(1))


def advance(table: Table, layer: Layer, items: Array) -> tuple[Layer, float, float]:
    """Take one step, in which each state plays its entry of `items`, or stops if that is NONE.

    Returns:
        The next layer, the step's expected reward, and its chance of overrunning.
    """
    following, step = _advance(table, layer, items)
    return following, step.value, step.overflow


def _advance(table: Table, layer: Layer, items: Array) -> tuple[Layer, ExactFigures]:
    """Take the step of `advance`. Return the next layer, and what the step adds to each of the three figures."""
    going = np.flatnonzero(items != NONE)
    items = items[going]
    sets, set_of_state = _sets_after(layer.sets, layer.which[going], items)

    # Each state branches into the sizes of its item. The arrays below have an entry for each branch.
    branch_counts = table.counts[items]
    size = table.spans(items)
    parent = np.repeat(going, branch_counts)
    parent_chance = layer.chance[parent]
    size_chance = table.probabilities[size]
    left, paid = rules.step(layer.remaining[parent], table.lengths[size], table.gains[size], table.stakes, size_chance)
    chance = parent_chance * size_chance
    fits = rules.goes_on(left)
    step = ExactFigures(
        value=float((parent_chance * paid).sum()),
        overflow=float(chance[~fits].sum()),
        overtime=float(chance[~fits] @ -left[~fits]) / table.per_unit,
    )

    which = np.repeat(set_of_state, branch_counts)
    return _with_equal_states_merged(Layer(sets, which[fits], left[fits].astype(np.int64), chance[fits])), step


def _sets_after(sets: Array, which: Array, items: Array) -> tuple[Array, Array]:
    """Add `items[k]` to `sets[which[k]]` for each k. Return the different sets that result, and each k's row there."""
    count = sets.shape[1]
    pairs, pair_of_state = np.unique(which * count + items, return_inverse=True)
    set_of_pair, item_of_pair = np.divmod(pairs, count)
    grown = sets[set_of_pair]
    grown[np.arange(len(pairs)), item_of_pair] = True
    _, distinct, row_of_pair = np.unique(pack(grown), return_index=True, return_inverse=True)
    return grown[distinct], row_of_pair[pair_of_state]


def _with_equal_states_merged(layer: Layer) -> Layer:
    """Sort the states, and add up the chances of those that are the same."""
    layer = layer.part(np.lexsort((layer.remaining, layer.which)))
    starts = np.flatnonzero(np.diff(layer.which, prepend=-1) | np.diff(layer.remaining, prepend=-1))
    return Layer(layer.sets, layer.which[starts], layer.remaining[starts], np.add.reduceat(layer.chance, starts))


def exact_value(
    actor: Actor, table: Table, remaining: int, used: Array, work: float = WORK, halted: Halted = never
) -> ExactFigures | None:
    """Return what a policy is worth from the state with `remaining` ticks left and the `[items]` flags `used`.

    The answer is None if it would take more than `work`, if `halted` answers true, or if the policy's choice is not
    a function of the observation.
    """
    layer = first_layer(remaining, used)
    totals = np.zeros(3)
    while len(layer.which):
        work -= _LAYER_COST + len(layer.which) * len(table.names)
        if work < 0 or actor.remembers or halted():
            return None
        used = layer.sets[layer.which]
        items = actor.act(layer.remaining, used)
        work -= _BRANCH_COST * int(table.counts[items[items != NONE]].sum())
        if work < 0:
            return None
        # A policy that answers differently when asked twice is not a function of the observation.
        if not actor.native and not np.array_equal(items, actor.act(layer.remaining, used)):
            return None
        layer, step = _advance(table, layer, items)
        totals += step
    return ExactFigures(*totals.tolist())
