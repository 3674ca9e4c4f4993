"""The optimistic search over policy trees, which OpStoK and StOP-K share.

The names are those of the paper, which docs/theory/opstok.md follows:

- B is the capacity, θ the smallest size of any item, and d* the most items that can fit.
- v* is the value of the best policy. The search looks for a policy within ε of it.
- Ψ(b) is an upper bound on the reward that a capacity b can still earn.
- A policy is a tree with an item at each node and a branch for each size. Its children go one item deeper.
- V is a policy's mean reward over some rollouts. L is a lower bound on its value, and U is an upper bound on the value
  of the policy and of all its continuations.
- U_Ψ is an upper bound on the mean of Ψ(what is left) at the end of its tree, which is what going on could add.
- δ1 and δ2 are the chances of error that one policy's bounds on its value and on that mean may have.

An item's *pool* holds all its draws so far. Every policy's rollouts read the same pools.
"""

import heapq
import logging
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from planners.evaluation.actor import Actor
from planners.evaluation.forward import WORK, exact_value
from planners.halting import Halt
from planners.opstok.bound import U_PSI, BoundTerms, L, U, bound_children, final_lower_bound
from planners.opstok.pools import Pools
from planners.opstok.psi import Psi
from planners.opstok.reach import why_out_of_reach
from planners.opstok.trees import Branching, PolicyFamily, PolicyTree, log_inverse_delta
from planners.plan import Budget, Plan
from planners.run import Run
from planners.tally import DEFAULT_SLOW_SAMPLES, Tally
from skp_env import InputError
from skp_env.base.arrays import Array

DEFAULT_SAMPLES = 50_000_000
"""The default budget of samples. Their pools take under 600 MB."""

DEFAULT_POLICIES = 200_000
"""The default budget of policies. Bounding them takes from seconds to a minute."""

_WARN_FROM_SAMPLES = 1_000_000
"""A hopeless search logs a warning from this budget on. A smaller budget ends soon, and the plan's note says it too."""

_GREEDY_MUST_GAIN = 1.01
"""Greedy's first item replaces a stopped search's tree if it earns this many times as much. Less may be noise."""

_LEAST_IMPROVEMENT = 1e-12
"""A tree counts as better than the best so far if it gains this share, which rounding cannot explain."""

_FALLBACK = "it plays its greedy fallback on the sample means."

_logger = logging.getLogger("planners.opstok")


class BoundedPolicy(NamedTuple):
    """A policy with the paper's L, U and U_Ψ. These tuples sort by falling U, and then from the oldest.

    Attributes:
        age: The number of policies that were bounded before it.
        family, number: Which tree it is.
    """

    minus_upper: float
    age: int
    lower: float
    u_psi: float
    family: PolicyFamily
    number: int

    @property
    def upper(self) -> float:
        """U, the bound on the value of this policy and of all its continuations."""
        return -self.minus_upper

    @property
    def tree(self) -> PolicyTree:
        """The policy's tree."""
        return PolicyTree(self.family, self.number)


class PolicyTreeSearch:
    """One run of OpStoK or StOP-K. `plan` runs it.

    Args:
        variant: "published" follows the paper's text. "tight" mends its stop test, and leaves out trees that cannot
            matter. "stop-k" is the paper's baseline, which bounds what is left by the depth and not from draws.
        psi: The user's Ψ, or None for the default one.

    Attributes:
        active: The paper's active set, as a heap with the highest U first.
        batches: For each batch that was bounded: its family, the number of its first child, and its results.
        expanded: The policies that were replaced by their children, or dropped for lack of any.
        incumbents: Each policy that had the best estimate for a time, after the count of policies bounded by then.
        returned: The tree of the plan, once there is one.
        advice: What the user is told if the budget is plainly too small for a certificate, and else an empty text.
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
        self.run = run
        self.variant = variant
        self.delta = delta
        self._simulator, self.problem = run.simulator(seed)
        samples = DEFAULT_SAMPLES if self._simulator.batched else DEFAULT_SLOW_SAMPLES
        run.set_defaults(Budget(samples=samples, policies=DEFAULT_POLICIES))
        self.psi = Psi(self.problem, psi)
        self.epsilon = float(epsilon or self.psi.full / 10)
        run.settings["epsilon"] = self.epsilon
        self.active: list[BoundedPolicy] = []
        self.batches: list[tuple[PolicyFamily, int, Array]] = []
        self.expanded: list[PolicyTree] = []
        self.incumbents: list[tuple[int, BoundedPolicy]] = []
        self.advice = ""
        self._highest_lower = 0.0
        self._dropped_upper = 0.0
        """The highest U of a policy that left the active set at depth d*, and so has no children."""
        self._parent_upper = self.psi.full
        """The U of the policy whose children are being bounded, and else 0. At first that is the empty policy."""

    def main_loop(self) -> BoundedPolicy:
        """Run the paper's loop, and return the policy at which it stops. A budget that runs out raises `Halt`."""
        self._bound_and_activate(self.branching.root())
        while self.active:
            # P1 and P2 are the two active policies with the highest U. A heap has the second at place 1 or 2.
            p1 = self.active[0]
            p2 = min(self.active[1:3], default=p1)

            # The paper's test compares with U(P2). Only U(P1) also covers the continuations of P1 itself.
            rival = p2 if self.variant == "published" else p1
            if p1.lower + self.epsilon >= rival.upper:
                return p1
            if self.variant == "stop-k" and p1.family.depth == self.branching.depth:
                return p1

            # Of the two, the one with the larger U_Ψ is replaced by its children.
            parent = p1 if p1.u_psi >= p2.u_psi else p2
            self._deactivate(parent)
            if parent.family.depth < self.branching.depth:
                self._parent_upper = parent.upper
                self._bound_and_activate(parent.tree.children())
            else:
                self._dropped_upper = max(self._dropped_upper, parent.upper)
        raise Halt("Every policy was dropped.")

    @property
    def upper(self) -> float:
        """The bound on v*: the highest U of an active, a dropped or a half-expanded policy, and at most Ψ(B)."""
        active_upper = self.active[0].upper if self.active else 0.0
        return min(max(active_upper, self._dropped_upper, self._parent_upper), self.psi.full)

    def _deactivate(self, policy: BoundedPolicy) -> None:
        """Take P1 or P2 out of the active set."""
        p1 = heapq.heappop(self.active)
        if p1 is not policy:
            heapq.heapreplace(self.active, p1)
        self.expanded.append(policy.tree)

    def _bound_and_activate(self, family: PolicyFamily) -> None:
        """Bound all policies of a family in batches, and add them to the active set."""
        if family.too_large:
            raise Halt(f"Stopped at a policy tree of {len(family.nodes):,} nodes, which is too large to extend.")
        terms = self._terms(family.depth)
        first = 0
        while first < family.size:
            why = self.run.out_of_policies()
            if why:
                raise Halt(why)
            last = family.batch_end(first, self.run.policies_left)
            choices = family.choices(first, last)
            activate = partial(self._activate, family, first, choices)
            bound_children(self.pools, self.psi, terms, family, choices, activate)
            first = last
        self._parent_upper = 0.0

    def _terms(self, depth: int) -> BoundTerms:
        """Return what the bounds of all policies of one depth share."""
        terms = BoundTerms(self.psi.full, self.epsilon, log_inverse_delta(self.problem, depth, self.delta))
        if self.variant != "stop-k":
            return terms
        # StOP-K takes each item so far to have had the smallest size, so going on can add at most Ψ(B − dθ).
        theta = self.problem.smallest.min()
        psi_depth = float(self.psi(np.array([self.problem.capacity - depth * theta]))[0])
        # V is estimated to within ± c, so U − L = Ψ(B − dθ) + 2c. At the greatest depth c = ε/4, which leaves ε/2 for
        # the first term. Before that, a c below the first term would take many draws and gain little.
        c = self.epsilon / 4
        if depth < self.branching.depth:
            c = max(psi_depth, c)
        return terms._replace(psi_depth=psi_depth, c=c)

    def _activate(self, family: PolicyFamily, first: int, choices: Array, results: Array) -> None:
        """Add a batch of bounded children to the active set, from number `first` on, and report the progress."""
        if not len(results):
            return
        children = []
        for k, (upper, lower, u_psi) in enumerate(results[:, [U, L, U_PSI]].tolist()):
            child = BoundedPolicy(
                minus_upper=-upper, age=self.run.policies + k, lower=lower, u_psi=u_psi, family=family, number=first + k
            )
            children.append(child)
            heapq.heappush(self.active, child)
        self.batches.append((family, first, results))
        self.run.policies += len(children)
        best_estimate = self._update_incumbents(children, choices[: len(children)])
        self._highest_lower = max(self._highest_lower, results[:, L].max())
        self.run.record(self._highest_lower, self.upper, best_estimate)

    def _update_incumbents(self, children: list[BoundedPolicy], choices: Array) -> float:
        """Note each child whose estimate beats all before it, and return the best estimate.

        The paper's V may rest on a handful of rollouts. So the estimate is the tree's value in the model of all draws.
        """
        model = self.pools.model()
        best = self.incumbents[-1][1].tree.value(model) if self.incumbents else -1.0
        best_so_far = np.maximum.accumulate(np.append(best, children[0].family.values(model, choices)))
        for k in np.flatnonzero(np.diff(best_so_far) > _LEAST_IMPROVEMENT * abs(best)).tolist():
            self.incumbents.append((children[k].age + 1, children[k]))
        return float(best_so_far[-1])

    def plan(self) -> Plan:
        """Run the search, and return its policy with the bounds."""
        # `problem.psi` is the default Ψ, from the declared ranges. `self.psi` may be the user's, and may be wrong.
        if not self.problem.count or not self.problem.psi(self.problem.capacity):
            policy = Tally(self.run, self._simulator, self.problem).model().in_order()
            return self.run.certify(policy, 0, 0, self.epsilon, "Nothing can be earned.")
        self.pools = Pools(self.run, self._simulator, self.problem, self.psi)
        self.branching = Branching(self.problem, as_published=self.variant == "published")
        try:
            self.pools.start()
            self.pools.check_psi()
            if not self.psi.full:
                raise InputError("psi is 0 at the full capacity, although items can pay")
            self._warn_if_out_of_reach()
            best = self.main_loop()
        except Halt as halt:
            return self._stopped_plan(str(halt))
        return self._plan_with(best, note="")

    def _warn_if_out_of_reach(self) -> None:
        """Set `advice`, and log it, if the budget is plainly too small.

        It goes through `logging`, since `warnings.warn` would raise in a program that runs under `-W error`.
        """
        if self.variant == "stop-k":
            return
        # The tight variant has the fewer trees, so a budget that is too small for it is too small for both variants.
        self.advice = why_out_of_reach(
            Branching(self.problem, as_published=False),
            self.pools.model(),
            self.psi,
            epsilon=self.epsilon,
            delta=self.delta,
            samples=self.pools.room,
            policies=self.run.policies_left,
        )
        if self.advice and self.pools.room >= _WARN_FROM_SAMPLES:
            _logger.warning(self.advice)

    def _stopped_plan(self, why: str) -> Plan:
        """Return the plan of a search that ended before its stop test passed."""
        if not self.incumbents:
            note = f"{why} No policy was bounded, so {_FALLBACK} {self.advice}".strip()
            policy = self.pools.model().in_order()
            return self.run.certify(policy, 0, self.upper, self.epsilon, note, self.psi.full)
        best = self._best_as_played()
        if self._mostly_greedy(best):
            why += f" Its tree has depth {best.family.depth}, so most of the time {_FALLBACK}"
        return self._plan_with(best, note=why)

    def _plan_with(self, best: BoundedPolicy, note: str) -> Plan:
        """Return the plan that plays `best`. Its own L is often near 0, so it is bounded again from the whole pools."""
        self.pools.check_psi()
        self.returned = best.tree
        # A published tree may play different items in a state that it reaches by two paths, and a plan's policy cannot.
        # If one item had to be chosen, the policy has changed, and the tree's own L does not hold for it.
        tree, is_same_policy = best.tree.as_function_of_state()
        # The new bound may be wrong with a chance of δ2/2. That keeps within delta, since the bound on the mean of Ψ
        # (step 2 of `bound_value_share`) uses less than half of its δ2. docs/theory/opstok.md has the sum.
        log_inverse_half_delta2 = log_inverse_delta(self.problem, tree.family.depth, self.delta) + math.log(2)
        lower = final_lower_bound(self.pools, tree, self.psi.full, log_inverse_half_delta2)
        if is_same_policy:
            lower = max(lower, best.lower)
        if self.upper - lower > self.epsilon:
            note = f"{note or self._why_not_certified()} {self.advice}".strip()
        return self.run.certify(tree.policy(self.pools.model()), lower, self.upper, self.epsilon, note, self.psi.full)

    def _best_as_played(self) -> BoundedPolicy:
        """Return the tree with the best estimate, unless greedy's first item is better when both go on greedily.

        A shallow tree earns most by starting with a large item, whatever that leaves for the rest of the episode.
        """
        model = self.pools.model()
        _, best = self.incumbents[-1]
        greedy_item = int(model.by_ratio()[0])
        # The one-item policies come first, in the order of the items. A tree that was not bounded cannot be returned.
        if greedy_item >= self.run.policies:
            return best
        root, _, _ = self.batches[0]
        # Its bounds are placeholders. Only L is read, for which 0 is always true, and `_plan_with` finds a better one.
        greedy = BoundedPolicy(minus_upper=0.0, age=greedy_item, lower=0.0, u_psi=0.0, family=root, number=greedy_item)
        table = self.pools.table()
        of_best, of_greedy = (
            exact_value(Actor(each.tree.policy(model), table), table, self.run.remaining, self.run.used, WORK / 10)
            for each in (best, greedy)
        )
        # An outcome is None if it takes too long to compute.
        if of_best and of_greedy and of_greedy.value > _GREEDY_MUST_GAIN * of_best.value:
            return greedy
        return best

    def _mostly_greedy(self, best: BoundedPolicy) -> bool:
        """Say whether a typical episode plays more items after the tree's end than in the tree."""
        model = self.pools.model()
        typical_items = np.searchsorted(np.cumsum(model.mean_sizes[model.by_ratio()]), model.capacity, side="right")
        return bool(typical_items > 2 * best.family.depth)

    def _why_not_certified(self) -> str:
        """Explain why the loop returned a policy whose bounds are wider than epsilon."""
        if self.variant != "stop-k":
            return "The printed stop test passed, but it leaves policies that may be better by more than epsilon."
        psi_depth = self._terms(self.branching.depth).psi_depth
        return (
            f"StOP-K cannot certify this: at its greatest depth it still allows Ψ(B − d*θ) = {psi_depth:.4g} for the "
            f"capacity that may be left, which is above ε/2 = {self.epsilon / 2:.4g}."
        )
