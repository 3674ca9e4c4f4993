"""Versions of a stored format. Each is written down apart from the live classes, and never changes once released."""

from collections.abc import Callable, Mapping, Set
from typing import Any, NamedTuple

from skp_env.base.errors import InputError

Data = dict[str, Any]


class Version(NamedTuple):
    """One version of a stored format.

    Attributes:
        holds: For each part of the file, the names that this version can hold there.
        migrate: A function that turns data of the previous version into data of this one.
    """

    holds: Mapping[str, Set[str]]
    migrate: Callable[[Data], Data] = lambda data: data


def oldest(versions: Mapping[int, Version], **used: Set[str]) -> int:
    """Find the first version that holds the names `used` in each part, so that older releases read what they can."""
    for number, version in versions.items():
        unknown = [name for part, names in used.items() for name in sorted(names - version.holds[part])]
        if not unknown:
            return number
    raise InputError(f"no version of the file format can hold {unknown[0]!r}")


def migrated(versions: Mapping[int, Version], number: int, data: Data) -> Data:
    """Bring `data` from version `number` up to the newest version."""
    for later in range(number + 1, max(versions) + 1):
        data = versions[later].migrate(data)
    return data
