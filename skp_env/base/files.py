"""Writing a file so that a crash or a full disk leaves the old one whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_DRAFT_NAME_LETTERS = 40
"""A draft keeps this much of the file's name. At four bytes a letter, that is within the 255 bytes of a name."""


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a binary file that takes the place of `path` only once it is complete and on disk.

    Raises:
        OSError: If the file cannot be written, as on a full disk. The error names `path`.
    """
    target = Path(os.path.realpath(path))
    with naming_file(path):
        if target.exists() and not target.is_file():
            # A device or a pipe must not be replaced, and a folder raises here.
            with open(path, "wb") as file:
                yield file
        else:
            with _draft_of(target) as draft:
                yield draft


@contextmanager
def naming_file(path: str | os.PathLike[str]) -> Iterator[None]:
    """Make any OSError raised inside name `path`. The errors of `write` and `close` name no file by themselves."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error


@contextmanager
def _draft_of(target: Path) -> Iterator[BinaryIO]:
    """Open a hidden file beside `target`. It replaces `target` if all goes well, and is removed otherwise."""
    draft = target.with_name(f".{target.name[:_DRAFT_NAME_LETTERS]}.{os.urandom(4).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    finally:
        # A failure to tidy up must not hide the error that caused it.
        with suppress(OSError):
            draft.unlink()
