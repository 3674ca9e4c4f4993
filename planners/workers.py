"""The runner that spreads tasks over this machine's cores or over a Dask cluster, for benchmarks and backtests.

On one machine it uses loky, which is joblib's pool of processes. On a cluster it uses Dask's own client, since
joblib's back end for Dask waits for ever on a task that keeps killing its workers.
"""

from __future__ import annotations

import os
import pickle
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from skp_env import InputError
from skp_env.base.errors import printable, quoted, whole

_CONNECT_SECONDS = 10
"""How long a scheduler may take to answer. Less would report a wrong address sooner, and give up on a busy one."""

_SECONDS_BETWEEN_CHECKS = 0.2
"""How often the runner looks up while it waits for a task. Ctrl-C takes at most this long to act."""

_TASKS_PER_WORKER = 2
"""This many tasks are handed out for each worker, so that none is idle. More would take more memory."""

_BYTES_ON_A_CLUSTER = 2e8
"""A cluster gets further tasks until they take this much memory, since one that grows on demand must see the demand."""

_THREAD_COUNTS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Task(Protocol):
    """A piece of work that can be pickled."""

    def __call__(self) -> Any:
        """Do the work, and return its record."""

    def failed(self, error: BaseException) -> Any:
        """Return the record of this task if it raised an error in a worker, or never came back from one."""


Spread = Callable[[Sequence[Task]], Generator[Any, None, None]]
"""A function that does tasks, and yields their records as they finish. Closing its generator ends the work."""


def checked_jobs(jobs: int, scheduler: str | None) -> int:
    """Return `jobs` if it is a number of processes or -1, and if it does not contradict `scheduler`."""
    if jobs != -1:
        jobs = whole(jobs, "jobs, unless it is -1,", 1)
    if scheduler is not None and jobs != 1:
        raise InputError("give either jobs or a scheduler, whose cluster decides how many runs go at once")
    return jobs


@contextmanager
def workers(jobs: int, scheduler: str | None, while_waiting: Callable[[], None] = lambda: None) -> Iterator[Spread]:
    """Provide a function that spreads tasks over workers. Processes that it starts do not outlive this one.

    Args:
        jobs: The number of processes on this machine, or -1 for one for each core. With 1, tasks run in this process.
        scheduler: The address of a Dask scheduler, whose cluster then does the tasks.
        while_waiting: It is called several times a second while workers are busy, and may raise to end the work.
    """
    if scheduler is not None:
        with _connect(scheduler) as client:
            yield partial(_on_cluster, client, while_waiting)
    elif jobs == 1:
        yield _in_this_process
    else:
        yield partial(_on_cores, jobs, while_waiting)


def _in_this_process(tasks: Sequence[Task]) -> Generator[Any, None, None]:
    for task in tasks:
        yield task()


def _pack(task: Task) -> bytes | Exception:
    """Pickle a task, or return the reason why that fails. A task that cannot travel then fails alone."""
    import cloudpickle

    try:
        return cloudpickle.dumps(task)
    except Exception as error:
        return RuntimeError(f"it cannot be sent to another process: {error}")


def _unpack_and_do(packed: bytes) -> Any:
    try:
        task = pickle.loads(packed)
    except Exception as error:
        raise RuntimeError(f"the worker cannot load it: {error}") from None
    return task()


def _next_finished(finished: SimpleQueue[Any], while_waiting: Callable[[], None]) -> Any:
    """Wait for the next future in the queue."""
    while True:
        with suppress(Empty):
            return finished.get(timeout=_SECONDS_BETWEEN_CHECKS)
        while_waiting()


def _on_cores(jobs: int, while_waiting: Callable[[], None], tasks: Sequence[Task]) -> Generator[Any, None, None]:
    """Do tasks in processes on this machine.

    A worker that dies takes its pool with it. Each task that was under way then runs alone, to find the culprit.
    """
    from joblib import effective_n_jobs

    waiting = deque(tasks)
    while waiting:
        size = min(effective_n_jobs(jobs), len(waiting))
        suspects = yield from _in_a_pool(waiting, size, _TASKS_PER_WORKER * size, while_waiting)
        while suspects:
            culprits = yield from _in_a_pool(suspects, 1, 1, while_waiting)
            for task in culprits:
                yield task.failed(RuntimeError("its process died, perhaps for lack of memory"))


def _in_a_pool(
    waiting: deque[Task], jobs: int, most_running: int, while_waiting: Callable[[], None]
) -> Generator[Any, None, deque[Task]]:
    """Take tasks from `waiting`, and yield their records. If a worker dies, return the tasks that were under way.

    Args:
        jobs: The number of processes in the pool.
        most_running: The most tasks that are handed to the pool at one time.
    """
    running: dict[Any, Task] = {}
    finished: SimpleQueue[Any] = SimpleQueue()
    with _pool(jobs) as pool:
        while waiting or running:
            if waiting and len(running) < most_running:
                task = waiting.popleft()
                packed = _pack(task)
                if isinstance(packed, Exception):
                    yield task.failed(packed)
                    continue
                try:
                    with _ctrl_c_held_back():
                        future = pool.submit(_unpack_and_do, packed)
                except BrokenProcessPool:
                    return deque([*running.values(), task])
                running[future] = task
                future.add_done_callback(finished.put)
                continue

            future = _next_finished(finished, while_waiting)
            error = future.exception()
            if isinstance(error, BrokenProcessPool):
                return deque(running.values())
            task = running.pop(future)
            yield future.result() if error is None else task.failed(error)
    return deque()


@contextmanager
def _pool(jobs: int) -> Iterator[Any]:
    """Provide a pool of processes that share the cores, and that end with this block or with this process."""
    from multiprocessing import Pipe

    from joblib import cpu_count
    from joblib.externals.loky import ProcessPoolExecutor

    threads = str(max(cpu_count() // jobs, 1))
    environment = {name: os.environ.get(name, threads) for name in _THREAD_COUNTS}
    # Nothing is ever sent through this pipe. The system closes our end when we die, however that comes about.
    their_end, our_end = Pipe(duplex=False)
    with their_end, our_end:
        pool = ProcessPoolExecutor(jobs, initializer=_prepare_worker, initargs=(their_end,), env=environment)
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Delay Ctrl-C until the end of this block. A process that is started within it never gets one.

    A terminal sends Ctrl-C to every process, and a worker that is still starting would die of it with a traceback.
    """
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    # Otherwise this helper process would start with the first worker, and starting it lifts the block.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _prepare_worker(pipe_to_parent: Any) -> None:
    """Make a worker leave Ctrl-C to its parent, and end as soon as the parent does."""

    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            pipe_to_parent.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


def _connect(scheduler: str) -> Any:
    """Return a Dask client for the scheduler at this address."""
    try:
        from distributed import Client
        from distributed.comm import resolve_address
    except ImportError as error:
        raise InputError(
            f'a scheduler needs the cluster extra ({error}). In a checkout, run: pip install ".[cluster]"'
        ) from error
    try:
        # A client that fails on the form of its address hangs as it closes, so the form is checked first.
        resolve_address(scheduler)
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {quoted(scheduler)}: {printable(error)}") from error


def _on_cluster(client: Any, while_waiting: Callable[[], None], tasks: Sequence[Task]) -> Generator[Any, None, None]:
    """Do tasks on a Dask cluster, the earliest first. Dask itself repeats a task whose worker has died."""
    cluster = _ClusterWatch(client)

    def look_up() -> None:
        while_waiting()
        cluster.count_threads()

    waiting = deque(tasks)
    running: dict[Any, tuple[Task, int]] = {}
    running_bytes = 0
    finished: SimpleQueue[Any] = SimpleQueue()
    cluster.count_threads()
    while waiting or running:
        has_room = running_bytes < _BYTES_ON_A_CLUSTER or len(running) < _TASKS_PER_WORKER * cluster.threads
        if waiting and has_room:
            task = waiting.popleft()
            packed = _pack(task)
            if isinstance(packed, Exception):
                yield task.failed(packed)
                continue
            with warnings.catch_warnings(), _scheduler_needed():
                # Dask advises sending large data ahead of the tasks, but such data is lost with its worker.
                warnings.filterwarnings("ignore", "Sending large graph")
                future = client.submit(_do_on_one_thread, packed, pure=False, priority=len(waiting))
            running[future] = (task, len(packed))
            running_bytes += len(packed)
            future.add_done_callback(finished.put)
            continue

        future = _next_finished(finished, look_up)
        task, size = running.pop(future)
        running_bytes -= size
        if future.status == "error":
            yield task.failed(future.exception())
            continue
        with _scheduler_needed():
            record = future.result()
        yield record


@contextmanager
def _scheduler_needed() -> Iterator[None]:
    """Turn the errors of a client that has lost its scheduler into one message."""
    from concurrent.futures import CancelledError

    from distributed.client import ClosedClientError

    try:
        yield
    except (CancelledError, ClosedClientError, OSError) as error:
        raise InputError("the Dask scheduler was lost, or it cancelled the runs") from error


class _ClusterWatch:
    """A count of a cluster's `threads`, which tells the user whenever the cluster is left without any."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._address = printable(client.scheduler.address)
        self.threads = 1

    def count_threads(self) -> None:
        if self._client.status != "running":
            return
        had_threads = self.threads > 0
        with _scheduler_needed():
            self.threads = sum(self._client.nthreads().values())
        if had_threads and not self.threads:
            print(
                f"The Dask scheduler has no workers. Waiting for one to join: dask worker {self._address}",
                file=sys.stderr,
                flush=True,
            )


def _do_on_one_thread(packed: bytes) -> Any:
    """Do a task in a Dask worker. Dask limits the threads of OpenMP and BLAS there, but not those of numba."""
    numba = sys.modules.get("numba")
    if numba is None:
        os.environ["NUMBA_NUM_THREADS"] = "1"
    elif numba.config.NUMBA_NUM_THREADS > 1:
        # Once numba is loaded, it refuses a change of the variable.
        numba.set_num_threads(1)
        numba.config.NUMBA_NUM_THREADS = 1
    return _unpack_and_do(packed)
