"""Expected values and chances as text. One that was simulated says so, and never looks certain."""

from typing import TYPE_CHECKING

from planners.bounds_text import down, up
from planners.display.outline import percent
from skp_env import Instance
from skp_env.base.errors import printable

if TYPE_CHECKING:
    from planners.evaluation import Evaluation


def number(value: float, digits: int = 6) -> str:
    """To so many significant digits, and with no exponent for a mere million."""
    return f"{float(f'{value:.{digits}g}'):z.15g}"


def size(value: float, instance: Instance, digits: int = 6) -> str:
    return number(value, digits) + (f" {printable(instance.unit)}" if instance.unit else "")


def chance(value: float) -> str:
    """A small chance keeps two digits, since it may be what the user set a limit on."""
    return f"{100 * value:.2g}%" if 1e-12 < value < 0.1 else percent(value)


def mean(value: float, margin: float) -> str:
    return number(value) + (f" ± {up(margin, 2)} (simulated)" if margin else "")


def overflow_limits(result: "Evaluation") -> tuple[float, float]:
    from planners.evaluation.estimates import chance_limits

    if result.exact:
        return result.overflow, result.overflow
    low, high = chance_limits(result.overflow, result.episodes)
    return float(low), float(high)


def overflow(result: "Evaluation") -> str:
    if result.exact:
        return chance(result.overflow)
    low, high = overflow_limits(result)
    if result.overflow == 0:
        return f"at most {up(100 * high, 2)}% (none in {result.episodes:,} simulated episodes)"
    if result.overflow == 1:
        return f"at least {down(100 * low, 4)}% (all of {result.episodes:,} simulated episodes)"
    return f"{chance(result.overflow)} (simulated: {down(100 * low, 3)}% to {up(100 * high, 3)}%)"


def overtime(result: "Evaluation", instance: Instance) -> str:
    """Its mean over all episodes, and over those that overrun."""
    if result.overflow <= 1e-12:
        return size(0, instance) if result.exact else "none seen"
    about = "" if result.exact else "about "
    if_over = f" ({number(result.overtime / result.overflow, 3)} when it overruns)" * (result.overflow < 0.995)
    return f"{about}{size(result.overtime, instance, 3)}{if_over}"
