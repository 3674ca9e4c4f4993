"""An instance as plain data: the JSON format's structure, without its text."""

from collections.abc import Mapping
from typing import Any

from skp_env.errors import InputError, check_keys, quoted, whole
from skp_env.instance import MOST_ITEMS, Instance
from skp_env.item import Item, blame

FORMAT, VERSION = "skp-instance", 1
SETTINGS = "name", "capacity", "resolution", "max_risk", "unit"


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


def from_document(document: Any, **overrides: Any) -> Instance:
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
    check_keys(given, ["capacity", "items"], ["format", "version", *SETTINGS])
    if not isinstance(given["items"], list):
        raise InputError("'items' must be a list")
    items: list[Item] = []
    for position, entry in enumerate(given["items"], 1):
        if not isinstance(entry, Mapping):
            raise InputError(f"item {position} must be an object with a name, a size and a reward")
        with blame(entry.get("name", position), "its fields"):
            check_keys(entry, ["name"], ["size", "reward", "outcomes", "count"])
            count = whole(entry.get("count", 1), "count", 1)
            if len(items) + count > MOST_ITEMS:
                raise InputError(f"with its count there are more than {MOST_ITEMS:,} items, which is the limit")
        items += Item(entry["name"], entry.get("size"), entry.get("reward"), outcomes=entry.get("outcomes")).copies(
            count
        )
    return Instance(items=items, **{key: given[key] for key in SETTINGS if key in given})
