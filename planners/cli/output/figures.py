"""Expected values and chances as text. A figure that was simulated says so, and never looks certain."""

from planners.bounds_text import down, up
from planners.bounds_text import plain_number as number
from planners.display.outline import percent
from planners.evaluation import Evaluation
from planners.evaluation.estimates import chance_limits
from skp_env import Instance
from skp_env.base.errors import printable

_NEGLIGIBLE_CHANCE = 1e-12
"""A chance up to this may be no more than rounding error, and is printed as none."""

_SMALL_CHANCE = 0.1
"""A chance below this keeps two significant digits, since the user may have set a limit on it."""

_NEARLY_ALWAYS = 0.995
"""From this chance of overrunning on, the mean overtime of all episodes is about that of those which overrun."""


def size(value: float, instance: Instance, digits: int = 6) -> str:
    """Write a size, with the instance's unit if it has one."""
    if instance.unit:
        return f"{number(value, digits)} {printable(instance.unit)}"
    return number(value, digits)


def chance(value: float) -> str:
    """Write a probability as a percentage.

    >>> chance(0.0064), chance(0.256)
    ('0.64%', '26%')
    """
    if _NEGLIGIBLE_CHANCE < value < _SMALL_CHANCE:
        return f"{100 * value:.2g}%"
    return percent(value)


def mean(value: float, margin: float) -> str:
    """Write a mean with its margin of error. A margin of 0 says that the mean is exact."""
    if margin:
        return f"{number(value)} ± {up(margin, 2)} (simulated)"
    return number(value)


def overflow_limits(result: Evaluation) -> tuple[float, float]:
    """Return the 95% interval for the chance of overrunning. Both ends are that chance if it is exact."""
    if result.exact:
        return result.overflow, result.overflow
    low, high = chance_limits(result.overflow, result.episodes)
    return float(low), float(high)


def overflow(result: Evaluation) -> str:
    """Write the chance of overrunning, with its interval if it was simulated."""
    if result.exact:
        return chance(result.overflow)
    low, high = overflow_limits(result)
    if result.overflow == 0:
        return f"at most {up(100 * high, 2)}% (none in {result.episodes:,} simulated episodes)"
    if result.overflow == 1:
        return f"at least {down(100 * low, 4)}% (all of {result.episodes:,} simulated episodes)"
    return f"{chance(result.overflow)} (simulated: {down(100 * low, 3)}% to {up(100 * high, 3)}%)"


def overtime(result: Evaluation, instance: Instance) -> str:
    """Write the mean overtime of all episodes, and that of the episodes which overrun."""
    if result.overflow <= _NEGLIGIBLE_CHANCE:
        return size(0, instance) if result.exact else "none seen"
    text = size(result.overtime, instance, 3)
    if not result.exact:
        text = f"about {text}"
    if result.overflow < _NEARLY_ALWAYS:
        text += f" ({number(result.overtime / result.overflow, 3)} when it overruns)"
    return text
