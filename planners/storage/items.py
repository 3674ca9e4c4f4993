"""Items in a plan file: as in instance JSON, but with the rows of joint outcomes in one array."""

import numpy as np

from skp_env import InputError, Instance, Item
from skp_env.base.arrays import Array, column
from skp_env.base.versions import Data
from skp_env.problem.fields import content
from skp_env.problem.item import Outcomes

_COLUMNS = "sizes", "rewards", "probabilities"


def describe(instance: Instance) -> tuple[list[Data], Array]:
    """An entry for each item, and all rows. Where copies share a row of the table, a copy is `like` the first."""
    entries, rows, firsts = [], [np.empty((3, 0))], dict[int, int]()
    kinds = range(len(instance.items)) if instance.table.kinds is None else instance.table.kinds.tolist()
    for position, (item, kind) in enumerate(zip(instance.items, kinds, strict=True)):
        if firsts.setdefault(kind, position) != position:
            entries.append({"name": item.name, "like": firsts[kind]})
            continue
        entry = content(item)
        if outcomes := entry.pop("outcomes", None):
            rows.append(np.array([outcomes.pop(key) for key in _COLUMNS]))
            entry |= {"rows": rows[-1].shape[1], "logged": False} | outcomes
        if function := entry.get("function"):
            entry["function"] = {key: function.get(key) for key in ("reward_range", "sizes", "size_range")}
        entries.append(entry)
    return entries, np.hstack(rows)


def _check(outcomes: Array, counts: Array) -> None:
    if outcomes.dtype != float or outcomes.shape != (3, counts.sum()) or counts.min(initial=1) < 1:
        raise InputError("its outcomes are not those of its items")
    if len(counts):
        column(outcomes.ravel(), "an outcome")
        if not np.allclose(np.add.reduceat(outcomes[2], np.cumsum(counts) - counts), 1) or not outcomes[2].all():
            raise InputError("the probabilities of its outcomes do not sum to 1")


def restore(entries: list[Data], outcomes: Array) -> list[Item]:
    """Copies of a log's item share their rows again, since they are one sample and not several."""
    items: list[Item] = []
    known: dict[tuple[object, ...], Outcomes] = {}
    row = 0
    _check(outcomes, np.array([entry["rows"] for entry in entries if "rows" in entry], np.int64))
    for entry in entries:
        if "like" in entry:
            items.append(items[entry["like"]].renamed(entry["name"]))
            continue
        if "function" in entry:
            entry["function"] = Item.from_function(entry["name"], None, **entry["function"]).function
        if "rows" in entry:
            own = outcomes[:, row : (row := row + entry.pop("rows"))]
            marks = {"logged": bool(entry.pop("logged")), "adjusted": tuple(entry.pop("adjusted", ()))}
            key = own.tobytes(), entry["name"].rpartition(" #")[0] or entry["name"], *marks.values()
            entry["outcomes"] = known[key] = known.get(key) or Outcomes.of_checked(own[0], own[1], own[2], **marks)
        items.append(Item(**entry))
    return items
