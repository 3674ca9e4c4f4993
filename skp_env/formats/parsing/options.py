"""The options of `load`. They are checked once, and refused for a source on which they would have no effect."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Literal

import numpy as np

from skp_env.base.errors import InputError, number, positive, quoted, suggestion, whole
from skp_env.catalog.families import SIZE_LAWS
from skp_env.distributions.finite import Discrete
from skp_env.formats.parsing.numerals import MARKS
from skp_env.formats.parsing.units import MILLISECONDS, checked_time_format, checked_unit, in_unit, time_unit

_SETTINGS_AS_GIVEN = "max_risk", "unit", "overrun_cost", "overtime_rate", "overrun_pays", "max_overrun"
_SETTINGS_IN_UNIT = "capacity", "resolution", "setup"
_COLUMNS = "item_column", "size_column", "start_column", "end_column", "reward_column", "estimate_column", "by"

GENERAL = *_SETTINGS_AS_GIVEN, *_SETTINGS_IN_UNIT, "time_format", "day_length"
FOR_LOGS = "reward", "items", "allow_new", "prior", "skip_incomplete", "merge_names", "forecast", "id_column"
FOR_RUNS = "last", "half_life"
FOR_TABLES = *FOR_LOGS, *FOR_RUNS, *_COLUMNS, "run_column", "where", "wide", "decimal", "date_order", "clock"

DATE_ORDERS = "dmy", "mdy", "ymd"

_CLASHES = [("reward", "reward_column"), ("size_column", "start_column"), *(("wide", column) for column in _COLUMNS)]
"""The pairs of options that cannot both be given."""

_NOISE_FORM = "multiples of each size with their chances, such as 0:0.8,5:0.2"


def flag(option: str) -> str:
    """Spell an option as the command line does: `max_risk` is `--max-risk`."""
    return "--" + option.replace("_", "-")


def column_flag(role: str) -> str:
    """Return the flag that names the column of a role such as "size" or "by 2"."""
    base = role.partition(" ")[0]
    return f"--{base}" if base in ("by", "where") else f"--{base}-column"


@dataclass(frozen=True)
class ReaderOptions:
    """The checked options of `load`, where None means that one was not given.

    Attributes:
        day_length: The length of the day in a duration such as '1d 2h', in milliseconds.
        start_column, end_column: One header each, or two if the date and the time are in separate columns.
        run_column, by: One header or several.
        where: For each column, as the user named it, the values to keep.
        decimal: The decimal mark itself, which is "." or ",".
        noise: The name of a family of sizes, or the distribution of the multiple of each size.
    """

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
    day_length: float | None = None
    encoding: str | None = None
    item_column: str | None = None
    size_column: str | None = None
    start_column: tuple[str, ...] | None = None
    end_column: tuple[str, ...] | None = None
    reward_column: str | None = None
    reward: float | Literal["size", "estimate"] | None = None
    wide: bool | None = None
    where: dict[str, tuple[str, ...]] | None = None
    run_column: tuple[str, ...] | None = None
    forecast: bool | None = None
    estimate_column: str | None = None
    by: tuple[str, ...] | None = None
    id_column: str | None = None
    last: int | None = None
    half_life: float | None = None
    prior: float | None = None
    items: Any = None
    allow_new: bool | None = None
    skip_incomplete: bool | None = None
    merge_names: bool | None = None
    decimal: str | None = None
    date_order: str | None = None
    clock: int | None = None
    sheet: str | None = None
    block: int | None = None
    noise: str | Discrete | None = None

    def headers(self, role: str) -> tuple[str, ...]:
        """Return the headers that the user gave for a role such as "size". There are none if its option is absent."""
        given = getattr(self, "by" if role == "by" else f"{role}_column", None) or ()
        return (given,) if isinstance(given, str) else given

    def named_columns(self, *roles: str) -> dict[str, str]:
        """Return the headers that the user gave for these roles. A role's further columns are "by 2" and so on."""
        named = {}
        for role in roles:
            for count, name in enumerate(self.headers(role), 1):
                named[role if count == 1 else f"{role} {count}"] = name
        return named

    @property
    def forecasts(self) -> bool:
        """Whether sizes are to come from a forecast."""
        return bool(self.forecast or self.estimate_column or self.by)

    def typed_durations(self) -> dict[str, str]:
        """Return the settings that were given as text, and so may be durations, by their flags."""
        given = {flag(key): getattr(self, key) for key in _SETTINGS_IN_UNIT}
        return {name: value for name, value in given.items() if isinstance(value, str)}

    @property
    def a_setting_needs_time_format(self) -> bool:
        """Whether a setting is written like 12:30, so that `time_format` need not be meant for the file."""
        return any(value.count(":") == 1 for value in self.typed_durations().values())

    def allow(self, kind: str, *others: str) -> None:
        """Refuse any option but the general ones and `others`, as not applying to a source of this kind."""
        for option, value in vars(self).items():
            if value is not None and option not in (*GENERAL, *others):
                raise InputError(f"the option {option} ({flag(option)}) does not apply to {kind}")

    def settings(self, unit: Any = None) -> dict[str, Any]:
        """Return the settings of an Instance that were given, for a source that says its sizes are in `unit`."""
        unit = unit if isinstance(unit, str) else None
        if unit and self.unit and time_unit(unit) != self.unit:
            raise InputError(f"the sizes are said to be in {quoted(unit)}, but --unit says {self.unit}; leave it out")
        given: dict[str, Any] = {key: getattr(self, key) for key in _SETTINGS_AS_GIVEN}
        for key in _SETTINGS_IN_UNIT:
            if (value := getattr(self, key)) is not None:
                given[key] = in_unit(value, self.unit or unit, self.time_format, key, self.day_length)
        return {key: value for key, value in given.items() if value is not None}


def parse_options(given: Mapping[str, Any]) -> ReaderOptions:
    """Check the keywords of `load`, each by itself and then against each other."""
    known = [field.name for field in fields(ReaderOptions)]
    checked = {}
    for key, value in given.items():
        if key not in known:
            raise InputError(f"unknown option {quoted(key)}.{suggestion(key, known) or ' Known: ' + ', '.join(known)}")
        if value is not None:
            checked[key] = _CHECKS[key](value, flag(key)) if key in _CHECKS else value
    options = ReaderOptions(**checked)
    for first, second in _CLASHES:
        if getattr(options, first) is not None and getattr(options, second) is not None:
            raise InputError(f"give either {flag(first)} or {flag(second)}, not both")
    if (options.start_column is None) != (options.end_column is None):
        raise InputError("--start-column and --end-column go together")
    if options.clock and (not options.start_column or options.time_format == "mm:ss"):
        raise InputError("--clock is for times of day in --start-column and --end-column, so it does not apply here")
    if options.reward == "estimate" and not options.estimate_column:
        raise InputError("--reward estimate needs --estimate-column, the column that holds the estimates")
    if options.id_column and options.items is None:
        raise InputError("--id-column names the cases on today's list, so it needs --items")
    return options


# Each function below checks one option's value, and returns it in the form that the readers use. `what` is its flag.


def _name(value: object, what: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{what} must be a name, not {quoted(value)}")
    return value


def _one_or_two_names(value: object, what: str) -> tuple[str, ...]:
    given = value if isinstance(value, list | tuple) else [value]
    if len(given) not in (1, 2):
        raise InputError(f"{what} names one column, or two for a date and a time, not {len(given)}")
    return tuple(dict.fromkeys(_name(each, what) for each in given))


def _names(value: object, what: str) -> tuple[str, ...] | None:
    """The value is one name, or a list of names. An empty list counts as not given."""
    given = value if isinstance(value, list | tuple) else [value]
    return tuple(dict.fromkeys(_name(each, what) for each in given)) or None


def _truth(value: object, what: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{what} must be True or False, not {quoted(value)}")
    return bool(value)


def _switch(value: object, what: str) -> bool | None:
    """A switch that is off counts as not given."""
    return _truth(value, what) or None


def _choice(value: object, what: str, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{what} is one of {', '.join(known)}, not {quoted(value)}.{suggestion(value, known)}")
    return value


def _decimal_mark(value: object, what: str) -> str:
    if isinstance(value, str) and value in MARKS.values():
        return value
    return MARKS[_choice(value, what, MARKS)]


def _clock(value: object, what: str) -> int:
    return int(_choice(str(value), what, ("12", "24")))


def _day_length(value: object, what: str) -> float:
    hours = in_unit(value, "hours", "hh:mm", what)
    if not 0 < hours <= 24:
        raise InputError(f"{what} is above 0 and at most 24 hours, such as 8h or 7h30m, not {quoted(value)}")
    return round(hours * MILLISECONDS["hours"], 6)


def _sheet(value: object, what: str) -> str:
    return value if isinstance(value, str) else str(whole(value, what, 1))


def _reward(value: object, what: str) -> float | str:
    if not isinstance(value, str):
        return number(value, what)
    if value.strip().lower() in ("size", "estimate"):
        return value.strip().lower()
    raise InputError(
        f"{what} must be a number or 'size' or 'estimate', not {quoted(value)}; for a column, give --reward-column"
    )


def _conditions(value: object, what: str) -> dict[str, tuple[str, ...]] | None:
    """The value is 'COLUMN=VALUE', a list of those, or a mapping from columns to a value or to several."""
    if isinstance(value, Mapping):
        pairs = [(column, one) for column, given in value.items() for one in _several(given, what)]
    elif value in ([], ()):
        return None
    else:
        pairs = [_condition(entry, what) for entry in _several(value, what)]
    kept: dict[str, tuple[str, ...]] = {}
    for column, one in pairs:
        name = _name(column, f"the column of {what}").strip()
        kept[name] = (*kept.get(name, ()), "" if one is None else str(one).strip())
    return kept or None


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
    """The value is a family's name, a mapping from multiples to chances, or text such as '0:0.8,5:0.2'."""
    if isinstance(value, str) and ":" not in value:
        if value not in SIZE_LAWS:
            hint = suggestion(value, SIZE_LAWS)
            raise InputError(f"{what} is one of {', '.join(SIZE_LAWS)}, or {_NOISE_FORM}, not {quoted(value)}.{hint}")
        return value
    pairs: list[Any] = []
    if isinstance(value, Mapping):
        pairs = list(value.items())
    elif isinstance(value, str):
        pairs = [part.split(":") for part in value.strip("{} ").split(",")]
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise InputError(f"{what} is {_NOISE_FORM}, not {quoted(value)}")
    try:
        multiples = [_ratio(multiple, "a multiple") for multiple, _ in pairs]
        chances = [_ratio(chance, "a chance") for _, chance in pairs]
        return Discrete(multiples, chances)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


def _ratio(value: object, what: str) -> float:
    """The value is a number, or text such as 0.25, 1/4 or 25%."""
    if not isinstance(value, str):
        return number(value, what)
    above, _, below = value.replace("%", "/100").partition("/")
    try:
        return number(float(above) / float(below or 1), what)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{what} must be a number that is not negative, not {quoted(value)}") from None


_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    **dict.fromkeys(("overrun_cost", "overtime_rate", "max_overrun", "prior"), number),
    **dict.fromkeys(("encoding", "item_column", "size_column", "reward_column", "estimate_column", "id_column"), _name),
    **dict.fromkeys(("run_column", "by"), _names),
    **dict.fromkeys(("start_column", "end_column"), _one_or_two_names),
    **dict.fromkeys(("wide", "allow_new", "skip_incomplete", "merge_names", "forecast"), _switch),
    **dict.fromkeys(("last", "block"), partial(whole, least=1)),
    "unit": lambda value, _: checked_unit(value),
    "time_format": lambda value, _: checked_time_format(value),
    "day_length": _day_length,
    "overrun_pays": _truth,
    "reward": _reward,
    "where": _conditions,
    "half_life": positive,
    "date_order": partial(_choice, known=DATE_ORDERS),
    "clock": _clock,
    "decimal": _decimal_mark,
    "sheet": _sheet,
    "noise": _noise,
}
