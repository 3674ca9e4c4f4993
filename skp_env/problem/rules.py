"""The rules of an episode. Each is a plain function of numbers or of arrays, and `compiled_rules` holds it for kernels.

Sizes and what is left are in ticks, the unit in which all of an instance's sizes are whole numbers. An episode ends
when what is left falls below 0, when no item may start, or when the player stops or picks an item that may not start.
"""

from typing import Any, NamedTuple


class Stakes(NamedTuple):
    """What happens when an item overruns.

    Attributes:
        cost: What any overrun costs.
        rate: What each tick beyond the remaining capacity costs.
        pays: Whether the item still pays its reward.
    """

    cost: float = 0.0
    rate: float = 0.0
    pays: bool = False


FREE = Stakes()
"""The stakes of the OpStoK paper: an overrun loses its item's reward, and no more."""


def may_start(need: Any, left: Any, used: Any) -> Any:
    """Tell whether an item is legal: it is not `used`, and the ticks that it needs are `left`."""
    return (need <= left) & (used == 0)


def step(left: Any, size: Any, reward: Any, stakes: Stakes, chance: Any = 1.0) -> tuple[Any, Any]:
    """Return what is left after a draw, which is below 0 on an overrun, and what the step pays.

    Args:
        left: The ticks that were left before the draw.
        size: The drawn size, in ticks.
        reward: The drawn reward.
        chance: Leave this at 1 to play a step. To get one size's part of the expected pay, give the size's chance
            here, and E[reward · 1{size}] as `reward`.
    """
    cost, rate, pays = stakes
    rest = left - size
    # Flags are multiplied where an `if` might stand, so that the same lines work on arrays.
    earned = reward * ((rest >= 0) | pays)
    charged = (rest < 0) * chance * (cost - rate * rest)
    return rest, earned - charged


def goes_on(rest: Any) -> Any:
    """Tell whether the step that left `rest` was no overrun."""
    return rest >= 0
