"""The figures on several rooms in docs/results/booking.md: time, gap and memory, beside two simpler ways to book."""

import argparse
import datetime
import resource
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

import planners
import skp_env
from planners.booking import solver
from planners.booking.problem import BookingProblem
from planners.booking.rooms.rules import room_rules
from planners.booking.rooms.search import default_work
from planners.booking.totals import risk_bounds
from planners.booking.waiting import WaitingList
from skp_env.base.arrays import Array
from skp_env.formats.timetable import read_timetable

CAPACITY = 480
PROCEDURES = 40
SURGEONS = 12
SERVICES = 4
DAYS = 5
LOG_ROWS = 2000
MONDAY = datetime.date(2026, 5, 4)

SHAPES = "own rows", "forecast", "forecast, services, dates"
"""With its procedure's own rows a case has copies, and with a forecast each is different."""

STAKES: dict[str, dict[str, float]] = {
    "limit": {"max_overrun": 0.1},
    "rate": {"overtime_rate": 3},
    "all three": {"max_overrun": 0.2, "overtime_rate": 3, "overrun_cost": 50},
}

Row = dict[str, Any]


def made_up_week(cases: int, rooms: int, shape: str, load: float, seed: int) -> tuple[skp_env.Instance, list[Row]]:
    """Return an instance and a timetable. The cases' mean sizes add up to `load` times the capacity of all rooms."""
    rng = np.random.default_rng(seed)
    medians = rng.lognormal(0, 0.45, PROCEDURES)
    sigmas = rng.uniform(0.15, 0.4, PROCEDURES)
    paces = rng.lognormal(0, 0.1, SURGEONS)
    procedures = rng.integers(PROCEDURES, size=LOG_ROWS + cases)
    surgeons = rng.integers(SURGEONS, size=len(procedures))
    estimates = medians[procedures] * rng.lognormal(0, 0.15, len(procedures))
    sizes = estimates * paces[surgeons] * rng.lognormal(0, sigmas[procedures])
    scale = load * CAPACITY * rooms / (estimates * np.exp(sigmas[procedures] ** 2 / 2))[LOG_ROWS:].sum()
    rows: list[Row] = [
        {"item": f"p{procedure}", "surgeon": f"s{surgeon}", "estimate": round(scale * estimate, 1)}
        for procedure, surgeon, estimate in zip(procedures, surgeons, estimates, strict=True)
    ]
    log = [row | {"size": max(round(scale * size), 1)} for row, size in zip(rows[:LOG_ROWS], sizes, strict=False)]
    waiting = rows[LOG_ROWS:]

    has_rules = shape == SHAPES[2]
    services = min(SERVICES, max(rooms // 4, 1))
    timetable: list[Row] = [{"room": room, "service": ""} for room in range(rooms)]
    if has_rules:
        for room, row in enumerate(timetable):
            row["date"] = MONDAY + datetime.timedelta(room * DAYS // rooms)
            # One room in five is open to all services, so that the week does not fall apart into small problems.
            row["service"] = "" if room % 5 == 4 else f"v{room % services}"
    for row, procedure in zip(waiting, procedures[LOG_ROWS:], strict=True):
        row["service"] = f"v{procedure % services}"
        if has_rules:
            row["due"] = MONDAY + datetime.timedelta(int(rng.integers(1, 15)))

    options: dict[str, Any] = {"reward": "size"}
    if shape != SHAPES[0]:
        options = {"reward": "estimate", "estimate_column": "estimate", "by": ["surgeon"]}
    return skp_env.from_rows(log, items=waiting, capacity=CAPACITY, **options), timetable


@dataclass(frozen=True, eq=False)
class Rivals:
    """Two simpler ways to book a week. Each returns its value, or -inf if it misses a due date or breaks the limit.

    Attributes:
        cases: The cases and the stakes. Its musts are the cases that are due.
        allowed: [rooms, cases] Whether the case may go into the room. The rooms are in the order of their dates.
    """

    cases: BookingProblem
    allowed: Array

    @classmethod
    def of(cls, instance: skp_env.Instance, rows: list[Row]) -> "Rivals":
        cases = BookingProblem.of(instance)
        tops = np.full(len(rows), cases.top)
        waiting = WaitingList.of(instance)
        rules = room_rules(cases, instance.table.names, waiting, read_timetable(rows), tops, ["service"], None)
        return cls(replace(cases, must=rules.must), rules.allowed)

    def first_fit(self) -> float:
        """First-fit by mean size, with the best of 71 slacks and three orders. Cases that are due go first."""
        cases = self.cases
        urgency = np.where(cases.must, self.allowed.sum(axis=0), np.inf)
        best = -np.inf
        for preference in -cases.means, -cases.rewards / cases.means, cases.variances / cases.rewards:
            order = np.lexsort([preference, urgency])
            for slack in np.linspace(-0.05, 0.65, 71):
                spare = np.full(len(self.allowed), (1 - slack) * cases.capacity)
                room_of = np.full(cases.count, -1)
                for case in order:
                    fitting = np.flatnonzero(self.allowed[:, case] & (spare >= cases.means[case]))
                    if len(fitting):
                        room_of[case] = fitting[0]
                        spare[fitting[0]] -= cases.means[case]
                if cases.rewards[room_of >= 0].sum() > best:
                    best = max(best, self._value(room_of))
        return best

    def room_by_room(self) -> float:
        """The best list for each room in turn. Cases that are due get the least premium that books them all."""
        work = max(solver.QUICK_WORK, default_work(self.cases.count) / len(self.allowed))
        free_cases = replace(self.cases, must=np.zeros(self.cases.count, bool))
        for premium in 0.1, 0.5, 3, 20:
            room_of = np.full(self.cases.count, -1)
            for room, allowed in enumerate(self.allowed):
                waiting = np.flatnonzero(allowed & (room_of < 0))
                if len(waiting):
                    urgency = self.cases.must[waiting] / np.sqrt(self.allowed[room:, waiting].sum(axis=0))
                    problem = free_cases.select(waiting)
                    found = solver.best_list(replace(problem, rewards=problem.rewards * (1 + premium * urgency)), work)
                    assert found is not None
                    room_of[waiting[found.items]] = room
            if (value := self._value(room_of)) > -np.inf:
                break
        return value

    def _value(self, room_of: Array) -> float:
        if (room_of[self.cases.must] < 0).any():
            return -np.inf
        value = 0.0
        for room in range(len(self.allowed)):
            value += _value_of_list(self, tuple(np.flatnonzero(room_of == room).tolist()))
            if value == -np.inf:
                break
        return value


@cache
def _value_of_list(rivals: Rivals, cases: tuple[int, ...]) -> float:
    """Weigh a list, and give it the benefit of any doubt."""
    problem = rivals.cases.select(np.array(cases, int))
    least, _ = risk_bounds(problem, np.ones(len(cases), bool), 2**16)
    return float(problem.value(problem.rewards.sum(), *least))


def measured(instance: skp_env.Instance, timetable: list[Row], with_rivals: bool) -> Iterator[str]:
    """Yield the cells of one row of the table."""
    began = time.process_time()
    try:
        found = planners.book(instance, rooms=timetable, match="service")
    except skp_env.InputError as error:
        yield f"refused: {str(error)[:200]}"
        return
    yield f"{time.process_time() - began:.1f} s"
    yield "proved" if found.status == "exact" else f"{1 - found.value / found.upper:.2%}"
    if with_rivals:
        rivals = Rivals.of(instance, timetable)
        for value in rivals.first_fit(), rivals.room_by_room():
            yield "fails" if value == -np.inf else f"{value / found.value - 1:+z.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", default=["30:8", "200:40", "2000:200"], metavar="CASES:ROOMS")
    parser.add_argument("--shapes", type=int, nargs="+", default=range(len(SHAPES)), help=f"positions in {SHAPES}")
    parser.add_argument("--stakes", nargs="+", default=list(STAKES), choices=list(STAKES))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--load", type=float, default=1.1, help="the mean sizes of all cases, over all capacity")
    parser.add_argument("--no-rivals", action="store_true")
    options = parser.parse_args()
    print("| cases:rooms | shape | stakes | seed | time | gap | first-fit | room by room |\n" + "|---" * 8 + "|")
    for size in options.sizes:
        cases, rooms = map(int, size.split(":"))
        for shape in (SHAPES[position] for position in options.shapes):
            for seed in options.seeds:
                instance, timetable = made_up_week(cases, rooms, shape, options.load, seed)
                for name in options.stakes:
                    stakes: dict[str, Any] = STAKES[name]
                    cells = measured(replace(instance, **stakes), timetable, not options.no_rivals)
                    print(f"| {' | '.join([size, shape, name, str(seed), *cells])} |", flush=True)
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
