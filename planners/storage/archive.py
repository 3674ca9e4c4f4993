"""Writing and reading the plan file, which is a zip of `plan.json` and .npy arrays and holds no pickle.

docs/reference/stored-formats.md describes the format.
"""

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import numpy as np

from planners.policies import KINDS, Policy
from planners.policies.base import require
from planners.storage.schema import FORMAT, VERSIONS
from skp_env import InputError, Instance, Item
from skp_env.base.arrays import Array, column
from skp_env.base.collector import in_bulk
from skp_env.base.errors import printable
from skp_env.base.files import atomic_write
from skp_env.base.versions import Data, migrated, oldest
from skp_env.formats.json.document import settings_of
from skp_env.problem.fields import content
from skp_env.problem.item import Outcomes, copy_name
from skp_env.problem.table import Table

HEADER = "plan.json"

MOST_BYTES = 4 << 30
"""A file that would unpack to more than this is refused."""

_ZIP_HEADER_BYTES = 30
"""The name of a zip's first member begins after this many bytes."""

_OUTCOME_COLUMNS = "sizes", "rewards", "probabilities"

_SIGNS_OF_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)
"""The errors that reading a damaged file can raise."""


class _ImpliedCopies:
    """The rule by which the format takes some entries for copies although they do not say `like`.

    Those are the entries that directly follow an item X, equal it, and are named 'X #2', 'X #3' and so on. An entry
    that looks so and is an item of its own says `separate`. The writer and the reader both go by this class.
    """

    def __init__(self) -> None:
        self._first = 0
        self._name = ""
        self._content: tuple[Data, bytes] | None = None

    def original_of(self, position: int, entry: Data, rows: Array) -> int:
        """Return the position of the item that the entry seems to copy, or else its own. Ask in the file's order."""
        entry_content = {key: value for key, value in entry.items() if key not in ("name", "separate")}, rows.tobytes()
        if entry["name"] != copy_name(self._name, position - self._first + 1) or entry_content != self._content:
            self._first = position
            self._name = entry["name"]
            self._content = entry_content
        return self._first

    def end_run(self) -> None:
        """Note an entry that says `like`. The next entry is then never taken for a copy."""
        self._content = None


# Writing.


@in_bulk()
def write(path: str | os.PathLike[str], instance: Instance, policy: Policy, facts: Data) -> None:
    """Write a plan in the oldest version of the format that holds all of it.

    Args:
        path: The file to write.
        instance: The plan's instance.
        policy: The plan's policy.
        facts: The plan's other fields, as JSON data.
    """
    table = instance.table
    table_fields = {key.name: getattr(table, key.name) for key in fields(table)}
    table_arrays = {name: value for name, value in table_fields.items() if isinstance(value, np.ndarray)}
    policy_arrays = policy.arrays()
    entries, outcomes = _describe_items(instance)

    # The settings of version 1 are written even where they are not set, since its readers expect them.
    settings: Data = dict.fromkeys(sorted(VERSIONS[1].holds["instance"]))
    settings.update(settings_of(instance), notes=instance.notes)

    version = oldest(
        VERSIONS,
        policy=_policy_array_names(policy, policy_arrays),
        facts=facts.keys(),
        instance=settings.keys(),
        item=set().union(*entries),
        table=table_arrays.keys(),
    )
    header = {
        "format": FORMAT,
        "version": version,
        **facts,
        "policy": policy.kind,
        "instance": settings,
        "items": entries,
        "ticks": {"capacity": table.capacity, "per_unit": table.per_unit},
    }
    arrays = {
        "outcomes": outcomes,
        **{f"table/{name}": array for name, array in table_arrays.items()},
        **{f"policy/{name}": array for name, array in policy_arrays.items()},
    }
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        archive.writestr(HEADER, json.dumps(header))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def _policy_array_names(policy: Policy, arrays: dict[str, Array]) -> set[str]:
    """Return the names that a version must list to hold this policy."""
    if not type(policy).__module__.startswith("planners."):
        # A kind that a user has added to KINDS is theirs to keep readable, so no version lists its arrays.
        return set()
    return {f"{policy.kind}.{name}" for name in arrays}


def _describe_items(instance: Instance) -> tuple[list[Data], Array]:
    """Return an entry for each item, and `[3, rows]`, the joint outcomes of all entries one after another."""
    entries = []
    all_rows = [np.empty((3, 0))]
    implied = _ImpliedCopies()
    for position, (item, original) in enumerate(zip(instance.items, instance.copy_of, strict=True)):
        is_copy = original != position
        # Version 1 has no `like`. So a copy is written in full, unless the copies are many or would not be recognised.
        if is_copy and instance.table.kinds is not None:
            entries.append({"name": item.name, "like": original})
            implied.end_run()
            continue
        entry, rows = _describe_item(item)
        seems_to_copy = implied.original_of(position, entry, rows)
        if seems_to_copy != original:
            if is_copy:
                entries.append({"name": item.name, "like": original})
                implied.end_run()
                continue
            entry["separate"] = True
        entries.append(entry)
        all_rows.append(rows)
    return entries, np.hstack(all_rows)


def _describe_item(item: Item) -> tuple[Data, Array]:
    """Return an item as instance JSON has it, but with its joint outcomes apart, as `[3, rows]`."""
    entry = content(item)
    rows = np.empty((3, 0))
    if outcomes := entry.pop("outcomes", None):
        rows = np.array([outcomes.pop(key) for key in _OUTCOME_COLUMNS])
        entry.update(rows=rows.shape[1], logged=False)
        entry.update(outcomes)
    if function := entry.get("function"):
        # The file holds no code, so only the declared ranges of a function are kept.
        entry["function"] = {key: function.get(key) for key in ("reward_range", "sizes", "size_range")}
    return entry, rows


# Reading.


def is_plan(path: str | os.PathLike[str]) -> bool:
    """Return whether a file begins as a plan file does, even if the rest of it is damaged."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        start = file.read(_ZIP_HEADER_BYTES + len(HEADER))
    return start.startswith(b"PK") and start.endswith(HEADER.encode())


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[tuple[Instance, Policy, Data]]:
    """Yield the instance, the policy and the facts that `write` was given.

    The caller checks the facts inside the block, where an error is reported as damage to the file.
    """
    name = printable(os.fspath(path))
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from error
    try:
        with file, zipfile.ZipFile(file) as archive:
            header = _read_header(archive)
            version = header["version"]
            if version in VERSIONS:
                yield _build(migrated(VERSIONS, version, header), _read_arrays(archive))
                return
            if not version > max(VERSIONS):
                raise InputError("its format version is unknown")
    except _SIGNS_OF_DAMAGE as error:
        raise InputError(f"{name} is damaged or is not a plan file ({printable(error)[:200]})") from error
    raise InputError(
        f"{name} has plan format version {version}, newer than {max(VERSIONS)}: upgrade stochastic-knapsack"
    )


def _read_header(archive: zipfile.ZipFile) -> Data:
    if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
        raise InputError(f"it unpacks to more than {MOST_BYTES >> 30} GB, which is the limit")
    header: Data = json.loads(archive.read(HEADER))
    if header["format"] != FORMAT:
        raise InputError(f"its format is not {FORMAT!r}")
    return header


def _read_arrays(archive: zipfile.ZipFile) -> dict[str, Array]:
    names = [name for name in archive.namelist() if name.endswith(".npy")]
    return {name.removesuffix(".npy"): _parse_array(archive.read(name)) for name in names}


def _parse_array(data: bytes) -> Array:
    """Return a view of the bytes of a .npy file, so that its header cannot claim more memory than it holds."""
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biuf":
        raise InputError("an array holds something other than numbers")
    flat = np.frombuffer(data, dtype, count=math.prod(shape), offset=stream.tell())
    return flat.reshape(shape, order="F" if fortran_order else "C")


def _in_folder(arrays: dict[str, Array], folder: str) -> dict[str, Any]:
    """Return the arrays of one folder of the zip, by name. An array without dimensions becomes a number."""
    found = {}
    for name, array in arrays.items():
        if name.startswith(folder):
            found[name.removeprefix(folder)] = array if array.ndim else array.item()
    return found


@in_bulk()
def _build(header: Data, arrays: dict[str, Array]) -> tuple[Instance, Policy, Data]:
    """Build the instance, the policy and the facts from a file of the newest version."""
    known = VERSIONS[max(VERSIONS)].holds
    items = _restore_items(header["items"], arrays["outcomes"])
    table = Table(tuple(item.name for item in items), **header["ticks"], **_in_folder(arrays, "table/"))
    _check_table(table)
    settings = {key: value for key, value in header["instance"].items() if key in known["instance"]}
    instance = Instance.restore(table, items=items, **settings)

    policy_class = KINDS[header["policy"]]
    policy_arrays = _in_folder(arrays, "policy/")
    if instance.table.stops and not policy_class.stops_itself:
        # The default rule would make it another policy than the one that the bounds are for.
        require("cutoffs" in policy_arrays, "rule for stopping")
    policy = policy_class(instance.table.ranges(), **policy_arrays)
    return instance, policy, {key: header[key] for key in known["facts"] if key in header}


def _check_table(table: Table) -> None:
    """Refuse a stored table whose arrays do not have the shapes that belong together."""
    per_size = (table.ticks, table.values, table.probabilities, table.gains)
    per_item = (table.needs, table.reward_low, table.reward_high, table.starts, table.counts)
    consistent = (
        all(array.shape == (table.offsets[-1],) for array in per_size)
        and all(array.shape == (len(table.names),) for array in per_item)
        and np.diff(table.offsets, prepend=-1).min() >= 1
        and table.counts.min() >= 1
    )
    if not consistent:
        raise InputError("its table of sizes is not consistent")


def _restore_items(entries: list[Data], outcomes: Array) -> list[Item]:
    """Undo `_describe_items`. Copies share their distributions again, which is what makes them copies."""
    _check_outcomes(outcomes, np.array([entry["rows"] for entry in entries if "rows" in entry], np.int64))
    items: list[Item] = []
    implied = _ImpliedCopies()
    first_row = 0
    for position, entry in enumerate(entries):
        if "like" in entry:
            items.append(items[entry["like"]].renamed(entry["name"]))
            implied.end_run()
            continue
        rows = outcomes[:, first_row : first_row + entry.get("rows", 0)]
        first_row += rows.shape[1]
        original = implied.original_of(position, entry, rows)
        if original == position or entry.get("separate"):
            items.append(_restore_item(entry, rows))
        else:
            items.append(items[original].renamed(entry["name"]))
    return items


def _restore_item(entry: Data, rows: Array) -> Item:
    """Undo `_describe_item`."""
    arguments = dict(entry)
    arguments.pop("separate", None)
    if "function" in arguments:
        arguments["function"] = Item.from_function(entry["name"], None, **entry["function"]).function
    if arguments.pop("rows", None):
        sizes, rewards, probabilities = rows
        logged = bool(arguments.pop("logged"))
        adjusted = tuple(arguments.pop("adjusted", ()))
        arguments["outcomes"] = Outcomes.of_checked(sizes, rewards, probabilities, logged=logged, adjusted=adjusted)
    return Item(**arguments)


def _check_outcomes(outcomes: Array, row_counts: Array) -> None:
    """Refuse `[3, rows]` outcomes unless each item's share of them is a distribution."""
    if outcomes.dtype != float or outcomes.shape != (3, row_counts.sum()) or row_counts.min(initial=1) < 1:
        raise InputError("its outcomes are not those of its items")
    if not len(row_counts):
        return
    # This refuses negative and infinite numbers.
    column(outcomes.ravel(), "an outcome")
    probabilities = outcomes[2]
    totals = np.add.reduceat(probabilities, np.cumsum(row_counts) - row_counts)
    if not np.allclose(totals, 1) or not probabilities.all():
        raise InputError("the probabilities of its outcomes do not sum to 1")
