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
from skp_env.base.files import naming_file

FALLBACK = "greedy fallback"
"""The note of a run whose planner bounded little or nothing, and plays greedily. Its plan's note has these words."""

TOO_RISKY = "over max_overrun"
"""The note of a run whose policy overruns more often than the instance allows, and so may earn more than v*."""


@dataclass(frozen=True)
class Result:
    """The row of one run: one agent on one instance, with one budget and one seed.

    Attributes:
        budget: The simulator calls that one plan was allowed.
        hash: The hash of all that decides the run, except the seed.
        samples: The calls that the plan made, as the harness counted them, or as the plan reports them if that is more.
        value: The policy's value. It is None if the run failed, and then `error` says why.
        margin: Half the width of the 95% interval of a simulated value. It is 0 if the value is exact.
        seconds, cpu_seconds: The time of planning or training, on the clock and on the processor. Compiling and
            scoring are left out.
        note: What must be said beside the value: `FALLBACK`, `TOO_RISKY` or nothing.
        samples_per_step: The budget, if the agent planned again at every step. Then `samples` is that of its largest
            plan, and the seconds are the mean for one episode.
        samples_per_episode: The mean of such an agent's samples in one episode.
    """

    format: ClassVar[schema.LineFormat] = schema.RESULTS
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
    samples_per_step: int | None = None
    samples_per_episode: float | None = None


@dataclass(frozen=True)
class Reference:
    """The value of which the agents' values on one instance are shares.

    Attributes:
        value: v* if `exact`, and else an upper bound on v*. It is None where we have neither.
        method: How the value was found, or why there can be none.
        suite: The name of the instance's suite, if it is in one.
    """

    format: ClassVar[schema.LineFormat] = schema.REFERENCES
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
    """A file of records that only grows. Killing the process can cost no more than the line being written.

    Attributes:
        records: The file's records, oldest first.
    """

    def __init__(self, folder: Path, kind: type[Record]) -> None:
        self._path: Path = folder / kind.format.file
        self._kind: type[Record] = kind
        data = self._path.read_bytes() if self._path.exists() else b""
        *lines, last = data.split(b"\n")
        self._sound_bytes: int = len(data)
        self._lacks_newline: bool = False
        if _is_torn(last):
            self._sound_bytes -= len(last)
        elif last:
            self._lacks_newline = True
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
        with naming_file(self._path), open(self._path, "ab") as file:
            file.truncate(self._sound_bytes)
            if self._lacks_newline:
                file.write(b"\n")

    def append(self, record: Record) -> None:
        """Add a record, and wait until it is on the disk."""
        line = json.dumps(record.format.encode(asdict(record)), allow_nan=False)
        with naming_file(self._path), open(self._path, "ab") as file:
            file.write(line.encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
        self.records.append(record)


def _is_torn(line: bytes) -> bool:
    """Say whether a line is only the start of a record, or the zeros that a power cut leaves."""
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return line.startswith((b"{", b"\0"))
    return False
