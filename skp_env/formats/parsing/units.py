"""Units of time, and durations such as 10m, 1h30m and 1:05:00."""

import math
import re
from typing import Any

import numpy as np

from skp_env.base.errors import InputError, number, quoted, suggestion
from skp_env.formats.parsing.numerals import amount, numeral, tidy

MILLISECONDS = {
    "nanoseconds": 1e-6,
    "microseconds": 1e-3,
    "milliseconds": 1,
    "seconds": 1000,
    "minutes": 60_000,
    "hours": 3_600_000,
    "days": 86_400_000,
}
TIME_FORMATS = "mm:ss", "hh:mm"

_SPELLINGS = {
    "nanoseconds": "ns nsec nanos nanosecond",
    # The micro sign and the Greek letter look alike.
    "microseconds": "us \u00b5s \u03bcs usec micros microsecond",
    "milliseconds": "ms msec msecs millis millisecond",
    "seconds": "s sec secs second",
    "minutes": "m min mins minute",
    "hours": "h hr hrs hour",
    "days": "d day",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}

_PART = r"([\d.,]{1,30}) ?([a-z\u00b5\u03bc]{1,12})\.?,? ?"
_ONE_PART = re.compile(_PART)
_PARTS = re.compile(f"(?:{_PART}){{1,5}}")
_LONG_CLOCK = re.compile(r"(?:(\d{1,9}) days?,? )?(\d{1,9}):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)")
_SHORT_CLOCK = re.compile(r"(\d{1,9}):([0-5]\d)([.,]\d+)?")
_CLOCK_WITH_UNIT = re.compile(r"(\d{1,9}(?::\d\d){1,2}(?:[.,]\d+)?) ?([a-z]{1,7})\.?")
# This is ISO 8601, without years and months, which have no one length.
_PERIOD = re.compile(
    r"p(?=.)(?:{0}w)?(?:{0}d)?(?:t(?=.)(?:{0}h)?(?:{0}m)?(?:{0}s)?)?".format(r"(\d{1,30}(?:[.,]\d+)?)")
)
_DAYS = re.compile(r"\d ?(?:days?|d|w)(?![a-su-z])", re.IGNORECASE)


def time_unit(word: str | None) -> str | None:
    """Return the unit of time that a word such as 'min' spells, if it spells any."""
    return _UNITS.get(word.strip().rstrip(".").lower()) if word else None


def checked_unit(word: object) -> str:
    """Return the unit that the option `unit` names."""
    if isinstance(word, str) and (unit := time_unit(word)):
        return unit
    raise InputError(f"--unit is one of {', '.join(MILLISECONDS)}, not {quoted(word)}.{suggestion(word, MILLISECONDS)}")


def checked_time_format(word: object) -> str:
    """Check the value of the option `time_format`."""
    if isinstance(word, str) and word.lower() in TIME_FORMATS:
        return word.lower()
    raise InputError(f"--time-format is mm:ss or hh:mm, not {quoted(word)}")


def milliseconds(text: str, mark: str, time_format: str | None, day_length: float | None = None) -> float:
    """Return the length of the duration in tidy text, or NaN if the text is no duration.

    Args:
        mark: The decimal mark.
        time_format: Whether 12:30 is "mm:ss" or "hh:mm". Without it, such a text is an error.
        day_length: The length of a day in milliseconds, if it is not 24 hours.

    >>> milliseconds("1m 30s", ".", None), milliseconds("1:30 min", ".", None)
    (90000.0, 90000.0)
    """
    if clock := _LONG_CLOCK.fullmatch(text):
        days, hours, minutes, seconds = clock.groups("0")
        total = (int(hours) * 60 + int(minutes)) * 60 + float(seconds.replace(",", "."))
        return _without_noise(total * 1000 + int(days) * (day_length or MILLISECONDS["days"]))
    if clock := _SHORT_CLOCK.fullmatch(text):
        return _short_clock(clock, time_format)
    text = text.lower()
    if clock := _CLOCK_WITH_UNIT.fullmatch(text):
        # The unit is that of the first part: 18:25 min is 18 minutes and 25 seconds.
        unit = _UNITS.get(clock[2])
        if unit == "hours":
            return milliseconds(clock[1], mark, "hh:mm")
        if unit == "minutes" and clock[1].count(":") == 1:
            return milliseconds(clock[1], mark, "mm:ss")
        return math.nan
    if period := _PERIOD.fullmatch(text):
        weeks, *counts = (float(count.replace(",", ".")) for count in period.groups("0"))
        if weeks and day_length:
            raise InputError(f"{quoted(text.upper())} counts weeks, and --day-length does not say how long one is")
        parts = [(7 * weeks, "days"), *zip(counts, ("days", "hours", "minutes", "seconds"), strict=True)]
    elif _PARTS.fullmatch(text):
        parts = [(numeral(count, mark), _UNITS.get(word, "")) for count, word in _ONE_PART.findall(text)]
        scales = [MILLISECONDS.get(unit, 0) for _, unit in parts]
        # Each unit must be known, and smaller than the one before it.
        if not all(scales) or scales != sorted(set(scales), reverse=True):
            return math.nan
    else:
        return math.nan
    return _without_noise(sum(count * _scale(unit, day_length) for count, unit in parts))


def _short_clock(clock: re.Match[str], time_format: str | None) -> float:
    large, small, fraction = clock.groups("")
    # Only seconds are ever written with a fraction.
    if not time_format and not fraction:
        raise InputError(
            f"{quoted(clock[0])} may be minutes and seconds, or hours and minutes; "
            "say which with --time-format mm:ss or --time-format hh:mm"
        )
    total = int(large) * 60 + float(small + fraction.replace(",", "."))
    return _without_noise(total * MILLISECONDS["minutes" if time_format == "hh:mm" else "seconds"])


def counts_days(duration: str) -> bool:
    """Whether a duration has days in it, as '1d 2h' has."""
    return bool(_DAYS.search(duration))


def _scale(unit: str, day_length: float | None) -> float:
    return day_length if day_length and unit == "days" else MILLISECONDS[unit]


def _without_noise(value: float) -> float:
    """Round to fifteen digits, so that 1.1h is exactly 66 minutes."""
    return float(f"{value:.15g}")


def from_milliseconds(length: Any, unit: str, day_length: float | None = None) -> Any:
    """Convert a length, or an array of them, to a unit of time."""
    scale = _scale(unit, day_length)
    if scale >= 1:
        return length / scale
    # Dividing by 0.001 would leave noise. Rounding to a millionth of the unit removes that of the product.
    return np.round(length * round(1 / scale), 6)


def in_unit(
    value: object, unit: str | None, time_format: str | None, what: str, day_length: float | None = None
) -> float:
    """Read the value of the option `what`: a number as it is, or a duration converted to `unit`."""
    if not isinstance(value, str):
        return number(value, what)
    text = tidy(value)
    if time_format is not None:
        time_format = checked_time_format(time_format)
    with_point, with_comma, _ = amount(text)
    plain = _typed_value(text, with_point, with_comma, what)
    if plain is not None:
        return number(plain, what)
    try:
        with_point = milliseconds(text, ".", time_format, day_length)
        with_comma = milliseconds(text, ",", time_format, day_length)
    except InputError as error:
        raise InputError(f"{what} {error}") from None
    length = _typed_value(text, with_point, with_comma, what)
    if length is None:
        raise InputError(f"{what} must be a number, or a duration such as 10m, 1h30m or 1:05:00, not {quoted(value)}")
    if target := time_unit(unit):
        return number(from_milliseconds(length, target, day_length), what)
    if unit:
        raise InputError(f"{what} {quoted(value)} is a duration, but the sizes are in {quoted(unit)}")
    raise InputError(
        f"{what} {quoted(value)} is a duration, but the unit of the sizes is not known; "
        "give a plain number, or read the file with --unit minutes, --unit seconds or the like"
    )


def _typed_value(text: str, with_point: float, with_comma: float, what: str) -> float | None:
    """Choose between the two readings of an option's value. In an option, a point is always a decimal point."""
    if math.isnan(with_point):
        return None if math.isnan(with_comma) else with_comma
    if "," in text and not math.isnan(with_comma) and with_comma != with_point:
        raise InputError(f"{what} {quoted(text)} is ambiguous; write it with a decimal point, or with no separator")
    return with_point
