"""Which of a folder's rows are the current ones."""

import math
import os
from pathlib import Path

from planners.bench.results.records import Journal, Reference, Result
from planners.bench.results.summary import Results
from skp_env import InputError
from skp_env.base.errors import printable

_FORMER_DIGITS = 16
"""Of the first release's hashes. They read module paths, so they cannot be compared with the longer ones of today."""


def read(folder: str | os.PathLike[str]) -> Results:
    """What a benchmark's folder holds. Where an instance or an agent has changed, the newest settings count."""
    rows = Journal(Path(folder), Result).records
    if not rows:
        raise InputError(f"there are no results in {printable(Path(folder) / Result.format.file)}")
    known = {(row.instance, row.instance_hash): row for row in Journal(Path(folder), Reference).records}

    def reference_of(row: Result) -> Reference:
        key = row.instance, row.instance_hash
        return known.get(key) or Reference(*key, 0, 0.0, error=f"it is not in {Reference.format.file}")

    references = {row.instance: reference_of(row) for row in rows}
    # Of the first release's rows only its own newest can be current: it hid the others itself.
    former = _newest([row for row in rows if len(row.hash) == _FORMER_DIGITS])
    former = [row for row in former if _same_instance(reference_of(row), references[row.instance])]
    current = _newest(rows)
    successors = {_standing_key(row): row for row in current if not row.error}
    former = [row for row in former if _same_settings(row, successors.get(_standing_key(row), row))]
    return Results(tuple({(*_standing_key(row), row.seed): row for row in former + current}.values()), references)


def _standing_key(row: Result) -> tuple[str, str, int]:
    return row.instance, row.agent, row.budget


def _newest(rows: list[Result]) -> list[Result]:
    """The rows with their instance's latest content, and their agent's latest settings on that."""
    contents = {row.instance: row.instance_hash for row in rows}
    rows = [row for row in rows if row.instance_hash == contents[row.instance]]
    settings = {_standing_key(row): row.hash for row in rows}
    return [row for row in rows if row.hash == settings[_standing_key(row)]]


def _same_instance(old: Reference, new: Reference) -> bool:
    """Whether nothing that is stored tells them apart. A missing reference has no items."""
    if old.items and new.items and (old.items, old.capacity) != (new.items, new.capacity):
        return False
    return not (old.exact and new.exact) or math.isclose(old.value or 0, new.value or 0)


def _same_settings(old: Result, new: Result) -> bool:
    return all(new.settings.get(key, value) == value for key, value in old.settings.items() if key != "seed")
