"""The frozen suites: made-up instances on which simple rules fall far short of the optimum.

Each suite is the file `data/NAME.jsonl`, which `scripts/make_suites.py` made and which never changes. A line holds
one instance, as a JSON object with these keys:

- `name`, `capacity`, and `overrun_cost` if it has stakes.
- `items`: for each item a list of its reward, and then each of its sizes followed by its chance in percent.
- The other fields of `KnownValue`.
"""

import json
from functools import cache
from typing import Any, NamedTuple

from skp_env.base.errors import InputError, quoted, suggestion
from skp_env.catalog import DATA
from skp_env.problem.instance import Instance
from skp_env.problem.item import Item

SUITES = "hard-8", "hard-14", "hard-50", "hard-8-stakes", "hard-14-stakes", "hard-8-train", "hard-8-stakes-train"


class KnownValue(NamedTuple):
    """What is known of the optimum v* of one instance of a suite.

    Attributes:
        name: The instance's name.
        kind: The kind of its difficulty: "fallbacks", "gambles last" or "holding back".
        lower: The value of the best policy that is known.
        upper: An upper bound on v*.
        best_rule: The share of `lower` that the best of `greedy`, `adaptive-greedy` and `fixed-order` gets.
        best_order: The share of the best order found, if it passes over the items that may not start or do not pay.
    """

    name: str
    kind: str
    lower: float
    upper: float
    best_rule: float
    best_order: float

    @property
    def exact(self) -> bool:
        """Whether both bounds are v* itself."""
        return self.lower == self.upper


def suite(name: str) -> list[Instance]:
    """Return the instances of a frozen suite. They are made up, and never change once they are released.

    Args:
        name: "hard-8", "hard-14" or "hard-50", with 20 instances of that many items; "hard-8-stakes" or
            "hard-14-stakes", with 20 in which an overrun costs 100; or "hard-8-train" or "hard-8-stakes-train",
            with 1,000 others of the same kind to train on.

    Example:
        >>> instances = suite("hard-8-stakes")
        >>> len(instances), len(instances[0].items), instances[0].overrun_cost
        (20, 8, 100.0)
    """
    return [decode(record) for record in _records(_checked(name))]


def known_values(name: str) -> list[KnownValue]:
    """Return the optimum, or its bounds, for each instance of a suite, in the order of `suite(name)`."""
    records = _records(_checked(name))
    return [KnownValue(*(record[key] for key in KnownValue._fields)) for record in records]


def decode(record: dict[str, Any]) -> Instance:
    """Return the instance that one line of a suite's file describes."""
    items = []
    for number, (reward, *outcomes) in enumerate(record["items"], 1):
        sizes = outcomes[0::2]
        chances = [percent / 100 for percent in outcomes[1::2]]
        items.append(Item(f"item {number}", dict(zip(sizes, chances, strict=True)), reward))
    return Instance(record["capacity"], items, name=record["name"], overrun_cost=record.get("overrun_cost"))


def _checked(name: str) -> str:
    if not isinstance(name, str) or name not in SUITES:
        raise InputError(f"unknown suite {quoted(name)}.{suggestion(name, SUITES)} Known: {', '.join(SUITES)}")
    return name


@cache
def _records(name: str) -> list[dict[str, Any]]:
    lines = (DATA / f"{name}.jsonl").read_text("utf-8").splitlines()
    return [json.loads(line) for line in lines]
