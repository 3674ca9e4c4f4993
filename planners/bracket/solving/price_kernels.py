"""The price recursion W(b) = max(0, max over i of g_i(b) − λ_i + Σ P(size_i = c) · W(b − c)), compiled."""

import math

from planners.evaluation import backup
from planners.exact.kernels import Arrays
from skp_env.base.arrays import Array
from skp_env.base.compiled import kernel

_NEGLIGIBLE = 18.0
"""An option this many temperatures below the best has a weight under 2e-8, and is left out of the soft maximum."""


@kernel
def _weigh(model: Arrays, prices: Array, repeats: Array, heat: float, values: Array, b: int, weights: Array) -> float:
    """W(b), given W below b. With heat > 0 the maximum is soft, and `weights` gets each item's share of it.

    An item with size 0 has W(b) on both sides. Solving for it multiplies the rest by repeats = 1 / (1 − P(size 0)).
    """
    needs, best = model.needs, 0.0
    for item in range(len(needs)):
        value = backup.at(model, item, values, b, -prices[item]) * repeats[item] if needs[item] <= b else -math.inf
        weights[item] = value
        best = value if value > best else best
    if heat == 0:
        return best
    total = math.exp(-best / heat)
    for item in range(len(needs)):
        behind = (best - weights[item]) / heat
        weights[item] = math.exp(-behind) if behind < _NEGLIGIBLE else 0.0
        total += weights[item]
    for item in range(len(needs)):
        weights[item] /= total
    return best + heat * math.log(total)


@kernel
def climb(
    model: Arrays, prices: Array, repeats: Array, heat: float, values: Array, weights: Array, first: int, last: int
) -> None:
    """Fill values[first:last] with W. Row b % len(weights) of `weights` gets the shares at b."""
    for b in range(first, last):
        values[b] = _weigh(model, prices, repeats, heat, values, b, weights[b % len(weights)])


@kernel
def descend(model: Arrays, repeats: Array, weights: Array, visits: Array, uses: Array) -> None:
    """Add to `uses` how often each item is played from the full capacity, which is −∂W(B)/∂λ."""
    offsets, sizes, probabilities, _, needs, _, _ = model
    visits[len(visits) - 1] = 1.0
    for b in range(len(visits) - 1, -1, -1):
        if visits[b] < 1e-12:
            continue
        for item in range(len(needs)):
            if weights[b, item] > 0:
                flow = visits[b] * weights[b, item] * repeats[item]
                uses[item] += flow
                for k in range(offsets[item], offsets[item + 1]):
                    if 0 < sizes[k] <= b:
                        visits[b - sizes[k]] += flow * probabilities[k]
