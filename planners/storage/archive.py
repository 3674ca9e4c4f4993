"""The plan file: a zip of `plan.json` and .npy arrays, without pickle. See docs/reference/stored-formats.md."""

import io
import json
import math
import os
import zipfile
import zlib
from dataclasses import asdict, fields
from typing import Any, get_args

import numpy as np

from planners.plan import Plan, Status, TracePoint
from planners.policies import KINDS
from skp_env import InputError, Instance, Item, State
from skp_env.base.arrays import Array
from skp_env.base.errors import number, printable
from skp_env.base.files import atomic_write
from skp_env.formats.json.document import SETTINGS, item_to_document
from skp_env.problem.item import Outcomes
from skp_env.problem.table import Table

FORMAT, VERSION = "skp-plan", 1
HEADER = "plan.json"
MOST_BYTES = 4 << 30
"""Unpacked."""

_FACTS = "status", "lower", "upper", "samples", "policies", "seconds", "planner", "settings", "note"
_TABLE_ARRAYS = [key.name for key in fields(Table) if key.name not in ("names", "capacity", "per_unit")]


def save(plan: Plan, path: str | os.PathLike[str]) -> None:
    instance, table = plan.instance, plan.instance.table
    header = {
        "format": FORMAT,
        "version": VERSION,
        **{key: getattr(plan, key) for key in _FACTS},
        "state": asdict(plan.state),
        "trace": plan.trace,
        "policy": plan.policy.kind,
        "instance": {key: getattr(instance, key) for key in (*SETTINGS, "notes")},
        "items": list(map(_describe, instance.items)),
        "ticks": {"capacity": table.capacity, "per_unit": table.per_unit},
    }
    rows = [item.outcomes for item in instance.items if item.outcomes]
    arrays = {
        "outcomes": np.hstack([np.empty((3, 0)), *([r.sizes, r.rewards, r.probabilities] for r in rows)]),
        **{f"table/{key}": getattr(table, key) for key in _TABLE_ARRAYS},
        **{f"policy/{key}": array for key, array in plan.policy.arrays().items()},
    }
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        archive.writestr(HEADER, json.dumps(header))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def _describe(item: Item) -> dict[str, Any]:
    if function := item.function:
        declared = {key: getattr(function, key) for key in ("reward_range", "sizes", "size_range")}
        return {"name": item.name, "function": declared}
    if item.outcomes:
        return {"name": item.name, "rows": len(item.outcomes.sizes), "logged": item.outcomes.logged}
    return item_to_document(item)


def is_plan(path: str | os.PathLike[str]) -> bool:
    """Whether a file begins as a plan file does, even if the rest is damaged."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        start = file.read(30 + len(HEADER))
    return start.startswith(b"PK") and start.endswith(HEADER.encode())


def load(path: str | os.PathLike[str]) -> Plan:
    """Read a plan that `Plan.save` wrote. No code in the file is run."""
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
            if version == VERSION:
                names = [member for member in archive.namelist() if member.endswith(".npy")]
                return _build(header, {member[:-4]: _array(archive.read(member)) for member in names})
            if not version > VERSION:
                raise InputError("its format version is unknown")
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, SyntaxError),
        *(ValueError, LookupError, TypeError, AttributeError, OverflowError),
    ) as error:
        raise InputError(f"{name} is damaged or is not a plan file ({printable(error)[:200]})") from error
    raise InputError(f"{name} has plan format version {version}, newer than {VERSION}: upgrade stochastic-knapsack")


def _array(data: bytes) -> Array:
    """A view of the bytes, so that a header cannot claim more memory than the file holds."""
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biuf":
        raise InputError("an array holds something other than numbers")
    return np.frombuffer(data, dtype, math.prod(shape), stream.tell()).reshape(shape, order="F" if fortran else "C")


def _build(header: dict[str, Any], arrays: dict[str, Array]) -> Plan:
    items = _items(header["items"], arrays["outcomes"])
    names = tuple(item.name for item in items)
    table = Table(names, **header["ticks"] | {key: arrays[f"table/{key}"] for key in _TABLE_ARRAYS})
    per_size = {array.shape for array in (table.ticks, table.values, table.probabilities, table.gains)}
    per_item = {array.shape for array in (table.needs, table.reward_low, table.reward_high, table.offsets[1:])}
    if (
        per_size != {(table.offsets[-1],)}
        or per_item != {(len(items),)}
        or np.diff(table.offsets, prepend=-1).min() < 1
    ):
        raise InputError("its table of sizes is not consistent")
    instance = Instance.restore(table, items=items, **{key: header["instance"][key] for key in (*SETTINGS, "notes")})
    stored = {key.removeprefix("policy/"): array for key, array in arrays.items() if key.startswith("policy/")}
    arguments: dict[str, Any] = {key: array if array.ndim else array.item() for key, array in stored.items()}
    if header["status"] not in get_args(Status):
        raise InputError("its status is unknown")
    for key in ("samples", "policies", "seconds", *(() if header["status"] == "heuristic" else ("lower", "upper"))):
        number(header[key], key)
    state = State(**header["state"])
    table.locate(state)
    return Plan(
        policy=KINDS[header["policy"]](table.ranges(), **arguments),
        instance=instance,
        state=state,
        trace=tuple(TracePoint(*point) for point in header["trace"]),
        **{key: header[key] for key in _FACTS},
    )


def _items(entries: list[dict[str, Any]], outcomes: Array) -> list[Item]:
    items, row = [], 0
    for entry in entries:
        if "function" in entry:
            items.append(Item.from_function(entry["name"], None, **entry["function"]))
        elif "rows" in entry:
            rows = Outcomes(*outcomes[:, row : row + entry["rows"]], logged=entry["logged"])
            items.append(Item(entry["name"], outcomes=rows))
            row += entry["rows"]
        else:
            items.append(Item(**entry))
    return items
