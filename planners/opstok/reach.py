"""A forecast, made before the search, of whether OpStoK's budget is plainly too small for a certificate.

There are two tests, both on the means of the first draws. The first follows the greedy policy. The search stops only
at a complete policy, and on the way it bounds all the children of each of that policy's ancestors. The second estimates
how many other policies look so promising that they must be expanded too. Both err on the low side, so a budget that
passes them may still run out. scripts/opstok_reach.py counts how often the forecast is right.

Ψ(b) is an upper bound on the reward that a capacity b can still earn, and B is the whole capacity.
"""

import numpy as np

from planners.evaluation.orders import order_lower_bound
from planners.opstok.psi import Psi
from planners.opstok.trees import Branching, PolicyFamily, PolicyTree, log_inverse_delta
from planners.problem import Model
from skp_env.base.arrays import Array

_DEEPEST = 40
"""The forecast follows the greedy policy this far at most, which keeps it quick on many small items."""

_MOST_POLICIES = 10**15
"""A larger budget of policies counts as this, so that a child's number fits an integer."""

_ROLLOUTS_FACTOR = 24
"""A complete policy takes at least this times (Ψ(B)/ε)² ln(1/δ) rollouts: 16 until c2 ≤ ε/2, and 8 in step 3."""

_PROBES = 9
_CHILDREN_PER_PROBE = 64
"""The estimate is the median of this many descents, which try this many children at each depth. More are steadier.

The mean of the descents would be unbiased. Their median is usually well below it.
"""

_PSI_WEIGHT = 2
"""A policy's U is taken to be V plus this times EΨ. With its widths it is nearer 4, so fewer policies are counted."""


def why_out_of_reach(
    branching: Branching, model: Model, psi: Psi, *, epsilon: float, delta: float, samples: float, policies: float
) -> str:
    """Return two sentences for the user if the budget is plainly too small, and else an empty text.

    Args:
        model: The means of the first draws.
        samples, policies: The budget.
    """
    ranks = np.argsort(model.by_ratio())
    family = branching.root()
    policies_needed = 0
    for depth in range(1, min(branching.depth, _DEEPEST) + 1):
        if family.too_large:
            return _advice(f"its trees of depth {depth} are too large to hold")
        policies_needed += family.size
        if policies_needed > min(policies, _MOST_POLICIES):
            return _advice(f"it needs over {_rough(policies_needed)} policies by depth {depth}, and has {policies:,}")
        tree = _greedy_child(family, ranks)
        if tree.value(model) + epsilon >= psi.full:
            # Ψ(B) is itself an upper bound, so this policy could be certified without being complete.
            return ""
        mean_psi = family.mean_psi(model, tree.choices, psi.of_open_leaves(family.after(tree.choices)))[0]
        # The paper's test is ε/2. Twice that allows for the noise of the first draws.
        if mean_psi <= epsilon:
            break
        family = tree.children()

    # The search cannot stop while some U is above v* + ε. The greedy order's value stands in for v*.
    target = order_lower_bound(model, model.by_ratio()) + epsilon
    if target < psi.full:
        rng = np.random.default_rng(0)
        enough = min(policies, _MOST_POLICIES)
        if np.median([_probe(branching, model, psi, target, enough, rng) for _ in range(_PROBES)]) > enough:
            return _advice(f"it is likely to need more than its {policies:,} policies")

    ratio = min(psi.full / epsilon, 1e9)
    samples_needed = _ROLLOUTS_FACTOR * ratio**2 * log_inverse_delta(branching.problem, depth, delta)
    if samples_needed > samples:
        return _advice(f"it needs over {_rough(samples_needed)} samples at this epsilon, and has {samples:,}")
    return ""


def _probe(
    branching: Branching, model: Model, psi: Psi, target: float, enough: float, rng: np.random.Generator
) -> float:
    """Estimate the number of policies that the search bounds, by Knuth's method: one random descent of its tree.

    Args:
        target: A policy is expanded if its U is above this.
        enough: The descent ends once the estimate is above this.
    """
    family = branching.root()
    families_at_depth = 1.0
    estimate = 0.0
    while family.leaves and family.depth <= min(branching.depth, _DEEPEST):
        if family.too_large or family.size > enough:
            return np.inf
        estimate += families_at_depth * family.size
        if estimate > enough:
            break
        tried = family.batch_end(0, _CHILDREN_PER_PROBE)
        numbers = rng.choice(family.size, tried, replace=False)
        choices = family.choices_of(numbers)
        mean_psi = family.mean_psi(model, choices, psi.of_open_leaves(family.after(choices)))
        expanded = numbers[family.values(model, choices) + _PSI_WEIGHT * mean_psi > target]
        if not len(expanded):
            break
        families_at_depth *= family.size * len(expanded) / tried
        family = PolicyTree(family, int(expanded[0])).children()
    return estimate


def _greedy_child(family: PolicyFamily, ranks: Array) -> PolicyTree:
    """Return the child that plays the option with the lowest rank at every leaf."""
    number = 0
    for options in reversed(family.options):
        number = number * len(options) + int(ranks[options].argmin())
    return PolicyTree(family, number)


def _rough(count: float) -> str:
    """Give a count rounded down to two digits, or as a power of ten if it is huge."""
    digits = int(int(count).bit_length() * np.log10(2)) if count >= 10**15 else len(str(int(count)))
    if digits > 12:
        return f"10^{digits - 1}"
    unit = 10 ** max(digits - 2, 0)
    return f"{int(count) // unit * unit:,}"


def _advice(cause: str) -> str:
    return (
        f"OpStoK cannot expect to certify this within its budget: {cause}. Bracket (--planner bracket) needs far less."
    )
