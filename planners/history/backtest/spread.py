"""Replaying runs in order, in this process or in several."""

import signal
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from skp_env import InputError

Result = TypeVar("Result")

_SECONDS_BETWEEN_CHECKS = 0.2
_THREAD_COUNTS = "NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"

_work: Callable[[int], Any]
"""In a worker. It holds the whole log, and so is sent once and not with every run."""


def in_order(
    work: Callable[[int], Result], runs: Sequence[int], jobs: int, check: Callable[[], None]
) -> Generator[Result, None, None]:
    """`work(run)` for each run. `check` is called while waiting for other processes, and may raise to end them."""
    if jobs == 1:
        yield from map(work, runs)
        return
    from joblib import cpu_count
    from joblib.externals.loky import ProcessPoolExecutor

    jobs = min(cpu_count() if jobs == -1 else jobs, len(runs))
    threads = dict.fromkeys(_THREAD_COUNTS, str(max(cpu_count() // jobs, 1)))
    pool = ProcessPoolExecutor(jobs, initializer=_begin, initargs=(work,), env=threads)
    try:
        for future in [pool.submit(_do, run) for run in runs]:
            while not wait([future], _SECONDS_BETWEEN_CHECKS).done:
                check()
            yield future.result()
    except BrokenProcessPool:
        check()
        raise InputError("a worker process died, perhaps for lack of memory; try fewer --jobs") from None
    finally:
        pool.shutdown(kill_workers=True)


def _begin(work: Callable[[int], Any]) -> None:
    global _work
    _work = work
    # A terminal sends Ctrl-C to every process, and only the first should act on it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _do(run: int) -> Any:
    return _work(run)
