"""Finding the few weighty items among many small ones, and the moment for each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.exact.solution import Cost
from planners.halting import Halted, heed
from planners.problem import Model
from planners.solving import fluid, grids
from planners.solving.classes import Chains
from planners.solving.moments import Moments
from planners.solving.sizing import Recipe, Sizing
from skp_env.base.arrays import Array

_MAYBE, _SURELY = 2, 3
"""Whether an item is weighty, by how many times it pays what the typical item of a good ratio does."""

_LARGE = 0.1
"""To be surely weighty, an item must also have a root mean square size of this share of the capacity."""

_NOTABLE = 0.05
"""Of what all flags add."""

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


def _ranked(model: Model, items: Array, length: int, least: float, work: float, halted: Halted) -> dict[int, float]:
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
    gains = dict.fromkeys(items.tolist(), np.inf)
    current: set[int] = set()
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


class Choice(NamedTuple):
    """A chain with flags; the flags that add much; and whether its grid costs much of what they add."""

    recipe: Recipe
    notable: tuple[int, ...]
    coarse: bool


def choose(sizing: Sizing, least: float, limit: Cost, halted: Halted) -> Choice | None:
    """As many flags as each add more than `least`, and together more than their coarser grid costs."""
    model, length = sizing.model, sizing.length(1.3, sizing.length(2.5) // 8 + 100)
    items = suspects(model)
    gains = _ranked(model, items, length, least, limit.work / 3, halted) if len(items) else {}
    options = []
    for count in range(1, len(gains) + 1):
        kind = Chains(1, length, flagged=tuple(gains)[:count])
        factor = sizing.factor(kind, limit)
        net = sum(gains[item] for item in kind.flagged) - sizing.rounding_cost(factor)
        if net > 0 and sizing.affords(kind, factor, limit):
            options.append((net, kind, factor))
    if not options:
        return None
    net, kind, factor = max(options, key=lambda option: option[0])
    # Small items far down the order fill the last of the room.
    if sizing.affords(whole := replace(kind, length=model.count), factor, limit, 0.3):
        kind = whole
    notable = tuple(item for item in kind.flagged if gains[item] > _NOTABLE * net)
    return Choice((kind, factor), notable, sizing.rounding_cost(factor) > _NOTABLE * net)


def placed(moments: Moments, order: Array, items: list[int], halted: Halted) -> Array:
    """Where no table is affordable: `order`, with each of `items` first, at the last safe moment, or never."""
    order = np.append(order[~np.isin(order, items)], items)
    value = moments.earned(order)
    for item in items:
        rest = order[order != item]
        for place in 0, moments.last_safe_place(rest, item):
            heed(halted)
            moved = np.insert(rest, place, item)
            if (earned := moments.earned(moved)) > value:
                order, value = moved, earned
    return order
