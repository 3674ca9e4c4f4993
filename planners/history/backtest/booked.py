"""The backtest's method for booked lists, which are chosen in advance and then done however long they take."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from planners.booking.booked_list import Booking, book
from planners.booking.rooms.assignment import BookedRoom
from planners.history.backtest import rivals
from planners.history.backtest.runs import LoggedRun, PlayedPlan, RunFigures, done_in_full
from planners.plan import Budget
from skp_env.base.arrays import Array

FILLS = np.array([400, 300, 250, 225, 200, 180, *range(160, 0, -5)]) / 100
"""The shares of the capacity that a rule may fill. Those above 1 serve where the estimates are too high."""

_NOISE = 1e-9
"""A list may exceed its share by this part of it, which is only the rounding of floats."""


@dataclass(frozen=True)
class BookedMethod:
    """The `Method` that books from each run's rows as `book` would, beside rules that fill a share of the capacity.

    Attributes:
        rooms: The number of rooms, each with the whole capacity.
        has_estimates: Whether the log has a column of estimates, by which a rule can book.
        budget: Only its seconds count. They limit each search.
    """

    rooms: int
    has_estimates: bool
    budget: Budget | None

    description = ""

    @property
    def cautions(self) -> dict[str, Array]:
        """Each rule is tuned among `FILLS`."""
        return dict.fromkeys(("mean", "estimate") if self.has_estimates else ("mean",), FILLS)

    def play_rules(self, run: LoggedRun) -> dict[str, Array]:
        """Book by the mean sizes, and by the estimates. A case that has no estimate counts with its mean."""
        mean_sizes, rewards = rivals.means(run.instance.table)
        results = {"mean": self._play_rule(run, mean_sizes, rewards)}
        if self.has_estimates:
            assert run.log.estimates is not None
            estimates = run.log.estimates[run.rows] + (run.instance.setup or 0.0)
            results["estimate"] = self._play_rule(run, np.where(np.isnan(estimates), mean_sizes, estimates), rewards)
        return results

    def _play_rule(self, run: LoggedRun, sizes: Array, rewards: Array) -> Array:
        """Put each case, by falling reward per size, into the first room that holds it. Return `[fills, figures]`."""
        order = rivals.by_ratio(rewards, sizes)
        order = order[rewards[order] > 0]
        free = np.outer(FILLS * run.instance.capacity * (1 + _NOISE), np.ones(self.rooms))
        room_of = np.empty((len(FILLS), len(order)), int)
        for place, size in enumerate(sizes[order].tolist()):
            fits = size <= free
            room_of[:, place] = np.where(fits.any(axis=1), fits.argmax(axis=1), -1)
            is_booked = room_of[:, place] >= 0
            free[is_booked, room_of[is_booked, place]] -= size
        # Many shares give the same lists, and those are played once.
        distinct, index = np.unique(room_of, axis=0, return_inverse=True)
        figures = [_done(run, [order[booked == room] for room in range(self.rooms)]) for booked in distinct]
        return np.array(figures)[index.ravel()]

    def play_plan(self, run: LoggedRun) -> PlayedPlan:
        """Book from the earlier runs, and do every booked case at its real size."""
        seconds = self.budget.seconds if self.budget else None
        lists: Sequence[Booking | BookedRoom]
        if self.rooms == 1:
            booking = book(run.instance, max_seconds=seconds, quick=True)
            status = booking.status
            lists = [booking]
        else:
            assignment = book(run.instance, max_seconds=seconds, quick=True, rooms=self.rooms)
            status = assignment.status
            lists = assignment.rooms

        case_of = {name: case for case, name in enumerate(run.instance.table.names)}
        return PlayedPlan(
            figures=_done(run, [np.array([case_of[name] for name in each.items], int) for each in lists]),
            promised_value=sum(each.value for each in lists),
            promised_overrun=sum(each.overrun for each in lists) / self.rooms,
            events=frozenset() if status == "exact" else frozenset({"unproved"}),
        )

    def notes(self, plans: Sequence[PlayedPlan]) -> Iterator[str]:
        """Say how many searches ended without a proof."""
        unproved = sum("unproved" in plan.events for plan in plans)
        if unproved:
            yield (
                f"To save time, each search got less work than skp book gives it. In {unproved:,} of {len(plans):,} "
                "runs it ended before it had proved its choice the best."
            )


def _done(run: LoggedRun, lists: Sequence[Array]) -> RunFigures:
    """Return what comes of doing each room's list of cases in full."""
    by_room = RunFigures(*np.array([done_in_full(run.log, run.rows[cases]) for cases in lists]).T)
    return RunFigures(
        value=np.sum(by_room.value),
        overrun=float(np.mean(by_room.overrun)),
        earned=np.sum(by_room.earned),
        done=np.sum(by_room.done),
        size=float(np.mean(by_room.size)),
        overtime=float(np.mean(by_room.overtime)),
        until_paid=np.fmin.reduce(by_room.until_paid),
    )
