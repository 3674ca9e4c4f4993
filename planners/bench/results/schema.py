"""The lines of results.jsonl and references.jsonl, version by version.

A released version's keys never change, whatever becomes of the classes that hold them. A row is written in the oldest
version that can hold it. A remark is a key that a reader may skip without misreading the row, so it needs no version.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from skp_env.base.errors import quoted
from skp_env.base.versions import Data, Version, migrated


def _is_number(value: Any) -> bool:
    return isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))


_KINDS: dict[str, Callable[[Any], bool]] = {
    "text": lambda value: isinstance(value, str),
    "flag": lambda value: isinstance(value, bool),
    "whole": lambda value: isinstance(value, int),
    "object": lambda value: isinstance(value, dict),
    "number": _is_number,
    "amount": lambda value: _is_number(value) and value >= 0,
}
"""A kind with a question mark after it may also be null."""


class NewerVersion(Exception):
    """A row that a later release wrote."""


@dataclass(frozen=True)
class Format:
    """One kind of line.

    Attributes:
        versions: Each holds its keys by their kind.
        remarks: The keys of text that are written only where they are not empty.
    """

    name: str
    file: str
    versions: Mapping[int, Version]
    remarks: tuple[str, ...]

    def decode(self, line: Data) -> Data:
        """A stored line as a row of the newest version. A ValueError, TypeError or KeyError says what is wrong."""
        if line["format"] != self.name:
            raise ValueError(f"its format is {quoted(line['format'])}")
        version, newest = line["version"], max(self.versions)
        if version > newest:
            raise NewerVersion(f"format version {version}, newer than {newest}")
        if version not in self.versions:
            raise ValueError(f"its version is {quoted(version)}")
        kinds = _kinds(self.versions[version]) | {key: "text" for key in self.remarks if key in line}
        if key := _misfit(line, kinds):
            raise ValueError(f"{key} is {quoted(line[key])}")
        return migrated(self.versions, int(version), {key: line[key] for key in kinds})

    def encode(self, row: Data) -> Data:
        """The line to store for a row of the newest version."""
        fitting = (number for number, version in self.versions.items() if not _misfit(row, _kinds(version)))
        number = next(fitting, max(self.versions))
        keys = {*_kinds(self.versions[number]), *(key for key in self.remarks if row[key])}
        return {"format": self.name, "version": number} | {key: value for key, value in row.items() if key in keys}


def _kinds(version: Version) -> dict[str, str]:
    return {key: kind for kind, keys in version.holds.items() for key in sorted(keys)}


def _misfit(row: Data, kinds: Mapping[str, str]) -> str | None:
    """The first key whose value is not of its kind."""
    for key, kind in kinds.items():
        if not (kind.endswith("?") if row[key] is None else _KINDS[kind.rstrip("?")](row[key])):
            return key
    return None


_RESULT_1 = {
    "text": {"instance", "agent", "hash", "instance_hash", "told"},
    "text?": {"status", "error"},
    "whole": {"seed", "budget"},
    "whole?": {"samples"},
    "amount?": {"value", "lower", "upper", "margin", "seconds", "cpu_seconds"},
    "object": {"settings", "versions"},
}

_RESULT_2 = _RESULT_1 | {"number?": {"value", "lower", "upper"}, "amount?": {"margin", "seconds", "cpu_seconds"}}
"""Where an overrun costs something, a value can be negative. A row of version 1 needs no change to be one of these."""

_REFERENCE_1 = {
    "text": {"instance", "instance_hash", "method"},
    "text?": {"error"},
    "whole": {"items"},
    "amount": {"capacity"},
    "amount?": {"value"},
    "flag": {"exact"},
}

RESULTS = Format("skp-bench", "results.jsonl", {1: Version(_RESULT_1), 2: Version(_RESULT_2)}, remarks=("note",))
REFERENCES = Format("skp-bench-reference", "references.jsonl", {1: Version(_REFERENCE_1)}, remarks=("suite",))
