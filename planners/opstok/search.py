"""The optimistic search over policy trees, which OpStoK and StOP-K share."""

import heapq
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from planners.evaluation.actor import Actor
from planners.evaluation.forward import WORK, exact_value
from planners.exact.solution import ratio_policy
from planners.opstok.bound import U_PSI, L, Terms, U
from planners.opstok.bounder import bound_children, final_lower_bound
from planners.opstok.pools import Pools, Stop
from planners.opstok.psi import Psi
from planners.opstok.trees import Branching, Family, Tree, log_inverse_delta
from planners.plan import Budget, Plan
from planners.run import Run
from planners.tally import DEFAULT_SLOW_SAMPLES, Tally
from skp_env import InputError
from skp_env.base.arrays import Array

DEFAULT_SAMPLES = 50_000_000
DEFAULT_POLICIES = 200_000

_FALLBACK = "it plays its greedy fallback on the sample means."


class Bounded(NamedTuple):
    """An active policy. These sort by falling U, and then by age."""

    minus_u: float
    age: int
    lower: float
    u_psi: float
    family: Family
    number: int

    @property
    def upper(self) -> float:
        return -self.minus_u

    @property
    def tree(self) -> Tree:
        return Tree(self.family, self.number)


class Search:
    """One run. `variant` is "tight", "published" or "stop-k".

    Attributes:
        batches: For every batch that was bounded, its family, the number of its first child and its results.
        expanded: The policies that were replaced by their children, or dropped.
        incumbents: Each policy that had the best estimate for a time, and how many had been bounded by then.
    """

    def __init__(
        self,
        run: Run,
        variant: str,
        epsilon: float | None,
        delta: float,
        seed: int | None,
        psi: Callable[[float], float] | None,
    ) -> None:
        self.run, self.variant, self.delta = run, variant, delta
        self._simulator, self.problem = run.simulator(seed)
        samples = DEFAULT_SAMPLES if self._simulator.batched else DEFAULT_SLOW_SAMPLES
        run.set_defaults(Budget(samples, DEFAULT_POLICIES))
        self.psi = Psi(self.problem, psi)
        self.epsilon = run.settings["epsilon"] = float(epsilon or self.psi.full / 10)
        self.active: list[Bounded] = []
        self.batches: list[tuple[Family, int, Array]] = []
        self.expanded: list[Tree] = []
        self.incumbents: list[tuple[int, Bounded]] = []
        self._unexplored = self.psi.full
        """The highest U of a policy that is no longer active although its children are not all bounded."""
        self._highest_lower = 0.0

    def main_loop(self) -> Bounded:
        self._replace(self.branching.root(), 0.0)
        while self.active:
            p1, p2 = self.active[0], min(self.active[1:3], default=self.active[0])
            if p1.lower + self.epsilon >= (p2 if self.variant == "published" else p1).upper:
                return p1
            if self.variant == "stop-k" and p1.family.depth == self.branching.depth:
                return p1
            parent = p1 if p1.u_psi >= p2.u_psi else p2
            self._remove(parent)
            self.expanded.append(parent.tree)
            others, self._unexplored = self._unexplored, max(self._unexplored, parent.upper)
            if parent.family.depth < self.branching.depth:
                self._replace(parent.tree.children(), others)
        raise Stop("Every policy was dropped.")

    def _remove(self, policy: Bounded) -> None:
        first = heapq.heappop(self.active)
        if first is not policy:
            heapq.heapreplace(self.active, first)

    def _replace(self, family: Family, unexplored_after: float) -> None:
        """Bound all children. Until the last is done, their parent's U stands."""
        if family.too_large:
            raise Stop(f"Stopped at a policy tree of {len(family.nodes):,} nodes, which is too large to extend.")
        terms, first = self._terms(family.depth), 0
        while first < family.size:
            if why := self.run.out_of_policies():
                raise Stop(why)
            last = family.batch_end(first, self.run.policies_left)
            choices = family.choices(first, last)
            bound_children(self.pools, self.psi, terms, family, choices, partial(self._keep, family, first, choices))
            first = last
        self._unexplored = unexplored_after

    def _log_inverse_delta(self, depth: int) -> float:
        return log_inverse_delta(self.problem, depth, self.delta)

    def _terms(self, depth: int) -> Terms:
        terms = Terms(self.psi.full, self.epsilon, self._log_inverse_delta(depth))
        if self.variant != "stop-k":
            return terms
        rest = float(self.psi(np.array([self.problem.capacity - depth * self.problem.smallest.min()]))[0])
        return terms._replace(psi_depth=rest, c=max(rest * (depth < self.branching.depth), self.epsilon / 4))

    def _keep(self, family: Family, first: int, choices: Array, results: Array) -> None:
        if not len(results):
            return
        age, columns = self.run.policies, results[:, [U, L, U_PSI]].tolist()
        children = [Bounded(-u, age + k, low, psi, family, first + k) for k, (u, low, psi) in enumerate(columns)]
        for child in children:
            heapq.heappush(self.active, child)
        self.batches.append((family, first, results))
        self.run.policies += len(children)

        # V rests on as few as a handful of rollouts, so the estimate is the tree's value on all that the pools hold.
        model = self.pools.model()
        best = self.incumbents[-1][1].tree.value(model) if self.incumbents else -1.0
        running = np.maximum.accumulate(np.append(best, family.values(model, choices[: len(children)])))
        self.incumbents += [
            (age + k + 1, children[k]) for k in np.flatnonzero(np.diff(running) > 1e-12 * abs(best)).tolist()
        ]
        self._highest_lower = max(self._highest_lower, results[:, L].max())
        self.run.record(self._highest_lower, self.upper, running[-1])

    @property
    def upper(self) -> float:
        return min(max(self._unexplored, self.active[0].upper if self.active else 0.0), self.psi.full)

    def plan(self) -> Plan:
        """Run the search."""
        run, problem = self.run, self.problem
        if not problem.count or not problem.psi(problem.capacity):
            policy = ratio_policy(Tally(run, self._simulator, problem).model())
            return run.certify(policy, 0, 0, self.epsilon, "Nothing can be earned.")
        self.pools = Pools(run, self._simulator, problem, self.psi)
        self.branching = Branching(problem, printed=self.variant == "published")
        try:
            self.pools.start()
            self.pools.check_psi()
            if not self.psi.full:
                raise InputError("psi is 0 at the full capacity, although items can pay")
            best, note = self.main_loop(), ""
        except Stop as stop:
            if not self.incumbents:
                policy, note = ratio_policy(self.pools.model()), f"{stop} No policy was bounded, so {_FALLBACK}"
                return run.certify(policy, 0, self.upper, self.epsilon, note, self.psi.full)
            best, note = self._best_as_played(), str(stop)
            if self._mostly_greedy(best):
                note += f" Its tree has depth {best.family.depth}, so most of the time {_FALLBACK}"
        self.pools.check_psi()
        self.returned = best.tree
        tree, same = best.tree.as_function_of_state()
        # Step 2 leaves more than half of δ2 unspent: docs/theory/opstok.md has the sum.
        again = final_lower_bound(
            self.pools, tree, self.psi.full, self._log_inverse_delta(tree.family.depth) + math.log(2)
        )
        lower = max(again, best.lower if same else 0.0)
        if self.upper - lower > self.epsilon:
            note = note or self._why_not_certified()
        return run.certify(tree.policy(self.pools.model()), lower, self.upper, self.epsilon, note, self.psi.full)

    def _best_as_played(self) -> Bounded:
        """The tree with the best estimate, unless greedy's first item is 1% better once both go on greedily.

        A shallow tree earns most by starting with a large item, whatever that leaves for the rest of the episode.
        """
        model, best = self.pools.model(), self.incumbents[-1][1]
        table, first, root = self.pools.table(), int(model.by_ratio()[0]), self.batches[0][0]
        if first >= self.run.policies:
            return best
        rival = Bounded(0.0, first, 0.0, 0.0, root, first)
        ours, theirs = (
            exact_value(Actor(each.tree.policy(model), table), table, self.run.remaining, self.run.used, WORK / 10)
            for each in (best, rival)
        )
        return rival if ours and theirs and theirs[0] > 1.01 * ours[0] else best

    def _mostly_greedy(self, best: Bounded) -> bool:
        """Whether a typical episode plays more items after the tree's end than in it."""
        model = self.pools.model()
        typical = np.searchsorted(np.cumsum(model.mean_sizes[model.by_ratio()]), model.capacity, side="right")
        return bool(typical > 2 * best.family.depth)

    def _why_not_certified(self) -> str:
        if self.variant != "stop-k":
            return "The printed stop test passed, but it leaves policies that may be better by more than epsilon."
        rest = self._terms(self.branching.depth).psi_depth
        return (
            f"StOP-K cannot certify this: at its greatest depth it still allows Ψ(B − d*θ) = {rest:.4g} for the "
            f"capacity that may be left, which is above ε/2 = {self.epsilon / 2:.4g}."
        )
