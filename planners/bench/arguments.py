"""The checks that a benchmark's lists share."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, TypeVar

from skp_env import InputError
from skp_env.base.errors import quoted

Thing = TypeVar("Thing")


def listed(given: Any, what: str) -> list[Any]:
    """One or several, but not none."""
    entries = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not entries:
        raise InputError(f"there are no {what}")
    return entries


def by_name(pairs: Iterable[tuple[Any, Thing]], what: str) -> dict[str, Thing]:
    pairs = list(pairs)
    for name, _ in pairs:
        if not isinstance(name, str):
            raise InputError(f"the names of {what} must be text, not {quoted(name)}")
    name, count = Counter(name for name, _ in pairs).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} {what} have the name {quoted(name)}")
    return dict(pairs)
