"""The options of `load`: checked once, and refused where they would have no effect."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from skp_env.base.errors import InputError, number, quoted, suggestion, whole
from skp_env.catalog.families import SIZE_LAWS
from skp_env.formats.common.numerals import MARKS
from skp_env.formats.common.units import checked_time_format, checked_unit, in_unit, time_unit

_AS_GIVEN = "max_risk", "unit", "overrun_cost", "overtime_rate", "overrun_pays", "max_overrun"
_IN_UNIT = "capacity", "resolution", "setup"
GENERAL = *_AS_GIVEN, *_IN_UNIT, "time_format"
FOR_LOGS = "item_column", "size_column", "reward_column", "reward", "items", "skip_incomplete", "merge_names", "decimal"


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


@dataclass(frozen=True)
class Options:
    """None means not given. `decimal` is the mark itself."""

    capacity: Any = None
    max_risk: float | None = None
    overrun_cost: float | None = None
    overtime_rate: float | None = None
    overrun_pays: bool | None = None
    max_overrun: float | None = None
    setup: Any = None
    resolution: Any = None
    unit: str | None = None
    time_format: str | None = None
    encoding: str | None = None
    item_column: str | None = None
    size_column: str | None = None
    reward_column: str | None = None
    reward: float | None = None
    items: Any = None
    skip_incomplete: bool | None = None
    merge_names: bool | None = None
    decimal: str | None = None
    sheet: str | None = None
    block: int | None = None
    noise: str | None = None

    def allow(self, kind: str, *others: str) -> None:
        """Refuse any option but the general ones and `others`, as not applying to a source of this kind."""
        for option, value in vars(self).items():
            if value is not None and option not in (*GENERAL, *others):
                raise InputError(f"the option {option} ({flag(option)}) does not apply to {kind}")

    def settings(self, unit: Any = None) -> dict[str, Any]:
        """The settings of an Instance that were given, for a source that says its sizes are in `unit`."""
        unit = unit if isinstance(unit, str) else None
        if unit and self.unit and time_unit(unit) != self.unit:
            raise InputError(f"the sizes are said to be in {quoted(unit)}, but --unit says {self.unit}; leave it out")
        given: dict[str, Any] = {key: getattr(self, key) for key in _AS_GIVEN}
        for key in _IN_UNIT:
            if (value := getattr(self, key)) is not None:
                given[key] = in_unit(value, self.unit or unit, self.time_format, key)
        return {key: value for key, value in given.items() if value is not None}


def parse(given: Mapping[str, Any]) -> Options:
    known = [field.name for field in fields(Options)]
    for key in given:
        if key not in known:
            raise InputError(f"unknown option {quoted(key)}.{suggestion(key, known) or ' Known: ' + ', '.join(known)}")
    options = Options(
        **{
            key: _CHECKS[key](value, flag(key)) if key in _CHECKS else value
            for key, value in given.items()
            if value is not None
        }
    )
    if options.reward is not None and options.reward_column:
        raise InputError("give either --reward or --reward-column, not both")
    return options


def _text(value: object, what: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{what} must be a name, not {quoted(value)}")
    return value


def _truth(value: object, what: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{what} must be True or False, not {quoted(value)}")
    return bool(value)


def _switch(value: object, what: str) -> bool | None:
    return _truth(value, what) or None


def _choice(value: object, what: str, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{what} is one of {', '.join(known)}, not {quoted(value)}.{suggestion(value, known)}")
    return value


def _mark(value: object, what: str) -> str:
    return value if isinstance(value, str) and value in MARKS.values() else MARKS[_choice(value, what, MARKS)]


_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "unit": lambda value, _: checked_unit(value),
    "time_format": lambda value, _: checked_time_format(value),
    "overrun_pays": _truth,
    "encoding": _text,
    "item_column": _text,
    "size_column": _text,
    "reward_column": _text,
    "reward": number,
    "skip_incomplete": _switch,
    "merge_names": _switch,
    "decimal": _mark,
    "sheet": lambda value, what: value if isinstance(value, str) else str(whole(value, what, 1)),
    "block": lambda value, what: whole(value, what, 1),
    "noise": lambda value, what: _choice(value, what, SIZE_LAWS),
}
