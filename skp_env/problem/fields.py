"""The fields of an instance and its items as data. Saving and hashing start here, so neither can lose a field."""

from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

import numpy as np

from skp_env.distributions.finite import Distribution

_PLAIN_TYPES = str, float, int, np.ndarray


@cache
def _defaults(kind: type) -> dict[str, Any] | None:
    """Return the default of each field that takes part in comparisons, or None if `kind` is no dataclass."""
    if not is_dataclass(kind):
        return None
    return {field.name: field.default for field in fields(kind) if field.compare}


def stated(record: Any) -> dict[str, Any]:
    """Return the fields of a dataclass that take part in comparisons, and are not at their default."""
    found = {}
    for name, default in (_defaults(record.__class__) or {}).items():
        value = getattr(record, name)
        # The types are compared too, since 0.0 equals a default of False, and an array compares element by element.
        if value is not default and (type(value) is not type(default) or value != default):
            found[name] = value
    return found


def content(value: Any, seen: dict[int, Any] | None = None) -> Any:
    """Turn an Instance or an Item into dicts, lists, arrays and numbers. Its functions stay as they are.

    Args:
        seen: The results so far, by the id of their source. What copies share is thus one object in the result too.
    """
    seen = {} if seen is None else seen
    if isinstance(value, _PLAIN_TYPES):
        return value
    if isinstance(value, tuple | list):
        return [content(part, seen) for part in value]
    if _defaults(value.__class__) is None and not isinstance(value, Distribution):
        return value
    if id(value) not in seen:
        if isinstance(value, Distribution):
            seen[id(value)] = value.to_json()
        else:
            parts = {key: content(part, seen) for key, part in stated(value).items()}
            if hasattr(value, "draw"):
                parts["draw"] = value.draw
            seen[id(value)] = parts
    return seen[id(value)]
