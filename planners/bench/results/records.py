"""What a benchmark keeps: a line per run in results.jsonl, and a line per instance in references.jsonl."""

from __future__ import annotations

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from planners.bench.results import schema
from skp_env import InputError
from skp_env.base.errors import printable

FALLBACK = "greedy fallback"
"""The note of a run whose planner bounded little or nothing, and plays greedily. Its plan's note has these words."""

TOO_RISKY = "over max_overrun"
"""The note of a run whose policy overruns more often than the instance allows, and so may earn more than v*."""


@dataclass(frozen=True)
class Result:
    """One run.

    Attributes:
        budget, samples: The simulator calls allowed, and those made: as the harness counted them, or as the plan
            reports them if that is more.
        value: Of the policy; None if the run failed, and then `error` says why.
        margin: Half the width of the 95% interval of a simulated value; 0 if the value is exact.
        seconds, cpu_seconds: Of planning or training, on the clock and on the processor. Scoring is left out.
        hash: Of all that decides the run but the seed.
        note: What must be said beside the value: `FALLBACK`, `TOO_RISKY` or nothing.
    """

    format: ClassVar[schema.Format] = schema.RESULTS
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
    note: str = ""


@dataclass(frozen=True)
class Reference:
    """What the values on an instance are shares of: v* if `exact`, else an upper bound on it.

    `suite` names the suite that drew the instance, if one did.
    """

    format: ClassVar[schema.Format] = schema.REFERENCES
    instance: str
    instance_hash: str
    items: int
    capacity: float
    value: float | None = None
    exact: bool = False
    method: str = ""
    error: str | None = None
    suite: str = ""


Record = TypeVar("Record", Result, Reference)


class Journal(Generic[Record]):
    """A file of records that only grows. A kill can cost no more than the line being written."""

    _path: Path
    _end: int
    _separator: bytes

    def __init__(self, folder: Path, kind: type[Record]) -> None:
        self._path = folder / kind.format.file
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
            return self._kind(**self._kind.format.decode(json.loads(line)))
        except schema.NewerVersion as error:
            raise InputError(f"{where} has {error}: upgrade stochastic-knapsack") from error
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else printable(error)
            raise InputError(
                f"{where} is damaged or is not from a benchmark ({cause}). Remove that line, or use another folder"
            ) from error

    def mend(self) -> None:
        """Drop a line that a kill cut short, so that the next one starts cleanly."""
        with open(self._path, "ab") as file:
            file.truncate(self._end)
            file.write(self._separator)

    def append(self, record: Record) -> None:
        line = json.dumps(record.format.encode(asdict(record)), allow_nan=False)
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
