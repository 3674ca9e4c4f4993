"""One run of a log: what was known before it, what happened in it, and what a `Method` made of that."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from skp_env import InputError, Instance
from skp_env.base.arrays import Array
from skp_env.base.errors import NothingFits, printable, quoted
from skp_env.formats.log.history import Log


@dataclass(frozen=True, eq=False)
class LoggedRun:
    """A run's list, with an item for each of its rows. Only `instance` may be used to choose what is done.

    Attributes:
        position: The run's position among the log's runs.
        instance: The items in the order of their rows, as the earlier runs know them.
        owners: `[rows]`, the position of each row's item among the log's names. Copies have the same.
        ticks: `[rows]`, the real sizes in the instance's ticks, with the set-up time and without its resolution.
        rewards: `[rows]`, the real rewards.
    """

    position: int
    instance: Instance
    owners: Array
    ticks: Array
    rewards: Array

    @classmethod
    def of(cls, log: Log, position: int, rows: Array) -> "LoggedRun":
        """Make the run at this position from the log's rows with these indices."""
        owners = log.items[rows]
        # The log lists the copies of an item side by side, so they are put back into the order of the rows.
        side_by_side = log.listed(Counter(np.sort(owners).tolist()), before=position)
        places = np.argsort(np.argsort(owners, kind="stable"))
        instance = Instance(items=[side_by_side[place] for place in places.tolist()], **log.settings)

        # A size between two ticks is rounded down, by less than 1e-9 of the capacity, so that three thirds fit in 1.
        sizes = log.sizes[rows] + (instance.setup or 0.0)
        ticks = np.floor(sizes * instance.table.per_unit * (1 + 1e-14))
        return cls(position, instance, owners, ticks, log.rewards[rows])


class PlayedPlan(NamedTuple):
    """How a plan fared in one run.

    Attributes:
        value: What it really earned, net of what an overrun cost.
        overrun: Whether it really overran.
        promised_value: What it expected to earn, by the earlier runs.
        promised_overrun: Its chance of overrunning, by the earlier runs.
        events: The method's own words for whatever its notes will count, such as "replanned".
    """

    value: float = 0.0
    overrun: bool = False
    promised_value: float = 0.0
    promised_overrun: float = 0.0
    events: frozenset[str] = frozenset()


class Method(Protocol):
    """A way to choose what is done in a run, with the simple rules that it is compared with. It must be picklable."""

    @property
    def rules(self) -> Sequence[str]:
        """The names of the simple rules. `verdict.RULES` has the words for each."""

    @property
    def cautions(self) -> Array:
        """The settings among which each rule is tuned, from the boldest to the most cautious."""

    @property
    def description(self) -> str:
        """A sentence for the note on the settings. It is empty for the default method."""

    def play_rules(self, run: LoggedRun) -> Array:
        """Return `[2, rules, cautions]`: the value of each rule at each setting, and then 1 where it overran."""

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
        nothing_fits: Whether no item could start, going by the earlier runs. All figures are then 0.
    """

    position: int
    rules: Array
    plan: PlayedPlan = PlayedPlan()
    nothing_fits: bool = False


class RunFailure(NamedTuple):
    """The error that ended the replay of the run at `position`."""

    position: int
    error: InputError


@dataclass(frozen=True, eq=False)
class ReplayTask:
    """The replay of one run, as a task for `planners.workers`. It depends on no other run's replay.

    Attributes:
        rows: The indices of the run's rows in the log.
        in_warm_up: If so, only the rules play, to build the record on which they are tuned.
    """

    log: Log
    position: int
    rows: Array
    method: Method
    in_warm_up: bool

    def __call__(self) -> RunRecord | RunFailure:
        method = self.method
        try:
            run = LoggedRun.of(self.log, self.position, self.rows)
            rules = method.play_rules(run)
            if self.in_warm_up:
                return RunRecord(self.position, rules)
            return RunRecord(self.position, rules, method.play_plan(run))
        except NothingFits:
            zeros = np.zeros((2, len(method.rules), len(method.cautions)))
            return RunRecord(self.position, zeros, nothing_fits=True)
        except InputError as error:
            return self._failure(str(error))

    def failed(self, error: BaseException) -> RunFailure:
        """Return the record of this run if its worker raised an error or died."""
        return self._failure(f"a worker could not replay it: {printable(error) or type(error).__name__}")

    def _failure(self, reason: str) -> RunFailure:
        return RunFailure(self.position, InputError(f"run {quoted(self.log.run_names[self.position])}: {reason}"))
