"""Running a benchmark: doing the runs that its folder does not hold yet, and writing the report.

An instance's reference is its optimum v*, or else an upper bound on that. Scores are given as shares of it.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from planners.bench import schedule
from planners.bench.report import write_report
from planners.bench.results.records import Journal, Reference, Result
from planners.bench.results.summary import Results
from planners.workers import Task, checked_jobs, workers
from skp_env import InputError
from skp_env.base.errors import printable


def run(
    out: str | os.PathLike[str],
    instances: Any = schedule.INSTANCES,
    agents: Any = None,
    samples: Any = schedule.SAMPLES,
    seeds: Any = schedule.SEEDS,
    *,
    suite: Any = None,
    samples_per_step: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> Results:
    """Run agents × instances × budgets × seeds, and write the results and the report into the folder `out`.

    Runs that the folder already holds, with the same settings, are not done again.

    Args:
        instances: Paths, catalog names, Instances or envs, in a list or by name in a mapping. A suite takes the place
            of the default ones. An env with a wrapper or subclass of the user's has no reference.
        agents: Whatever `Agent` takes, in a list or by name in a mapping. By default all of ours that can run.
        samples: The budgets of samples.
        seeds: The number of seeds, counted from 0, or a list of them.
        suite: The name of a frozen suite such as "hard-8", "FAMILY:ITEMS:COUNT", a `NamedSuite` or a `Suite`; or a
            list of those.
        samples_per_step: Each planner that samples plans again at every step, with this many draws each time. The
            other agents get the budgets in `samples`, or this number if `samples` is not given.
        jobs: The number of processes on this machine; -1 for one per core.
        scheduler: The address of a Dask scheduler, to run on its cluster instead.
        retry_failed: Do the runs again whose record is an error.
        progress: Show a bar, and each failure, on standard error.
    """
    jobs = checked_jobs(jobs, scheduler)
    reference_tasks, run_tasks = schedule.tasks(instances, suite, agents, samples, seeds, samples_per_step)
    folder = Path(out)
    with workers(jobs, scheduler) as spread, _claim(folder):
        runs = Journal(folder, Result)
        references = Journal(folder, Reference)
        runs.mend()
        references.mend()

        done = {_run_key(row) for row in runs.records if not (retry_failed and row.error)}
        known = {_reference_key(row) for row in references.records if not row.error}
        todo: list[Task] = [task for task in reference_tasks if _reference_key(task.blank) not in known]
        todo += [task for task in run_tasks if _run_key(task.blank) not in done]

        total = len(reference_tasks) + len(run_tasks)
        with _bar(progress) as bar, closing(spread(todo)) as records:
            line = bar.add_task("", total=total, completed=total - len(todo))
            for record in records:
                if isinstance(record, Result):
                    runs.append(record)
                else:
                    references.append(record)
                if record.error and progress:
                    who = getattr(record, "agent", "the reference")
                    bar.console.out(printable(f"{who} failed on {record.instance}: {record.error}"), highlight=False)
                bar.advance(line)

        latest_runs = {_run_key(row): row for row in runs.records}
        latest_references = {_reference_key(row): row for row in references.records}
        results = Results(
            runs=tuple(latest_runs[_run_key(task.blank)] for task in run_tasks),
            references={task.blank.instance: latest_references[_reference_key(task.blank)] for task in reference_tasks},
        )
        write_report(results, folder)
    return results


def _run_key(row: Result) -> tuple[str, int]:
    """Return what a stored run must match to be reused."""
    return row.hash, row.seed


def _reference_key(reference: Reference) -> tuple[str, str, str]:
    """Return what a stored reference must match to be reused."""
    return reference.instance, reference.instance_hash, reference.suite


def _bar(shown: bool) -> Progress:
    columns = "Runs and references", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    return Progress(*columns, console=Console(stderr=True), disable=not shown, redirect_stdout=False)


@contextmanager
def _claim(folder: Path) -> Iterator[None]:
    """Lock the folder, since two benchmarks in it would do runs twice. The system frees a killed process's lock."""
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout as error:
        raise InputError(f"another benchmark is running in {printable(folder)}") from error
    except OSError as error:
        raise InputError(f"cannot write in the folder {printable(folder)}: {error.strerror}") from error
    try:
        yield
    finally:
        lock.release()
