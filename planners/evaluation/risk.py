"""A policy's chance of overrunning, computed and never simulated: exactly where that is quick, else from above.

docs/theory/stakes.md has the proofs.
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

_MOST_GRAINS = 200_000
_LAYER_ENTRIES = 2e7


class Assessment(NamedTuple):
    """The policy earns at least `value`, and overruns with a chance of at most `risk`."""

    value: float
    risk: float


def without_fallback(policy: Policy) -> Policy:
    """A table's policy that stops where the table sees nothing to gain, so that its row is all that it remembers."""
    if not isinstance(policy, TablePolicy):
        return policy
    return replace(policy, cutoffs=np.full(len(policy.order), policy.ranges.capacity + 1))


def assess(policy: Policy, table: Table, remaining: int, used: Array, work: float = WORK) -> Assessment:
    """For a policy that starts an item only where the table's stakes leave it a gain."""
    problem = Problem.at(table.ranges(), remaining, used)
    if not problem.count:
        return Assessment(0.0, 0.0)
    index = table.spans(problem.items)
    chances, zeros = table.probabilities[index], np.zeros(len(index))
    model = problem.with_model(chances, table.gains[index])
    # A model whose g is the chance to overrun.
    hazard = replace(model, gains=zeros, overruns=np.array([chances, zeros]))
    in_turn = type(policy) is Policy or (isinstance(policy, WindowPolicy) and policy.width == 1 and _tabled(policy))
    if in_turn and (found := _in_turn(policy, model, hazard, table, work, exactly=True)):
        return found
    if found := _on_grains(policy, model, hazard, work):
        return found
    if outcome := exact_value(Actor(policy, table), table, remaining, used, work / 10):
        return Assessment(outcome.value, outcome.overflow)
    if in_turn and (found := _in_turn(policy, model, hazard, table, work, exactly=False)):
        return found
    return Assessment(0.0, _whatever_is_played(policy, hazard, table, work))


def _tabled(policy: Policy) -> bool:
    return isinstance(policy, TablePolicy) and bool((_cutoffs(policy) > policy.ranges.capacity).all())


def _cutoffs(policy: Policy) -> Array:
    return policy.ranges.needs if policy.cutoffs is None else np.maximum(policy.cutoffs, policy.ranges.needs)


def _riskiest_starts(table: Table, items: Array, cutoffs: Array) -> Array:
    """Each item's chance to overrun at its cutoff."""
    owner, index = np.repeat(np.arange(len(items)), table.counts[items]), table.spans(items)
    over = table.ticks[index] > np.minimum(cutoffs, table.capacity)[owner]
    return np.bincount(owner, table.probabilities[index] * over, len(items))


def _on_grains(policy: Policy, model: Model, hazard: Model, work: float) -> Assessment | None:
    """The forward pass with a whole row of grains for each set of used items, which needs no sorting."""
    grains, count = model.capacity + 1, len(model.used)
    if grains > _MOST_GRAINS:
        return None
    position = np.zeros(count, np.int64)
    position[model.items] = np.arange(model.count)
    same: Callable[[Array], Array] = policy.rows if isinstance(policy, TablePolicy) and _tabled(policy) else pack
    sets, chances, value, risk = model.used[None], np.eye(1, grains, grains - 1), 0.0, 0.0
    while len(sets):
        which, left = np.nonzero(chances)
        work -= len(which) * (count + 20) + chances.size + 20_000
        if work < 0:
            return None
        items = policy.choose(left * model.step + model.slack, sets[which])
        which, left, items = which[items != NONE], left[items != NONE], items[items != NONE]
        value += float(chances[which, left] @ model.immediate(position[items], left))
        risk += float(chances[which, left] @ hazard.immediate(position[items], left))
        # A state that stops parts two runs of one item, since the push would carry its chance along.
        gaps = np.cumsum(chances > 0).reshape(chances.shape)[which, left] - np.arange(len(which))
        runs = np.flatnonzero(np.diff(which, prepend=-1) | np.diff(items, prepend=-1) | np.diff(gaps, prepend=-1))
        following = sets[which[runs]]
        following[np.arange(len(runs)), items[runs]] = True
        _, first, targets = np.unique(same(following), return_index=True, return_inverse=True)
        if len(first) * grains > _LAYER_ENTRIES:
            return None
        ends = left[np.append(runs[1:], len(left))[: len(runs)] - 1] + 1
        sets, before, chances = following[first], chances, np.zeros((len(first), grains))
        risk_kernels.push_runs(
            model.arrays, before, which[runs], position[items[runs]], left[runs], ends, targets, chances
        )
    return Assessment(value, risk)


def _in_turn(
    policy: Policy, model: Model, hazard: Model, table: Table, work: float, exactly: bool
) -> Assessment | None:
    """Backwards through items that are each played or passed over in turn.

    On coarser grains a step may end in either of two, and the worse is taken.
    """
    members = policy.members if isinstance(policy, WindowPolicy) else policy.order
    position = np.full(len(model.used), -1)
    position[model.items] = np.arange(model.count)
    cutoffs = table.needs if isinstance(policy, WindowPolicy) else _cutoffs(policy)
    places = np.flatnonzero((position[members] >= 0) & (cutoffs[members] <= model.capacity * model.step + model.slack))
    if isinstance(policy, WindowPolicy):
        factor, rest = divmod(policy.step, model.step)
        if rest or not factor or model.used[members].any():
            return None
    else:
        terms = 4 * len(places) + int(table.counts[members[places]].sum())
        factor = int(model.capacity // min(max(work / max(terms, 1), 50), _MOST_GRAINS)) + 1
    if exactly and factor > 1:
        return None
    low, tails = model.coarsened(factor, up=True), hazard.coarsened(factor, up=True)
    spread = replace(hazard, overruns=None).coarsened(factor, up=False)
    bottoms = np.arange(low.capacity + 1) * low.step + model.slack
    caps = _riskiest_starts(table, members, cutoffs[members])
    value, risk = np.zeros((2, len(bottoms)))
    for place in places[::-1].tolist():
        item = int(position[members[place]])
        if isinstance(policy, WindowPolicy):
            sure = maybe = policy.actions[place].take(np.arange(len(bottoms)), mode="clip") == place + 1
        else:
            sure, maybe = bottoms >= cutoffs[members[place]], bottoms + low.step - model.step >= cutoffs[members[place]]
        arrays = low.arrays, tails.arrays, spread.arrays
        risk_kernels.play_or_pass(*arrays, item, caps[place], factor > 1, sure, maybe, value, risk)
    return Assessment(float(value[-1]), float(risk[-1]))


def _whatever_is_played(policy: Policy, hazard: Model, table: Table, work: float) -> float:
    """A bound for every policy that keeps to these cutoffs, even one that could use an item again."""
    if policy.cutoffs is None or _tabled(policy):
        return 1.0
    cutoffs = _cutoffs(policy)[hazard.items]
    factor = int(hazard.capacity // min(max(work / 4 / len(hazard.sizes), 50), _MOST_GRAINS)) + 1
    tails = replace(hazard, probabilities=0 * hazard.probabilities).coarsened(factor, up=True)
    spread = replace(hazard, overruns=None).coarsened(factor, up=False)
    moving = 1 - spread.total(spread.probabilities * (spread.sizes == 0)) * (1 + 1e-12)
    needs = np.where(cutoffs > table.capacity, spread.capacity + 1, cutoffs // spread.step)
    caps = _riskiest_starts(table, hazard.items, cutoffs)
    return float(risk_kernels.worst_risk(tails.arrays, spread.arrays, needs, caps, moving, spread.capacity + 1))
