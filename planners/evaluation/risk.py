"""A policy's chance of overrunning. It is never simulated: it is exact where that is quick, and else an upper bound.

docs/theory/stakes.md describes the four methods, and has the proofs. One of them, the forward pass, is here in two
forms, so `assess` makes up to five attempts.

A tick is the unit in which all sizes are whole numbers. A model counts capacity in grains, where b grains stand for
b · `step` + `slack` ticks. An item's cutoff is the fewest ticks with which a policy starts it. The stakes are what an
overrun costs or pays.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.evaluation import risk_kernels
from planners.evaluation.actor import Actor
from planners.evaluation.forward import exact_value
from planners.policies import NONE, Policy, WindowPolicy
from planners.policies.lookup import pack
from planners.policies.tables import TablePolicy
from planners.problem import Model, Problem
from skp_env.base.arrays import Array
from skp_env.problem.table import Table

WORK = 3e8
"""The default limit on each method, in array elements or multiply-adds. More is tighter on fine ticks, and slower."""

_FEWEST_GRAINS = 50
_MOST_GRAINS = 200_000
"""A coarse grid has a number of grains between these two, however much work is allowed."""

_LAYER_ENTRIES = 2e7
"""The most sets times grains that the forward pass holds at once."""

_STATE_WORK = 20
_LAYER_WORK = 20_000
"""The overhead of the forward pass for each state, and for each step."""

_PASSES_PER_ITEM = 4
"""Beside one pass along the grains for each size, a step backwards makes about this many."""

_ROUNDING = 1e-12
"""The chance of staying within a grain is raised by this share, so that its rounding errs on the safe side."""


class Assessment(NamedTuple):
    """The policy earns at least `value`, and overruns with a chance of at most `risk`."""

    value: float
    risk: float


def without_fallback(policy: Policy) -> Policy:
    """Return a policy that stops where its dynamic programme's table names no item.

    Such a policy would otherwise fall back on its order of the items. Cutoffs above the capacity switch that off, and
    its choices then depend only on its table.
    """
    if not isinstance(policy, TablePolicy):
        return policy
    return replace(policy, cutoffs=np.full(len(policy.order), policy.ranges.capacity + 1))


def assess(policy: Policy, table: Table, remaining: int, used: Array, work: float = WORK) -> Assessment:
    """Bound a policy's value and its chance of overrunning, by the first method that is affordable.

    Args:
        policy: A policy that starts an item only where, under the table's stakes, that has an expected gain.
        table: The instance.
        remaining: The ticks that are left at the start.
        used: `[items]`, a flag for each item that is used at the start.
        work: The limit on each method.
    """
    problem = Problem.at(table.ranges(), remaining, used)
    if not problem.count:
        return Assessment(0.0, 0.0)
    sizes = table.spans(problem.items)
    chances = table.probabilities[sizes]
    model = problem.with_model(chances, table.gains[sizes])
    # In this model an item's immediate reward is its chance of overrunning. Row 0 of `overruns` is what a size adds if
    # it overruns, here its chance. Row 1 is what it adds for each tick that was left, here nothing.
    zeros = np.zeros(len(sizes))
    hazard = replace(model, gains=zeros, overruns=np.array([chances, zeros]))

    goes_in_turn = _goes_in_turn(policy)
    if goes_in_turn and (found := _in_turn(policy, model, hazard, table, work, exactly=True)):
        return found
    if found := _on_grains(policy, model, hazard, work):
        return found
    # An element of work costs about ten times as much in `exact_value`, which sorts its states.
    if exact := exact_value(Actor(policy, table), table, remaining, used, work / 10):
        return Assessment(exact.value, exact.overflow)
    if goes_in_turn and (found := _in_turn(policy, model, hazard, table, work, exactly=False)):
        return found
    return Assessment(0.0, _whatever_is_played(policy, hazard, table, work))


def _goes_in_turn(policy: Policy) -> bool:
    """Return whether the policy considers each item once, in a fixed order, and either plays it or passes over it."""
    if isinstance(policy, WindowPolicy):
        return policy.width == 1 and _follows_only_its_table(policy)
    return type(policy) is Policy


def _follows_only_its_table(policy: Policy) -> bool:
    """Return whether the policy is one that `without_fallback` gives."""
    return isinstance(policy, TablePolicy) and bool((_cutoffs(policy) > policy.ranges.capacity).all())


def _cutoffs(policy: Policy) -> Array:
    """Return `[items]`, the fewest ticks with which the policy's order starts each item."""
    if policy.cutoffs is None:
        return policy.ranges.needs
    return np.maximum(policy.cutoffs, policy.ranges.needs)


def _riskiest_starts(table: Table, items: Array, cutoffs: Array) -> Array:
    """Return the chance that each of `items` overruns if it is started at its entry of `cutoffs`."""
    sizes = table.spans(items)
    owner = np.repeat(np.arange(len(items)), table.counts[items])
    overruns = table.ticks[sizes] > np.minimum(cutoffs, table.capacity)[owner]
    return np.bincount(owner, table.probabilities[sizes] * overruns, len(items))


def _positions_in(model: Model) -> Array:
    """Return the model's own index for each item of the instance, or NONE for an item that the model leaves out."""
    position = np.full(len(model.used), NONE)
    position[model.items] = np.arange(model.count)
    return position


def _coarsening(model: Model, affordable_grains: float) -> int:
    """Return how many of the model's grains must be merged into one."""
    return int(model.capacity // min(max(affordable_grains, _FEWEST_GRAINS), _MOST_GRAINS)) + 1


def _on_grains(policy: Policy, model: Model, hazard: Model, work: float) -> Assessment | None:
    """Do the forward pass with a whole row of grains for each set of used items, which spares sorting the states.

    The result is exact, or None if it would take too much work or memory.
    """
    grains = model.capacity + 1
    if grains > _MOST_GRAINS:
        return None
    position = _positions_in(model)
    # Sets that the policy cannot tell apart share a row.
    key_of_set: Callable[[Array], Array] = pack
    if isinstance(policy, TablePolicy) and _follows_only_its_table(policy):
        key_of_set = policy.rows

    # `sets` is [sets, items], and `chances` is [sets, grains].
    sets = model.used[None]
    chances = np.zeros((1, grains))
    chances[0, -1] = 1
    value = 0.0
    risk = 0.0
    while len(sets):
        which, left = np.nonzero(chances)
        work -= len(which) * (len(model.used) + _STATE_WORK) + chances.size + _LAYER_WORK
        if work < 0:
            return None
        items = policy.choose(left * model.step + model.slack, sets[which])
        going = items != NONE
        which = which[going]
        left = left[going]
        items = items[going]
        value += float(chances[which, left] @ model.immediate(position[items], left))
        risk += float(chances[which, left] @ hazard.immediate(position[items], left))

        firsts, lasts = _runs(chances, which, left, items)
        following = sets[which[firsts]]
        following[np.arange(len(firsts)), items[firsts]] = True
        _, distinct, targets = np.unique(key_of_set(following), return_index=True, return_inverse=True)
        if len(distinct) * grains > _LAYER_ENTRIES:
            return None
        after = np.zeros((len(distinct), grains))
        risk_kernels.push_runs(
            model.arrays, chances, which[firsts], position[items[firsts]], left[firsts], left[lasts] + 1, targets, after
        )
        sets = following[distinct]
        chances = after
    return Assessment(value, risk)


def _runs(chances: Array, which: Array, left: Array, items: Array) -> tuple[Array, Array]:
    """Group the states that go on into runs of one set and one item. Return each run's first and last state.

    A run is a range of grains whose chances are all moved on through its item. So a state that stops must end a run
    too, or it would be moved on with its neighbours.

    Args:
        chances: `[sets, grains]`, the chance of each state.
        which, left, items: `[states that go on]`, each one's set, its grains left and its item.
    """
    reached_so_far = np.cumsum(chances > 0).reshape(chances.shape)[which, left]
    stopped_so_far = reached_so_far - np.arange(1, len(which) + 1)
    changes = np.diff(which, prepend=-1) | np.diff(items, prepend=-1) | np.diff(stopped_so_far, prepend=-1)
    firsts = np.flatnonzero(changes)
    lasts = np.append(firsts, len(which))[1:] - 1
    return firsts, lasts


def _in_turn(
    policy: Policy, model: Model, hazard: Model, table: Table, work: float, exactly: bool
) -> Assessment | None:
    """Go backwards through the items of a policy that `_goes_in_turn`.

    On a coarse grid a step may end in either of two grains, and the worse is taken. With `exactly`, the result is
    None where a coarse grid would be needed. It is also None for a window that does not match the model.
    """
    if isinstance(policy, WindowPolicy):
        members = policy.members
        cutoffs = table.needs[members]
    else:
        members = policy.order
        cutoffs = _cutoffs(policy)[members]
    position = _positions_in(model)[members]
    playable = np.flatnonzero((position != NONE) & (cutoffs <= model.ticks_at(model.capacity)))

    if isinstance(policy, WindowPolicy):
        factor, rest = divmod(policy.step, model.step)
        if rest or not factor or model.used[members].any():
            return None
    else:
        passes = _PASSES_PER_ITEM * len(playable) + int(table.counts[members[playable]].sum())
        factor = _coarsening(model, work / max(passes, 1))
    if exactly and factor > 1:
        return None

    # Whether an item fits is judged with sizes rounded up, so its reward errs low and its chance of overrunning errs
    # high. The risk of the later items is reached with sizes rounded down, so that no episode which goes on is lost. A
    # size may then count both as an overrun and as going on, which can only raise the risk.
    rewards = model.coarsened(factor, up=True)
    overruns = hazard.coarsened(factor, up=True)
    moves = replace(hazard, overruns=None).coarsened(factor, up=False)
    models = rewards.arrays, overruns.arrays, moves.arrays
    grains = np.arange(rewards.capacity + 1)
    # A coarse grain stands for all the capacities between these two.
    fewest_ticks = grains * rewards.step + model.slack
    most_ticks = fewest_ticks + rewards.step - model.step
    riskiest = _riskiest_starts(table, members, cutoffs)

    value, risk = np.zeros((2, len(grains)))
    for place in playable[::-1].tolist():
        if isinstance(policy, WindowPolicy):
            # An entry of the policy's table is 1 + the place of the item to play, or 0 for none.
            surely = maybe = policy.actions[place].take(grains, mode="clip") == place + 1
        else:
            surely = fewest_ticks >= cutoffs[place]
            maybe = most_ticks >= cutoffs[place]
        item = int(position[place])
        risk_kernels.play_or_pass(*models, item, riskiest[place], factor > 1, surely, maybe, value, risk)
    return Assessment(float(value[-1]), float(risk[-1]))


def _whatever_is_played(policy: Policy, hazard: Model, table: Table, work: float) -> float:
    """Bound the risk of every policy that keeps to this one's cutoffs, even of one that could use an item again."""
    # In both cases no cutoff says where the policy starts an item, so only the trivial bound is known.
    if policy.cutoffs is None or _follows_only_its_table(policy):
        return 1.0
    cutoffs = _cutoffs(policy)[hazard.items]
    factor = _coarsening(hazard, work / _PASSES_PER_ITEM / len(hazard.sizes))
    # With no probabilities, `overruns` gives only the chance of overrunning at once, and `moves` adds the risk of what
    # follows. They are rounded in opposite ways for the reason given in `_in_turn`.
    overruns = replace(hazard, probabilities=np.zeros_like(hazard.probabilities)).coarsened(factor, up=True)
    moves = replace(hazard, overruns=None).coarsened(factor, up=False)
    grains = moves.capacity + 1

    staying = moves.total(moves.probabilities * (moves.sizes == 0))
    moving = 1 - staying * (1 + _ROUNDING)
    needs = np.where(cutoffs > table.capacity, grains, cutoffs // moves.step)
    riskiest = _riskiest_starts(table, hazard.items, cutoffs)
    return float(risk_kernels.worst_risk(overruns.arrays, moves.arrays, needs, riskiest, moving, grains))
