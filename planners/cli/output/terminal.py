"""Printing, the progress line, and Ctrl-C. Text is printed plainly, so nothing in a user's names is taken as markup."""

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
from planners.cli.output.compiling import CompileTimer
from planners.plan import Plan, TracePoint, load
from planners.run import Watcher, watch
from skp_env.base.errors import InputError, printable

_SECONDS_TO_FIRST_LINE = 2
_SECONDS_BETWEEN_LINES = 3
"""Where standard error is a file or a pipe, lines come often enough to show life, and yet keep a log short."""

_SECONDS_BETWEEN_REDRAWS = 0.4
"""On a terminal the progress line is redrawn this often. Work that is done sooner shows no line."""

_SECONDS_BETWEEN_LOOKS = 0.1
"""How often the progress thread looks whether numba has been loaded. Compiling before that goes unnoticed."""


def remark(text: str) -> None:
    """Print on standard error, which keeps standard output for the result."""
    print(text, file=sys.stderr, flush=True)


def print_json(**values: Any) -> None:
    """Print one JSON object on one line. It is ASCII, so it reads back whatever the stream's encoding."""
    print(json.dumps(values))


def columns(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Lay out rows of cells as aligned text. The first `left` columns are aligned left, and the others right.

    >>> print(columns([["item", "size"], ["a", "3"]]))
    item  size
    a        3
    """
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [cell.ljust(widths[k]) if k < left else cell.rjust(widths[k]) for k, cell in enumerate(row)]
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)


def check_target(path: Path, *sources: str | None) -> None:
    """Refuse, before any long work, an output file that cannot be written or that is one of the input `sources`."""
    name = printable(path)
    folder = path.absolute().parent
    if path.is_dir():
        raise InputError(f"--out {name} is a folder; name a file")
    if not folder.is_dir():
        raise InputError(f"--out {name}: there is no folder {printable(path.parent)}")
    if not os.access(path if path.exists() else folder, os.W_OK):
        raise InputError(f"--out {name} cannot be written: no permission")
    if path.exists() and any(source and os.path.exists(source) and path.samefile(source) for source in sources):
        raise InputError(f"--out {name} would overwrite the input")


def spent(samples: int, policies: int) -> list[str]:
    """Put into words the counts that are not 0.

    >>> spent(samples=2000, policies=1)
    ['2,000 samples', '1 policy']
    """
    phrases = []
    if samples:
        phrases.append("1 sample" if samples == 1 else f"{samples:,} samples")
    if policies:
        phrases.append("1 policy" if policies == 1 else f"{policies:,} policies")
    return phrases


@dataclass
class ProgressLine(Watcher):
    """The line on standard error that says what a command is doing.

    Attributes:
        label: The part of the work that is under way, such as "reading".
        text: How far that part has come. It may be set at any rate, since another thread shows it now and then.
        began: When that part began, by `time.monotonic`.
        compiling: Tells whether numba is compiling, and for how long it has.
    """

    label: str = ""
    text: str = "working"
    began: float = field(default_factory=time.monotonic)
    compiling: CompileTimer = field(default_factory=CompileTimer)

    def __post_init__(self) -> None:
        self.report = self._describe

    def _describe(self, point: TracePoint) -> None:
        phrases = spent(point.samples, point.policies)
        if point.lower is not None and point.upper is not None:
            phrases.append(f"bounds {down(point.lower)} to {up(point.upper)}")
        self.text = ", ".join(phrases) or "working"

    def turn_to(self, label: str) -> None:
        """Begin the next part of the work."""
        self.label = label
        self.text = "working"
        self.began = time.monotonic()

    def line(self) -> str:
        """Return the line as it stands."""
        text = self.text
        if self.compiling.active:
            text = "compiling, which happens only once after an install"
        status = f"{time.monotonic() - self.began:.0f} s"
        if self.interrupted:
            status += "; finishing, and Ctrl-C again quits"
        return f"{self.label}: {text} ({status})"


def _ends_within(seconds: float, progress: ProgressLine, done: threading.Event) -> bool:
    """Wait for the work to end, but for at most `seconds`. Return whether it has ended."""
    deadline = time.monotonic() + seconds
    while True:
        progress.compiling.listen()
        if done.wait(min(_SECONDS_BETWEEN_LOOKS, seconds)):
            return True
        if time.monotonic() >= deadline:
            return False


def _print_lines(progress: ProgressLine, done: threading.Event) -> None:
    """Show progress in a file or a pipe, as a new line every few seconds."""
    wait = _SECONDS_TO_FIRST_LINE
    while not _ends_within(wait, progress, done):
        remark(progress.line())
        wait = _SECONDS_BETWEEN_LINES


def _redraw_line(progress: ProgressLine, done: threading.Event) -> None:
    """Show progress on a terminal, as one line that is redrawn, and is erased at the end."""
    if _ends_within(_SECONDS_BETWEEN_REDRAWS, progress, done):
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    # rich must not redirect the streams, since the main thread is using them.
    console = Console(stderr=True)
    with Live(
        console=console, transient=True, auto_refresh=False, redirect_stdout=False, redirect_stderr=False
    ) as live:
        while not done.is_set():
            live.update(Text(progress.line(), no_wrap=True), refresh=True)
            _ends_within(_SECONDS_BETWEEN_REDRAWS, progress, done)


@contextmanager
def busy(label: str) -> Iterator[ProgressLine]:
    """Show on standard error that the work in the block goes on, once it has lasted a while. Ctrl-C quits."""
    progress = ProgressLine(label=label)
    done = threading.Event()
    show = _redraw_line if sys.stderr.isatty() else _print_lines
    thread = threading.Thread(target=show, args=(progress, done), daemon=True)
    thread.start()
    try:
        yield progress
    finally:
        done.set()
        thread.join()
        progress.compiling.close()


@contextmanager
def working(label: str) -> Iterator[ProgressLine]:
    """Like `busy`, but also show the planners' progress. One Ctrl-C makes them finish at once, and a second quits."""

    def interrupt(*_: object) -> None:
        if progress.interrupted:
            raise KeyboardInterrupt
        progress.interrupted = True

    with busy(label) as progress, watch(progress):
        # Only the main thread may set a signal handler.
        previous_handler = None
        if threading.current_thread() is threading.main_thread():
            previous_handler = signal.signal(signal.SIGINT, interrupt)
        try:
            yield progress
        finally:
            if previous_handler is not None:
                signal.signal(signal.SIGINT, previous_handler)


def read_plan(path: Path) -> Plan:
    """Load a plan file, and show progress if that takes long."""
    with busy("reading"):
        return load(path)
