"""Finding out when numba compiles, without importing it for a command that has no need of it."""

import sys
import threading
import time
from typing import Any

_EVENTS = "numba:compile", "numba:run_pass"
"""Neither is sent for code that is loaded from the cache. The passes reveal a compilation whose start was missed."""


class CompileTimer:
    """A timer that listens to numba's events, and adds up the time that is spent compiling."""

    def __init__(self) -> None:
        self._listener: Any = None
        self._lock = threading.Lock()
        # Events nest, since a kernel compiles the kernels that it calls.
        self._open_events = 0
        self._began = 0.0
        self._finished_seconds = 0.0

    @property
    def active(self) -> bool:
        """Whether numba is compiling at this moment."""
        return self._open_events > 0

    @property
    def seconds(self) -> float:
        """The time that numba has spent compiling since `listen` first found it loaded."""
        with self._lock:
            if self.active:
                return self._finished_seconds + time.monotonic() - self._began
            return self._finished_seconds

    def listen(self) -> None:
        """Begin to listen if numba has been imported. Call this again and again, since that can happen at any time."""
        # numba has `njit` only once its import, which may be under way in another thread, is nearly complete.
        if self._listener is not None or not hasattr(sys.modules.get("numba"), "njit"):
            return
        from numba.core import event

        timer = self

        class CompileListener(event.Listener):
            def on_start(self, _event: object) -> None:
                timer._on_start()

            def on_end(self, _event: object) -> None:
                timer._on_end()

        self._listener = CompileListener()
        for kind in _EVENTS:
            event.register(kind, self._listener)

    def close(self) -> None:
        """Stop listening."""
        if self._listener is not None:
            from numba.core import event

            for kind in _EVENTS:
                event.unregister(kind, self._listener)
            self._listener = None

    def _on_start(self) -> None:
        with self._lock:
            if not self.active:
                self._began = time.monotonic()
            self._open_events += 1

    def _on_end(self) -> None:
        with self._lock:
            if self._open_events == 1:
                self._finished_seconds += time.monotonic() - self._began
            # An event that started before `listen` ends without having been counted.
            self._open_events = max(self._open_events - 1, 0)
