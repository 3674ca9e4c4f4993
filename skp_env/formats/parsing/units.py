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
_PARTS, _ONE_PART = re.compile(f"(?:{_PART}){{1,5}}"), re.compile(_PART)
_LONG_CLOCK = re.compile(r"(?:(\d{1,9}) days?,? )?(\d{1,9}):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)")
_SHORT_CLOCK = re.compile(r"(\d{1,9}):([0-5]\d)([.,]\d+)?")
# ISO 8601, without years and months, which have no one length.
_PERIOD = re.compile(
    r"p(?=.)(?:{0}w)?(?:{0}d)?(?:t(?=.)(?:{0}h)?(?:{0}m)?(?:{0}s)?)?".format(r"(\d{1,30}(?:[.,]\d+)?)")
)
_PERIOD_SCALES = 604_800_000, 86_400_000, 3_600_000, 60_000, 1000


def time_unit(word: str | None) -> str | None:
    """The unit of time that `word` spells, if any."""
    return _UNITS.get(word.strip().rstrip(".").lower()) if word else None


def checked_unit(word: object) -> str:
    """The unit that the option `unit` names."""
    if unit := isinstance(word, str) and time_unit(word):
        return unit
    raise InputError(f"--unit is one of {', '.join(MILLISECONDS)}, not {quoted(word)}.{suggestion(word, MILLISECONDS)}")


def checked_time_format(word: object) -> str:
    if isinstance(word, str) and word.lower() in TIME_FORMATS:
        return word.lower()
    raise InputError(f"--time-format is mm:ss or hh:mm, not {quoted(word)}")


def milliseconds(text: str, mark: str, time_format: str | None) -> float:
    """The length of the duration in tidy `text`, whose decimal mark is `mark`; NaN if it is no duration."""
    if clock := _LONG_CLOCK.fullmatch(text):
        days, hours, minutes, seconds = clock.groups("0")
        total = ((int(days) * 24 + int(hours)) * 60 + int(minutes)) * 60 + float(seconds.replace(",", "."))
        return _without_noise(total * 1000)
    if clock := _SHORT_CLOCK.fullmatch(text):
        large, small, fraction = clock.groups("")
        # Only seconds are ever written with a fraction.
        if not time_format and not fraction:
            raise InputError(
                f"{quoted(text)} may be minutes and seconds, or hours and minutes; "
                "say which with --time-format mm:ss or --time-format hh:mm"
            )
        total = int(large) * 60 + float(small + fraction.replace(",", "."))
        return _without_noise(total * (60_000 if time_format == "hh:mm" else 1000))
    if period := _PERIOD.fullmatch(text := text.lower()):
        counts = (float(count.replace(",", ".")) for count in period.groups("0"))
        return _without_noise(sum(n * scale for n, scale in zip(counts, _PERIOD_SCALES, strict=True)))
    if not _PARTS.fullmatch(text):
        return math.nan
    parts = [(numeral(n, mark), MILLISECONDS.get(_UNITS.get(word, ""), 0)) for n, word in _ONE_PART.findall(text)]
    scales = [scale for _, scale in parts]
    if not all(scales) or scales != sorted(set(scales), reverse=True):
        return math.nan
    return _without_noise(sum(n * scale for n, scale in parts))


def _without_noise(value: float) -> float:
    """So that 1.1h is exactly 66 minutes."""
    return float(f"{value:.15g}")


def from_milliseconds(length: Any, unit: str) -> Any:
    """A length, or an array of them, in a unit of time."""
    scale = MILLISECONDS[unit]
    # Dividing by 0.001 would leave noise; at 1e-6 of the unit, rounding removes that of the product.
    return length / scale if scale >= 1 else np.round(length * round(1 / scale), 6)


def in_unit(value: object, unit: str | None, time_format: str | None, what: str) -> float:
    """The value of an option: a number, or a duration converted to `unit`."""
    if not isinstance(value, str):
        return number(value, what)
    text = tidy(value)
    time_format = None if time_format is None else checked_time_format(time_format)
    if (plain := _typed(text, *amount(text)[:2], what)) is not None:
        return number(plain, what)
    try:
        lengths = [milliseconds(text, mark, time_format) for mark in ".,"]
    except InputError as error:
        raise InputError(f"{what} {error}") from None
    if (length := _typed(text, lengths[0], lengths[1], what)) is None:
        raise InputError(f"{what} must be a number, or a duration such as 10m, 1h30m or 1:05:00, not {quoted(value)}")
    if target := time_unit(unit):
        return number(from_milliseconds(length, target), what)
    if unit:
        raise InputError(f"{what} {quoted(value)} is a duration, but the sizes are in {quoted(unit)}")
    raise InputError(
        f"{what} {quoted(value)} is a duration, but the unit of the sizes is not known; "
        "give a plain number, or read the file with --unit minutes, --unit seconds or the like"
    )


def _typed(text: str, with_point: float, with_comma: float, what: str) -> float | None:
    """The reading of a value typed as an option, where a point is always decimal."""
    if math.isnan(with_point):
        return None if math.isnan(with_comma) else with_comma
    if "," in text and not math.isnan(with_comma) and with_comma != with_point:
        raise InputError(f"{what} {quoted(text)} is ambiguous; write it with a decimal point, or with no separator")
    return with_point
