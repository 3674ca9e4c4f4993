"""Weighty items, and the choice of the items that get a flag.

An item is *weighty* if it pays, when it fits, over three times what the typical item of a good ratio does, and if its
root mean square size is at least a tenth of the capacity. The moment at which such an item is played matters, and a
price cannot stand for it. A *flag* is a bit in a table's state that says whether one item is used. It lets the item be
played at any moment, and doubles the table. Flags are chosen by trial, so an item need not be weighty to get one.

An item's ratio is its mean reward over its mean size.

A *chain* is a queue of items, of which a policy plays or skips the next. An item's *price* is its multiplier in the
Lagrangian relaxation that gives the upper bounds.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.exact.solution import Cost
from planners.halting import Halted, heed
from planners.problem import Model
from planners.solving import fluid, grids
from planners.solving.classes import Chains, Recipe
from planners.solving.moments import Moments
from planners.solving.sizing import Sizing
from skp_env.base.arrays import Array

_WEIGHTY_REWARD = 3
"""A weighty item pays over this many times the typical reward."""

_WEIGHTY_SIZE = 0.1
"""A weighty item's root mean square size is at least this share of the capacity."""

_CANDIDATE_REWARD = 2
"""An item is tried with a flag if it pays over this many times the typical reward. Less means more trials."""

_MOST_CANDIDATES = 16
"""No table affords more flags than this, so only this many of the best-paid items are considered."""

_MIN_SHARE_OF_GAIN = 0.05
"""A flag's gain, or a grid's loss, counts as large if it is above this share of what all flags gain."""

_TRIAL_GRAINS = 400
"""The trials of flags only rank the items, so their grid can be this coarse."""

_SHARE_FOR_TRIALS = 1 / 3
"""The trials of flags may together take this share of the work that one table may."""

_SHARE_FOR_ALL_ITEMS = 0.3
"""The chain beside the flags holds all the other items if that takes at most this share of the limit."""


def weighty_items(model: Model) -> list[int]:
    """Return the weighty items, the best paid first."""
    items = _best_paid(model, _WEIGHTY_REWARD)
    mean_squares = model.size_variances[items] + model.mean_sizes[items] ** 2
    return [int(item) for item in items[mean_squares >= (_WEIGHTY_SIZE * model.capacity) ** 2]]


def flag_candidates(model: Model) -> Array:
    """Return the items that are worth trying with a flag, the best paid first."""
    return _best_paid(model, _CANDIDATE_REWARD)


def _best_paid(model: Model, times: float) -> Array:
    """Return the items that pay, when they fit, over this many times what the typical item of a good ratio does."""
    paid = fluid.rewards_if_paid(model)
    of_good_ratio = model.by_ratio()[: 2 * fluid.filling(model) + 30]
    typical = np.median(paid[of_good_ratio])
    # The square root discounts a long shot for its risk, but by less than its mean reward does.
    ranked = np.argsort(-paid * np.sqrt(model.total(model.probabilities) + 0.01), kind="stable")
    return ranked[paid[ranked] > times * typical][:_MOST_CANDIDATES]


class FlagChoice(NamedTuple):
    """A table of one chain with flags.

    Attributes:
        valuable: The flagged items whose flag gains much.
        too_coarse: Whether the table's grid loses much of what the flags gain.
    """

    recipe: Recipe
    valuable: tuple[int, ...]
    too_coarse: bool


def choose_flags(sizing: Sizing, least_gain: float, limit: Cost, halted: Halted) -> FlagChoice | None:
    """Choose the flags that gain most, net of the coarser grid that they force. Return None if none pays.

    Args:
        least_gain: A flag that adds no more than this to the value is not considered.
    """
    model = sizing.model
    candidates = flag_candidates(model)
    if not len(candidates):
        return None
    length = sizing.length(times=1.3, spare=sizing.length(times=2.5) // 8 + 100)
    gains = _gains_of_flags(model, candidates, length, least_gain, limit.work * _SHARE_FOR_TRIALS, halted)

    options = []
    for count in range(1, len(gains) + 1):
        chains = Chains(1, length, flagged=tuple(gains)[:count])
        factor = sizing.factor(chains, limit)
        net_gain = sum(gains[item] for item in chains.flagged) - sizing.rounding_cost(factor)
        if net_gain > 0 and sizing.affords(chains, factor, limit):
            options.append((net_gain, chains, factor))
    if not options:
        return None
    net_gain, chains, factor = max(options, key=lambda option: option[0])

    # Small items far down the order are of use for filling the last of the room.
    with_all_items = replace(chains, length=model.count)
    if sizing.affords(with_all_items, factor, limit, _SHARE_FOR_ALL_ITEMS):
        chains = with_all_items
    much = _MIN_SHARE_OF_GAIN * net_gain
    valuable = tuple(item for item in chains.flagged if gains[item] > much)
    return FlagChoice((chains, factor), valuable, too_coarse=sizing.rounding_cost(factor) > much)


def _gains_of_flags(
    model: Model, candidates: Array, length: int, least_gain: float, work: float, halted: Halted
) -> dict[int, float]:
    """Return about what a flag gains for each candidate that gains over `least_gain`, the best first.

    This is a lazy greedy selection. A flag seldom gains more beside others than alone, so after each choice only the
    candidate that then looks best is tried again.

    Args:
        length: The length of the chain beside which the flags are tried.
        work: The operations that all trials may take together.
    """
    kept = np.union1d(model.by_ratio()[: length + len(candidates)], candidates)
    part = model.select(kept)
    part = grids.interpolated(part, max(part.capacity // _TRIAL_GRAINS, 1))

    def value_with(flagged: list[int]) -> float | None:
        """Return the value of the chain with these flags, or None once the work is spent."""
        nonlocal work
        chains = Chains(1, length, flagged=tuple(np.searchsorted(kept, flagged).tolist()))
        work -= chains.cost(part, 1).work
        return chains.solve(part, 1, halted).value if work >= 0 else None

    value_so_far = value_with([])
    if value_so_far is None:
        return {}
    chosen: dict[int, float] = {}
    gains = dict.fromkeys(candidates.tolist(), np.inf)
    up_to_date: set[int] = set()
    while gains:
        item = max(gains, key=gains.__getitem__)
        if gains[item] <= least_gain:
            break
        if item in up_to_date:
            chosen[item] = gains.pop(item)
            value_so_far += chosen[item]
            up_to_date.clear()
            continue
        value = value_with([*chosen, item])
        if value is None:
            # The work is spent, so the other candidates are ranked by their latest trial, if they had one.
            ranked = sorted(gains.items(), key=lambda pair: -pair[1])
            return chosen | {other: gain for other, gain in ranked if least_gain < gain < np.inf}
        gains[item] = value - value_so_far
        up_to_date.add(item)
    return chosen


def place_in_order(moments: Moments, order: Array, items: list[int], halted: Halted) -> Array:
    """Return `order` with each of `items` moved to the best of three places: first, its last safe place, or last.

    This serves where no table is affordable.
    """
    order = np.append(order[~np.isin(order, items)], items)
    best_value = moments.earned(order)
    for item in items:
        others = order[order != item]
        for place in (0, moments.last_safe_place(others, item)):
            heed(halted)
            moved = np.insert(others, place, item)
            value = moments.earned(moved)
            if value > best_value:
                order = moved
                best_value = value
    return order
