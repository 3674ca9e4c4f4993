"""The value of one option, checked and in the form that the readers use. `what` is its flag."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from skp_env.base.errors import InputError, number, quoted, suggestion
from skp_env.catalog.families import SIZE_LAWS
from skp_env.distributions.finite import Discrete
from skp_env.formats.parsing.numerals import MARKS

_NOISE_FORM = "multiples of each size with their chances, such as 0:0.8,5:0.2"


def text(value: object, what: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{what} must be a name, not {quoted(value)}")
    return value


def truth(value: object, what: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{what} must be True or False, not {quoted(value)}")
    return bool(value)


def switch(value: object, what: str) -> bool | None:
    return truth(value, what) or None


def choice(value: object, what: str, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{what} is one of {', '.join(known)}, not {quoted(value)}.{suggestion(value, known)}")
    return value


def mark(value: object, what: str) -> str:
    return value if isinstance(value, str) and value in MARKS.values() else MARKS[choice(value, what, MARKS)]


def reward(value: object, what: str) -> float | str:
    if not isinstance(value, str):
        return number(value, what)
    if value.strip().lower() == "size":
        return "size"
    raise InputError(f"{what} must be a number or 'size', not {quoted(value)}; for a column, give --reward-column")


def conditions(value: object, what: str) -> dict[str, tuple[str, ...]] | None:
    """From 'COLUMN=VALUE', a list of those, or a mapping from columns to a value or to several."""
    if isinstance(value, Mapping):
        pairs = [(column, one) for column, given in value.items() for one in _several(given, what)]
    else:
        pairs = [_condition(entry, what) for entry in ([] if value in ([], ()) else _several(value, what))]
    kept: dict[str, tuple[str, ...]] = {}
    for column, one in pairs:
        name = text(column, f"the column of {what}").strip()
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


def noise(value: object, what: str) -> str | Discrete:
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
