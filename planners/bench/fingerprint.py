"""A hash of settings that is the same in every process, and changes when they do.

A benchmark reuses a stored row only if this hash matches. Pickle's bytes would not serve: they name a function without
its code, and they give a script's classes a new id in each run.

A planner of ours counts by its name and revision in the registry, and an instance by its content, so moving or editing
our code changes no hash. A library's code counts by its name, and the user's own code by its bytecode.
"""

import dis
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import partial
from hashlib import sha256
from itertools import pairwise
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from planners import registry
from skp_env import Instance
from skp_env.distributions.finite import Distribution
from skp_env.problem.fields import content

_OURS = {"planners", "skp_env"}
_LIBRARIES = {"numpy", "gymnasium", "torch", "stable_baselines3", "sb3_contrib", *_OURS, *sys.stdlib_module_names}

_CALLBACK_STATE = {"model", "locals", "globals", "n_calls", "num_timesteps", "parent"}
"""The attributes that Stable-Baselines3 sets on a callback while it trains. They are not the callback's settings."""

_NORMALISATION = "norm_obs", "obs_rms", "clip_obs", "epsilon"
"""The attributes of a VecNormalize that decide what a model sees."""

_LABELS = {"name", "unit"}
"""The fields of an instance that decide no result."""

_MAX_DEPTH = 100
"""What is nested deeper than this is not hashed, which keeps the recursion within Python's limit."""

_HEX_DIGITS = 20


def fingerprint(value: Any) -> str:
    """Return the hash of any value, as hexadecimal digits.

    >>> fingerprint({"a": 1, "b": 2}) == fingerprint({"b": 2, "a": 1})
    True
    """
    return _digest(value, {}, 0).hex()[:_HEX_DIGITS]


def registered(planner: Any) -> list[str]:
    """Return the names under which the registry makes this planner. For a class, they are those of all its planners."""
    kind = planner if isinstance(planner, type) else type(planner)
    if not _is_ours(kind.__module__):
        return []
    names = []
    for name, entry in registry.PLANNERS.items():
        if not entry.path.endswith(f":{kind.__name__}"):
            continue
        if planner is kind or all(getattr(planner, key) == value for key, value in entry.arguments):
            names.append(name)
    return names


def _is_ours(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _OURS


def _our_name(value: Any) -> Any:
    """Identify a class of ours, or one of its objects: by its revisions if it is a planner, else by its name."""
    kind = value if isinstance(value, type) else type(value)
    return {name: registry.entry(name).revision for name in registered(value)} or kind.__name__


def _digest(value: Any, seen: dict[int, tuple[Any, bytes]], depth: int) -> bytes:
    """Hash a value from the hashes of its parts.

    `seen` maps the id of each object met so far to the object and its digest. Holding the object keeps Python from
    giving its id to another.
    """
    if isinstance(value, str | bytes | int | float | complex | range | np.generic | None):
        return sha256(repr(value).encode()).digest()
    if isinstance(value, np.ndarray) and value.dtype != object:
        return sha256(f"{value.dtype}{value.shape}".encode() + value.tobytes()).digest()
    if id(value) not in seen:
        # An object that contains itself finds this placeholder, which ends the cycle.
        seen[id(value)] = value, b"itself"
        parts = []
        if depth < _MAX_DEPTH:
            parts = [_digest(part, seen, depth + 1) for part in _parts(value)]
        kind = "" if _is_ours(type(value).__module__) else type(value).__qualname__
        seen[id(value)] = value, sha256(b"".join([kind.encode(), *parts])).digest()
    return seen[id(value)][1]


def _parts(value: Any) -> list[Any]:
    """Return the parts of a value that decide what it does."""
    if isinstance(value, Mapping):
        return [part for key in sorted(value, key=fingerprint) for part in (key, value[key])]
    if isinstance(value, list | tuple | np.ndarray):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, type | FunctionType | ModuleType | CodeType):
        return _code(value)
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if isinstance(value, property):
        return [value.fget]
    if hasattr(value, "detach"):  # A torch tensor.
        return [value.numpy(force=True)]
    if hasattr(value, "get_parameters"):  # A Stable-Baselines3 model.
        scaling = [getattr(value.get_vec_normalize_env(), key, None) for key in _NORMALISATION]
        return [type(value), value.num_timesteps, repr(value.policy), value.policy.state_dict(), scaling]
    if isinstance(value, Instance):
        return [{key: part for key, part in content(value).items() if key not in _LABELS}]
    if isinstance(value, Distribution):
        return [value.to_json()]
    if is_dataclass(value) and _is_ours(type(value).__module__):
        # Fields that are None are left out, so that a new option which is off changes no hash.
        settings = {key.name: part for key in fields(value) if (part := getattr(value, key.name)) is not None}
        return [_our_name(value), settings]
    if is_dataclass(value) and _is_library(type(value)):
        return [type(value), {key.name: getattr(value, key.name) for key in fields(value)}]
    if hasattr(value, "on_training_start"):  # A Stable-Baselines3 callback.
        return [type(value), {key: part for key, part in vars(value).items() if key not in _CALLBACK_STATE}]
    return _pickled_parts(value)


def _pickled_parts(value: Any) -> list[Any]:
    """Return what pickle would store of an object: its class, arguments, state, and list or dict items."""
    try:
        reduced = value.__reduce_ex__(2)
    except Exception:
        return [type(value)]
    if isinstance(reduced, str):
        return [reduced]
    return [type(value), *reduced[1:3], *(list(items or ()) for items in reduced[3:5])]


def _is_library(code: Any) -> bool:
    """Say whether a class or function belongs to an installed package, and so is not the user's own."""
    module = code.__module__ or ""
    home = getattr(sys.modules.get(module), "__file__", None) or ""
    return module.partition(".")[0] in _LIBRARIES or (module != "__main__" and "site-packages" in home)


def _code(code: Any) -> list[Any]:
    """Return the parts of a module, a code object, a class or a function."""
    if isinstance(code, ModuleType):
        return [] if _is_ours(code.__name__) else [code.__name__]
    if isinstance(code, CodeType):
        return [code.co_code, code.co_consts, code.co_names]
    if isinstance(code, type):
        if _is_library(code):
            return [_our_name(code)] if _is_ours(code.__module__) else [code.__module__, code.__qualname__]
        members = vars(code).items()
        own = {key: part for key, part in members if not key.startswith(("__", "_abc")) or callable(part)}
        return [code.__qualname__, code.__bases__, own]
    closure = {}
    for name, cell in zip(code.__code__.co_freevars, code.__closure__ or (), strict=True):
        # A cell that has no value yet raises ValueError.
        with suppress(ValueError):
            closure[name] = cell.cell_contents
    if _is_ours(code.__module__):
        return [code.__name__]
    if _is_library(code):
        return [code.__module__, code.__qualname__, closure]
    scope = code.__globals__ | closure
    used = {name: scope[name] for name in _names_read(code.__code__) if name in scope}
    return [code.__code__, code.__defaults__, code.__kwdefaults__, used, _planners_named(code.__code__)]


def _planners_named(code: CodeType) -> dict[str, int]:
    """Return the revisions of the planners that code may reach through a module, as in `planners.UCT`."""
    found = {
        name: entry.revision
        for name, entry in registry.PLANNERS.items()
        if entry.path.partition(":")[2] in code.co_names or name in code.co_consts
    }
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            found |= _planners_named(inner)
    return found


def _names_read(code: CodeType) -> set[str]:
    """Return the outer variables that code reads. A list that it only appends to is a log, and decides nothing."""
    loads = "LOAD_GLOBAL", "LOAD_DEREF", "LOAD_NAME"
    steps = pairwise(dis.get_instructions(code))
    names = {step.argval for step, following in steps if step.opname in loads and following.argval != "append"}
    return names.union(*(_names_read(inner) for inner in code.co_consts if isinstance(inner, CodeType)))
