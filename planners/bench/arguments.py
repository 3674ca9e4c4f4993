"""Checks of the lists that a benchmark is given: its agents, instances, suites, budgets and seeds."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, TypeVar

from skp_env import InputError
from skp_env.base.errors import quoted

Thing = TypeVar("Thing")


def listed(given: Any, what: str) -> list[Any]:
    """Return one entry or several as a list, and refuse an empty one. `what` names the entries in the error."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    entries = list(given) if is_several else [given]
    if not entries:
        raise InputError(f"there are no {what}")
    return entries


def by_name(pairs: Iterable[tuple[Any, Thing]], what: str) -> dict[str, Thing]:
    """Return (name, entry) pairs as a dict, and refuse a name that is repeated or is not text."""
    pairs = list(pairs)
    for name, _ in pairs:
        if not isinstance(name, str):
            raise InputError(f"the names of {what} must be text, not {quoted(name)}")
    name, count = Counter(name for name, _ in pairs).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} {what} have the name {quoted(name)}")
    return dict(pairs)
