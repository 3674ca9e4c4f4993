"""Replaying a log, to see what planning would have gained."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from planners import registry
from planners.history.backtest import notes, rivals, series
from planners.history.backtest.findings import findings
from planners.history.backtest.quick import Quick
from planners.history.backtest.replay import Record, Replay
from planners.history.backtest.result import Backtest, Track
from planners.history.backtest.spread import in_order
from planners.history.backtest.verdict import Figures
from planners.plan import Budget, Planner
from skp_env import Instance, Item
from skp_env.base.arrays import Array
from skp_env.base.errors import InputError, NothingFits, quoted, whole
from skp_env.formats import read_log
from skp_env.formats.log.history import Log


def backtest(
    source: Any,
    *,
    warm_up: int | None = None,
    planner: Planner | str | None = None,
    budget: Budget | None = None,
    seed: int = 0,
    jobs: int = 1,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] = lambda done, runs: None,
    **options: Any,
) -> Backtest:
    """Plan each run of a log from the runs before it, and play the plan and three simple rules on what happened.

    Ctrl-C returns the runs done so far, if there are any.

    Args:
        source: A log's path, a folder of JUnit reports, or rows as `skp_env.from_rows` takes them.
        warm_up: How many runs at the start are only learnt from. A fifth by default.
        planner: A planner, or the name of one. By default the search of `Auto`, with less effort.
        budget: For each plan.
        seed: Of a planner given by name, and of promises that are simulated.
        jobs: Processes on this machine; -1 for one per core. The result does not depend on it.
        out: Where to write the page, as `Backtest.write_page` does.
        progress: Called now and then with the runs done and their total.
        **options: Those of `skp_env.load`, such as `run_column`, `capacity`, `overrun_cost` and `half_life`.
    """
    jobs, seed = jobs if jobs == -1 else whole(jobs, "jobs, unless it is -1,", 1), whole(seed, "seed")
    chosen = _planner(planner, seed)
    log = read_log(source, **options)
    # Bad settings are refused here, where the message need not name a run.
    Instance(items=[Item("nothing", 0, 0)], **log.settings)
    runs = _lists(log)
    positions = list(runs)
    warm_up = _warm_up(warm_up, len(runs))
    replay = Replay(log, runs, positions[warm_up], chosen, budget, seed)
    records: list[Record] = []

    def report() -> None:
        progress(1 + len(records), len(runs))

    try:
        with closing(in_order(replay, positions[1:], jobs, report)) as results:
            for record in results:
                # First, since `progress` raises for a Ctrl-C that may have cut this run's plan short.
                report()
                records.append(record)
    except KeyboardInterrupt:
        if len(records) < warm_up:
            raise
    if all(record.nothing_fits for record in records):
        raise NothingFits(f"in no run can any item start, with the capacity {log.settings['capacity']:g}")
    result = _result(replay, records, warm_up)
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


def _lists(log: Log) -> dict[int, Array]:
    """The rows of each run that has any, by its position. With a list of items, only the rows of those."""
    if log.probabilities is not None:
        raise InputError("a backtest replays what happened, but a column of probabilities states what may happen")
    if log.runs is None:
        raise InputError(
            "a backtest needs --run-column, the column that says which day, build or list a row belongs to"
        )
    rows = np.arange(len(log.items)) if log.today is None else np.flatnonzero(np.isin(log.items, list(log.today)))
    rows = rows[np.argsort(log.runs[rows], kind="stable")]
    runs, firsts = np.unique(log.runs[rows], return_index=True)
    if len(runs) < 2:
        raise InputError(f"a backtest needs two runs or more, one to learn from and one to play; found {len(runs)}")
    return dict(zip(runs.tolist(), np.split(rows, firsts[1:]), strict=True))


def _warm_up(given: int | None, runs: int) -> int:
    count = max(runs // 5, 1) if given is None else whole(given, "--warm-up", 1)
    if count >= runs:
        raise InputError(f"--warm-up {count:,} leaves none of the log's {runs:,} runs to play")
    return count


def _result(replay: Replay, records: Sequence[Record], warm_up: int) -> Backtest:
    """`records` begins with the second run."""
    log, limit = replay.log, replay.log.settings.get("max_overrun")
    positions, counted = list(replay.runs)[: 1 + len(records)], records[warm_up - 1 :]
    figures = np.array([(each.value, each.overrun, each.promised, each.risk) for each in counted], float).T
    tracks, quantiles = {"plan": Track(*figures[:2]), "promised": Track(*figures[2:])}, {}
    for rule, name in enumerate(rivals.NAMES):
        values, overruns = np.stack([each.rules[:, rule] for each in records], axis=1)
        track, chosen = rivals.tuned(values, overruns, limit)
        tracks[name], quantiles[name] = Track(*(each[warm_up - 1 :] for each in track)), chosen[warm_up - 1 :]

    lists = [replay.runs[run] for run in positions]
    rows, runs = np.concatenate(lists), np.repeat(np.arange(len(lists)), list(map(len, lists)))
    found = findings(
        tracks["plan"].less(tracks["promised"]).values,
        series.correlations(log.items[rows], runs, log.sizes[rows]),
        Figures.of(*tracks.values()),
        fading=bool(log.half_life),
        prior=bool(log.prior),
    )
    names = [log.run_names[run] for run in positions[warm_up:]]
    said = [notes.on_settings(log, replay.planner), *log.notes]
    said += [*notes.on_lists(log, lists, warm_up), *notes.on_plans(counted)]
    return Backtest(names, tracks, quantiles, limit, found, said, interrupted=len(positions) < len(replay.runs))
