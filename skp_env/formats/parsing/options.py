"""The options of `load`: checked once, and refused where they would have no effect."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

from skp_env.base.errors import InputError, number, positive, quoted, suggestion, whole
from skp_env.distributions.finite import Discrete
from skp_env.formats.parsing import checks
from skp_env.formats.parsing.units import checked_time_format, checked_unit, in_unit, time_unit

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


_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "unit": lambda value, _: checked_unit(value),
    "time_format": lambda value, _: checked_time_format(value),
    **dict.fromkeys(("overrun_cost", "overtime_rate", "max_overrun"), number),
    "overrun_pays": checks.truth,
    "encoding": checks.text,
    **dict.fromkeys((*_COLUMNS, "run_column"), checks.text),
    **dict.fromkeys(("wide", "allow_new", "skip_incomplete", "merge_names"), checks.switch),
    "reward": checks.reward,
    "where": checks.conditions,
    "last": lambda value, what: whole(value, what, 1),
    "half_life": positive,
    "prior": number,
    "date_order": lambda value, what: checks.choice(value, what, DATE_ORDERS),
    "decimal": checks.mark,
    "sheet": lambda value, what: value if isinstance(value, str) else str(whole(value, what, 1)),
    "block": lambda value, what: whole(value, what, 1),
    "noise": checks.noise,
}
