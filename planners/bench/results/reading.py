"""Reading a benchmark's folder, and choosing the current rows where a run is stored more than once.

An instance's reference is its optimum v*, or else an upper bound on that. Scores are given as shares of it.
"""

import math
import os
from pathlib import Path

from planners.bench.results.records import Journal, Reference, Result
from planners.bench.results.summary import Results
from skp_env import InputError
from skp_env.base.errors import printable

_OLD_HASH_DIGITS = 16
"""The length of release 0.1.0's hashes. They cover module paths, so they cannot be compared with the longer ones."""


def read(folder: str | os.PathLike[str]) -> Results:
    """Return the results in a benchmark's folder. Where an instance or an agent has changed, the newest rows count."""
    rows = Journal(Path(folder), Result).records
    if not rows:
        raise InputError(f"there are no results in {printable(Path(folder) / Result.format.file)}")
    stored = {(one.instance, one.instance_hash): one for one in Journal(Path(folder), Reference).records}

    def reference_of(row: Result) -> Reference:
        missing = Reference(
            row.instance, row.instance_hash, items=0, capacity=0.0, error=f"it is not in {Reference.format.file}"
        )
        return stored.get((row.instance, row.instance_hash), missing)

    references = {row.instance: reference_of(row) for row in rows}
    current = _newest(rows)

    # A row of release 0.1.0 stays until its run is repeated, unless its stored facts show that it is out of date.
    successors = {_standing_key(row): row for row in current if not row.error}
    old = []
    for row in _newest([row for row in rows if len(row.hash) == _OLD_HASH_DIGITS]):
        successor = successors.get(_standing_key(row), row)
        if _same_instance(reference_of(row), references[row.instance]) and _same_settings(row, successor):
            old.append(row)

    runs = {(_standing_key(row), row.seed): row for row in old + current}
    return Results(tuple(runs.values()), references)


def _standing_key(row: Result) -> tuple[str, str, int]:
    return row.instance, row.agent, row.budget


def _newest(rows: list[Result]) -> list[Result]:
    """Keep the rows that have their instance's latest content, and their agent's latest settings on that instance."""
    latest_contents = {row.instance: row.instance_hash for row in rows}
    rows = [row for row in rows if row.instance_hash == latest_contents[row.instance]]
    latest_hashes = {_standing_key(row): row.hash for row in rows}
    return [row for row in rows if row.hash == latest_hashes[_standing_key(row)]]


def _same_instance(old: Reference, new: Reference) -> bool:
    """Say whether nothing that is stored tells two instances apart. A reference that is missing has 0 items."""
    if old.items and new.items and (old.items, old.capacity) != (new.items, new.capacity):
        return False
    if old.exact and new.exact:
        return math.isclose(old.value or 0, new.value or 0)
    return True


def _same_settings(old: Result, new: Result) -> bool:
    """Say whether two rows agree on every setting that both have, apart from the seed."""
    return all(new.settings.get(key, value) == value for key, value in old.settings.items() if key != "seed")
