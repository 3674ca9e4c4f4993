"""The format of the lines of results.jsonl and references.jsonl, version by version.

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
"""The test for each kind of value. A kind with a question mark after it may also be null."""


class NewerVersion(Exception):
    """A later release wrote this row."""


@dataclass(frozen=True)
class LineFormat:
    """The format of one file's lines.

    Attributes:
        versions: By number. Each version holds its keys, grouped by their kind in `_KINDS`.
        remarks: The keys whose values are text, and which are written only where they are not empty.
    """

    name: str
    file: str
    versions: Mapping[int, Version]
    remarks: tuple[str, ...]

    def decode(self, line: Data) -> Data:
        """Turn a stored line into a row of the newest version. A ValueError, TypeError or KeyError names a fault."""
        if line["format"] != self.name:
            raise ValueError(f"its format is {quoted(line['format'])}")
        version = line["version"]
        newest = max(self.versions)
        if version > newest:
            raise NewerVersion(f"format version {version}, newer than {newest}")
        if version not in self.versions:
            raise ValueError(f"its version is {quoted(version)}")
        kinds = _kinds(self.versions[version]) | {key: "text" for key in self.remarks if key in line}
        wrong_key = _first_wrong_key(line, kinds)
        if wrong_key:
            raise ValueError(f"{wrong_key} is {quoted(line[wrong_key])}")
        return migrated(self.versions, int(version), {key: line[key] for key in kinds})

    def encode(self, row: Data) -> Data:
        """Turn a row of the newest version into the line to store, in the oldest version that can hold it."""
        able = [number for number, version in self.versions.items() if self._can_hold(version, row)]
        number = min(able, default=max(self.versions))
        keys = set(_kinds(self.versions[number])) | {key for key in self.remarks if row[key]}
        return {"format": self.name, "version": number} | {key: value for key, value in row.items() if key in keys}

    def _can_hold(self, version: Version, row: Data) -> bool:
        """Say whether a version takes the row's values, and has a key for each of them that is not null."""
        kinds = _kinds(version)
        lost = [key for key, value in row.items() if value is not None and key not in (*kinds, *self.remarks)]
        return not lost and not _first_wrong_key(row, kinds)


def _kinds(version: Version) -> dict[str, str]:
    """Return the kind of each key of a version."""
    return {key: kind for kind, keys in version.holds.items() for key in sorted(keys)}


def _first_wrong_key(row: Data, kinds: Mapping[str, str]) -> str | None:
    """Return the first key whose value is not of its kind."""
    for key, kind in kinds.items():
        if row[key] is None and kind.endswith("?"):
            continue
        if not _KINDS[kind.rstrip("?")](row[key]):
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

_RESULT_3 = _RESULT_2 | {
    "whole?": {"samples", "samples_per_step"},
    "amount?": {"margin", "seconds", "cpu_seconds", "samples_per_episode"},
}
"""An agent may plan at every step. Its budget is then for one step, and its seconds are for one episode."""


def _as_planned_once(row: Data) -> Data:
    """Migrate a row to version 3. Before that version every agent made one plan."""
    return row | {"samples_per_step": None, "samples_per_episode": None}


_REFERENCE_1 = {
    "text": {"instance", "instance_hash", "method"},
    "text?": {"error"},
    "whole": {"items"},
    "amount": {"capacity"},
    "amount?": {"value"},
    "flag": {"exact"},
}

RESULTS = LineFormat(
    "skp-bench",
    "results.jsonl",
    {1: Version(_RESULT_1), 2: Version(_RESULT_2), 3: Version(_RESULT_3, _as_planned_once)},
    remarks=("note",),
)
REFERENCES = LineFormat("skp-bench-reference", "references.jsonl", {1: Version(_REFERENCE_1)}, remarks=("suite",))
