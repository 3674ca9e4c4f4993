"""Reading a file's bytes within the limit, and decoding them to text."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path

from skp_env.base.errors import InputError, printable, quoted
from skp_env.formats.parsing import limits

# The mark of UTF-32 begins with that of UTF-16, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password; save it as .xlsx or CSV, without a password",
    b"\x1f\x8b": "compressed; unpack it first",
    b"%PDF": "a PDF; export the table as CSV or .xlsx",
    b"PAR1": "a Parquet file; export the table as CSV, or pass it to skp_env.from_rows",
}
_NOT_CHARACTER_SETS = "unicode-escape", "raw-unicode-escape", "punycode", "idna", "utf-7"
_CONTROLS = re.compile("[\x01-\x08\x0e-\x19]")
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|[\xe2-\xe9][\x80-\xbf]{2}")
_CODE_FENCE = re.compile(r"\s*+```\w*+ *\n")

_CHUNK = 1 << 20
"""Text is cut into lines this many characters at a time. More is faster, and takes more memory."""

_SAMPLE_BYTES = 4096
"""This many bytes at the start of a file show whether it is UTF-16, or no text at all."""

_MOST_CONTROLS = 3
"""Text may have this many stray control characters in that sample."""


def read_bytes(path: Path) -> bytes:
    """Read a whole file, unless it is past the limit."""
    try:
        with open(path, "rb") as file:
            # A pipe has no size, so the read has a limit too.
            too_large = os.fstat(file.fileno()).st_size > limits.MOST_BYTES
            data = b"" if too_large else file.read(limits.MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"it cannot be read: {getattr(error, 'strerror', None) or printable(error)}") from None
    if too_large or len(data) > limits.MOST_BYTES:
        raise InputError(f"it is larger than {limits.MOST_BYTES >> 20} MB, which is the limit")
    return data


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Decode a file's bytes, and make every line end a newline. Without an `encoding`, it is detected."""
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"it is {kind}")
    chosen = encoding or _detect_encoding(data)
    try:
        if codecs.lookup(chosen).name in _NOT_CHARACTER_SETS:
            raise LookupError
        text = data.decode(chosen)
    except UnicodeDecodeError as error:
        if "16" not in chosen and "32" not in chosen:
            _refuse_binary(data[: error.start])
        line = _with_newlines(data[: error.start].decode(chosen, "replace")).count("\n") + 1
        raise InputError(f"line {line} is not {printable(chosen)} text; name its encoding with --encoding") from None
    except (LookupError, ValueError):
        raise InputError(f"--encoding {quoted(chosen)} is not a known encoding, such as cp1250 or shift-jis") from None
    _refuse_binary(text[:_SAMPLE_BYTES].encode("ascii", "ignore"))
    text = _with_newlines(text.lstrip("\ufeff").removesuffix("\x1a"))
    if fence := _CODE_FENCE.match(text):
        # The text was copied from a chat or a README. The line ends stay, and so do the line numbers.
        text = "\n" * fence[0].count("\n") + text[fence.end() :].rstrip().removesuffix("```")
    if not text or text.isspace():
        raise InputError("it is empty")
    if not encoding and chosen != "UTF-8":
        doubt = "; if names look wrong, give --encoding" if chosen == "Windows-1252" else ""
        notes.append(f"The text was read as {chosen}{doubt}.")
    return text


def _with_newlines(text: str) -> str:
    # Python's csv module on Windows writes \r\r\n unless told otherwise.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _refuse_binary(start: bytes) -> None:
    if len(_CONTROLS.findall(start[:_SAMPLE_BYTES].decode("latin-1"))) > _MOST_CONTROLS:
        raise InputError("it is not text, nor an .xlsx workbook")


def _detect_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:_SAMPLE_BYTES]
    # In UTF-16, every other byte of Latin text is zero.
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if abs(even - odd) > len(start) / 5:
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    try:
        data.decode()
    except UnicodeDecodeError:
        # UTF-8 with a damaged byte, read as Windows-1252, would garble names and split an item in two.
        return "UTF-8" if _UTF8_LETTER.search(data) else "Windows-1252"
    return "UTF-8"


def lines(text: str) -> Iterator[str]:
    """Yield the lines with their ends, without making a copy of the whole text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK) + 1 or len(text)
        yield from io.StringIO(text[start:end], newline="\n")
        start = end
