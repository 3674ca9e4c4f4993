"""The rules of an episode. Each is a plain function of numbers or of arrays, and `compiled_rules` holds it for kernels.

Sizes and what is left are in ticks. An episode ends when what is left falls below 0, when no item may start, or
when the player stops or picks an item that may not start.
"""

from typing import Any, NamedTuple


class Stakes(NamedTuple):
    """An overrun has a `cost`, and a `rate` for each tick beyond what was left. If it `pays`, the reward is kept."""

    cost: float = 0.0
    rate: float = 0.0
    pays: bool = False


FREE = Stakes()
"""As in the paper: an overrun loses its item's reward, and no more."""


def may_start(need: Any, left: Any, used: Any) -> Any:
    """Whether an item is legal."""
    return (need <= left) & (used == 0)


def step(left: Any, size: Any, reward: Any, stakes: Stakes, chance: Any = 1.0) -> tuple[Any, Any]:
    """What is left after a draw, which is below 0 on an overrun, and what the step pays.

    With the `chance` of a size, and E[reward · 1{size}] for `reward`, it is that size's part of the expected pay.
    """
    cost, rate, pays = stakes
    rest = left - size
    return rest, reward * ((rest >= 0) | pays) - (rest < 0) * chance * (cost - rate * rest)


def goes_on(rest: Any) -> Any:
    """Whether the step that left `rest` was no overrun."""
    return rest >= 0
