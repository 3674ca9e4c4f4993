"""Dean, Goemans and Vondrák's algorithm, from samples, as the OpStoK paper runs it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from planners.evaluation.orders import order_lower_bound
from planners.opstok.trees import Branching, Family, Tree, greatest_depth
from planners.plan import Budget, Plan
from planners.policies import Policy
from planners.problem import Model
from planners.run import Run, check_seed, settings_of
from planners.tally import DEFAULT_SLOW_SAMPLES, Tally
from skp_env import State
from skp_env.base.arrays import Array
from skp_env.base.errors import number

DRAWS_PER_ITEM = 10_000
DEFAULT_POLICIES = 100_000

_MOST_SPLITS = 64


class _Candidate(NamedTuple):
    estimate: float
    policy: Policy


@dataclass(frozen=True, kw_only=True)
class Dean:
    """Plays the small items by ratio, or the best policy tree of the large ones, whichever the sample means prefer.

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
        """Draw, and return the better of the order and the tree."""
        run = Run("dean", settings_of(self), env, state, budget)
        simulator, problem = run.simulator(self.seed)
        samples = DRAWS_PER_ITEM * problem.count
        run.set_defaults(Budget(samples if simulator.batched else min(samples, DEFAULT_SLOW_SAMPLES), DEFAULT_POLICIES))
        tally = Tally(run, simulator, problem)
        tally.draw_equally(int(run.samples_left))
        model = tally.model()
        capacity = max(run.remaining, 0) / model.step
        order, sizes = model.by_ratio(capacity), model.mean_sizes_within(capacity)
        best, note = _Candidate(-1.0, Policy(model.ranges, model.items[order])), ""
        for threshold in self._thresholds(sizes, capacity):
            small, large = order[sizes[order] <= threshold], np.flatnonzero(sizes > threshold)
            found = [_Candidate(order_lower_bound(model, small), Policy(model.ranges, _first(model, small, order)))]
            if len(large):
                tree, note = _best_tree(run, model.select(large), min(len(large), greatest_depth(model)))
                found += [_Candidate(tree.estimate, replace(tree.policy, order=model.items[order]))] if tree else []
            here = max(found, key=lambda candidate: candidate.estimate)
            run.record(None, None, here.estimate)
            best = here if here.estimate > best.estimate else best
            if note := note or run.halted():
                break
        run.record(None, None, max(best.estimate, 0))
        return run.finish(best.policy, note=note)

    def _thresholds(self, sizes: Array, capacity: float) -> list[float]:
        if self.kappa is not None:
            return [self.kappa * capacity * (1 + 1e-12)]
        return [*np.unique(sizes)[::-1].tolist(), -1.0][:_MOST_SPLITS]


def _first(model: Model, small: Array, order: Array) -> Array:
    """The small items, and then the rest, since a policy must go on while anything is legal."""
    return model.items[np.append(small, order[~np.isin(order, small)])]


def _best_tree(run: Run, model: Model, depth: int) -> tuple[_Candidate | None, str]:
    """The best of all trees down to `depth`, each valued on the sample means, and why the search ended early."""
    best, best_value, note = None, -1.0, ""
    for family in _families(Branching(model, printed=True).root(), depth):
        first = 0
        while first < family.size:
            if note := run.out_of_policies() or ("Stopped at a tree too large to extend." if family.too_large else ""):
                break
            last = family.batch_end(first, run.policies_left)
            values = family.values(model, family.choices(first, last))
            run.policies += len(values)
            if values.max() > best_value * (1 + 1e-12):
                best, best_value = Tree(family, first + int(values.argmax())), float(values.max())
            first = last
        if note:
            break
    return best and _Candidate(best_value, best.policy(model)), note


def _families(root: Family, depth: int) -> Iterator[Family]:
    """Shallow ones first, so that a search that is stopped has seen every first item."""

    def at(family: Family, level: int) -> Iterator[Family]:
        if family.depth == level:
            yield family
            return
        for child in range(family.size):
            yield from at(Tree(family, child).children(), level)

    for level in range(1, depth + 1):
        yield from at(root, level)
