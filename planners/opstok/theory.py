"""The paper's analysis, computed for a small known instance: N_d, the ε-critical policies, Theorem 5, Corollary 6.

Ψ(b) is an upper bound on the reward that a capacity b can still earn, and B is the whole capacity.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from planners.exact import Exact
from planners.opstok.psi import Psi
from planners.opstok.trees import Branching, PolicyFamily, PolicyTree, log_inverse_delta, log_policy_count
from planners.run import Run, check_delta
from skp_env import InputError
from skp_env.base.arrays import Array
from skp_env.base.errors import positive

__all__ = ["Facts", "Theory"]

MOST_POLICIES = 200_000
"""`Theory.policies` lists at most this many, which takes a few seconds."""

_NEWTON_STEPS = 40
"""Newton's method needs far fewer steps than this to find m2."""


class Facts(NamedTuple):
    """The true figures of one policy.

    Attributes:
        value: V, what it earns until the end of its tree.
        potential: EΨ, the mean of Ψ(remaining) there.
        plays: [items]. The chance that it plays each item.
    """

    depth: int
    value: float
    potential: float
    plays: Array


class Theory:
    """The quantities of the paper's analysis, for OpStoK with these arguments on `env`. It reads the true model.

    Attributes:
        optimum: v*.
    """

    def __init__(
        self,
        env: Any,
        *,
        epsilon: float,
        delta: float = 0.05,
        psi: Callable[[float], float] | None = None,
        variant: str = "tight",
    ) -> None:
        check_delta(delta)
        self.epsilon = positive(epsilon, "epsilon")
        self.delta = delta
        self._model = Run("Theory", {}, env, None, None).model()
        self._psi = Psi(self._model, psi)
        self._branching = Branching(self._model, as_published=variant == "published")
        self.optimum = float(Exact().plan(env).upper or 0)

    @property
    def depth(self) -> int:
        """The paper's d*: the most items that an episode can fit."""
        return self._branching.depth

    def policy_count(self, depth: int) -> int:
        """Return N_d, the paper's bound on the number of policies of this depth."""
        if log_policy_count(self._model, depth) > 1e5:
            raise InputError(f"N_{depth} has more than 40,000 digits")
        s = self._branching.sizes.shape[1]
        return math.prod((self._model.count - i) ** s**i for i in range(depth))

    def facts(self, tree: PolicyTree) -> Facts:
        """Return the true figures of one policy of a search."""
        return self.facts_of_children(tree.family, tree.number, tree.number + 1)[0]

    def facts_of_children(self, family: PolicyFamily, first: int, last: int) -> list[Facts]:
        """Return the true figures of a family's children, from number `first` to before `last`."""
        model = self._model
        choices = family.choices(first, last)
        values = family.values(model, choices)
        potentials = family.mean_psi(model, choices, self._psi.of_open_leaves(family.after(choices)))

        # Every child plays its parent's nodes, and then its own item at each leaf.
        reach_of_parent, reach_of_leaves = np.split(family.reach(model), [len(family.items)])
        parent_plays = np.bincount(family.items, reach_of_parent, model.count).astype(float)
        plays = np.tile(parent_plays, (len(choices), 1))
        np.add.at(plays, (np.arange(len(choices))[:, None], choices), reach_of_leaves)

        rows = zip(values.tolist(), potentials.tolist(), plays, strict=True)
        return [Facts(family.depth, value, potential, own_plays) for value, potential, own_plays in rows]

    def policies(self) -> list[Facts]:
        """Return every policy that the search could ever bound."""
        found: list[Facts] = []
        for family in self._families(self._branching.root()):
            if family.too_large or len(found) + family.size > MOST_POLICIES:
                raise InputError(f"the instance has more than {MOST_POLICIES:,} policies, which is the limit")
            found += self.facts_of_children(family, 0, family.size)
        return found

    def _families(self, family: PolicyFamily) -> Iterator[PolicyFamily]:
        """Yield a family and all that descend from it."""
        if not family.leaves:
            return
        yield family
        if family.depth < self.depth:
            for child in range(family.size):
                yield from self._families(PolicyTree(family, child).children())

    def is_critical(self, policy: Facts) -> bool:
        """Say whether Lemma 3 lets a policy be expanded. With EΨ from ε/4 to ε/2 it may be complete or incomplete."""
        epsilon = self.epsilon
        if policy.potential <= epsilon / 2 and policy.value + epsilon >= self.optimum:
            return True
        slack = 6 * policy.potential - 3 * epsilon / 4
        return policy.potential >= epsilon / 4 and policy.value + slack >= self.optimum - slack + epsilon

    def critical(self) -> list[Facts]:
        """Return the ε-critical policies."""
        return list(filter(self.is_critical, self.policies()))

    def rollouts(self, policy: Facts) -> tuple[int, int]:
        """Return Theorem 5's bounds on m1 and m2 for one policy."""
        epsilon = self.epsilon
        e = policy.potential
        psi_b_squared = self._psi.full**2
        log_1_over_delta = log_inverse_delta(self._model, policy.depth, self.delta)
        scale = psi_b_squared * (log_1_over_delta + math.log(2))
        # The margin is how far EΨ lies from the threshold that step 2 must rule out.
        if e <= epsilon / 4:
            m1 = 8 * scale / epsilon**2
            margin = epsilon / 2 - e
        elif e >= epsilon / 2:
            m1 = scale / (2 * e**2)
            margin = e - epsilon / 4
        else:
            m1 = max(8 * scale / epsilon**2, 2 * scale / e**2)
            margin = epsilon / 4
        # m2 is the least m with m ≥ ratio · ln(4n / (m δ2)). Newton's method comes to it from below.
        n = math.ceil(256 * psi_b_squared * (log_1_over_delta + math.log(8)) / epsilon**2)
        log_4n_over_delta = math.log(4 * n) + log_1_over_delta
        ratio = 32 * psi_b_squared / margin**2
        m2 = 1.0
        for _ in range(_NEWTON_STEPS):
            m2 += (ratio * (log_4n_over_delta - math.log(m2)) - m2) / (1 + ratio / m2)
        return math.ceil(m1), math.ceil(m2)

    def reads_bound(self, policies: Iterable[Facts]) -> int:
        """Return Theorem 5's sum. The paper takes it over `critical()`, but it is a bound only over `bounded_in`."""
        return sum(sum(self.rollouts(policy)) * policy.depth for policy in policies)

    def calls_bound(self, policies: Iterable[Facts], *, printed: bool = False) -> float:
        """Return Corollary 6's bound on the mean simulator calls: with m1 + m2, or as `printed` with max(m1, m2)."""
        most = np.zeros(self._model.count)
        for policy in policies:
            rollouts = self.rollouts(policy)
            most = np.maximum(most, (max(rollouts) if printed else sum(rollouts)) * policy.plays)
        return float(most.sum())

    def bounded_in(self, search: Any) -> list[Facts]:
        """Return the policies that a finished `OpStoK.search` has bounded."""
        found = []
        for family, first, results in search.batches:
            found += self.facts_of_children(family, first, first + len(results))
        return found
