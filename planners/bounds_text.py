"""Bounds as text. They are rounded outwards, so that what is printed is as true as what was proved."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal


def _rounded(value: float, digits: int, direction: str) -> str:
    # Start from the shortest decimal that names the float, so that 0.1 is not pushed up to 0.100001.
    shortest = Decimal(repr(float(value)))
    rounded = Context(prec=digits, rounding=direction).plus(shortest)
    return f"{float(rounded):.15g}"


def down(value: float, digits: int = 6) -> str:
    """Write a lower bound, rounded down to this many significant digits.

    >>> down(2 / 3, 3)
    '0.666'
    """
    return _rounded(value, digits, ROUND_FLOOR)


def up(value: float, digits: int = 6) -> str:
    """Write an upper bound, rounded up to this many significant digits.

    >>> up(1 / 3, 3)
    '0.334'
    """
    return _rounded(value, digits, ROUND_CEILING)


def plain_number(value: float, digits: int = 6) -> str:
    """Write a number that is no bound to this many significant digits. Only a huge or a tiny one gets an exponent.

    >>> plain_number(1234567.8, 3)
    '1230000'
    """
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:z.15g}"
