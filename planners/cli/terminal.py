"""Output, progress and Ctrl-C. Text is printed plainly, so that nothing in a user's names is taken as markup."""

import json
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from planners.analysis.bounds_text import down, up
from planners.plan import TracePoint
from planners.run import Watcher, watch
from skp_env.base.errors import InputError, printable

_SECONDS_BETWEEN_LINES = 3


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
    return [f"{count:,} {what}" for count, what in ((samples, "samples"), (policies, "policies")) if count]


def _progress(label: str, point: TracePoint) -> str:
    counts = spent(point.samples, point.policies)
    if point.lower is not None and point.upper is not None:
        counts.append(f"bounds {down(point.lower)} to {up(point.upper)}")
    return f"{label}: {', '.join(counts) or 'working'}"


@contextmanager
def working(label: str) -> Iterator[Watcher]:
    """Show the planners' progress on standard error. One Ctrl-C makes them finish now; a second one quits."""
    from rich.console import Console
    from rich.text import Text

    console, last_line = Console(stderr=True), time.monotonic()
    status = console.status(Text(f"{label}: working"))

    def report(point: TracePoint) -> None:
        nonlocal last_line
        if console.is_terminal:
            status.update(Text(_progress(label, point)))
        elif time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            remark(_progress(label, point))

    def interrupt(*_: object) -> None:
        if watcher.interrupted:
            raise KeyboardInterrupt
        watcher.interrupted = True

    watcher, in_main = Watcher(report), threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGINT, interrupt) if in_main else None
    try:
        with watch(watcher), status:
            yield watcher
    finally:
        if before is not None:
            signal.signal(signal.SIGINT, before)
