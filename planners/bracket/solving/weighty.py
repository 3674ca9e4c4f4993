"""Finding the few weighty items among many small ones, and the moment for each."""

import numpy as np

from planners.bracket.solving import fluid, grids
from planners.bracket.solving.classes import Chains
from planners.bracket.solving.moments import Moments
from planners.exact.solution import Halted, heed
from planners.problem import Model
from skp_env.base.arrays import Array

_MAYBE, _SURELY = 2, 3
"""Whether an item is weighty, by how many times it pays what the typical item of a good ratio does."""

_LARGE = 0.1
"""To be surely weighty, an item must also have a root mean square size of this share of the capacity."""

_MOST_SUSPECTS = 16

_TRIAL_GRAINS = 400
"""Trials only rank the items, so their grid can be coarse."""


def suspects(model: Model, times: float = _MAYBE) -> Array:
    """The items that may be weighty, highest reward first."""
    paid = fluid.rewards_if_paid(model)
    typical = np.median(paid[model.by_ratio()[: 2 * fluid.filling(model) + 30]])
    highest = np.argsort(-paid * np.sqrt(model.total(model.probabilities) + 0.01), kind="stable")
    return highest[paid[highest] > times * typical][:_MOST_SUSPECTS]


def surely(model: Model) -> list[int]:
    """The items that no price can stand for."""
    items = suspects(model, _SURELY)
    large = model.size_variances[items] + model.mean_sizes[items] ** 2 >= (_LARGE * model.capacity) ** 2
    return [int(item) for item in items[large]]


def ranked(model: Model, items: Array, length: int, least: float, work: float, halted: Halted) -> dict[int, float]:
    """The `items` whose flag adds more than `least` to a chain of `length`, best first, and about what each adds.

    Each is tried beside the ones chosen before it, as long as `work` lasts. A flag seldom adds more beside others
    than alone, so only the best is tried again.
    """
    items_kept = np.union1d(model.by_ratio()[: length + len(items)], items)
    part = model.select(items_kept)
    part = grids.blurred(part, max(part.capacity // _TRIAL_GRAINS, 1))

    def value(flagged: list[int]) -> float | None:
        nonlocal work
        kind = Chains(1, length, flagged=tuple(np.searchsorted(items_kept, flagged).tolist()))
        work -= kind.cost(part, 1).work
        return kind.solve(part, 1, halted).value if work >= 0 else None

    base = value([])
    if base is None:
        return {}
    chosen: dict[int, float] = {}
    gains, current = dict.fromkeys(items.tolist(), np.inf), set()
    while gains and gains[item := max(gains, key=gains.__getitem__)] > least:
        if item in current:
            chosen[item] = gains.pop(item)
            base, current = base + chosen[item], set()
        elif (found := value([*chosen, item])) is not None:
            gains[item] = found - base
            current.add(item)
        else:
            rest = sorted(gains.items(), key=lambda pair: -pair[1])
            return chosen | {item: gain for item, gain in rest if least < gain < np.inf}
    return chosen


def placed(moments: Moments, order: Array, items: Array, halted: Halted) -> Array:
    """Where no table is affordable: `order`, with each of `items` first, at the last safe moment, or never."""
    order = np.append(order[~np.isin(order, items)], items)
    value = moments.earned(order)
    for item in items.tolist():
        rest = order[order != item]
        for place in 0, moments.last_safe_place(rest, item):
            heed(halted)
            moved = np.insert(rest, place, item)
            if (earned := moments.earned(moved)) > value:
                order, value = moved, earned
    return order
