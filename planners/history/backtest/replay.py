"""`backtest`, which replays a log run by run and gathers the results."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from planners import registry
from planners.booking.booked_list import check_bookable
from planners.history.backtest import rivals
from planners.history.backtest.adaptive import AdaptiveMethod
from planners.history.backtest.booked import BookedMethod
from planners.history.backtest.findings import findings, note_on_settings, notes_on_lists
from planners.history.backtest.quick import Quick
from planners.history.backtest.result import Backtest, Track, Workload
from planners.history.backtest.runs import Method, ReplayTask, RunFailure, RunFigures, RunRecord, done_in_full
from planners.history.backtest.suites import SuiteMethod
from planners.history.backtest.terms import Terms, are_failures
from planners.plan import Budget, Planner
from planners.workers import checked_jobs, workers
from skp_env import Instance, Item
from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, NothingFits, quoted, whole
from skp_env.forecast import LEAST_ROWS
from skp_env.formats import read_log
from skp_env.formats.log.history import ObservationLog

_RUNS_PER_WARM_UP_RUN = 5
"""By default one run in this many is only learnt from. A longer warm-up gives better first plans, and fewer results."""


def backtest(
    source: Any,
    *,
    book: bool = False,
    rooms: int | None = None,
    failures: bool | None = None,
    warm_up: int | None = None,
    planner: Planner | str | None = None,
    budget: Budget | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] = lambda done, runs: None,
    **options: Any,
) -> Backtest:
    """Plan each run of a log from the runs before it, and play the plan and some simple rules on what happened.

    Ctrl-C returns the runs that are done so far, if there are any.

    Args:
        source: A log's path, a folder of JUnit reports, or rows as `skp_env.from_rows` takes them.
        book: Whether to book a list from each run's rows, as `planners.book` does, and then do all of it.
        rooms: With `book`, the number of rooms among which each run's rows are booked.
        failures: Whether a reward is a failed test. By default it is for JUnit reports, and for a column of 0 and 1
            whose header says so.
        warm_up: How many runs at the start are only learnt from. The default is a fifth of them.
        planner: A planner, or the name of one. The default is the search of `Auto`, with less effort.
        budget: The budget of each plan.
        seed: The seed of a planner that is given by name, and of the promises that are simulated.
        jobs: The number of processes on this machine, or -1 for one for each core. It does not change the result.
        scheduler: The address of a Dask scheduler, to replay the runs on its cluster instead.
        out: Where to write the page, as `Backtest.write_page` does.
        progress: It is called now and then with the number of runs that are done, and their total.
        **options: Those of `skp_env.load`, such as `run_column`, `capacity`, `overrun_cost` and `forecast`.

    >>> rows = [{"day": day, "item": "nap", "size": size} for day, size in enumerate([20, 25, 40])]
    >>> result = backtest(rows, run_column="day", capacity=30, reward=1)
    >>> [(run.value, run.overrun) for run in result.by_run]
    [(1.0, False), (0.0, True)]
    """
    jobs = checked_jobs(jobs, scheduler)
    seed = whole(seed, "seed")
    if book and planner is not None:
        raise InputError("a booked list has a search of its own, so --book takes no --planner, --epsilon or --gap")
    if rooms is not None and not book:
        raise InputError("--rooms needs --book, since only booked lists are shared among rooms")
    rooms = 1 if rooms is None else whole(rooms, "--rooms", 1)
    planner = _planner(planner, seed)
    log = read_log(source, **options)
    _check_settings(log, book)
    terms = Terms.of(log, source, book=book, rooms=rooms, failures=are_failures(log, failures))
    method: Method
    if book:
        method = BookedMethod(rooms, log.estimates is not None, budget)
    elif terms.failures:
        method = SuiteMethod(planner, budget, seed)
    else:
        method = AdaptiveMethod(planner, budget, seed)

    rows_by_run = _rows_by_run(log)
    tasks = _tasks(log, rows_by_run, method, warm_up)
    unplayed = len(rows_by_run) - len(tasks)
    records: list[RunRecord] = []

    def report() -> None:
        progress(unplayed + len(records), len(rows_by_run))

    try:
        with workers(jobs, scheduler, while_waiting=report) as spread, closing(spread(tasks)) as finished:
            for record in _in_order(finished, tasks):
                # This comes first, since `progress` raises for a Ctrl-C that may have cut this run's plan short.
                report()
                records.append(record)
    except KeyboardInterrupt:
        if not records or tasks[len(records) - 1].in_warm_up:
            raise
    if all(record.nothing_fits for record in records):
        raise NothingFits(f"in no run can any item start, with the capacity {log.settings['capacity']:g}")

    result = _result(list(rows_by_run.values())[:unplayed], tasks, records, terms)
    if out is not None:
        result.write_page(out)
    return result


def _planner(given: Planner | str | None, seed: int) -> Planner:
    if given is None:
        return Quick()
    if isinstance(given, str):
        return registry.create(given, seed)
    if isinstance(given, type) or not isinstance(given, Planner):
        raise InputError(f"planner must be a planner such as planners.Auto(), or a name, not {quoted(given)}")
    return given


def _check_settings(log: ObservationLog, book: bool) -> None:
    """Refuse settings that no run could be played with, in a message that names no run."""
    try:
        instance = Instance(items=[Item("an item of size 0", 0, 0)], **log.settings)
    except NothingFits:
        # Only the set-up time can keep an item of size 0 from starting.
        raise NothingFits(
            f"the set-up time of {log.settings['setup']:g} (--setup) leaves no room for any item in the capacity of "
            f"{log.settings['capacity']:g}"
        ) from None
    if book:
        check_bookable(instance)


def _rows_by_run(log: ObservationLog) -> dict[int, Array]:
    """Map the position of each run that has rows to their indices. With a list of items, only their rows count."""
    if log.probabilities is not None:
        raise InputError("a backtest replays what happened, but a column of probabilities states what may happen")
    if log.runs is None:
        raise InputError(
            "a backtest needs --run-column, the column that says which day, build or list a row belongs to"
        )
    rows = np.arange(len(log.items))
    if log.today is not None:
        rows = rows[np.isin(log.items, list(log.today))]
    rows = rows[np.argsort(log.runs[rows], kind="stable")]
    runs, firsts = np.unique(log.runs[rows], return_index=True)
    if len(runs) < 2:
        raise InputError(f"a backtest needs two runs or more, one to learn from and one to play; found {len(runs)}")
    return dict(zip(runs.tolist(), np.split(rows, firsts[1:]), strict=True))


def _tasks(log: ObservationLog, rows_by_run: dict[int, Array], method: Method, warm_up: int | None) -> list[ReplayTask]:
    """Make a task for each run that has enough rows before it. The warm-up lasts at least until the first of those."""
    assert log.runs is not None
    warm_up = _warm_up(warm_up, len(rows_by_run))
    rows_before = np.append(0, np.bincount(log.runs).cumsum())
    least_rows = LEAST_ROWS if log.forecasts else 1
    tasks = []
    for number, (position, rows) in enumerate(rows_by_run.items()):
        before = position if log.first_of_period is None else int(log.first_of_period[position])
        if number > 0 and rows_before[before] >= least_rows:
            tasks.append(ReplayTask(log, position, before, rows, method, in_warm_up=number < warm_up))
    if tasks:
        return tasks
    if log.forecasts:
        raise InputError(f"the log is too small: a forecast needs {LEAST_ROWS} earlier rows, and no run has so many")
    raise InputError("all runs share the value of the first --run-column, so none has an earlier run to learn from")


def _warm_up(given: int | None, runs: int) -> int:
    """Return the number of runs at the start that are only learnt from."""
    if given is None:
        return max(runs // _RUNS_PER_WARM_UP_RUN, 1)
    count = whole(given, "--warm-up", 1)
    if count >= runs:
        raise InputError(f"--warm-up {count:,} leaves none of the log's {runs:,} runs to play")
    return count


def _in_order(finished: Iterable[RunRecord | RunFailure], tasks: Sequence[ReplayTask]) -> Iterator[RunRecord]:
    """Yield the records in the order of the tasks, whichever finished first, and raise the earliest run's error."""
    arrivals = iter(finished)
    arrived: dict[int, RunRecord | RunFailure] = {}
    for task in tasks:
        while task.position not in arrived:
            record = next(arrivals)
            arrived[record.position] = record
        record = arrived.pop(task.position)
        if isinstance(record, RunFailure):
            raise record.error
        yield record


def _result(
    unplayed: list[Array], all_tasks: Sequence[ReplayTask], records: Sequence[RunRecord], terms: Terms
) -> Backtest:
    """Gather the records, which end early if the replay was interrupted.

    Args:
        unplayed: The indices of the rows of each run that came before the first task.
    """
    tasks = all_tasks[: len(records)]
    log = tasks[0].log
    method = tasks[0].method
    warm_up = sum(task.in_warm_up for task in tasks)
    counted = records[warm_up:]
    counted_rows = [task.rows for task in tasks[warm_up:]]
    plans = [record.plan for record in counted]

    # Each entry is `[runs, figures]`.
    figures = {
        "actual": np.array([done_in_full(log, rows, terms.rooms) for rows in counted_rows]),
        "plan": np.array([plan.figures for plan in plans]),
    }
    cautions = {}
    for name, settings in method.cautions.items():
        at_each_setting = np.array([record.rules[name] for record in records])
        chosen = _tuned(at_each_setting, tasks)
        figures[name] = at_each_setting[np.arange(len(records)), chosen][warm_up:]
        cautions[name] = settings[chosen][warm_up:]
    tracks = {name: Track(*each.T[:2]) for name, each in figures.items()}
    tracks["promised"] = Track(*np.array([(plan.promised_value, plan.promised_overrun) for plan in plans]).T)

    lists = unplayed + [task.rows for task in tasks]
    notes = [f"{note_on_settings(log, terms)} {method.description}".strip(), *log.notes]
    notes += notes_on_lists(log, lists, len(unplayed) + warm_up, terms)
    notes += method.notes(plans)
    idle_runs = sum(record.nothing_fits for record in counted)
    if idle_runs:
        notes.append(
            f"In {idle_runs:,} of {len(counted):,} runs no item could start, going by the earlier rows. "
            "They count as 0 for the plan and the rules."
        )
    forecasts = sum(len(rows) for rows, record in zip(counted_rows, counted, strict=True) if not record.nothing_fits)
    at_most, below = np.sum([record.coverage for record in counted], axis=0).tolist()
    return Backtest(
        run_names=[log.run_names[record.position] for record in counted],
        tracks=tracks,
        quantiles=cautions,
        max_overrun=log.settings.get("max_overrun"),
        findings=findings(log, lists, tracks, terms),
        notes=notes,
        interrupted=len(tasks) < len(all_tasks),
        workloads={name: Workload(*each.T[2:]) for name, each in figures.items()},
        coverage=at_most / forecasts if forecasts else None,
        strict_coverage=below / forecasts if forecasts else None,
        terms=terms,
    )


def _tuned(at_each_setting: Array, tasks: Sequence[ReplayTask]) -> Array:
    """Return `[runs]` the setting that a rule takes in each run, given its `[runs, settings, figures]`."""
    values = at_each_setting[:, :, RunFigures._fields.index("value")]
    overruns = at_each_setting[:, :, RunFigures._fields.index("overrun")]
    known = np.searchsorted([task.position for task in tasks], [task.before for task in tasks])
    return rivals.tuned(values, overruns, known, tasks[0].log.settings.get("max_overrun"))
