"""A log's rows as arrays, and the one way from such rows to an instance."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skp_env.base.arrays import Array, column
from skp_env.base.errors import InputError, quoted
from skp_env.formats.columns.records import some
from skp_env.formats.parsing import limits
from skp_env.problem.instance import MOST_ITEMS, Instance
from skp_env.problem.item import Item, Outcomes, blame

_MOST_HALVINGS = 100
"""A row this many half-lives older than its item's newest fades no further, so that no weight underflows."""

_MOST_POOLED = 2_000_000
"""The pooled rows of all new items together are thinned to this many. More is truer, and slower to plan."""


@dataclass(frozen=True, eq=False)
class ObservationLog:
    """The complete rows of a log in its own order, with the options that turn them into an instance.

    Attributes:
        names: The items. One that is only on today's list has no row.
        items: [rows] The position of each row's item in `names`.
        sizes: [rows] The sizes in the unit of `settings`, without any setup.
        rewards: [rows] What each row paid, or what today's list or the option `reward` says that it pays.
        settings: The keywords of an `Instance`, except its items and notes.
        runs: [rows] The position of each row's run in `run_names`. It is None if no runs are known.
        run_names: The runs. The oldest is first.
        probabilities: [rows] The chance of each row, if the rows are stated outcomes and not observations.
        today: The copies of each item on today's list, by position in `names`.
        fixed_rewards: The reward of each item that does not take it from its rows, by position.
        max_rewards: The highest reward of each item for which that is known, by position.
        logged_rewards: [rows] The log's own rewards, if today's list replaced some.
        last, half_life, prior: The options of those names.
        reward_source: Where the rewards are from, as the end of a sentence.
        reward_option: The option `reward`, if it was given.
        headers: The header of each column that was read and has one, by its role, such as "size".
        first_of_period: [runs] For each run, the position of the first run that shares its value in the first column
            of runs. It is None if each run is a period of its own.
        estimates: [rows] The size that was expected beforehand, or NaN. It is None if the log has no such column.
    """

    names: tuple[str, ...]
    items: Array
    sizes: Array
    rewards: Array
    settings: dict[str, Any]
    runs: Array | None = None
    run_names: tuple[str, ...] = ()
    probabilities: Array | None = None
    today: dict[int, int] | None = None
    fixed_rewards: dict[int, float] = field(default_factory=dict)
    max_rewards: dict[int, float] = field(default_factory=dict)
    logged_rewards: Array | None = None
    last: int | None = None
    half_life: float | None = None
    prior: float | None = None
    reward_source: str = "in the log"
    notes: tuple[str, ...] = ()
    reward_option: float | str | None = None
    headers: dict[str, str] = field(default_factory=dict)
    first_of_period: Array | None = None
    estimates: Array | None = None

    def instance(self, wanted: Mapping[int, int] | None = None, before: int | None = None, **settings: Any) -> Instance:
        """Make the instance whose items are `listed(wanted, before)`, with `settings` in place of the log's own."""
        notes = list(self.notes)
        items = self.listed(wanted, before, notes)
        if items and not any(item.reward_range[1] for item in items):
            notes.append(f"Warning: every reward {self.reward_source} is 0, so no plan can gain anything.")
        return Instance(items=items, notes=tuple(notes), **self.settings | settings)

    def listed(
        self, wanted: Mapping[int, int] | None = None, before: int | None = None, notes: list[str] | None = None
    ) -> list[Item]:
        """Make items from the rows. An item with no recent row keeps its older ones, and one with none gets all items'.

        Args:
            wanted: The copies of each item, by its position in `names`. By default this is today's list, or else one
                copy of every item that has a row in the `last` runs.
            before: Use only the runs before the one at this position. By default all are used.
            notes: What is worth telling the user is added to this list.
        """
        past = _EarlierRows(self, before)
        if notes is None:
            notes = []
        if wanted is None:
            wanted = self.today or dict.fromkeys(np.flatnonzero(past.is_recent).tolist(), 1)
            if not self.today and (gone := np.flatnonzero(past.is_known & ~past.is_recent).tolist()):
                notes.append(f"Left out for having no row in the last {self.last:,} runs: {self._some(gone)}.")
        limits.within(sum(wanted.values()), MOST_ITEMS, "items")
        if stale := [k for k in wanted if past.is_known[k] and not past.is_recent[k]]:
            notes.append(
                f"With no row in the last {self.last:,} runs, these keep their older rows: {self._some(stale)}."
            )
        outcomes = past.outcomes([k for k in wanted if past.is_known[k]])
        if new := [k for k in wanted if not past.is_known[k]]:
            notes.append(f"Not in the log, and so given the rows of all items, pooled: {self._some(new)}.")
            outcomes |= past.pooled(new, _MOST_POOLED // sum(wanted[k] for k in new), notes)
        rows = sum(len(outcomes[k].sizes) * copies for k, copies in wanted.items())
        limits.within(rows, limits.MOST_SIZES, "rows, counting those of every copy of an item")
        items = []
        for k, copies in wanted.items():
            item = Item(self.names[k], outcomes=outcomes[k])
            items += [item] if copies == 1 else item.copies(copies)
        return items

    def _some(self, positions: list[int]) -> str:
        return some([quoted(self.names[k]) for k in positions])


class _EarlierRows:
    """The rows of a log before one run. Nothing here looks at a later row.

    Attributes:
        ages: [rows] The age of each row in runs. It is 0 in the newest of the earlier runs, and negative after that.
        recent: [rows] Whether a row is earlier, and within the `last` runs.
        usable: [rows] Whether a row is recent, or is an earlier row of an item that has no recent one.
        is_known, is_recent: [items] Whether an item has an earlier row, and whether it has a recent one.
    """

    def __init__(self, log: ObservationLog, before: int | None) -> None:
        self.log = log
        if log.runs is None:
            if before is not None:
                raise InputError("the log has no runs; name their column with --run-column")
            ages = np.zeros(len(log.items), int)
        else:
            ages = (len(log.run_names) if before is None else before) - 1 - log.runs
        earlier = ages >= 0
        if not earlier.any():
            raise InputError("there is no earlier run to plan from")
        self.ages = ages
        self.recent = earlier & (ages < log.last) if log.last else earlier
        self.is_known = np.bincount(log.items[earlier], minlength=len(log.names)) > 0
        self.is_recent = np.bincount(log.items[self.recent], minlength=len(log.names)) > 0
        self.usable = self.recent | (earlier & ~self.is_recent[log.items])
        self.logged_rewards = log.rewards if log.logged_rewards is None else log.logged_rewards

    def _faded(self, ages: Array) -> Array:
        """Return the weight of rows of these ages."""
        return 0.5 ** np.minimum(ages / (self.log.half_life or np.inf), _MOST_HALVINGS)

    def _recent_weights(self) -> Array:
        if self.log.probabilities is not None:
            return self.log.probabilities[self.recent]
        ages = self.ages[self.recent]
        return self._faded(ages - ages.min())

    def outcomes(self, positions: list[int]) -> dict[int, Outcomes]:
        """Make the outcomes of items that have rows. All are worked on at once, since there may be 100,000."""
        log = self.log
        rows = np.flatnonzero(self.usable & np.isin(log.items, positions))
        if not len(rows):
            return {}
        rows = rows[np.argsort(log.items[rows], kind="stable")]
        owners, starts, counts = np.unique(log.items[rows], return_index=True, return_counts=True)
        # The rows are sorted by item, so each item's rows are one slice of them.
        slices = map(slice, starts.tolist(), (starts + counts).tolist())
        parts = dict(zip(owners.tolist(), slices, strict=True))
        sizes = column(log.sizes[rows], "a size")
        observed = column(log.rewards[rows], "a reward")
        if log.probabilities is not None:
            stated = log.probabilities[rows]
            return {k: self._stated(k, sizes[part], observed[part], stated[part]) for k, part in parts.items()}

        newest = np.minimum.reduceat(self.ages[rows], starts)
        weights = self._faded(self.ages[rows] - newest.repeat(counts))
        totals = np.add.reduceat(weights, starts)
        probabilities = column(weights / totals.repeat(counts), "a weight")
        # Against the prior, old rows count for less, even where the item has no newer ones.
        shrunk = self._shrunk(observed, (totals * self._faded(newest)).repeat(counts))
        weighted = ("weighted",) if log.half_life else ()

        def outcomes_of(k: int, part: slice) -> Outcomes:
            facts: dict[str, Any] = {"logged": True, "max_reward": log.max_rewards.get(k), "adjusted": weighted}
            if not log.prior or k in log.fixed_rewards:
                return Outcomes.of_checked(sizes[part], observed[part], probabilities[part], **facts)
            facts |= {"adjusted": (*weighted, "shrunk"), "observed_rewards": observed[part]}
            return Outcomes.of_checked(sizes[part], shrunk[part], probabilities[part], **facts)

        return {k: outcomes_of(k, part) for k, part in parts.items()}

    def _stated(self, position: int, sizes: Array, rewards: Array, probabilities: Array) -> Outcomes:
        log = self.log
        with blame(log.names[position], "its rows"):
            return Outcomes(sizes, rewards, probabilities, max_reward=log.max_rewards.get(position))

    def _shrunk(self, rewards: Array, evidence: Array) -> Array:
        """Draw rewards towards the mean of all rows. `evidence` is [rows] the total weight of each row's item."""
        if not (prior := self.log.prior):
            return rewards
        mean = np.average(self.logged_rewards[self.recent], weights=self._recent_weights())
        return column((evidence * rewards + prior * mean) / (evidence + prior), "a reward")

    def pooled(self, positions: list[int], most: int, notes: list[str]) -> dict[int, Outcomes]:
        """Give each of these items the recent rows of all items, merged into at most `most` rows."""
        # As complex numbers, the pairs of a size and a reward can be sorted and merged in one step.
        as_complex = self.log.sizes[self.recent] + 1j * self.logged_rewards[self.recent]
        pairs, pair_of_row = np.unique(as_complex, return_inverse=True)
        sizes = pairs.real
        rewards = pairs.imag
        weights = np.bincount(pair_of_row, self._recent_weights())
        if len(sizes) > most:
            sizes, rewards, weights = _thinned(sizes, rewards, weights, most)
            notes.append(f"So many are new that the {len(pairs):,} pooled rows were thinned to {len(sizes):,}.")
        fixed = {k: self.log.fixed_rewards.get(k) for k in positions}
        pools = {}
        for reward in set(fixed.values()):
            paid = rewards if reward is None else np.full(len(sizes), reward)
            pools[reward] = Outcomes(sizes, paid, weights / weights.sum(), adjusted=("pooled",), max_reward=reward)
        return {k: pools[reward] for k, reward in fixed.items()}


def _thinned(sizes: Array, rewards: Array, weights: Array, count: int) -> tuple[Array, Array, Array]:
    """Merge rows of rising size into `count` groups of about equal weight, with median sizes and mean rewards."""
    cumulative = weights.cumsum()
    groups = np.minimum((cumulative - weights / 2) / cumulative[-1] * count, count - 1).astype(int)
    totals = np.bincount(groups, weights)
    gains = np.bincount(groups, weights * rewards)
    filled = totals > 0
    medians = np.searchsorted(cumulative, (totals.cumsum() - totals / 2)[filled]).clip(max=len(sizes) - 1)
    return sizes[medians], gains[filled] / totals[filled], totals[filled]
