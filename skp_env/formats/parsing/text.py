"""From a path to bytes, and from bytes to text."""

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
_FENCE = re.compile(r"\s*+```\w*+ *\n")
_CHUNK = 1 << 20


def read_bytes(path: Path) -> bytes:
    try:
        with open(path, "rb") as file:
            # A pipe has no size, so the read has a limit too.
            large = os.fstat(file.fileno()).st_size > limits.MOST_BYTES
            data = b"" if large else file.read(limits.MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"it cannot be read: {getattr(error, 'strerror', None) or printable(error)}") from None
    if large or len(data) > limits.MOST_BYTES:
        raise InputError(f"it is larger than {limits.MOST_BYTES >> 20} MB, which is the limit")
    return data


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text, with every line end made a newline."""
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"it is {kind}")
    chosen = encoding or _detect(data)
    try:
        if codecs.lookup(chosen).name in _NOT_CHARACTER_SETS:
            raise LookupError
        text = data.decode(chosen)
    except UnicodeDecodeError as error:
        _refuse_binary(data[: error.start] if "16" not in chosen and "32" not in chosen else b"")
        line = _unify(data[: error.start].decode(chosen, "replace")).count("\n") + 1
        raise InputError(f"line {line} is not {printable(chosen)} text; name its encoding with --encoding") from None
    except (LookupError, ValueError):
        raise InputError(f"--encoding {quoted(chosen)} is not a known encoding, such as cp1250 or shift-jis") from None
    _refuse_binary(text[:4096].encode("ascii", "ignore"))
    text = _unify(text.lstrip("\ufeff").removesuffix("\x1a"))
    if fence := _FENCE.match(text):
        # Copied from a chat or a README. The line ends stay, and so do the line numbers.
        text = "\n" * fence[0].count("\n") + text[fence.end() :].rstrip().removesuffix("```")
    if not text or text.isspace():
        raise InputError("it is empty")
    if not encoding and chosen != "UTF-8":
        doubt = "; if names look wrong, give --encoding" if chosen == "Windows-1252" else ""
        notes.append(f"The text was read as {chosen}{doubt}.")
    return text


def _unify(text: str) -> str:
    # Python's csv module on Windows writes \r\r\n unless told otherwise.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _refuse_binary(start: bytes) -> None:
    if len(_CONTROLS.findall(start[:4096].decode("latin-1"))) > 3:
        raise InputError("it is not text, nor an .xlsx workbook")


def _detect(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 5:
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    try:
        data.decode()
    except UnicodeDecodeError:
        # UTF-8 with a damaged byte, read as Windows-1252, would garble names and split an item in two.
        return "UTF-8" if _UTF8_LETTER.search(data) else "Windows-1252"
    return "UTF-8"


def lines(text: str) -> Iterator[str]:
    """The lines with their ends, without a copy of the whole text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK) + 1 or len(text)
        yield from io.StringIO(text[start:end], newline="\n")
        start = end
