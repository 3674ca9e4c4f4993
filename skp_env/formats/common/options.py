"""The options of `load`: checked once, and refused where they would have no effect."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

from skp_env.base.errors import InputError, number, positive, quoted, suggestion, whole
from skp_env.catalog.families import SIZE_LAWS
from skp_env.distributions.finite import Discrete
from skp_env.formats.common.numerals import MARKS
from skp_env.formats.common.units import checked_time_format, checked_unit, in_unit, time_unit

_AS_GIVEN = "max_risk", "unit", "overrun_cost", "overtime_rate", "overrun_pays", "max_overrun"
_IN_UNIT = "capacity", "resolution", "setup"
GENERAL = *_AS_GIVEN, *_IN_UNIT, "time_format"
FOR_LOGS = "reward", "items", "allow_new", "prior", "skip_incomplete", "merge_names"
FOR_RUNS = "last", "half_life"
_COLUMNS = "item_column", "size_column", "start_column", "end_column", "reward_column"
FOR_TABLES = *FOR_LOGS, *FOR_RUNS, *_COLUMNS, "run_column", "where", "wide", "decimal", "date_order"
DATE_ORDERS = "dmy", "mdy"


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


@dataclass(frozen=True)
class Options:
    """None means not given. `decimal` is the mark itself, and `noise` a family or the chance of each multiple."""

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
    start_column: str | None = None
    end_column: str | None = None
    reward_column: str | None = None
    reward: float | Literal["size"] | None = None
    wide: bool | None = None
    where: dict[str, tuple[str, ...]] | None = None
    run_column: str | None = None
    last: int | None = None
    half_life: float | None = None
    prior: float | None = None
    items: Any = None
    allow_new: bool | None = None
    skip_incomplete: bool | None = None
    merge_names: bool | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    block: int | None = None
    noise: str | Discrete | None = None

    def column(self, role: str) -> str | None:
        """The name that the user gave for this role's column."""
        return getattr(self, f"{role}_column", None)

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


_CLASHES = [("reward", "reward_column"), ("size_column", "start_column"), *(("wide", column) for column in _COLUMNS)]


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
    for first, second in _CLASHES:
        if getattr(options, first) is not None and getattr(options, second) is not None:
            raise InputError(f"give either {flag(first)} or {flag(second)}, not both")
    if (options.start_column is None) != (options.end_column is None):
        raise InputError("--start-column and --end-column go together")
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


def _reward(value: object, what: str) -> float | str:
    if not isinstance(value, str):
        return number(value, what)
    if value.strip().lower() == "size":
        return "size"
    raise InputError(f"{what} must be a number or 'size', not {quoted(value)}; for a column, give --reward-column")


def _conditions(value: object, what: str) -> dict[str, tuple[str, ...]] | None:
    """From 'COLUMN=VALUE', a list of those, or a mapping from columns to a value or to several."""
    if isinstance(value, Mapping):
        pairs = [(column, one) for column, given in value.items() for one in _several(given, what)]
    else:
        pairs = [_condition(entry, what) for entry in ([] if value in ([], ()) else _several(value, what))]
    conditions: dict[str, tuple[str, ...]] = {}
    for column, one in pairs:
        name = _text(column, f"the column of {what}").strip()
        conditions[name] = (*conditions.get(name, ()), "" if one is None else str(one).strip())
    return conditions or None


def _several(value: object, what: str) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple | set | frozenset | range | np.ndarray) else [value]
    if not values:
        raise InputError(f"{what} has a column with no value to keep")
    return values


def _condition(entry: object, what: str) -> tuple[Any, Any]:
    if isinstance(entry, str) and "=" in entry:
        column, _, value = entry.partition("=")
        if column.endswith(("!", "<", ">")):
            raise InputError(f"{what} {quoted(entry)}: only = is understood; repeat {what} for each value to keep")
        return column, value
    if isinstance(entry, tuple | list) and len(entry) == 2:
        return entry[0], entry[1]
    raise InputError(f"{what} is COLUMN=VALUE, not {quoted(entry)}")


def _noise(value: object, what: str) -> str | Discrete:
    """A family's name, or the distribution of a multiple, from a mapping or from text such as '0:0.8,5:0.2'."""
    if isinstance(value, str) and ":" not in value:
        if value not in SIZE_LAWS:
            hint = suggestion(value, SIZE_LAWS)
            raise InputError(f"{what} is one of {', '.join(SIZE_LAWS)}, or {_NOISE_FORM}, not {quoted(value)}.{hint}")
        return value
    pairs: list[Any] = list(value.items()) if isinstance(value, Mapping) else []
    if isinstance(value, str):
        pairs = [part.split(":") for part in value.strip("{} ").split(",")]
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise InputError(f"{what} is {_NOISE_FORM}, not {quoted(value)}")
    try:
        return Discrete(
            [_ratio(pair[0], "a multiple") for pair in pairs], [_ratio(pair[1], "a chance") for pair in pairs]
        )
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


def _ratio(value: object, what: str) -> float:
    """A number, also as text such as 0.25, 1/4 or 25%."""
    if not isinstance(value, str):
        return number(value, what)
    above, _, below = value.replace("%", "/100").partition("/")
    try:
        return number(float(above) / float(below or 1), what)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{what} must be a number that is not negative, not {quoted(value)}") from None


_NOISE_FORM = "multiples of each size with their chances, such as 0:0.8,5:0.2"
_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "unit": lambda value, _: checked_unit(value),
    "time_format": lambda value, _: checked_time_format(value),
    **dict.fromkeys(("overrun_cost", "overtime_rate", "max_overrun"), number),
    "overrun_pays": _truth,
    "encoding": _text,
    **dict.fromkeys((*_COLUMNS, "run_column"), _text),
    **dict.fromkeys(("wide", "allow_new", "skip_incomplete", "merge_names"), _switch),
    "reward": _reward,
    "where": _conditions,
    "last": lambda value, what: whole(value, what, 1),
    "half_life": positive,
    "prior": number,
    "date_order": lambda value, what: _choice(value, what, DATE_ORDERS),
    "decimal": _mark,
    "sheet": lambda value, what: value if isinstance(value, str) else str(whole(value, what, 1)),
    "block": lambda value, what: whole(value, what, 1),
    "noise": _noise,
}
