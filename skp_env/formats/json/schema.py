"""The versions of the instance file. Never edit one that is released: add the next."""

from skp_env.base.versions import Version

FORMAT = "skp-instance"

_SETTINGS_1 = frozenset({"name", "capacity", "resolution", "max_risk", "unit"})
_SETTINGS_2 = _SETTINGS_1 | {"overrun_cost", "overtime_rate", "overrun_pays", "max_overrun", "setup"}
_ITEM_1 = frozenset({"name", "size", "reward", "outcomes"})

VERSIONS = {
    1: Version({"settings": _SETTINGS_1, "item": _ITEM_1}),
    2: Version({"settings": _SETTINGS_2, "item": _ITEM_1}),
}
