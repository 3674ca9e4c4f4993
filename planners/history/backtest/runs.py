"""One run of a log: what was known before it, what happened in it, and what a `Method` made of that."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from skp_env import InputError, Instance, Item
from skp_env.base.arrays import Array
from skp_env.base.errors import NothingFits, printable, quoted
from skp_env.formats.log.history import ObservationLog
from skp_env.problem.table import Table

COVERED = 0.9
"""The forecasts are checked at this quantile."""

_NOISE = 1e-9
"""Figures that differ by less than this share are taken as equal, since only the rounding of floats parts them."""


class RunFigures(NamedTuple):
    """What came of one way to play a run. With several rooms these are sums, unless an attribute says otherwise.

    Attributes:
        value: What it earned, net of what overruns cost.
        overrun: 1 if it overran, and otherwise 0. With several rooms, this is the share of them that did.
        earned: Its rewards.
        done: The number of rows that were done, and paid.
        size: The capacity that it used. With several rooms, this is their mean.
        overtime: What it used beyond the capacity. With several rooms, this is their mean.
        until_paid: The capacity that it had used when it first earned something, or NaN if it never did.
    """

    value: float = 0.0
    overrun: float = 0.0
    earned: float = 0.0
    done: float = 0.0
    size: float = 0.0
    overtime: float = 0.0
    until_paid: float = math.nan


def done_in_full(log: ObservationLog, rows: Array, rooms: int = 1) -> RunFigures:
    """Return what comes of doing all these rows of the log, however long they take, shared evenly among the rooms."""
    settings = log.settings
    rewards = log.rewards[rows]
    ends = np.cumsum(log.sizes[rows] + (settings.get("setup") or 0.0)) / rooms
    size = float(ends[-1]) if len(rows) else 0.0
    overrun = size > settings["capacity"] * (1 + _NOISE)
    overtime = size - settings["capacity"] if overrun else 0.0
    cost = (settings.get("overrun_cost") or 0.0) * overrun + (settings.get("overtime_rate") or 0.0) * overtime
    earned = float(rewards.sum())
    until_paid = _first(ends[rewards > 0])
    return RunFigures(earned - rooms * cost, float(overrun), earned, len(rows), size, overtime, until_paid)


def _first(values: Array) -> float:
    return float(values[0]) if len(values) else math.nan


def quantile_places(table: Table, levels: Array) -> Array:
    """Return `[levels, items]`: where each of these quantiles of each item's size is in the table's flat arrays."""
    cumulative = np.cumsum(table.probabilities)
    first = table.starts
    last = table.starts + table.counts - 1
    before_item = cumulative[first] - table.probabilities[first]
    places = np.searchsorted(cumulative, before_item + levels[:, None] - _NOISE)
    # The quantile 1 is the longest row, however little an old row still weighs.
    return np.where(levels[:, None] == 1, last, places.clip(first, last))


@dataclass(frozen=True, eq=False)
class LoggedRun:
    """A run's list, with an item for each of its rows. A *case* is a position in that list.

    What is done may be chosen from `instance`, from the cases' estimates, and from the runs before `before`.

    Attributes:
        position: The run's position among the log's runs.
        before: The position of the first run that was not yet known. Runs on the same day do not know each other.
        rows: `[cases]`, the indices of the rows in the log.
        instance: The cases, as the earlier runs know them.
        sizes: `[cases]`, the real sizes, with the set-up time and without the instance's resolution.
        ticks: `[cases]`, the same in the instance's ticks.
    """

    log: ObservationLog
    position: int
    before: int
    rows: Array
    instance: Instance
    sizes: Array
    ticks: Array

    @classmethod
    def of(cls, log: ObservationLog, position: int, before: int, rows: Array) -> "LoggedRun":
        """Make the run at this position from the log's rows with these indices."""
        instance = Instance(items=_cases(log, rows, before), **log.settings)
        # A size between two ticks is rounded down, by less than 1e-9 of the capacity, so that three thirds fit in 1.
        sizes = log.sizes[rows] + (instance.setup or 0.0)
        ticks = np.floor(sizes * instance.table.per_unit * (1 + 1e-14))
        return cls(log, position, before, rows, instance, sizes, ticks)

    def played(self, cases: Array) -> RunFigures:
        """Return what comes of starting these cases one after another. Only the last may overrun."""
        if not len(cases):
            return RunFigures()
        table = self.instance.table
        stakes = table.stakes
        ends = np.cumsum(self.ticks[cases])
        is_paid = (ends <= table.capacity) | stakes.pays
        rewards = self.log.rewards[self.rows[cases]] * is_paid
        earned = float(rewards.sum())
        overtime = max(float(ends[-1]) - table.capacity, 0.0)
        return RunFigures(
            value=earned - (stakes.cost + stakes.rate * overtime if overtime else 0.0),
            overrun=float(overtime > 0),
            earned=earned,
            done=int(is_paid.sum()),
            size=float(ends[-1]) / table.per_unit,
            overtime=overtime / table.per_unit,
            until_paid=_first(ends[rewards > 0]) / table.per_unit,
        )

    def coverage(self) -> tuple[int, int]:
        """Count the real sizes that are at most the 90th percentile forecast for them, and those that are below it."""
        table = self.instance.table
        forecast = table.values[quantile_places(table, np.array([COVERED]))[0]]
        return int((self.sizes <= forecast * (1 + _NOISE)).sum()), int((self.sizes < forecast * (1 - _NOISE)).sum())


def _cases(log: ObservationLog, rows: Array, before: int) -> list[Item]:
    """Make an item for each of these rows, from the runs before the one at `before`."""
    if log.forecasts:
        return log.forecast_rows(rows, before)
    owners = log.items[rows]
    # The log lists the copies of an item side by side, so they are put back into the order of the rows.
    side_by_side = log.listed(Counter(np.sort(owners).tolist()), before=before)
    places = np.argsort(np.argsort(owners, kind="stable"))
    return [side_by_side[place] for place in places.tolist()]


class PlayedPlan(NamedTuple):
    """How a plan fared in one run.

    Attributes:
        figures: What really came of it.
        promised_value: What it expected to earn, by the earlier runs.
        promised_overrun: Its chance of overrunning, by the earlier runs.
        events: The method's own words for whatever its notes will count, such as "replanned".
    """

    figures: RunFigures = RunFigures()
    promised_value: float = 0.0
    promised_overrun: float = 0.0
    events: frozenset[str] = frozenset()


class Method(Protocol):
    """A way to choose what is done in a run, with the simple rules that it is compared with. It must be picklable."""

    @property
    def cautions(self) -> dict[str, Array]:
        """For each simple rule, the settings among which it is tuned, from the boldest to the most cautious.

        `terms.RULES` has the words for each rule.
        """

    @property
    def description(self) -> str:
        """A sentence for the note on the settings. It is empty for the default method."""

    def play_rules(self, run: LoggedRun) -> dict[str, Array]:
        """Return for each rule `[cautions, figures]`: its `RunFigures` at each setting."""

    def play_plan(self, run: LoggedRun) -> PlayedPlan:
        """Plan from `run.instance`, and play the plan on what happened."""

    def notes(self, plans: Sequence[PlayedPlan]) -> Iterable[str]:
        """Return sentences on how the plans were made."""


class RunRecord(NamedTuple):
    """All that the replay of one run found.

    Attributes:
        position: The run's position among the log's runs.
        rules: What `Method.play_rules` returned.
        plan: It is all 0 in the warm-up.
        coverage: What `LoggedRun.coverage` returned.
        nothing_fits: Whether no item could start, going by the earlier runs. All figures are then 0.
    """

    position: int
    rules: dict[str, Array]
    plan: PlayedPlan = PlayedPlan()
    coverage: tuple[int, int] = (0, 0)
    nothing_fits: bool = False


class RunFailure(NamedTuple):
    """The error that ended the replay of the run at `position`."""

    position: int
    error: InputError


@dataclass(frozen=True, eq=False)
class ReplayTask:
    """The replay of one run, as a task for `planners.workers`. It depends on no other run's replay.

    Attributes:
        position, before, rows: As in `LoggedRun`.
        in_warm_up: If so, only the rules play, to build the record on which they are tuned.
    """

    log: ObservationLog
    position: int
    before: int
    rows: Array
    method: Method
    in_warm_up: bool

    def __call__(self) -> RunRecord | RunFailure:
        method = self.method
        try:
            run = LoggedRun.of(self.log, self.position, self.before, self.rows)
            rules = method.play_rules(run)
            if self.in_warm_up:
                return RunRecord(self.position, rules)
            return RunRecord(self.position, rules, method.play_plan(run), run.coverage())
        except NothingFits:
            idle = {name: np.array([RunFigures()] * len(settings)) for name, settings in method.cautions.items()}
            return RunRecord(self.position, idle, nothing_fits=True)
        except InputError as error:
            return self._failure(str(error))

    def failed(self, error: BaseException) -> RunFailure:
        """Return the record of this run if its worker raised an error or died."""
        return self._failure(f"a worker could not replay it: {printable(error) or type(error).__name__}")

    def _failure(self, reason: str) -> RunFailure:
        return RunFailure(self.position, InputError(f"run {quoted(self.log.run_names[self.position])}: {reason}"))
