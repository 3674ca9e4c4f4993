"""Standard output and error, made to survive a closed pipe and an encoding that lacks some of our symbols."""

import codecs
import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

_PLAIN_SPELLINGS = {
    "≤": "<=", "≥": ">=", "±": "+/-", "−": "-", "–": "-", "×": "x", "·": "*", "≈": "~", "…": "...", "→": "->",
    "├": "|", "│": "|", "└": "`", "─": "-", "μ": "mu", "δ": "delta", "ε": "epsilon",
}  # fmt: skip

_ERROR_HANDLER = "skp-plain"
"""The name under which `_spell_plainly` is registered with `codecs`."""

_CLOSED_PIPE_ERRORS = errno.EPIPE, errno.EINVAL
"""Windows reports a closed pipe as EINVAL."""


def _spell_plainly(error: UnicodeError) -> tuple[str, int]:
    """Return ASCII for the first character that a stream cannot encode, and the position at which to go on."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    escaped = character.encode("ascii", "backslashreplace").decode()
    return _PLAIN_SPELLINGS.get(character, escaped), error.start + 1


class _LastingStream:
    """A stream that discards its text once nobody reads it, so that the work goes on and is saved.

    Any other failure to write, such as a full disk, raises an OSError that names the stream.
    """

    def __init__(self, stream: TextIO, description: str) -> None:
        self._stream = stream
        self._description = description

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._handling_failure():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._handling_failure():
            self._stream.flush()

    @contextmanager
    def _handling_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # What is still buffered needs somewhere to go, or Python complains of it on exit.
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if error.errno not in _CLOSED_PIPE_ERRORS:
                raise OSError(error.errno, error.strerror, self._description) from error


def _lasting(stream: TextIO | None, description: str) -> TextIO:
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors=_ERROR_HANDLER)
    return cast(TextIO, _LastingStream(stream or io.StringIO(), description))


@contextmanager
def lasting_streams() -> Iterator[None]:
    """Within this block, `print` fails neither on a closed pipe nor on a character that the console cannot show."""
    codecs.register_error(_ERROR_HANDLER, _spell_plainly)
    output = _lasting(sys.stdout, "standard output")
    errors = _lasting(sys.stderr, "standard error")
    with redirect_stdout(output), redirect_stderr(errors):
        yield


def use_utf8_if_redirected() -> None:
    """Make standard output UTF-8 if it goes to a file or a pipe.

    A command calls this if it prints names that a program will read back. The locale's encoding, which Python would
    use, may lack their letters, and the reader could not tell which encoding it was.
    """
    if not sys.stdout.isatty() and hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
