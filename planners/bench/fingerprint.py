"""A hash of settings that is the same in every process, and changes when they do.

Pickle's bytes do neither: they name a function without its code, and give a script's classes a new id in each run.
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

from skp_env.distributions.finite import Distribution

_LIBRARIES = {"planners", "skp_env", "numpy", "gymnasium", "torch", "stable_baselines3", "sb3_contrib"}
_LIBRARIES |= sys.stdlib_module_names
"""Their code counts by its name. All other code counts by what it says."""

_CALLBACK_STATE = {"model", "locals", "globals", "n_calls", "num_timesteps", "parent"}
_DEEPEST = 100


def fingerprint(value: Any) -> str:
    return _digest(value, {}, 0).hex()[:16]


def _digest(value: Any, seen: dict[int, tuple[Any, bytes]], depth: int) -> bytes:
    """`seen` holds the objects as well as their digests, so that no id is used twice."""
    if isinstance(value, str | bytes | int | float | complex | range | np.generic | None):
        return sha256(repr(value).encode()).digest()
    if isinstance(value, np.ndarray) and value.dtype != object:
        return sha256(f"{value.dtype}{value.shape}".encode() + value.tobytes()).digest()
    if id(value) not in seen:
        seen[id(value)] = value, b"itself"
        parts = [_digest(part, seen, depth + 1) for part in (_parts(value) if depth < _DEEPEST else ())]
        seen[id(value)] = value, sha256(b"".join([type(value).__qualname__.encode(), *parts])).digest()
    return seen[id(value)][1]


def _parts(value: Any) -> list[Any]:
    """What a value is made of."""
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
    if hasattr(value, "detach"):
        return [value.numpy(force=True)]
    if hasattr(value, "get_parameters"):
        return [type(value), value.num_timesteps, repr(value.policy), value.policy.state_dict()]
    if isinstance(value, Distribution):
        return [value.to_json()]
    if is_dataclass(value) and _is_library(type(value)):
        return [type(value), {key.name: getattr(value, key.name) for key in fields(value)}]
    if hasattr(value, "on_training_start"):
        return [type(value), {key: part for key, part in vars(value).items() if key not in _CALLBACK_STATE}]
    try:
        reduced = value.__reduce_ex__(2)
    except Exception:
        return [type(value)]
    if isinstance(reduced, str):
        return [reduced]
    return [type(value), *reduced[1:3], *(list(items or ()) for items in reduced[3:5])]


def _is_library(code: Any) -> bool:
    module = code.__module__ or ""
    home = getattr(sys.modules.get(module), "__file__", None) or ""
    return module.partition(".")[0] in _LIBRARIES or (module != "__main__" and "site-packages" in home)


def _code(code: Any) -> list[Any]:
    if isinstance(code, ModuleType):
        return [code.__name__]
    if isinstance(code, CodeType):
        return [code.co_code, code.co_consts, code.co_names]
    if isinstance(code, type):
        if _is_library(code):
            return [code.__module__, code.__qualname__]
        members = vars(code).items()
        own = {key: part for key, part in members if not key.startswith(("__", "_abc")) or callable(part)}
        return [code.__qualname__, code.__bases__, own]
    closure = {}
    for name, cell in zip(code.__code__.co_freevars, code.__closure__ or (), strict=True):
        with suppress(ValueError):
            closure[name] = cell.cell_contents
    if _is_library(code):
        return [code.__module__, code.__qualname__, closure]
    scope = code.__globals__ | closure
    used = {name: scope[name] for name in _names_read(code.__code__) if name in scope}
    return [code.__code__, code.__defaults__, code.__kwdefaults__, used]


def _names_read(code: CodeType) -> set[str]:
    """The outer variables that code reads. A list that it only appends to is a log, and decides nothing."""
    loads = "LOAD_GLOBAL", "LOAD_DEREF", "LOAD_NAME"
    steps = pairwise(dis.get_instructions(code))
    names = {step.argval for step, following in steps if step.opname in loads and following.argval != "append"}
    return names.union(*(_names_read(inner) for inner in code.co_consts if isinstance(inner, CodeType)))
