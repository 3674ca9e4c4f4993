"""Clocks that stand still while numba compiles, so that a cold cache does not count against an agent."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from skp_env.base.arrays import Array


def _both_clocks() -> Array:
    return np.array([time.perf_counter(), time.process_time()])


class Stopwatch:
    """Seconds on the clock and on the processor, without those between `pause` and `resume`.

    Only differences between two readings have a meaning. Pauses may nest, and may come from several threads.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._open_pauses = 0
        self._paused_at = np.zeros(2)
        self._left_out = np.zeros(2)

    def pause(self) -> None:
        """Stop the clocks until the matching call of `resume`."""
        with self._lock:
            if not self._open_pauses:
                self._paused_at = _both_clocks()
            self._open_pauses += 1

    def resume(self) -> None:
        """End one pause. The end of a pause that began before this stopwatch was made is ignored."""
        with self._lock:
            if self._open_pauses == 1:
                self._left_out += _both_clocks() - self._paused_at
            self._open_pauses = max(self._open_pauses - 1, 0)

    def read(self) -> Array:
        """Return the seconds on the clock and those on the processor, as an array of two."""
        with self._lock:
            now = self._paused_at if self._open_pauses else _both_clocks()
            return now - self._left_out

    def seconds(self) -> float:
        """Return the seconds on the clock."""
        return float(self.read()[0])


@contextmanager
def without_compiling() -> Iterator[Stopwatch]:
    """Give a stopwatch that pauses while numba compiles a function or loads one from its cache, whoever wrote it."""
    from numba.core import event

    stopwatch = Stopwatch()

    class CompilerListener(event.Listener):
        def on_start(self, _: Any) -> None:
            stopwatch.pause()

        def on_end(self, _: Any) -> None:
            stopwatch.resume()

    # Numba holds this lock for all of its compiling and loading.
    with event.install_listener("numba:compiler_lock", CompilerListener()):
        yield stopwatch
