"""Running what a folder does not hold yet."""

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
from planners.workers import Task, workers
from skp_env import InputError
from skp_env.base.errors import printable, whole


def run(
    out: str | os.PathLike[str],
    instances: Any = schedule.INSTANCES,
    agents: Any = None,
    samples: Any = schedule.SAMPLES,
    seeds: Any = schedule.SEEDS,
    *,
    suite: Any = None,
    jobs: int = 1,
    scheduler: str | None = None,
    retry_failed: bool = False,
    progress: bool = True,
) -> Results:
    """Run agents × instances × budgets × seeds, and write the results and the report into the folder `out`.

    Runs that the folder already holds, with the same settings, are not done again.

    Args:
        instances: Paths, catalog names or Instances, in a list or by name in a mapping. A suite takes the place
            of the default ones.
        agents: Whatever `Agent` takes, in a list or by name in a mapping. By default the contest's.
        samples: The budgets.
        seeds: How many, from 0, or a list of them.
        suite: Made-up instances to draw: "FAMILY:ITEMS:COUNT" or a `Suite`, or a list of those.
        jobs: Processes on this machine; -1 for one per core.
        scheduler: The address of a Dask scheduler, to run on its cluster instead.
        retry_failed: Do the runs again whose record is an error.
        progress: Show a bar, and each failure, on standard error.
    """
    jobs = jobs if jobs == -1 else whole(jobs, "jobs, unless it is -1,", 1)
    if scheduler is not None and jobs != 1:
        raise InputError("give either jobs or a scheduler, whose cluster decides how many runs go at once")
    yardsticks, attempts = schedule.tasks(instances, suite, agents, samples, seeds)
    folder = Path(out)
    with workers(jobs, scheduler) as spread, _claim(folder):
        runs, references = Journal(folder, Result), Journal(folder, Reference)
        runs.mend()
        references.mend()
        done = {(row.hash, row.seed) for row in runs.records if not (retry_failed and row.error)}
        known = {_key(row) for row in references.records if not row.error}
        todo: list[Task] = [task for task in yardsticks if _key(task.blank) not in known]
        todo += [task for task in attempts if (task.blank.hash, task.blank.seed) not in done]
        total = len(yardsticks) + len(attempts)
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
        latest = {(row.hash, row.seed): row for row in runs.records}
        lines = {_key(row): row for row in references.records}
        results = Results(
            tuple(latest[task.blank.hash, task.blank.seed] for task in attempts),
            {task.blank.instance: lines[_key(task.blank)] for task in yardsticks},
        )
        write_report(results, folder)
    return results


def _key(reference: Reference) -> tuple[str, str, str]:
    return reference.instance, reference.instance_hash, reference.suite


def _bar(shown: bool) -> Progress:
    columns = "Runs and references", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    return Progress(*columns, console=Console(stderr=True), disable=not shown, redirect_stdout=False)


@contextmanager
def _claim(folder: Path) -> Iterator[None]:
    """Two benchmarks in one folder would do runs twice. The system frees the lock of one that is killed."""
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
