"""Bounds as text. They are rounded outwards, so that what is printed is as true as what was proved."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal


def _text(value: float, digits: int, rounding: str) -> str:
    # From the shortest decimal that names the float, so that 0.1 is not pushed up to 0.100001.
    return f"{float(Context(prec=digits, rounding=rounding).plus(Decimal(repr(float(value))))):.15g}"


def down(value: float, digits: int = 6) -> str:
    """A lower bound, to so many significant digits."""
    return _text(value, digits, ROUND_FLOOR)


def up(value: float, digits: int = 6) -> str:
    """An upper bound, to so many significant digits."""
    return _text(value, digits, ROUND_CEILING)
