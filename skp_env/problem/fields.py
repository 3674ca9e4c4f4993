"""The fields of an instance and its items as data. Saving and hashing start here, so neither can lose a field."""

from dataclasses import MISSING, fields, is_dataclass
from typing import Any

from skp_env.distributions.finite import Distribution


def stated(record: Any) -> dict[str, Any]:
    """The fields of a dataclass that make it what it is: those that are compared, and not at their default."""
    found = ((key, getattr(record, key.name)) for key in fields(record) if key.compare)
    return {key.name: value for key, value in found if key.default is MISSING or not _same(value, key.default)}


def _same(value: Any, default: Any) -> bool:
    return value is default or (type(value) is type(default) and value == default)


def content(value: Any, seen: dict[int, Any] | None = None) -> Any:
    """An Instance or an Item as dicts, lists, arrays and numbers, and its functions as they are.

    What copies of an item share is one object in the result too.
    """
    seen = {} if seen is None else seen
    if isinstance(value, tuple | list):
        return [content(part, seen) for part in value]
    if not (is_dataclass(value) or isinstance(value, Distribution)):
        return value
    if id(value) not in seen:
        if isinstance(value, Distribution):
            seen[id(value)] = value.to_json()
        else:
            code = {"draw": value.draw} if hasattr(value, "draw") else {}
            seen[id(value)] = {key: content(part, seen) for key, part in stated(value).items()} | code
    return seen[id(value)]
