"""How long work is cut short by the clock or the user."""

from collections.abc import Callable

Halted = Callable[[], object]
"""Asked now and then. A true answer makes `heed` raise `Halt`."""


class Halt(Exception):
    """The clock or the user ended some work before it had an answer."""


def heed(halted: Halted) -> None:
    if halted():
        raise Halt
