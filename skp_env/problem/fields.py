"""The fields of an instance and its items as data. Saving and hashing start here, so neither can lose a field."""

from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

import numpy as np

from skp_env.distributions.finite import Distribution

_PLAIN = str, float, int, np.ndarray


@cache
def _defaults(kind: type) -> dict[str, Any] | None:
    """Of the fields that are compared; None if this is no dataclass."""
    return {key.name: key.default for key in fields(kind) if key.compare} if is_dataclass(kind) else None


def stated(record: Any) -> dict[str, Any]:
    """The fields of a dataclass that make it what it is: those that are compared, and not at their default."""
    return {
        name: value
        for name, default in (_defaults(record.__class__) or {}).items()
        if (value := getattr(record, name)) is not default and (type(value) is not type(default) or value != default)
    }


def content(value: Any, seen: dict[int, Any] | None = None) -> Any:
    """An Instance or an Item as dicts, lists, arrays and numbers, and its functions as they are.

    What copies of an item share is one object in the result too.
    """
    seen = {} if seen is None else seen
    if isinstance(value, _PLAIN):
        return value
    if isinstance(value, tuple | list):
        return [content(part, seen) for part in value]
    if _defaults(value.__class__) is None and not isinstance(value, Distribution):
        return value
    if id(value) not in seen:
        if isinstance(value, Distribution):
            seen[id(value)] = value.to_json()
        else:
            code = {"draw": value.draw} if hasattr(value, "draw") else {}
            seen[id(value)] = {key: content(part, seen) for key, part in stated(value).items()} | code
    return seen[id(value)]
