"""Whether a user who has come to some state has kept to the plan.

The user says only which items are done and how much is left, and not their order or their sizes. So this module
follows the policy from its start, along the paths that play only those items. Where the paths are too many, it keeps
those that are likeliest to end with that much left, as a particle filter does.

A tick is the unit in which all of an instance's sizes are whole numbers.
"""

from typing import NamedTuple

import numpy as np

from planners.evaluation.forward import Layer, advance, first_layer
from planners.plan import Plan
from planners.policies import NONE, LookupPolicy, RandomPolicy
from skp_env.base.arrays import Array


class _Beam(NamedTuple):
    """How many paths one attempt follows.

    Attributes:
        states: The most states that are kept in each of the last steps.
        sets: The most sets of used items that are kept, or None for no limit. The sets that are kept are those
            nearest to the policy's order, since another may have passed over an item for good.
    """

    states: int
    sets: int | None = None


_NARROW = 64
_BEAMS = _Beam(_NARROW), _Beam(512, 4), _Beam(1024), _Beam(4096, 12), _Beam(4096, 64), _Beam(4096)
"""The attempts, in turn. A narrow beam is quick, but may miss a rare path."""

_FEWEST_STATES = 8
"""A beam keeps this many states however many the items are."""

_LAST_STEPS = 40
"""Until this many steps before the end, a policy's choice hardly depends on what is left, and a narrow beam serves."""

_WORK = 2e8
"""The limit on states times items in one attempt, which takes about a second."""

_STEP_WORK = 1e5
_BRANCH_WORK = 20
"""The work of a step however few its states are, and the work of following one size from one state."""

_EARLY_ITEMS = 4
"""This many large items may have been played ahead of their place in the policy's order."""

_DEVIATIONS = 3
"""A search that starts midway tries what is left within this many standard deviations of its mean."""

_SET_BALANCE = 0.75
"""At 1 every set would get the same share of the beam, and at 0 the likeliest would get most, even if a dead end."""


def on_plan(plan: Plan, remaining: int, used: Array) -> bool:
    """Return whether the policy can come to this state, or to two states on either side with the same items used.

    If the policy plays only items that are done for as long as the work allows, it has the benefit of the doubt.

    Args:
        plan: The plan.
        remaining: The ticks that are left.
        used: `[items]`, a flag for each item that is done.
    """
    start, used_at_start = plan.instance.table.locate(plan.state)
    if remaining > start or (used_at_start & ~used).any():
        return False
    if plan.policy.is_optimal_at(remaining, used):
        return True
    search = _PathSearch(plan, remaining, used)
    if isinstance(plan.policy, LookupPolicy | RandomPolicy):
        # What these do in one state says nothing of its neighbours, so no path may be left out.
        ends = search.ends(beam=None)
        return ends is None or remaining in ends
    for beam in _BEAMS:
        ends = search.ends(beam)
        if ends is None or (len(ends) and ends.min() <= remaining <= ends.max()):
            return True
        if not search.left_paths_out:
            break
    return False


class _PathSearch:
    """A search that follows a policy along the paths that lead towards the user's state.

    Attributes:
        left_paths_out: Whether any attempt so far has dropped a path, so that a wider beam might find more.
    """

    def __init__(self, plan: Plan, remaining: int, used: Array) -> None:
        self._policy = plan.policy
        self._table = table = plan.instance.table
        self._remaining = remaining
        self._used = used
        self._done = np.flatnonzero(used)
        self._start, self._used_at_start = table.locate(plan.state)
        self._ranks = np.argsort(plan.policy.order)
        self._rng = np.random.default_rng(0)
        self.left_paths_out = False

        # The items that are done did fit, so their sizes' means and variances are conditioned on that.
        chances = table.probabilities * (table.ticks <= self._start)
        sizes = table.ticks.astype(float)
        chance_to_fit = np.maximum(self._sum_by_item(chances), 1e-300)
        self._means = self._sum_by_item(chances * sizes) / chance_to_fit
        self._variances = np.maximum(self._sum_by_item(chances * sizes**2) / chance_to_fit - self._means**2, 0)

    def _sum_by_item(self, per_size: Array) -> Array:
        sums = np.add.reduceat(per_size, self._table.offsets[:-1])
        return sums if self._table.kinds is None else sums[self._table.kinds]

    def ends(self, beam: _Beam | None) -> Array | None:
        """Return the ticks left on the paths that play all the items that are done, or None if the work ran out.

        With no beam every path is followed. Only that attempt and the narrowest one can run out of work.
        """
        work_per_state = len(self._used) + _BRANCH_WORK * float(self._table.counts.mean())
        widest_affordable = max(int(_WORK / _LAST_STEPS / len(self._used)), _FEWEST_STATES)
        work = _WORK
        ends = [np.zeros(0, np.int64)]
        layer = self._starting_layer() if beam else first_layer(self._start, self._used_at_start)
        while len(layer.which):
            items_to_go = len(self._done) - np.count_nonzero(layer.sets, axis=1)
            ends.append(layer.remaining[items_to_go[layer.which] == 0])
            if beam:
                if beam.sets:
                    layer = self._nearest_to_order(layer, beam.sets)
                states = beam.states if items_to_go.min() <= _LAST_STEPS else _NARROW
                layer = self._likeliest(layer, min(states, widest_affordable))
            work -= _STEP_WORK + len(layer.which) * work_per_state
            if work < 0 and beam in (None, _BEAMS[0]):
                return None
            items = self._policy.choose(layer.remaining, layer.sets[layer.which])
            # A path ends where it would play an item that is not done.
            layer, _, _ = advance(self._table, layer, np.where(self._used[items], items, NONE))
        return np.concatenate(ends)

    def _starting_layer(self) -> Layer:
        """Return the plan's start. If the path is too long to follow, skip most of what was done in order."""
        order = self._policy.order[~self._used_at_start[self._policy.order]]
        is_done = self._used[order]
        done_in_order = int(np.append(is_done, False).argmin())
        skipped = done_in_order - _LAST_STEPS // 2
        work_from_start = is_done.sum() * (_STEP_WORK + _NARROW * len(self._used))
        if skipped <= 0 or work_from_start < _WORK / 2:
            return first_layer(self._start, self._used_at_start)
        self.left_paths_out = True

        # Set k has the skipped items, and also the k largest of those that were done later.
        done_later = order[skipped:][is_done[skipped:]]
        largest = done_later[np.argsort(-self._means[done_later], kind="stable")[:_EARLY_ITEMS]]
        sets = np.tile(self._used_at_start, (len(largest) + 1, 1))
        sets[:, order[:skipped]] = True
        sets[:, largest] = np.tri(len(sets), len(largest), -1, bool)

        mean, deviation = self._size_to_go(sets)
        spread = np.linspace(-_DEVIATIONS, _DEVIATIONS, _NARROW + 1)
        left = self._remaining + mean[:, None] + deviation[:, None] * spread
        ticks = np.clip(np.rint(left), 0, self._start).astype(np.int64).ravel()
        return Layer(sets, np.repeat(np.arange(len(sets)), len(spread)), ticks, np.ones(len(ticks)))

    def _size_to_go(self, sets: Array) -> tuple[Array, Array]:
        """Return the mean and the standard deviation, both `[sets]`, of the size of the done items that a set lacks."""
        lacking = ~sets[:, self._done]
        return lacking @ self._means[self._done], np.sqrt(lacking @ self._variances[self._done])

    def _nearest_to_order(self, layer: Layer, most: int) -> Layer:
        """Keep the states of the `most` sets whose items come earliest in the policy's order."""
        live = np.unique(layer.which)
        best = live[np.argsort(layer.sets[live] @ self._ranks, kind="stable")[:most]]
        return layer.part(np.flatnonzero(np.isin(layer.which, best)))

    def _likeliest(self, layer: Layer, most: int) -> Layer:
        """Keep a sample of `most` states, weighted by how likely each is to end with what the user has left."""
        if len(layer.which) <= most:
            return layer
        self.left_paths_out = True
        mean, deviation = self._size_to_go(layer.sets)
        scale = deviation[layer.which] + 1
        miss = (layer.remaining - self._remaining - mean[layer.which]) / scale
        # This is the density of Student's t with 4 degrees of freedom. Its heavy tails allow for skewed sizes.
        weights = (1 + miss**2 / 4) ** -2.5 / scale
        weights /= np.bincount(layer.which, weights)[layer.which] ** _SET_BALANCE
        # The smallest of these keys are a weighted sample without replacement.
        keys = self._rng.exponential(size=len(weights)) / weights
        return layer.part(np.sort(np.argpartition(keys, most)[:most]))
