"""A log's rows as independent draws, and the refusal of all that would void that reading.

A tick is the unit in which all of an instance's sizes are whole numbers. An instance has stakes if it says what an
overrun costs or pays, or sets `max_overrun`. A policy may then stop early.

A kind is an item together with its copies, which all draw on the same rows. An item's first rows, the pilot, choose the
policy. The trial then tests that policy on the other rows.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from planners.evidence.draws import Rows, rescaled
from skp_env import InputError, Instance, Item
from skp_env.base.arrays import Array
from skp_env.base.errors import number, quoted
from skp_env.base.streams import stream
from skp_env.problem.table import Ranges

MaxReward = float | Mapping[str, float] | None
"""The most that an item can ever pay: one number for all items, a number for each name, or nothing."""

_SHUFFLING = 0xCE27
"""The key of the random stream that shuffles the rows."""

_COINCIDENCE = 1e-4
"""Items with the same rows are suspected of being copies if a log has such a pair by luck less often than this.

A higher figure would suspect more of the items that were pasted, and widen more bounds without need.
"""

_ADJUSTMENTS = {
    "weighted": "are weighted by their age (--half-life)",
    "shrunk": "have rewards that were drawn towards the mean (--prior)",
    "pooled": "are those of other items (--allow-new)",
    "shared": "also serve a case of that item with another reward",
    "forecast": "are a forecast (--forecast, --estimate-column or --by)",
}


@dataclass(frozen=True, eq=False)
class ShuffledLog:
    """The shuffled rows of each kind of item, and the state to plan from. Copies of an item are of one kind.

    Attributes:
        ranges: The names, the capacity, the stakes and the declared highest rewards. Its sizes are not used.
        unit: The amount of the user's reward that counts as 1, in `ranges` and in all bounds.
        remaining: The ticks that are left.
        used: `[items]`, flags for the items that are done.
        kinds: `[items]`, each item's kind.
        rows: The rows of each kind. A row's size is an index into `lengths`.
        lengths: `[rows]`, the sizes in ticks.
    """

    ranges: Ranges
    unit: float
    remaining: int
    used: Array
    kinds: Array
    rows: Rows
    lengths: Array

    @cached_property
    def copies(self) -> Array:
        """`[kinds]`, the number of unused items of each kind."""
        return np.bincount(self.kinds[~self.used], minlength=len(self.rows.counts))

    @cached_property
    def highest(self) -> Array:
        """`[kinds]`, the highest reward of each kind, and 0 for a kind that is used up."""
        highest = np.zeros(len(self.copies))
        highest[self.kinds[~self.used]] = self.ranges.reward_high[~self.used]
        return highest

    @cached_property
    def names(self) -> list[str]:
        """The name of each kind, which is that of its first item."""
        _, firsts = np.unique(self.kinds, return_index=True)
        return [self.ranges.names[first] for first in firsts.tolist()]

    @property
    def floor(self) -> float:
        """The least that an episode can pay."""
        return 0.0 - self.ranges.stakes.cost

    @property
    def ceiling(self) -> float:
        """The most that an episode can pay. No row rules out that every item will fit."""
        return float(self.highest @ self.copies)

    def first(self, share: float) -> Array:
        """Return how many rows of each kind make up the first `share` of its rows. That is at least one."""
        return np.ceil(share * self.rows.counts - 1e-9).astype(np.int64)

    def with_cost(self, cost: float) -> ShuffledLog:
        """Return the log with another cost of an overrun, in its own unit."""
        return replace(self, ranges=replace(self.ranges, stakes=self.ranges.stakes._replace(cost=cost)))


def readings(
    instance: Instance, max_reward: MaxReward, remaining: int, used: Array, seed: int | None
) -> list[ShuffledLog]:
    """Return the ways to read an instance's rows as draws. A certificate must hold in each of them.

    In the first reading, only declared copies (`Instance.copy_of`) are of one kind, and names play no part. If other
    items have the very same rows, as when rows were pasted, a second reading makes those of one kind too.
    """
    _check_options(instance)
    first_copies, kinds = np.unique(instance.copy_of, return_inverse=True)
    firsts = first_copies.tolist()
    for first in firsts:
        _check_rows(instance.items[first])
    highest = _highest_rewards(instance, kinds, firsts, max_reward)

    @cache
    def shuffled_order(count: int) -> Array:
        # Items with equally many rows are shuffled alike. So their order in the instance does not matter, and a row
        # that was pasted cannot be in one item's pilot and in another's trial.
        return stream(seed, _SHUFFLING).permutation(count)

    table = instance.table
    lengths = []
    rewards = []
    for first in firsts:
        outcomes = instance.items[first].outcomes
        order = shuffled_order(len(outcomes.sizes))
        span = table.span(first)
        index = np.searchsorted(table.values[span], instance.rounding.sizes(outcomes.sizes[order]))
        lengths.append(table.ticks[span][index])
        rewards.append(outcomes.rewards[order])

    declared = replace(table.ranges(), reward_low=np.zeros(len(kinds)), reward_high=highest[kinds])
    ranges, unit = rescaled(declared, np.flatnonzero(~used), -table.stakes.cost)

    def reading(groups: list[list[int]]) -> ShuffledLog:
        """Make one kind of each group of declared kinds. It has their rows once, and their highest reward."""
        new_kinds = np.empty(len(firsts), np.int64)
        for new_kind, group in enumerate(groups):
            new_kinds[group] = new_kind
        new_highest = np.zeros(len(groups))
        np.maximum.at(new_highest, new_kinds, highest)
        kept = [group[0] for group in groups]
        counts = np.array([len(lengths[kind]) for kind in kept])
        shares = np.concatenate([rewards[kind] for kind in kept])
        shares /= np.repeat(np.where(new_highest > 0, new_highest, 1), counts)
        item_kinds = new_kinds[kinds]
        return ShuffledLog(
            ranges=replace(ranges, reward_high=np.where(used, 0, new_highest[item_kinds]) / unit),
            unit=unit,
            remaining=remaining,
            used=used,
            kinds=item_kinds,
            rows=Rows(counts, np.arange(counts.sum()), shares),
            lengths=np.concatenate([lengths[kind] for kind in kept]),
        )

    logs = [reading([[kind] for kind in range(len(firsts))])]
    groups = _groups_with_the_same_rows([instance.items[first] for first in firsts])
    if len(groups) < len(firsts):
        logs.append(reading(groups))
    return logs


def _groups_with_the_same_rows(items: list[Item]) -> list[list[int]]:
    """Group the positions of the items whose rows are the same, unless luck explains that. The others stand alone."""
    alike = defaultdict(list)
    for position, item in enumerate(items):
        alike[item.outcomes].append(position)
    pairs = len(items) ** 2 / 2
    groups = []
    for outcomes, positions in alike.items():
        if len(positions) > 1 and pairs * _chance_of_repeating(outcomes.sizes, outcomes.rewards) < _COINCIDENCE:
            groups.append(positions)
        else:
            groups += [[position] for position in positions]
    return sorted(groups)


def _chance_of_repeating(sizes: Array, rewards: Array) -> float:
    """Return the highest chance that any distribution has of drawing just these rows, in this order."""
    _, counts = np.unique(np.column_stack([sizes, rewards]), axis=0, return_counts=True)
    return math.exp(counts @ np.log(counts / len(sizes)))


def _check_options(instance: Instance) -> None:
    """Refuse the options that the bounds do not cover."""
    if instance.overtime_rate:
        raise InputError(
            "certify cannot take overtime_rate (--overtime-rate): no log shows how long an overrun may be, so "
            "nothing limits what an episode may lose. It does take overrun_cost (--overrun-cost)"
        )
    for option in "max_overrun", "max_risk":
        if getattr(instance, option) is not None:
            raise InputError(
                f"certify cannot take {option} (--{option.replace('_', '-')}): it proves what a plan earns, and not "
                "how likely it is to overrun. Put a price on overruns with overrun_cost (--overrun-cost)"
            )


def _check_rows(item: Item) -> None:
    """Refuse an item whose rows are not plain observations of it."""
    rows = item.outcomes
    name = quoted(item.name)
    if rows and rows.adjusted:
        why = _ADJUSTMENTS.get(rows.adjusted[0], f"are {rows.adjusted[0]}")
        raise InputError(f"certify needs the rows as they were logged, but those of item {name} {why}")
    if not rows or not rows.logged or np.ptp(rows.probabilities) > 1e-9 * rows.probabilities.max():
        raise InputError(
            f"certify needs a log, with a row for each time that an item was done, but item {name} is given "
            "as a distribution. For those, the bounds of an ordinary plan already hold"
        )


def _highest_rewards(instance: Instance, kinds: Array, firsts: list[int], max_reward: MaxReward) -> Array:
    """Return each kind's declared highest reward, and refuse a kind that has none or that paid more.

    An entry of a mapping comes first, then a limit that the log was read with, and then a single `max_reward`.

    Args:
        kinds: `[items]`, each item's kind.
        firsts: `[kinds]`, the position of each kind's first item.
    """
    by_name: dict[int, float] = {}
    for_all = None
    if isinstance(max_reward, Mapping):
        for name, value in max_reward.items():
            kind = int(kinds[instance.table.index(name)])
            by_name[kind] = max(by_name.get(kind, 0.0), number(value, f"max_reward of item {quoted(name)}"))
    elif max_reward is not None:
        for_all = number(max_reward, "max_reward")

    highest = np.empty(len(firsts))
    for kind, first in enumerate(firsts):
        item = instance.items[first]
        limit = by_name.get(kind, item.outcomes.max_reward)
        if limit is None:
            limit = for_all
        if limit is None:
            raise InputError(
                f"certify needs the highest reward that item {quoted(item.name)} can ever pay, and a log cannot show "
                "that, since a large reward may be rare. Give max_reward (--max-reward), or a column max_reward on "
                "today's list"
            )
        if item.outcomes.rewards.max() > limit:
            raise InputError(
                f"item {quoted(item.name)} paid {item.outcomes.rewards.max():.12g} in the log, "
                f"which is above its max_reward of {limit:.12g}"
            )
        highest[kind] = limit
    return highest
