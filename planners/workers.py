"""Spreading the work over this machine's cores with joblib, or over a Dask cluster."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol

from skp_env import InputError
from skp_env.base.errors import printable, quoted

_CONNECT_SECONDS = 10


class Task(Protocol):
    def __call__(self) -> Any: ...

    def failed(self, error: BaseException) -> Any:
        """The record of a task that did not come back."""


Spread = Callable[[Sequence[Task]], Generator[Any, None, None]]
"""Yields the tasks' records as they finish."""


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[Spread]:
    if scheduler is None:
        yield _here if jobs == 1 else partial(_on_cores, jobs)
        return
    try:
        from distributed import Client
        from distributed.comm import resolve_address
    except ImportError as error:
        raise InputError(
            f'a scheduler needs the cluster extra ({error}). In a checkout, run: pip install ".[cluster]"'
        ) from error
    try:
        # A client that fails on the form of its address hangs as it closes.
        resolve_address(scheduler)
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {quoted(scheduler)}: {printable(error)}") from error
    with client:
        yield partial(_on_cluster, client)


def _here(tasks: Sequence[Task]) -> Generator[Any, None, None]:
    for task in tasks:
        yield task()


def _pack(task: Task) -> bytes | Exception:
    """As bytes, so that a task which cannot travel fails alone."""
    import cloudpickle

    try:
        return cloudpickle.dumps(task)
    except Exception as error:
        return RuntimeError(f"it cannot be sent to another process: {error}")


def _attempt(key: int, packed: bytes | Exception) -> tuple[int, Any]:
    import pickle

    try:
        return key, packed if isinstance(packed, Exception) else pickle.loads(packed)()
    except Exception as error:
        return key, RuntimeError(f"the worker cannot load it: {error}")


def _attempt_on_one_thread(key: int, packed: bytes | Exception) -> tuple[int, Any]:
    """Dask limits the threads of OpenMP and BLAS in its workers, but each would start one of numba's for every core."""
    numba = sys.modules.get("numba")
    if numba is None:
        os.environ["NUMBA_NUM_THREADS"] = "1"
    elif numba.config.NUMBA_NUM_THREADS > 1:
        # Once numba is loaded it refuses a change of the variable.
        numba.set_num_threads(1)
        numba.config.NUMBA_NUM_THREADS = 1
    return _attempt(key, packed)


def _record(task: Task, outcome: Any) -> Any:
    return task.failed(outcome) if isinstance(outcome, BaseException) else outcome


def _on_cores(jobs: int, tasks: Sequence[Task]) -> Generator[Any, None, None]:
    import joblib

    left, suspects = dict(enumerate(tasks)), 0
    while left:
        # A dead worker takes the pool with it. The tasks that were under way then run alone, to find the culprit.
        batch = list(left)[: 1 if suspects else None]
        parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)
        try:
            for key, outcome in parallel(joblib.delayed(_attempt)(key, _pack(tasks[key])) for key in batch):
                yield _record(left.pop(key), outcome)
            suspects = max(suspects - 1, 0)
        except BrokenProcessPool:
            if suspects:
                yield left.pop(batch[0]).failed(RuntimeError("its process died"))
            suspects = 0 if suspects else joblib.effective_n_jobs(jobs)


def _on_cluster(client: Any, tasks: Sequence[Task]) -> Generator[Any, None, None]:
    """Through Dask's own client, since joblib's back end waits for ever on a task that keeps killing its workers."""
    from distributed import as_completed

    futures = {
        client.submit(_attempt_on_one_thread, key, _pack(task), pure=False, priority=-key): task
        for key, task in enumerate(tasks)
    }
    for future, outcome in as_completed(futures, loop=client.loop, with_results=True, raise_errors=False):
        if future.status == "cancelled":
            raise InputError("the Dask scheduler was lost or cancelled the runs. The same command resumes")
        # An error comes as (type, exception, traceback), and a result as (key, record).
        yield _record(futures.pop(future), outcome[1])
