"""What a benchmark keeps: a line per run in results.jsonl, and a line per instance in references.jsonl."""

from __future__ import annotations

import json
import os
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from skp_env import InputError
from skp_env.base.errors import number, printable, quoted

VERSION = 1


@dataclass(frozen=True)
class Result:
    """One run.

    Attributes:
        budget, samples: The simulator calls allowed, and those made.
        value: Of the policy; None if the run failed, and then `error` says why.
        margin: Half the width of the 95% interval of a simulated value; 0 if the value is exact.
        seconds, cpu_seconds: Of planning or training, on the clock and on the processor. Scoring is left out.
        hash: Of all that decides the run but the seed.
    """

    format: ClassVar[str] = "skp-bench"
    file: ClassVar[str] = "results.jsonl"
    instance: str
    agent: str
    seed: int
    budget: int
    hash: str
    instance_hash: str
    told: str = "unstated"
    samples: int | None = None
    value: float | None = None
    margin: float | None = None
    seconds: float | None = None
    cpu_seconds: float | None = None
    status: str | None = None
    lower: float | None = None
    upper: float | None = None
    error: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Reference:
    """What the values on an instance are shares of: v* if `exact`, else an upper bound on it."""

    format: ClassVar[str] = "skp-bench-reference"
    file: ClassVar[str] = "references.jsonl"
    instance: str
    instance_hash: str
    items: int
    capacity: float
    value: float | None = None
    exact: bool = False
    method: str = ""
    error: str | None = None


Record = TypeVar("Record", Result, Reference)

_KINDS: dict[str, Any] = {"str": str, "bool": bool, "int": int, "float": int | float, "dict": dict}


class Journal(Generic[Record]):
    """A file of records that only grows. A kill can cost no more than the line being written."""

    _path: Path
    _end: int
    _separator: bytes

    def __init__(self, folder: Path, kind: type[Record]) -> None:
        self._path = folder / kind.file
        self._kind: type[Record] = kind
        data = self._path.read_bytes() if self._path.exists() else b""
        *lines, last = data.split(b"\n")
        if _is_torn(last):
            self._end, self._separator = len(data) - len(last), b""
        else:
            self._end, self._separator = len(data), b"\n" if last else b""
            lines.append(last)
        self.records: list[Record] = [self._parse(k, line) for k, line in enumerate(lines, 1) if line.strip()]

    def _parse(self, line_number: int, line: bytes) -> Record:
        where = f"{printable(self._path)}, line {line_number}"
        try:
            data = json.loads(line)
            if data["format"] != self._kind.format:
                raise ValueError(f"its format is {quoted(data['format'])}")
            if (version := data["version"]) <= VERSION:
                return self._kind(**{key.name: _checked(key.name, str(key.type), data) for key in fields(self._kind)})
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else printable(error)
            raise InputError(
                f"{where} is damaged or is not from a benchmark ({cause}). Remove that line, or use another folder"
            ) from error
        raise InputError(f"{where} has format version {version}, newer than {VERSION}: upgrade stochastic-knapsack")

    def mend(self) -> None:
        """Drop a line that a kill cut short, so that the next one starts cleanly."""
        with open(self._path, "ab") as file:
            file.truncate(self._end)
            file.write(self._separator)

    def append(self, record: Record) -> None:
        line = json.dumps({"format": record.format, "version": VERSION} | asdict(record), allow_nan=False)
        with open(self._path, "ab") as file:
            file.write(line.encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
        self.records.append(record)


def _is_torn(line: bytes) -> bool:
    """Whether this is the start of a record, or the zeros that a power cut leaves."""
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return line.startswith((b"{", b"\0"))
    return False


def _checked(key: str, annotation: str, data: dict[str, Any]) -> Any:
    value, kind = data[key], _KINDS[annotation.partition("[")[0].removesuffix(" | None")]
    if not isinstance(value, kind) and not (value is None and annotation.endswith("None")):
        raise ValueError(f"{key} is {quoted(value)}")
    if isinstance(value, float):
        number(value, key)
    return value
