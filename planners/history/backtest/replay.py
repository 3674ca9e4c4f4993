"""`backtest`, which replays a log run by run and gathers the results."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from planners import registry
from planners.history.backtest import rivals, series
from planners.history.backtest.adaptive import AdaptiveMethod
from planners.history.backtest.findings import findings, note_on_settings, notes_on_lists
from planners.history.backtest.quick import Quick
from planners.history.backtest.result import Backtest, Track
from planners.history.backtest.runs import Method, ReplayTask, RunFailure, RunRecord
from planners.history.backtest.verdict import NumberFormat
from planners.plan import Budget, Planner
from planners.workers import checked_jobs, workers
from skp_env import Instance, Item
from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, NothingFits, quoted, whole
from skp_env.formats import read_log
from skp_env.formats.log.history import Log

_RUNS_PER_WARM_UP_RUN = 5
"""By default one run in so many is only learnt from. A longer warm-up gives better first plans, and fewer results."""


def backtest(
    source: Any,
    *,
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
    """Plan each run of a log from the runs before it, and play the plan and three simple rules on what happened.

    Ctrl-C returns the runs that are done so far, if there are any.

    Args:
        source: A log's path, a folder of JUnit reports, or rows as `skp_env.from_rows` takes them.
        warm_up: How many runs at the start are only learnt from. The default is a fifth of them.
        planner: A planner, or the name of one. The default is the search of `Auto`, with less effort.
        budget: The budget of each plan.
        seed: The seed of a planner that is given by name, and of the promises that are simulated.
        jobs: The number of processes on this machine, or -1 for one for each core. It does not change the result.
        scheduler: The address of a Dask scheduler, to replay the runs on its cluster instead.
        out: Where to write the page, as `Backtest.write_page` does.
        progress: It is called now and then with the number of runs that are done, and their total.
        **options: Those of `skp_env.load`, such as `run_column`, `capacity`, `overrun_cost` and `half_life`.

    >>> rows = [{"day": day, "item": "nap", "size": size} for day, size in enumerate([20, 25, 40])]
    >>> result = backtest(rows, run_column="day", capacity=30, reward=1)
    >>> [(run.value, run.overrun) for run in result.by_run]
    [(1.0, False), (0.0, True)]
    """
    jobs = checked_jobs(jobs, scheduler)
    seed = whole(seed, "seed")
    method = AdaptiveMethod(_planner(planner, seed), budget, seed)
    log = read_log(source, **options)
    _check_settings(log)
    rows_by_run = _rows_by_run(log)
    warm_up = _warm_up(warm_up, len(rows_by_run))

    # The first run has nothing before it, so not even the rules can play it.
    tasks = [
        ReplayTask(log, position, rows, method, in_warm_up=number < warm_up)
        for number, (position, rows) in enumerate(rows_by_run.items())
        if number > 0
    ]
    records: list[RunRecord] = []

    def report() -> None:
        progress(1 + len(records), len(rows_by_run))

    try:
        with workers(jobs, scheduler, while_waiting=report) as spread, closing(spread(tasks)) as finished:
            for record in _in_order(finished, tasks):
                # This comes first, since `progress` raises for a Ctrl-C that may have cut this run's plan short.
                report()
                records.append(record)
    except KeyboardInterrupt:
        if len(records) < warm_up:
            raise
    if all(record.nothing_fits for record in records):
        raise NothingFits(f"in no run can any item start, with the capacity {log.settings['capacity']:g}")

    result = _result(log, rows_by_run, method, records, warm_up)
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


def _check_settings(log: Log) -> None:
    """Refuse settings that no run could be played with, in a message that names no run."""
    try:
        Instance(items=[Item("an item of size 0", 0, 0)], **log.settings)
    except NothingFits:
        # Only the set-up time can keep an item of size 0 from starting.
        raise NothingFits(
            f"the set-up time of {log.settings['setup']:g} (--setup) leaves no room for any item in the capacity of "
            f"{log.settings['capacity']:g}"
        ) from None


def _rows_by_run(log: Log) -> dict[int, Array]:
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


def _warm_up(given: int | None, runs: int) -> int:
    """Return how many of so many runs are only learnt from."""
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
    log: Log, rows_by_run: dict[int, Array], method: Method, records: Sequence[RunRecord], warm_up: int
) -> Backtest:
    """Gather the records, which begin with the second run, and end early if the replay was interrupted."""
    max_overrun = log.settings.get("max_overrun")
    after_warm_up = slice(warm_up - 1, None)
    counted = records[after_warm_up]
    plans = [record.plan for record in counted]

    def track(values: Iterable[float], overruns: Iterable[float]) -> Track:
        return Track(np.fromiter(values, float), np.fromiter(overruns, float))

    tracks = {
        "plan": track((plan.value for plan in plans), (plan.overrun for plan in plans)),
        "promised": track((plan.promised_value for plan in plans), (plan.promised_overrun for plan in plans)),
    }
    cautions = {}
    for rule, name in enumerate(method.rules):
        values, overruns = np.stack([record.rules[:, rule] for record in records], axis=1)
        tuned, chosen = rivals.tuned(values, overruns, max_overrun)
        tracks[name] = Track(tuned.values[after_warm_up], tuned.overruns[after_warm_up])
        cautions[name] = method.cautions[chosen[after_warm_up]]

    lists = list(rows_by_run.values())[: 1 + len(records)]
    rows = np.concatenate(lists)
    run_of_row = np.repeat(np.arange(len(lists)), [len(each) for each in lists])
    warnings = findings(
        errors=tracks["plan"].less(tracks["promised"]).values,
        correlations=series.correlations(log.items[rows], run_of_row, log.sizes[rows]),
        figures=NumberFormat.of(*tracks.values()),
        fading=bool(log.half_life),
        prior=bool(log.prior),
    )

    notes = [f"{note_on_settings(log)} {method.description}".strip(), *log.notes]
    notes += notes_on_lists(log, lists, warm_up)
    notes += method.notes(plans)
    idle_runs = sum(record.nothing_fits for record in counted)
    if idle_runs:
        notes.append(
            f"In {idle_runs:,} of {len(counted):,} runs no item could start, going by the earlier rows. "
            "They count as 0 for all."
        )
    return Backtest(
        run_names=[log.run_names[record.position] for record in counted],
        tracks=tracks,
        quantiles=cautions,
        max_overrun=max_overrun,
        findings=warnings,
        notes=notes,
        interrupted=len(lists) < len(rows_by_run),
    )
