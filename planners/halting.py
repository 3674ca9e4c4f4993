"""How long work is cut short by the clock or the user."""

from collections.abc import Callable

Halted = Callable[[], object]
"""A function that long work calls now and then. A true answer means that the work must end."""


class Halt(Exception):
    """The clock or the user ended some work before it had an answer."""


def never() -> bool:
    """The `Halted` function of work that is never cut short."""
    return False


def heed(halted: Halted) -> None:
    """Raise `Halt` if the work must end now."""
    if halted():
        raise Halt
