"""Numbers as people write them, with either decimal mark and with thousands separators."""

import math
import re

MARKS = {"point": ".", "comma": ","}


def _grammar(mark: str, other: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """Make the patterns of a number without and with thousands separators, where `mark` is the decimal mark."""
    plain = rf"[+-]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    groups_of_three = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '’])\d{{3}}(?:(?P=gap)\d{{3}})*"
    # India writes groups of two digits before the last three.
    groups_of_two = rf"[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    grouped = rf"[+-]?(?:{groups_of_three}|{groups_of_two})(?:[{mark}]\d*)?"
    return re.compile(plain, re.ASCII), re.compile(grouped, re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_UNGROUP = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}

# This makes full-width signs and special spaces plain. Unicode's NFKC would also turn 10² into 102.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u00a0\u2007\u2009\u202f\u3000\u2212", "     -", "\0\u200b\u200e\u200f\ufeff"
)


_CURRENCY = r"[A-Z]{0,2}[$€£¥₹₩₽₺₪￥]|USD|EUR|GBP|JPY|CHF|CAD|AUD|INR|CNY|SEK|NOK|DKK|PLN|CZK|kr\.?|zł|Kč|円|元"
_MONEY = re.compile(rf"(-?)({_CURRENCY}) ?([-+\d.,][\d.,'’ ]*)|([-+\d.,][\d.,'’ ]*)({_CURRENCY})")
_WHOLE = re.compile(r"\d{1,100}", re.ASCII)


def tidy(text: str) -> str:
    """Strip the spaces around a text, and make full-width digits and special spaces plain."""
    return text.strip(" \t\n\0") if text.isascii() else text.translate(_TO_ASCII).strip()


def numeral(text: str, mark: str) -> float:
    """Read tidy text as a number whose decimal mark is `mark`. The result is NaN if it is no such number.

    >>> numeral("1.234,5", ","), numeral("1.234,5", ".")
    (1234.5, nan)
    """
    plain, grouped = _GRAMMARS[mark]
    if plain.fullmatch(text):
        return float(text.replace(",", "."))
    return float(text.translate(_UNGROUP[mark])) if grouped.fullmatch(text) else math.nan


def amount(text: str) -> tuple[float, float, str]:
    """Read tidy text with a decimal point and with a decimal comma, and return its currency too, if it has one."""
    if not (money := _MONEY.fullmatch(text)):
        return numeral(text, "."), numeral(text, ","), ""
    sign, before, digits, other_digits, after = money.groups("")
    bare = sign + (digits or other_digits).strip()
    with_point = numeral(bare, ".")
    with_comma = numeral(bare, ",")
    if before and with_point > with_comma:
        # Nobody means one dollar twenty by $1,200.
        with_comma = math.nan
    return with_point, with_comma, before or after


def numeric_label(text: str, mark: str) -> tuple[float, str] | None:
    """Read tidy text that names something, such as a build or a version, as its number and its decimals.

    Two labels are the same if both parts are equal. So 1 is 1.0, but 1.1 is not 1.10. Text that is no number is None.

    >>> numeric_label("1.10", "."), numeric_label("1.0", ".")
    ((1.1, '10'), (1.0, ''))
    """
    if _WHOLE.fullmatch(text):
        # As floats, long identifiers would lose their last digits.
        return int(text), ""
    value = numeral(text, mark)
    if math.isnan(value):
        return None
    return value, "" if value.is_integer() else text.partition(mark)[2]
