"""How kernels are spread over threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numba

_LEAST_WORK = 400_000
"""Operations below which handing a share to another thread costs more than it saves."""


def thread_count() -> int:
    """The cores that this process may use, or NUMBA_NUM_THREADS, which joblib sets in its workers."""
    return int(vars(numba.config)["NUMBA_NUM_THREADS"])


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by process, because threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix="skp")


def spread(task: Callable[[int, int], Any], start: int, stop: int, work: float) -> None:
    """Call `task(first, last)` on shares of range(start, stop), which takes about `work` operations in all."""
    shares = int(max(1, min(thread_count(), stop - start, work / _LEAST_WORK)))
    edges = [start + (stop - start) * k // shares for k in range(shares + 1)]
    others = [_pool(os.getpid()).submit(task, edges[k], edges[k + 1]) for k in range(1, shares)]
    task(edges[0], edges[1])
    for other in others:
        other.result()
