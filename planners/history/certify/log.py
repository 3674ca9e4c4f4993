"""A log's rows as independent draws, and the refusal of all that would void that reading."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from planners.evidence.draws import Rows, rescaled
from skp_env import InputError, Instance
from skp_env.base.arrays import Array
from skp_env.base.errors import number, quoted
from skp_env.base.streams import stream
from skp_env.problem.item import Outcomes
from skp_env.problem.table import Ranges

MaxReward = float | Mapping[str, float] | None

_SHUFFLING = 0xCE27

_NO_COINCIDENCE = 10
"""Two items with the same rows in the same order, of so many different values, were not measured separately."""

_ADJUSTED = {
    "weighted": "are weighted by their age (--half-life)",
    "shrunk": "have rewards that were drawn towards the mean (--prior)",
    "pooled": "are those of other items (--allow-new)",
}


@dataclass(frozen=True, eq=False)
class Log:
    """The shuffled rows of each kind of item, where copies are of one kind, and the state to plan from.

    A row's size is its index in `lengths`, which are in ticks. Of `ranges` only the names, the capacity, the stakes
    and the highest rewards count. Rewards and costs are in a `unit` of their own.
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
        """How many of each kind are unused."""
        return np.bincount(self.kinds[~self.used], minlength=len(self.rows.counts))

    @cached_property
    def highest(self) -> Array:
        """Of each kind's rewards."""
        highest = np.zeros(len(self.copies))
        highest[self.kinds[~self.used]] = self.ranges.reward_high[~self.used]
        return highest

    @property
    def floor(self) -> float:
        """The least that an episode can pay."""
        return 0.0 - self.ranges.stakes.cost

    @property
    def ceiling(self) -> float:
        """The most. No row rules out that every item will fit."""
        return float(self.highest @ self.copies)

    def first(self, share: float) -> Array:
        """How many rows of each kind make up its first `share`. At least one."""
        return np.ceil(share * self.rows.counts - 1e-9).astype(np.int64)


def read(instance: Instance, max_reward: MaxReward, remaining: int, used: Array, seed: int | None) -> Log:
    _check_options(instance)
    table, (kinds, firsts) = instance.table, _kinds(instance)
    highest = _highest(instance, kinds, firsts, max_reward)
    rng, lengths, shares = stream(seed, _SHUFFLING), [], []
    for first, high in zip(firsts, highest.tolist(), strict=True):
        rows, span = instance.items[first].outcomes, table.span(first)
        order = rng.permutation(len(rows.sizes))
        index = np.searchsorted(table.values[span], instance.rounding.sizes(rows.sizes[order]))
        lengths.append(table.ticks[span][index])
        shares.append(rows.rewards[order] / (high or 1))
    declared = replace(table.ranges(), reward_low=np.zeros(len(kinds)), reward_high=highest[kinds])
    ranges, unit = rescaled(declared, np.flatnonzero(~used), -table.stakes.cost)
    counts = np.array([len(part) for part in lengths])
    rows = Rows(counts, np.arange(counts.sum()), np.concatenate(shares))
    return Log(ranges, unit, remaining, used, kinds, rows, np.concatenate(lengths))


def _check_options(instance: Instance) -> None:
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


def _kinds(instance: Instance) -> tuple[Array, list[int]]:
    """Each item's kind, and each kind's first item.

    Copies are known by their sharing one set of rows, or by equal rows: under a copy's name, or too varied for chance.
    """
    by_object: dict[int, int] = {}
    by_rows: dict[tuple[Outcomes, str], int] = {}
    kinds: list[int] = []
    firsts: list[int] = []
    for position, item in enumerate(instance.items):
        rows = item.outcomes
        if id(rows) not in by_object:
            _check_rows(item.name, rows)
            varied = len(np.unique(rows.sizes + 1j * rows.rewards)) >= _NO_COINCIDENCE
            name = "" if varied else re.sub(r" #\d+$", "", item.name)
            by_object[id(rows)] = by_rows.setdefault((rows, name), len(firsts))
            if by_object[id(rows)] == len(firsts):
                firsts.append(position)
        kinds.append(by_object[id(rows)])
    return np.array(kinds), firsts


def _check_rows(name: str, rows: Outcomes | None) -> None:
    if rows and rows.adjusted:
        why = _ADJUSTED.get(rows.adjusted[0], f"are {rows.adjusted[0]}")
        raise InputError(f"certify needs the rows as they were logged, but those of item {quoted(name)} {why}")
    if not rows or not rows.logged or np.ptp(rows.probabilities) > 1e-9 * rows.probabilities.max():
        raise InputError(
            f"certify needs a log, with a row for each time that an item was done, but item {quoted(name)} is given "
            "as a distribution. For those, the bounds of an ordinary plan already hold"
        )


def _highest(instance: Instance, kinds: Array, firsts: list[int], max_reward: MaxReward) -> Array:
    """Each kind's highest reward: as named in `max_reward`, else as the log was read with, else `max_reward`."""
    named = np.full(len(firsts), np.nan)
    if isinstance(max_reward, Mapping):
        for name, value in max_reward.items():
            kind = kinds[instance.table.index(name)]
            named[kind] = np.fmax(named[kind], number(value, f"max_reward of item {quoted(name)}"))
    general = np.nan if isinstance(max_reward, Mapping | None) else number(max_reward, "max_reward")
    own = np.array([item.outcomes.max_reward for item in instance.items], float)
    fixed = np.full(len(firsts), np.nan)
    np.fmax.at(fixed, kinds, np.where(np.isnan(own), general, own))
    highest = np.where(np.isnan(named), fixed, named)
    for first, high in zip(firsts, highest.tolist(), strict=True):
        item = instance.items[first]
        if np.isnan(high):
            raise InputError(
                f"certify needs the highest reward that item {quoted(item.name)} can ever pay, and a log cannot show "
                "that, since a large reward may be rare. Give max_reward (--max-reward), or a column max_reward on "
                "today's list"
            )
        if item.outcomes.rewards.max() > high:
            raise InputError(
                f"item {quoted(item.name)} paid {item.outcomes.rewards.max():.12g} in the log, "
                f"which is above its max_reward of {high:.12g}"
            )
    return highest
