"""What a certificate tells its user, beside its bounds."""

from collections.abc import Mapping, Sequence

from planners.history.certify.advice import Advice
from skp_env.base.errors import quoted

ASSUMPTIONS = (
    "These bounds hold beyond the log if each item's rows are independent draws from what the future will bring: "
    "nothing drifts, no slow day slows several items at once, no row was cut short or left out for how it went, "
    "and no reward can exceed the highest declared."
)

_WIDE = 0.5
"""From this gap on, as a share of the upper bound, the bounds are said to rest on too few rows."""

_MOST_NAMED = 5


def _listed(entries: Sequence[str]) -> str:
    others = len(entries) - _MOST_NAMED
    return ", ".join(entries[:_MOST_NAMED]) + (f" and {others:,} more" if others > 0 else "")


def _about(count: int) -> str:
    return f"{round(count, 2 - len(str(count))):,}"


def on_width(lower: float, upper: float, episodes: int) -> list[str]:
    if upper - lower <= _WIDE * upper:
        return []
    played = f"{episodes:,} episode{'s' * (episodes != 1)}"
    return [f"There are too few rows for close bounds, so these are true but wide: the rows lasted for {played}."]


def on_set_aside(names: Sequence[str]) -> list[str]:
    if not names:
        return []
    return [
        f"The plan does not count on {_listed(list(map(quoted, names)))}, whose rows are too few to test it with. "
        "A plan without a certificate may earn more."
    ]


def on_measuring(advice: Advice, more_rows: Mapping[str, int], unit: float) -> list[str]:
    if not more_rows:
        return []
    entries = [f"{quoted(name)} ({_about(count)})" for name, count in more_rows.items()]
    total = _about(sum(more_rows.values()))
    effect = (
        "would halve the gap"
        if advice.halves
        else f"would halve the part of the gap that rows can close; about {advice.floor * unit:.3g} of it would stay"
    )
    return [f"Measure next, with the rows to add: {_listed(entries)}. About {total} more rows in all {effect}."]
