"""Whether a policy can itself have come to a state, given only which items were done and how much is left.

Neither the order nor the sizes are known, so this follows the policy from its start, along the ways that play only
those items. Where they are too many it keeps the likeliest to end with that much left, as a particle filter does.
"""

from typing import NamedTuple

import numpy as np

from planners.evaluation.forward import Layer, advance, first_layer
from planners.plan import Plan
from planners.policies import NONE, LookupPolicy, RandomPolicy
from skp_env.base.arrays import Array


class _Attempt(NamedTuple):
    """So many `states` are kept in the last steps, from so many `sets` of items if that is not None.

    Those are the sets that keep best to the policy's order. Another may have passed over an item for good.
    """

    states: int
    sets: int | None


_NARROW = 64
_ATTEMPTS = [
    _Attempt(*each) for each in [(_NARROW, None), (512, 4), (1024, None), (4096, 12), (4096, 64), (4096, None)]
]
"""A narrow one is quick, but may miss a rare way."""

_LAST_STEPS = 40
"""Before these, a policy's choice hardly depends on what is left, and a narrow search serves."""

_WORK = 2e8
"""States times items, for one attempt: about a second."""

_STEP_WORK = 1e5
_EARLY_ITEMS = 4
"""So many large items may have been played ahead of their place in the policy's order."""


def on_plan(plan: Plan, remaining: int, used: Array) -> bool:
    """Whether the policy can come to this state, or between two states with the same items used.

    A policy that gets as far as the work allows, on the items that were done, has the benefit of the doubt.
    """
    start, start_used = plan.instance.table.locate(plan.state)
    if remaining > start or (start_used & ~used).any():
        return False
    if plan.policy.is_optimal_at(remaining, used):
        return True
    trace = _Trace(plan, remaining, used)
    # These say nothing of a state from its neighbours, so none may be left out.
    if isinstance(plan.policy, LookupPolicy | RandomPolicy):
        ends = trace.ends(None)
        return ends is None or remaining in ends
    for attempt in _ATTEMPTS:
        ends = trace.ends(attempt)
        if ends is None or (len(ends) and ends.min() <= remaining <= ends.max()):
            return True
        if not trace.thinned:
            break
    return False


class _Trace:
    def __init__(self, plan: Plan, remaining: int, used: Array) -> None:
        self._policy, self._table, self._remaining, self._used = plan.policy, plan.instance.table, remaining, used
        self._start, self._start_used = self._table.locate(plan.state)
        self._done, self._ranks = np.flatnonzero(used), np.argsort(plan.policy.order)
        self._rng = np.random.default_rng(0)
        self._sizes_per_item = float(self._table.counts.mean())
        self.thinned = False
        """Whether any way has been left out."""
        table = self._table
        # What was done did fit.
        chances, sizes = table.probabilities * (table.ticks <= self._start), table.ticks.astype(float)
        rows = slice(None) if table.kinds is None else table.kinds
        fits, first, second = (np.add.reduceat(chances * sizes**k, table.offsets[:-1])[rows] for k in range(3))
        self._means = first / np.maximum(fits, 1e-300)
        self._variances = np.maximum(second / np.maximum(fits, 1e-300) - self._means**2, 0)

    def ends(self, attempt: _Attempt | None) -> Array | None:
        """What the ways that play all the items leave, or None if the work ran out."""
        count, ends, work = len(self._used), [np.zeros(0, np.int64)], _WORK
        layer = self._first_layer() if attempt else first_layer(self._start, self._start_used)
        while len(layer.which):
            to_go = len(self._done) - np.count_nonzero(layer.sets, axis=1)
            ends.append(layer.remaining[to_go[layer.which] == 0])
            if attempt:
                states = attempt.states if to_go.min() <= _LAST_STEPS else _NARROW
                layer = self._orderly(layer, attempt.sets) if attempt.sets else layer
                layer = self._likeliest(layer, min(states, max(int(_WORK / _LAST_STEPS / count), 8)))
            work -= _STEP_WORK + len(layer.which) * (count + 20 * self._sizes_per_item)
            if work < 0 and attempt in (None, _ATTEMPTS[0]):
                return None
            items = self._policy.choose(layer.remaining, layer.sets[layer.which])
            layer = advance(self._table, layer, np.where(self._used[items], items, NONE))[0]
        return np.concatenate(ends)

    def _first_layer(self) -> Layer:
        """The start; or, if the way is too long to follow, a point near the end of what was done in order."""
        order = self._policy.order[~self._start_used[self._policy.order]]
        done = self._used[order]
        skipped = int(np.append(done, False).argmin()) - _LAST_STEPS // 2
        if skipped <= 0 or done.sum() * (_STEP_WORK + _NARROW * len(self._used)) < _WORK / 2:
            return first_layer(self._start, self._start_used)
        self.thinned = True
        later = order[skipped:][done[skipped:]]
        early = later[np.argsort(-self._means[later], kind="stable")[:_EARLY_ITEMS]]
        sets = np.tile(self._start_used, (len(early) + 1, 1))
        sets[:, order[:skipped]] = True
        sets[:, early] = np.tri(len(sets), len(early), -1, bool)
        mean, deviation = self._to_go(sets)
        left = self._remaining + mean[:, None] + deviation[:, None] * np.linspace(-3, 3, _NARROW + 1)
        which = np.repeat(np.arange(len(sets)), left.shape[1])
        return Layer(sets, which, np.clip(np.rint(left), 0, self._start).astype(np.int64).ravel(), np.ones(left.size))

    def _to_go(self, sets: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of the total size of what each set still lacks."""
        lacking = ~sets[:, self._done]
        return lacking @ self._means[self._done], np.sqrt(lacking @ self._variances[self._done])

    def _orderly(self, layer: Layer, most: int) -> Layer:
        live = np.unique(layer.which)
        best = live[np.argsort(layer.sets[live] @ self._ranks, kind="stable")[:most]]
        return part(layer, np.flatnonzero(np.isin(layer.which, best)))

    def _likeliest(self, layer: Layer, most: int) -> Layer:
        if len(layer.which) <= most:
            return layer
        self.thinned = True
        mean, deviation = (figure[layer.which] for figure in self._to_go(layer.sets))
        miss = (layer.remaining - self._remaining - mean) / (deviation + 1)
        # Student's tails, since sizes are skewed. Each set gets a like share: the likelier may be a dead end.
        weights = (1 + miss**2 / 4) ** -2.5 / (deviation + 1)
        weights /= np.bincount(layer.which, weights)[layer.which] ** 0.75
        keep = np.sort(np.argpartition(self._rng.exponential(size=len(weights)) / weights, most)[:most])
        return part(layer, keep)


def part(layer: Layer, states: slice | Array) -> Layer:
    """Some of a layer's states."""
    return Layer(layer.sets, layer.which[states], layer.remaining[states], layer.chance[states])
