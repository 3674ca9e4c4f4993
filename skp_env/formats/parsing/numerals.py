"""Numbers as people write them, with either decimal mark and with thousands separators."""

import math
import re

MARKS = {"point": ".", "comma": ","}


def _grammar(mark: str, other: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    plain = rf"[+-]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    # Groups of two before the last three are how India writes large numbers.
    groups = (
        rf"[1-9]\d{{0,2}}(?P<gap>[{other} '’])\d{{3}}(?:(?P=gap)\d{{3}})*|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    )
    return re.compile(plain, re.ASCII), re.compile(rf"[+-]?(?:{groups})(?:[{mark}]\d*)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_UNGROUP = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}

# Not NFKC, which would turn 10² into 102.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u00a0\u2007\u2009\u202f\u3000\u2212", "     -", "\0\u200b\u200e\u200f\ufeff"
)


_SYMBOL = r"[A-Z]{0,2}[$€£¥₹₩₽₺₪￥]|USD|EUR|GBP|JPY|CHF|CAD|AUD|INR|CNY|SEK|NOK|DKK|PLN|CZK|kr\.?|zł|Kč|円|元"
_MONEY = re.compile(rf"(-?)({_SYMBOL}) ?([-+\d.,][\d.,'’ ]*)|([-+\d.,][\d.,'’ ]*)({_SYMBOL})")


def tidy(text: str) -> str:
    """`text` without spaces around it, and with full-width digits and special spaces made plain."""
    return text.strip(" \t\n\0") if text.isascii() else text.translate(_TO_ASCII).strip()


def numeral(text: str, mark: str) -> float:
    """What tidy `text` stands for if `mark` is the decimal mark; NaN if it is then no number."""
    plain, grouped = _GRAMMARS[mark]
    if plain.fullmatch(text):
        return float(text.replace(",", "."))
    return float(text.translate(_UNGROUP[mark])) if grouped.fullmatch(text) else math.nan


def amount(text: str) -> tuple[float, float, str]:
    """What tidy `text` stands for with a decimal point and with a decimal comma, and its currency, if it has one."""
    if not (money := _MONEY.fullmatch(text)):
        return numeral(text, "."), numeral(text, ","), ""
    sign, before, digits, other_digits, after = money.groups("")
    bare = sign + (digits or other_digits).strip()
    with_point, with_comma = numeral(bare, "."), numeral(bare, ",")
    # Nobody means one dollar twenty by $1,200.
    return with_point, math.nan if before and with_point > with_comma else with_comma, before or after
