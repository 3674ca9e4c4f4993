"""A log's rows as arrays, and the one way from such rows to an instance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from skp_env.base.arrays import Array, column
from skp_env.base.errors import InputError, quoted
from skp_env.formats.columns.records import some
from skp_env.formats.parsing import limits
from skp_env.problem.instance import MOST_ITEMS, Instance
from skp_env.problem.item import Item, Outcomes, blame, copy_name
from skp_env.problem.listing import Listing

if TYPE_CHECKING:
    from skp_env.forecast.listed import ListForecast

_MOST_HALVINGS = 100
"""A row this many half-lives older than its item's newest fades no further, so that no weight underflows."""

_MOST_POOLED = 2_000_000
"""The pooled rows of all new items together are thinned to this many. More is truer, and slower to plan."""


class ListedCase(NamedTuple):
    """One case that is to be planned, with all that is known of it beforehand.

    Attributes:
        item: The position of its item in `ObservationLog.names`.
        reward, max_reward: What today's list says of them, if anything.
        estimate: It is NaN if there is none.
        by: For each column of `by`, the position of its value in `ObservationLog.by_names`, or -1 if that is unknown.
    """

    name: str
    item: int
    reward: float | None = None
    max_reward: float | None = None
    estimate: float = math.nan
    by: tuple[int, ...] = ()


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
        cases: The cases on today's list, in its order.
        listing: The rows of that list.
        forecasts: Whether sizes come from a forecast, and not from each item's own rows.
        by: [rows, columns] For each column of the option `by`, the position of each row's value in `by_names`.
        by_names: The values in each of those columns.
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
    cases: tuple[ListedCase, ...] = ()
    listing: Listing | None = None
    forecasts: bool = False
    by: Array | None = None
    by_names: tuple[tuple[str, ...], ...] = ()

    def instance(self, wanted: Mapping[int, int] | None = None, before: int | None = None, **settings: Any) -> Instance:
        """Make the instance whose items are `listed(wanted, before)`, with `settings` in place of the log's own."""
        notes = list(self.notes)
        items, forecast = self._make_items(wanted, before, notes)
        if items and not any(item.reward_range[1] for item in items):
            notes.append(f"Warning: every reward {self.reward_source} is 0, so no plan can gain anything.")
        listing = self.listing if wanted is None else None
        return Instance(items=items, notes=tuple(notes), listing=listing, forecast=forecast, **self.settings | settings)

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
        items, _ = self._make_items(wanted, before, [] if notes is None else notes)
        return items

    def forecast_rows(self, rows: Array, before: int) -> list[Item]:
        """Forecast the rows with these indices from the runs before the one at `before`. Their sizes are not used."""
        cases = []
        counts: dict[int, int] = {}
        for row in rows.tolist():
            item = int(self.items[row])
            counts[item] = counts.get(item, 0) + 1
            estimate = math.nan if self.estimates is None else float(self.estimates[row])
            by = () if self.by is None else tuple(self.by[row].tolist())
            cases.append(ListedCase(copy_name(self.names[item], counts[item]), item, estimate=estimate, by=by))
        return self._forecast(_EarlierRows(self, before), cases).items()

    def _make_items(
        self, wanted: Mapping[int, int] | None, before: int | None, notes: list[str]
    ) -> "tuple[list[Item], ListForecast | None]":
        """Return what `listed` does, and the forecast if there is one."""
        past = _EarlierRows(self, before)
        cases: Sequence[ListedCase] = self.cases if wanted is None else ()
        if wanted is None:
            wanted = self.today or dict.fromkeys(np.flatnonzero(past.is_recent).tolist(), 1)
            if not self.today and (gone := np.flatnonzero(past.is_known & ~past.is_recent).tolist()):
                notes.append(f"Left out for having no row in the last {self.last:,} runs: {self._some(gone)}.")
        limits.within(sum(wanted.values()), MOST_ITEMS, "items")
        if not cases:
            if self.estimates is not None and (self.reward_option == "estimate" or "item" not in self.headers):
                raise InputError("a plan needs today's cases with their estimates; give that list as --items FILE")
            cases = self._copies(wanted)
        if not self.forecasts:
            return self._from_own_rows(past, wanted, cases, notes), None
        from skp_env.forecast.explanation import explanation

        forecast = self._forecast(past, cases)
        notes += explanation(forecast)
        return forecast.items(), forecast

    def _copies(self, wanted: Mapping[int, int]) -> list[ListedCase]:
        """Return a case for each copy of these items. Nothing else is known of them."""
        by = (-1,) * len(self.by_names)
        return [
            ListedCase(copy_name(self.names[k], number), k, by=by)
            for k, copies in wanted.items()
            for number in range(1, copies + 1)
        ]

    def _forecast(self, past: "_EarlierRows", cases: Sequence[ListedCase]) -> "ListForecast":
        """Fit the model to the recent rows, for these cases."""
        # The model needs SciPy, which takes long to import.
        from skp_env.forecast.listed import ListForecast, Wording
        from skp_env.forecast.model import KnownBefore, PastRows

        rows = past.recent
        levels = self.items[:, None] if self.by is None else np.column_stack([self.items, self.by])
        estimates = np.full(len(rows), np.nan) if self.estimates is None else self.estimates
        known = KnownBefore(levels[rows], estimates[rows])
        history = PastRows(known, self.sizes[rows], past.believed_rewards(), past.recent_weights())

        case_levels = np.array([(case.item, *case.by) for case in cases])
        case_estimates = np.array([case.estimate for case in cases])
        headers = [self.headers.get("item", "item"), *(name for role, name in self.headers.items() if role[:2] == "by")]
        wording = Wording(
            headers=headers,
            levels=[self.names, *self.by_names],
            unit=self.settings.get("unit"),
            has_estimates=self.estimates is not None,
            log_has_items=self.estimates is None or "item" in self.headers,
        )
        names = [case.name for case in cases]
        pays = [self._pay(case) for case in cases]
        return ListForecast(history, names, KnownBefore(case_levels, case_estimates), pays, wording)

    def _pay(self, case: ListedCase) -> float | str:
        """Return a case's reward under a forecast. That is a number, or "size", or "logged" for the log's own."""
        if case.reward is not None:
            return case.reward
        if case.item in self.fixed_rewards:
            return self.fixed_rewards[case.item]
        return case.estimate if self.reward_option == "estimate" else self.reward_option or "logged"

    def _from_own_rows(
        self, past: "_EarlierRows", wanted: Mapping[int, int], cases: Sequence[ListedCase], notes: list[str]
    ) -> list[Item]:
        """Give each case the rows of its item. `wanted` counts the cases of each item."""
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

        # Cases of one item that the list pays alike are copies, and so share one object.
        kinds: dict[int, dict[tuple[float | None, float | None], ListedCase]] = {k: {} for k in wanted}
        for case in cases:
            kinds[case.item].setdefault((case.reward, case.max_reward), case)
        firsts = {}
        for k, first_cases in kinds.items():
            for pay, case in first_cases.items():
                own = outcomes[k] if len(first_cases) == 1 else _shared(outcomes[k], case.reward)
                firsts[k, pay] = Item(case.name, outcomes=own)
        return [firsts[case.item, (case.reward, case.max_reward)].renamed(case.name) for case in cases]

    def _some(self, positions: list[int]) -> str:
        return some([quoted(self.names[k]) for k in positions])


def _shared(outcomes: Outcomes, reward: float | None) -> Outcomes:
    """Return an item's rows for a case that is paid otherwise than another of its cases.

    They are marked, since `certify` takes the rows of cases that are not copies to be independent.
    """
    shared = replace(outcomes, adjusted=(*outcomes.adjusted, "shared"))
    if reward is None:
        return shared
    return replace(shared, rewards=np.full(len(outcomes.sizes), reward), max_reward=reward, observed_rewards=None)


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
            ages = _ages_of_runs(log, len(log.run_names) if before is None else before)[log.runs]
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

    def recent_weights(self) -> Array:
        """Return the weight of each recent row. The newest weigh 1."""
        if self.log.probabilities is not None:
            return self.log.probabilities[self.recent]
        ages = self.ages[self.recent]
        return self._faded(ages - ages.min())

    def believed_rewards(self) -> Array:
        """Return the logged reward of each recent row, drawn towards the mean of all rows if there is a prior."""
        items = self.log.items[self.recent]
        return self._shrunk(self.logged_rewards[self.recent], np.bincount(items, self.recent_weights())[items])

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
        mean = np.average(self.logged_rewards[self.recent], weights=self.recent_weights())
        return column((evidence * rewards + prior * mean) / (evidence + prior), "a reward")

    def pooled(self, positions: list[int], most: int, notes: list[str]) -> dict[int, Outcomes]:
        """Give each of these items the recent rows of all items, merged into at most `most` rows."""
        # As complex numbers, the pairs of a size and a reward can be sorted and merged in one step.
        as_complex = self.log.sizes[self.recent] + 1j * self.logged_rewards[self.recent]
        pairs, pair_of_row = np.unique(as_complex, return_inverse=True)
        sizes = pairs.real
        rewards = pairs.imag
        weights = np.bincount(pair_of_row, self.recent_weights())
        if len(sizes) > most:
            sizes, rewards, weights = _thinned(sizes, rewards, weights, most)
            notes.append(f"So many are new that the {len(pairs):,} pooled rows were thinned to {len(sizes):,}.")
        fixed = {k: self.log.fixed_rewards.get(k) for k in positions}
        pools = {}
        for reward in set(fixed.values()):
            paid = rewards if reward is None else np.full(len(sizes), reward)
            pools[reward] = Outcomes(sizes, paid, weights / weights.sum(), adjusted=("pooled",), max_reward=reward)
        return {k: pools[reward] for k, reward in fixed.items()}


def _ages_of_runs(log: ObservationLog, before: int) -> Array:
    """Return [runs] each run's age when the one at `before` begins. The runs of one period are of one age."""
    if log.first_of_period is None:
        return before - 1 - np.arange(len(log.run_names))
    firsts, periods = np.unique(log.first_of_period, return_inverse=True)
    ends = np.append(firsts[1:], len(periods))
    return np.count_nonzero(ends <= before) - 1 - periods


def _thinned(sizes: Array, rewards: Array, weights: Array, count: int) -> tuple[Array, Array, Array]:
    """Merge rows of rising size into `count` groups of about equal weight, with median sizes and mean rewards."""
    cumulative = weights.cumsum()
    groups = np.minimum((cumulative - weights / 2) / cumulative[-1] * count, count - 1).astype(int)
    totals = np.bincount(groups, weights)
    gains = np.bincount(groups, weights * rewards)
    filled = totals > 0
    medians = np.searchsorted(cumulative, (totals.cumsum() - totals / 2)[filled]).clip(max=len(sizes) - 1)
    return sizes[medians], gains[filled] / totals[filled], totals[filled]
