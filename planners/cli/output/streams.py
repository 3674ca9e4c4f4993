"""Standard output and error that outlast a reader who leaves, and a console that lacks our symbols."""

import codecs
import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

_PLAIN = {
    "≤": "<=", "≥": ">=", "±": "+/-", "−": "-", "–": "-", "×": "x", "·": "*", "≈": "~", "…": "...", "→": "->",
    "├": "|", "│": "|", "└": "`", "─": "-", "μ": "mu", "δ": "delta", "ε": "epsilon",
}  # fmt: skip
_HANDLER = "skp-plain"

_READER_GONE = errno.EPIPE, errno.EINVAL
"""Windows reports a closed pipe as EINVAL."""


def _spelled_plainly(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    letter = error.object[error.start]
    return _PLAIN.get(letter) or letter.encode("ascii", "backslashreplace").decode(), error.start + 1


class _Lasting:
    """A stream that discards its text once nobody reads it, so that the work goes on and is saved."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._tolerating_a_closed_pipe():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._tolerating_a_closed_pipe():
            self._stream.flush()

    @contextmanager
    def _tolerating_a_closed_pipe(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in _READER_GONE:
                raise
            # What is still buffered needs somewhere to go, or Python complains of it on exit.
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


def _lasting(stream: TextIO | None) -> TextIO:
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors=_HANDLER)
    return cast(TextIO, _Lasting(stream or io.StringIO()))


@contextmanager
def lasting_streams() -> Iterator[None]:
    """Within this, `print` fails neither on a closed pipe nor on a letter that the console cannot show."""
    codecs.register_error(_HANDLER, _spelled_plainly)
    with redirect_stdout(_lasting(sys.stdout)), redirect_stderr(_lasting(sys.stderr)):
        yield
