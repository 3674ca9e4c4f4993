"""The plan file: a zip of `plan.json` and .npy arrays, without pickle. See docs/reference/stored-formats.md."""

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
from planners.storage import items as stored_items
from planners.storage.schema import FORMAT, VERSIONS
from skp_env import InputError, Instance
from skp_env.base.arrays import Array
from skp_env.base.collector import in_bulk
from skp_env.base.errors import printable
from skp_env.base.files import atomic_write
from skp_env.base.versions import Data, migrated, oldest
from skp_env.formats.json.document import settings_of
from skp_env.problem.table import Table

HEADER = "plan.json"
MOST_BYTES = 4 << 30
"""Unpacked."""

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, SyntaxError),
    *(ValueError, LookupError, TypeError, AttributeError, OverflowError),
)


@in_bulk()
def write(path: str | os.PathLike[str], instance: Instance, policy: Policy, facts: Data) -> None:
    """In the oldest version that holds all of it."""
    table, own = instance.table, policy.arrays()
    settings = dict.fromkeys(sorted(VERSIONS[1].holds["instance"])) | settings_of(instance) | {"notes": instance.notes}
    entries, outcomes = stored_items.describe(instance)
    columns = {key.name: value for key in fields(table) if isinstance(value := getattr(table, key.name), np.ndarray)}
    used = {"facts": facts.keys(), "instance": settings.keys(), "item": set().union(*entries), "table": columns.keys()}
    header = {
        "format": FORMAT,
        "version": oldest(VERSIONS, policy=_policy_names(policy, own), **used),
        **facts,
        "policy": policy.kind,
        "instance": settings,
        "items": entries,
        "ticks": {"capacity": table.capacity, "per_unit": table.per_unit},
    }
    arrays = {
        "outcomes": outcomes,
        **{f"table/{key}": array for key, array in columns.items()},
        **{f"policy/{key}": array for key, array in own.items()},
    }
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        archive.writestr(HEADER, json.dumps(header))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def _policy_names(policy: Policy, arrays: dict[str, Array]) -> set[str]:
    """A kind that a user has added to KINDS is theirs to keep readable, so no version lists its arrays."""
    ours = type(policy).__module__.startswith("planners.")
    return {f"{policy.kind}.{name}" for name in arrays} if ours else set()


def is_plan(path: str | os.PathLike[str]) -> bool:
    """Whether a file begins as a plan file does, even if the rest is damaged."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        start = file.read(30 + len(HEADER))
    return start.startswith(b"PK") and start.endswith(HEADER.encode())


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[tuple[Instance, Policy, Data]]:
    """What `write` was given. An error inside the block counts as damage to the file."""
    name = printable(os.fspath(path))
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from error
    try:
        with file, zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise InputError(f"it unpacks to more than {MOST_BYTES >> 30} GB, which is the limit")
            header = json.loads(archive.read(HEADER))
            if header["format"] != FORMAT:
                raise InputError(f"its format is not {FORMAT!r}")
            version = header["version"]
            if version in VERSIONS:
                names = [member for member in archive.namelist() if member.endswith(".npy")]
                arrays = {member[:-4]: _array(archive.read(member)) for member in names}
                yield _build(migrated(VERSIONS, version, header), arrays)
                return
            if not version > max(VERSIONS):
                raise InputError("its format version is unknown")
    except _DAMAGE as error:
        raise InputError(f"{name} is damaged or is not a plan file ({printable(error)[:200]})") from error
    raise InputError(
        f"{name} has plan format version {version}, newer than {max(VERSIONS)}: upgrade stochastic-knapsack"
    )


def _array(data: bytes) -> Array:
    """A view of the bytes, so that a header cannot claim more memory than the file holds."""
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biuf":
        raise InputError("an array holds something other than numbers")
    return np.frombuffer(data, dtype, math.prod(shape), stream.tell()).reshape(shape, order="F" if fortran else "C")


def _folder(arrays: dict[str, Array], name: str) -> dict[str, Any]:
    found = {key.removeprefix(name): array for key, array in arrays.items() if key.startswith(name)}
    return {key: array if array.ndim else array.item() for key, array in found.items()}


@in_bulk()
def _build(header: Data, arrays: dict[str, Array]) -> tuple[Instance, Policy, Data]:
    items = stored_items.restore(header["items"], arrays["outcomes"])
    table = Table(tuple(item.name for item in items), **header["ticks"], **_folder(arrays, "table/"))
    per_size = {array.shape for array in (table.ticks, table.values, table.probabilities, table.gains)}
    per_item = {array.shape for array in (table.needs, table.reward_low, table.reward_high, table.starts, table.counts)}
    if (
        per_size != {(table.offsets[-1],)}
        or per_item != {(len(items),)}
        or min(np.diff(table.offsets, prepend=-1).min(), table.counts.min()) < 1
    ):
        raise InputError("its table of sizes is not consistent")
    newest = VERSIONS[max(VERSIONS)].holds
    settings = {key: value for key, value in header["instance"].items() if key in newest["instance"]}
    instance = Instance.restore(table, items=items, **settings)
    policy = KINDS[header["policy"]](instance.table.ranges(), **_folder(arrays, "policy/"))
    return instance, policy, {key: header[key] for key in newest["facts"] if key in header}
