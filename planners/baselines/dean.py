"""Dean, Goemans and Vondrák's algorithm, from samples, as the OpStoK paper runs it.

An item's ratio is its mean reward over its mean size.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from planners.evaluation.orders import order_lower_bound
from planners.opstok.trees import Branching, PolicyFamily, PolicyTree, greatest_depth
from planners.plan import Budget, Plan
from planners.policies import Policy
from planners.problem import Model
from planners.run import Run, check_seed, settings_of
from planners.tally import DEFAULT_SLOW_SAMPLES, Tally
from skp_env import State
from skp_env.base.arrays import Array
from skp_env.base.errors import number

DRAWS_PER_ITEM = 10_000
"""The default budget of samples is this many for each item."""

DEFAULT_POLICIES = 100_000
"""The default budget of trees. It covers all 38,556 of the paper's instance."""

_MOST_SPLITS = 64
"""The sweep tries this many splits into small and large items at most. Later ones have too many trees to finish."""

_ROUNDING = 1 + 1e-12
"""Two numbers that differ by less than this factor count as equal."""


class _EstimatedPolicy(NamedTuple):
    """A policy and its value on the sample means."""

    estimate: float
    policy: Policy


@dataclass(frozen=True, kw_only=True)
class Dean:
    """A planner that plays the small items by ratio, or the best policy tree of the large ones, as its draws advise.

    `Plan.policies` counts the trees. It draws each item 10,000 times unless the budget says how many samples to
    take, and stops at 100,000 trees unless the budget says otherwise.

    Args:
        kappa: An item is small if its mean size, cut at the capacity, is at most this share of the capacity.
            By default it sweeps from every item small to none, over at most 64 splits, and returns the best.
    """

    kappa: float | None = None
    seed: int | None = 0

    def __post_init__(self) -> None:
        if self.kappa is not None:
            number(self.kappa, "kappa")
        check_seed(self.seed)

    def plan(self, env: Any, state: State | None = None, budget: Budget | None = None) -> Plan:
        """Draw every item equally often, and return the best order or tree over all splits."""
        run = Run("dean", settings_of(self), env, state, budget)
        simulator, problem = run.simulator(self.seed)
        samples = DRAWS_PER_ITEM * problem.count
        if not simulator.batched:
            samples = min(samples, DEFAULT_SLOW_SAMPLES)
        run.set_defaults(Budget(samples=samples, policies=DEFAULT_POLICIES))
        tally = Tally(run, simulator, problem)
        tally.draw_equally(int(run.samples_left))
        model = tally.model()
        capacity = max(run.remaining, 0) / model.step
        order = model.by_ratio(capacity)
        sizes = model.mean_sizes_within(capacity)

        best = _EstimatedPolicy(-1.0, Policy(model.ranges, model.items[order]))
        note = ""
        for threshold in self._thresholds(sizes, capacity):
            small = order[sizes[order] <= threshold]
            large = np.flatnonzero(sizes > threshold)
            small_first = Policy(model.ranges, _small_first(model, small, order))
            of_split = _EstimatedPolicy(order_lower_bound(model, small), small_first)
            if len(large):
                tree, note = _best_tree(run, model.select(large), min(len(large), greatest_depth(model)))
                if tree and tree.estimate > of_split.estimate:
                    # Past its tree the policy goes on with all items, the small ones too.
                    of_split = _EstimatedPolicy(tree.estimate, replace(tree.policy, order=model.items[order]))
            run.record(None, None, of_split.estimate)
            if of_split.estimate > best.estimate:
                best = of_split
            note = note or run.halted()
            if note:
                break
        run.record(None, None, max(best.estimate, 0))
        return run.finish(best.policy, note=note)

    def _thresholds(self, sizes: Array, capacity: float) -> list[float]:
        """Return the largest mean size that counts as small, for each split. The last, −1, leaves no item small."""
        if self.kappa is not None:
            return [self.kappa * capacity * _ROUNDING]
        return [*np.unique(sizes)[::-1].tolist(), -1.0][:_MOST_SPLITS]


def _small_first(model: Model, small: Array, order: Array) -> Array:
    """Order the small items before the rest. The rest follow, since a policy must go on while anything is legal."""
    return model.items[np.append(small, order[~np.isin(order, small)])]


def _best_tree(run: Run, model: Model, depth: int) -> tuple[_EstimatedPolicy | None, str]:
    """Return the best of all trees down to `depth` on the sample means, and the reason if the search ended early."""
    best_tree = None
    best_value = -1.0
    note = ""
    for family in _families(Branching(model, as_published=True).root(), depth):
        first = 0
        while first < family.size:
            note = run.out_of_policies()
            if not note and family.too_large:
                note = "Stopped at a tree too large to extend."
            if note:
                break
            last = family.batch_end(first, run.policies_left)
            values = family.values(model, family.choices(first, last))
            run.policies += len(values)
            if values.max() > best_value * _ROUNDING:
                best_tree = PolicyTree(family, first + int(values.argmax()))
                best_value = float(values.max())
            first = last
        if note:
            break
    if best_tree is None:
        return None, note
    return _EstimatedPolicy(best_value, best_tree.policy(model)), note


def _families(root: PolicyFamily, depth: int) -> Iterator[PolicyFamily]:
    """Yield all families down to `depth`. Shallow ones come first, so a stopped search has seen every first item."""

    def at_depth(family: PolicyFamily, level: int) -> Iterator[PolicyFamily]:
        if family.depth == level:
            yield family
            return
        for child in range(family.size):
            yield from at_depth(PolicyTree(family, child).children(), level)

    for level in range(1, depth + 1):
        yield from at_depth(root, level)
