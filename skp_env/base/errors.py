"""The error for bad input, and the helpers that word its messages."""

import math
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real

LARGEST_NUMBER = 1e100
"""Squares and sums of numbers up to this stay finite."""


class InputError(ValueError):
    """The error for input that cannot be used. The message names the cause and is fit to show to a user."""


class NothingFits(InputError):
    """The error for an instance in which no item could ever start."""


def printable(text: object) -> str:
    """Spell out the control characters in `text`, so that it cannot drive a terminal or break a line."""
    if (plain := str(text)).isprintable():
        return plain
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in plain)


def quoted(value: object) -> str:
    """Quote a user's value for a message, cut to a readable length."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def suggestion(word: object, known: Iterable[str]) -> str:
    """Suggest the known word that is closest to `word`, or return the empty string if none is close.

    >>> suggestion("capcity", ["capacity", "items"])
    " Did you mean 'capacity'?"
    """
    from difflib import get_close_matches

    folded = {name.casefold(): name for name in known}
    close = get_close_matches(str(word)[:200].casefold(), folded, n=1)
    return f" Did you mean {quoted(folded[close[0]])}?" if close else ""


def number(value: object, what: str, *, signed: bool = False) -> float:
    """Return `value` as a finite float, which may be negative only if `signed`. `what` names it in an error."""
    # The usual case comes first, for speed. Adding 0.0 makes a float, and turns -0.0 into 0.0.
    if (type(value) is float or type(value) is int) and 0 <= value <= LARGEST_NUMBER:
        return value + 0.0
    if isinstance(value, bool) or not isinstance(value, float | int | Real | Decimal):
        raise InputError(f"{what} must be a number, not {quoted(value)}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{what} must be finite, not {result}")
    if abs(result) > LARGEST_NUMBER:
        raise InputError(f"{what} must be at most {LARGEST_NUMBER:g}, not {result:g}")
    if result < 0 and not signed:
        raise InputError(f"{what} must not be negative, but is {result:g}")
    return result + 0.0


def positive(value: object, what: str) -> float:
    """Return `value` as a finite float above 0, or refuse it."""
    result = number(value, what)
    if result == 0:
        raise InputError(f"{what} must be above 0")
    return result


def whole(value: object, what: str, least: int = 0) -> int:
    """Return `value` as an integer of at least `least`, or refuse it."""
    result = number(value, what, signed=True)
    if not result.is_integer() or result < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {quoted(value)}")
    return value if isinstance(value, int) else int(result)


def check_keys(given: Iterable[object], required: Iterable[str], optional: Iterable[str] = ()) -> None:
    """Refuse a misspelt or missing key."""
    keys = list(given)
    needed = list(required)
    allowed = [*needed, *optional]
    for key in keys:
        if key not in allowed:
            hint = suggestion(key, allowed) or f" Allowed: {', '.join(allowed)}."
            raise InputError(f"unknown key {quoted(key)}.{hint}")
    for key in needed:
        if key not in keys:
            raise InputError(f"{key!r} is missing")
