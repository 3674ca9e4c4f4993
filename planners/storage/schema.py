"""The versions of the plan file, which docs/reference/stored-formats.md describes.

Never edit one that is released: add the next, with its migration.
"""

from skp_env.base.versions import Version

FORMAT = "skp-plan"


def _names(text: str) -> frozenset[str]:
    """Return the words of `text`."""
    return frozenset(text.split())


def _policies(**arrays: str) -> frozenset[str]:
    """Return the names "kind.array", given the words that name each kind's arrays."""
    return frozenset(f"{kind}.{name}" for kind, names in arrays.items() for name in names.split())


_V1 = {
    "facts": _names("status lower upper samples policies seconds planner settings note state trace"),
    "instance": _names("name capacity resolution max_risk unit notes"),
    "item": _names("name size reward function rows logged"),
    "table": _names("offsets ticks values needs reward_low reward_high probabilities gains"),
    "policy": _policies(
        order="order",
        lookup="order sets ticks items",
        counts="order members step actions starts",
        chains="order members step actions starts",
        window="order members step actions width",
        network="order widths weights activation",
        random="order keys",
    ),
}

_V2 = {
    "facts": _V1["facts"] | _names("overrun_price"),
    "instance": _V1["instance"] | _names("overrun_cost overtime_rate overrun_pays max_overrun setup"),
    "item": _V1["item"] | _names("like adjusted"),
    "table": _V1["table"] | _names("kinds"),
    "policy": _V1["policy"]
    | _policies(
        order="cutoffs",
        lookup="cutoffs",
        counts="cutoffs",
        chains="cutoffs",
        window="cutoffs",
        random="cutoffs",
        itemwise="order levels scores",
        ratio="order probabilities gains cost cutoffs",
    ),
}

_V3 = _V2 | {"item": _V2["item"] | _names("separate")}

VERSIONS = {1: Version(_V1), 2: Version(_V2), 3: Version(_V3)}
"""Versions 2 and 3 only add names, which a file may leave out, so their migrations change nothing."""
