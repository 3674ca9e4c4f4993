"""The paper's analysis, computed for a small known instance: N_d, the ε-critical policies, Theorem 5, Corollary 6."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from planners.exact import Exact
from planners.opstok.psi import Psi
from planners.opstok.trees import Branching, Family, Tree, log_inverse_delta, log_policy_count
from planners.run import Run, check_delta
from skp_env import InputError
from skp_env.base.arrays import Array
from skp_env.base.errors import positive

__all__ = ["Facts", "Theory"]

MOST_POLICIES = 200_000


class Facts(NamedTuple):
    """Of one policy: its depth, its value V, EΨ(remaining), and the chance that it plays each item."""

    depth: int
    value: float
    potential: float
    plays: Array


class Theory:
    """The quantities of the analysis, for OpStoK with these arguments on `env`, whose true model is read."""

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
        self.epsilon, self.delta = positive(epsilon, "epsilon"), delta
        self._model = Run("Theory", {}, env, None, None).model()
        self._psi = Psi(self._model, psi)
        self._branching = Branching(self._model, printed=variant == "published")
        self.optimum = float(Exact().plan(env).upper or 0)

    @property
    def depth(self) -> int:
        """d*."""
        return self._branching.depth

    def policy_count(self, depth: int) -> int:
        """N_d."""
        if log_policy_count(self._model, depth) > 1e5:
            raise InputError(f"N_{depth} has more than 40,000 digits")
        s = self._branching.sizes.shape[1]
        return math.prod((self._model.count - i) ** s**i for i in range(depth))

    def facts(self, tree: Tree) -> Facts:
        """Of one policy of a search."""
        return self.facts_of_children(tree.family, tree.number, tree.number + 1)[0]

    def facts_of_children(self, family: Family, first: int, last: int) -> list[Facts]:
        """Of the children of one policy with these numbers."""
        model, choices = self._model, family.choices(first, last)
        reach, after = family.reach(model), family.after(choices)
        inner, leaves = reach[: len(family.items)], reach[len(family.items) :]
        chances = self._branching.by_item(model.probabilities)[choices]
        potentials = (self._psi(np.maximum(after, 0)) * (after >= 0) * chances).sum(-1) @ leaves
        plays = np.tile(np.bincount(family.items, inner, model.count).astype(float), (len(choices), 1))
        np.add.at(plays, (np.arange(len(choices))[:, None], choices), leaves)
        rows = zip(family.values(model, choices).tolist(), potentials.tolist(), plays, strict=True)
        return [Facts(family.depth, *row) for row in rows]

    def policies(self) -> list[Facts]:
        """Every policy that the search could ever bound."""
        found: list[Facts] = []
        for family in self._families(self._branching.root()):
            if family.too_large or len(found) + family.size > MOST_POLICIES:
                raise InputError(f"the instance has more than {MOST_POLICIES:,} policies, which is the limit")
            found += self.facts_of_children(family, 0, family.size)
        return found

    def _families(self, family: Family) -> Iterator[Family]:
        if family.leaves:
            yield family
            for child in range(family.size if family.depth < self.depth else 0):
                yield from self._families(Tree(family, child).children())

    def is_critical(self, policy: Facts) -> bool:
        """Whether Lemma 3 lets it be expanded. With EΨ from ε/4 to ε/2 it may count as complete or incomplete."""
        epsilon, value, e = self.epsilon, policy.value, policy.potential
        as_complete = e <= epsilon / 2 and value + epsilon >= self.optimum
        reach = 6 * e - 3 * epsilon / 4
        return as_complete or (e >= epsilon / 4 and value + reach >= self.optimum - reach + epsilon)

    def critical(self) -> list[Facts]:
        """The ε-critical policies."""
        return list(filter(self.is_critical, self.policies()))

    def rollouts(self, policy: Facts) -> tuple[int, int]:
        """Theorem 5's bounds on m1 and m2."""
        epsilon, e, square = self.epsilon, policy.potential, self._psi.full**2
        level = log_inverse_delta(self._model, policy.depth, self.delta)
        scale = square * (level + math.log(2))
        if e <= epsilon / 4:
            m1, margin = 8 * scale / epsilon**2, epsilon / 2 - e
        elif e >= epsilon / 2:
            m1, margin = scale / (2 * e**2), e - epsilon / 4
        else:
            m1, margin = max(8 * scale / epsilon**2, 2 * scale / e**2), epsilon / 4
        log_4n = math.log(4 * math.ceil(256 * square * (level + math.log(8)) / epsilon**2)) + level
        # The least m with m ≥ ratio · ln(4n / (m δ2)). Newton's method comes to it from below.
        ratio, m2 = 32 * square / margin**2, 1.0
        for _ in range(40):
            m2 += (ratio * (log_4n - math.log(m2)) - m2) / (1 + ratio / m2)
        return math.ceil(m1), math.ceil(m2)

    def reads_bound(self, policies: Iterable[Facts]) -> int:
        """Theorem 5's sum. As printed it is over `critical()`; it is a bound only over all that a run bounded."""
        return sum(sum(self.rollouts(policy)) * policy.depth for policy in policies)

    def calls_bound(self, policies: Iterable[Facts], *, printed: bool = False) -> float:
        """Corollary 6's bound on the expected simulator calls: with m1 + m2, or as `printed` with max(m1, m2)."""
        most = np.zeros(self._model.count)
        for policy in policies:
            rollouts = self.rollouts(policy)
            most = np.maximum(most, (max(rollouts) if printed else sum(rollouts)) * policy.plays)
        return float(most.sum())

    def bounded_in(self, search: Any) -> list[Facts]:
        """The policies that a finished `OpStoK.search` has bounded."""
        batches = (
            self.facts_of_children(family, first, first + len(results)) for family, first, results in search.batches
        )
        return [facts for batch in batches for facts in batch]
