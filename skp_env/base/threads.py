"""How kernels are spread over threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numba

_LEAST_WORK = 400_000
"""A share has at least this many operations. Handing a smaller one to a thread costs more than it saves."""


def thread_count() -> int:
    """Return the number of cores that this process may use, or NUMBA_NUM_THREADS, which joblib sets in its workers."""
    return int(vars(numba.config)["NUMBA_NUM_THREADS"])


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return the pool of the process with this id. Each process needs its own, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix="skp")


def spread(task: Callable[[int, int], Any], start: int, stop: int, work: float) -> None:
    """Divide range(start, stop) into shares, and run `task` on them in parallel.

    Args:
        task: A function of the start and the stop of one share. It must release the GIL to gain anything.
        work: About how many operations the whole range takes.
    """
    shares = int(max(1, min(thread_count(), stop - start, work / _LEAST_WORK)))
    edges = [start + (stop - start) * k // shares for k in range(shares + 1)]
    others = [_pool(os.getpid()).submit(task, edges[k], edges[k + 1]) for k in range(1, shares)]
    task(edges[0], edges[1])
    for other in others:
        other.result()
