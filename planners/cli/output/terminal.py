"""Output, progress and Ctrl-C. Text is printed plainly, so that nothing in a user's names is taken as markup."""

import json
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from planners.bounds_text import down, up
from planners.plan import Plan, TracePoint, load
from planners.run import Watcher, watch
from skp_env.base.errors import InputError, printable

_SECONDS_TO_FIRST_LINE = 2
_SECONDS_BETWEEN_LINES = 3
"""Where standard error is a file or a pipe: often enough to show life, and seldom enough to keep a log short."""

_SECONDS_BETWEEN_REDRAWS = 0.4
"""On a terminal. Work that is done sooner shows nothing."""


def remark(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_json(**values: Any) -> None:
    print(json.dumps(values))


def columns(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Aligned text: the first `left` columns to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(cell.ljust(widths[k]) if k < left else cell.rjust(widths[k]) for k, cell in enumerate(row))
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def check_target(path: Path, *sources: str | None) -> None:
    """Refuse, before any long work, an output file that cannot be written or that is one of the inputs."""
    name, folder = printable(path), path.absolute().parent
    if path.is_dir():
        raise InputError(f"--out {name} is a folder; name a file")
    if not folder.is_dir():
        raise InputError(f"--out {name}: there is no folder {printable(path.parent)}")
    if not os.access(path if path.exists() else folder, os.W_OK):
        raise InputError(f"--out {name} cannot be written: no permission")
    if path.exists() and any(source and os.path.exists(source) and path.samefile(source) for source in sources):
        raise InputError(f"--out {name} would overwrite the input")


def spent(samples: int, policies: int) -> list[str]:
    counts = (samples, "sample", "samples"), (policies, "policy", "policies")
    return [f"{count:,} {one if count == 1 else many}" for count, one, many in counts if count]


@dataclass
class Progress(Watcher):
    """What a command is doing. `text` may be set at any rate, since a timer shows it."""

    label: str = ""
    text: str = "working"
    began: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        self.report = self._describe

    def _describe(self, point: TracePoint) -> None:
        counts = spent(point.samples, point.policies)
        if point.lower is not None and point.upper is not None:
            counts.append(f"bounds {down(point.lower)} to {up(point.upper)}")
        self.text = ", ".join(counts) or "working"

    def turn_to(self, label: str) -> None:
        """Begin the next part of the work."""
        self.label, self.text, self.began = label, "working", time.monotonic()

    def line(self) -> str:
        ending = "; finishing, and Ctrl-C again quits" * self.interrupted
        return f"{self.label}: {self.text} ({time.monotonic() - self.began:.0f} s{ending})"


def _show(progress: Progress, done: threading.Event) -> None:
    if not sys.stderr.isatty():
        wait = _SECONDS_TO_FIRST_LINE
        while not done.wait(wait):
            remark(progress.line())
            wait = _SECONDS_BETWEEN_LINES
    elif not done.wait(_SECONDS_BETWEEN_REDRAWS):
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        # Redirection would swap sys.stdout under the feet of the main thread.
        options: dict[str, Any] = {"redirect_stdout": False, "redirect_stderr": False, "auto_refresh": False}
        with Live(console=Console(stderr=True), transient=True, **options) as live:
            while not done.is_set():
                live.update(Text(progress.line(), no_wrap=True), refresh=True)
                done.wait(_SECONDS_BETWEEN_REDRAWS)


@contextmanager
def busy(label: str) -> Iterator[Progress]:
    """Show on standard error that work goes on, once it has lasted a while. Ctrl-C quits."""
    progress, done = Progress(label=label), threading.Event()
    timer = threading.Thread(target=_show, args=(progress, done), daemon=True)
    timer.start()
    try:
        yield progress
    finally:
        done.set()
        timer.join()


@contextmanager
def working(label: str) -> Iterator[Progress]:
    """As `busy`, with the planners' own progress. One Ctrl-C makes them finish now; a second one quits."""

    def interrupt(*_: object) -> None:
        if progress.interrupted:
            raise KeyboardInterrupt
        progress.interrupted = True

    with busy(label) as progress, watch(progress):
        in_main = threading.current_thread() is threading.main_thread()
        before = signal.signal(signal.SIGINT, interrupt) if in_main else None
        try:
            yield progress
        finally:
            if before is not None:
                signal.signal(signal.SIGINT, before)


def read_plan(path: Path) -> Plan:
    with busy("reading"):
        return load(path)
