"""An instance as plain data: the JSON format's structure, without its text."""

import re
from collections.abc import Mapping
from typing import Any

from skp_env.base.errors import InputError, check_keys, quoted, whole
from skp_env.formats.common.limits import check_totals
from skp_env.problem.instance import Instance
from skp_env.problem.item import Item, blame

FORMAT, VERSION = "skp-instance", 1
SETTINGS = "name", "capacity", "resolution", "max_risk", "unit"

# JSON can spell one, but it cannot be printed.
_HALF_CHARACTER = re.compile("[\ud800-\udfff]")


def item_to_document(item: Item) -> dict[str, Any]:
    if item.function:
        raise InputError(f"item {quoted(item.name)} is a function, which a JSON file cannot hold")
    if rows := item.outcomes:
        table = zip(rows.sizes.tolist(), rows.rewards.tolist(), rows.probabilities.tolist(), strict=True)
        return {"name": item.name, "outcomes": [{"size": s, "reward": r, "probability": p} for s, r, p in table]}
    return {"name": item.name, "size": item.size.to_json(), "reward": item.reward.to_json()}


def to_document(instance: Instance) -> dict[str, Any]:
    settings = {key: getattr(instance, key) for key in SETTINGS if getattr(instance, key) is not None}
    return {"format": FORMAT, "version": VERSION, **settings, "items": list(map(item_to_document, instance.items))}


def from_document(document: Any, *, notes: tuple[str, ...] = (), **overrides: Any) -> Instance:
    """The instance that `document` describes, with `overrides` in place of its own settings."""
    if not isinstance(document, Mapping):
        raise InputError("an instance is an object with 'capacity' and 'items'")
    if document.get("format", FORMAT) != FORMAT:
        raise InputError(f"the format is {quoted(document['format'])}, not {FORMAT!r}")
    if whole(document.get("version", VERSION), "version", 1) > VERSION:
        raise InputError(
            f"the format version is {document['version']}, newer than {VERSION}: upgrade stochastic-knapsack"
        )
    given = {**document, **overrides}
    check_keys(given, ["capacity", "items"], ["format", "version", *(key for key in SETTINGS if key != "capacity")])
    if not isinstance(given["items"], list):
        raise InputError("'items' must be a list")
    items: list[Item] = []
    sizes = 0
    for position, entry in enumerate(given["items"], 1):
        item, count = _entry(entry, position)
        sizes += count * len(item.outcomes.sizes if item.outcomes else getattr(item.size, "values", ()))
        with blame(item.name, "count"):
            check_totals(len(items) + count, sizes)
        items += item.copies(count)
    return Instance(items=items, notes=notes, **{key: given[key] for key in SETTINGS if key in given})


def _entry(entry: Any, position: int) -> tuple[Item, int]:
    if not isinstance(entry, Mapping):
        raise InputError(f"item {position} must be an object with a name, a size and a reward")
    name = entry.get("name")
    named = isinstance(name, str) and name.strip() and not _HALF_CHARACTER.search(name)
    with blame(name if named else position, "its fields"):
        check_keys(entry, ["name"], ["size", "reward", "outcomes", "count"])
        if not named:
            raise InputError(f"name must be text, and not empty: got {quoted(name)}")
        count = whole(entry.get("count", 1), "count", 1)
    return Item(entry["name"], entry.get("size"), entry.get("reward"), outcomes=entry.get("outcomes")), count
