"""Converting an instance to and from a document: the plain dicts and lists that its JSON file holds."""

import re
from collections.abc import Mapping
from typing import Any

from skp_env.base.errors import InputError, check_keys, quoted, whole
from skp_env.base.versions import Version, migrated, oldest
from skp_env.formats.parsing.limits import check_totals
from skp_env.problem.fields import content, stated
from skp_env.problem.instance import Instance
from skp_env.problem.item import Item, blame, copy_name

FORMAT = "skp-instance"

_SETTINGS_1 = frozenset({"name", "capacity", "resolution", "max_risk", "unit"})
_SETTINGS_2 = _SETTINGS_1 | {"overrun_cost", "overtime_rate", "overrun_pays", "max_overrun", "setup"}
_ITEM_1 = frozenset({"name", "size", "reward", "outcomes"})

VERSIONS = {
    1: Version({"settings": _SETTINGS_1, "item": _ITEM_1}),
    2: Version({"settings": _SETTINGS_2, "item": _ITEM_1}),
}
"""The keys that each version of the file may hold. Never edit a version that is released: add the next."""

_NEWEST = VERSIONS[max(VERSIONS)].holds

_ITEM_KEYS = [*sorted(_NEWEST["item"] - {"name"}), "count"]

# JSON can spell half of a surrogate pair, but that cannot be printed.
_HALF_CHARACTER = re.compile("[\ud800-\udfff]")


def item_to_document(item: Item) -> dict[str, Any]:
    """Convert one item to plain data."""
    if item.function:
        raise InputError(f"item {quoted(item.name)} is a function, which a JSON file cannot hold")
    document = {key: content(value) for key, value in stated(item).items()}
    if rows := item.outcomes:
        table = zip(rows.sizes.tolist(), rows.rewards.tolist(), rows.probabilities.tolist(), strict=True)
        document["outcomes"] = [{"size": s, "reward": r, "probability": p} for s, r, p in table]
    return document


def settings_of(instance: Instance) -> dict[str, Any]:
    """Return every field of an instance that is set, except its items. The name comes first."""
    settings = {key: value for key, value in stated(instance).items() if key != "items"}
    return {key: settings[key] for key in sorted(settings, key=lambda key: key != "name")}


def to_document(instance: Instance) -> dict[str, Any]:
    """Convert an instance to plain data, in the oldest version of the format that can hold it."""
    settings = settings_of(instance)
    items = _entries(instance)
    version = oldest(VERSIONS, settings=settings.keys(), item=set().union(*items) - {"count"})
    return {"format": FORMAT, "version": version, **settings, "items": items}


def _entries(instance: Instance) -> list[dict[str, Any]]:
    """Convert the items. Copies that follow each other under their usual names become one entry with a count."""
    entries: list[dict[str, Any]] = []
    first = 0
    for position, item in enumerate(instance.items):
        count = position - first + 1
        is_copy = count > 1 and instance.copy_of[position] == instance.copy_of[first]
        if is_copy and item.name == copy_name(instance.items[first].name, count):
            entries[-1]["count"] = count
        else:
            entries.append(item_to_document(item))
            first = position
    return entries


def from_document(document: Any, *, notes: tuple[str, ...] = (), **overrides: Any) -> Instance:
    """Make the instance that a document describes, with `overrides` in place of its own settings."""
    if not isinstance(document, Mapping):
        raise InputError("an instance is an object with 'capacity' and 'items'")
    if document.get("format", FORMAT) != FORMAT:
        raise InputError(f"the format is {quoted(document['format'])}, not {FORMAT!r}")
    version = whole(document.get("version", max(VERSIONS)), "version", 1)
    if version > max(VERSIONS):
        raise InputError(f"the format version is {version}, newer than {max(VERSIONS)}: upgrade stochastic-knapsack")
    given = migrated(VERSIONS, version, dict(document)) | overrides
    check_keys(given, ["capacity", "items"], ["format", "version", *sorted(_NEWEST["settings"] - {"capacity"})])
    if not isinstance(given["items"], list):
        raise InputError("'items' must be a list")
    items: list[Item] = []
    sizes = 0
    for position, entry in enumerate(given["items"], 1):
        item, count = _entry(entry, position)
        sizes += count * len(item.outcomes.sizes if item.outcomes else getattr(item.size, "values", ()))
        with blame(item.name, "count"):
            check_totals(len(items) + count, sizes)
        items += item.copies(count) if count > 1 else [item]
    return Instance(items=items, notes=notes, **{key: given[key] for key in _NEWEST["settings"] if key in given})


def _entry(entry: Any, position: int) -> tuple[Item, int]:
    """Read one entry of the list of items, and return the item and its number of copies."""
    if not isinstance(entry, Mapping):
        raise InputError(f"item {position} must be an object with a name, a size and a reward")
    name = entry.get("name")
    named = isinstance(name, str) and name.strip() and not _HALF_CHARACTER.search(name)
    with blame(name if named else position, "its fields"):
        check_keys(entry, ["name"], _ITEM_KEYS)
        if not named:
            raise InputError(f"name must be text, and not empty: got {quoted(name)}")
        count = whole(entry.get("count", 1), "count", 1)
    return Item(**{key: value for key, value in entry.items() if key != "count"}), count
