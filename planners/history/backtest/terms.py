"""The question that a backtest was asked, and the words for it, which come from the log's own headers and units."""

from __future__ import annotations

import math
import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from planners.display.outline import short
from skp_env.base.arrays import Array
from skp_env.base.errors import InputError
from skp_env.formats.log.history import ObservationLog
from skp_env.formats.parsing.units import MILLISECONDS, time_unit

RULES = {
    "as-logged": "in the order logged, while time lasts",
    "shortest": "shortest first",
    "ratio": "most reward for the time first",
    "recent": "failed most recently, per second",
    "plugin": "the pytest plugin's choice",
    "mean": "fill up by average lengths",
    "estimate": "fill up by the estimates",
}
"""The words for each simple rule."""

_RUN_NOUNS = "day week month night shift session clinic sprint build cycle pipeline commit list trip route round"
_ITEM_NOUNS = "visit patient appointment operation procedure case task job ticket test ride exercise order repair stop"
"""If a header has one of these words, a run or a row is called that. Any other header may be no noun at all."""

_SIGN_OF_FAILURES = re.compile("fail|verdict", re.IGNORECASE)


def are_failures(log: ObservationLog, stated: bool | None) -> bool:
    """Tell whether the rewards are failed tests. Being all 0 or 1 is not enough: their source must say so, too."""
    if stated and not are_flags(log):
        raise InputError("--failures needs rewards from the log that are 1 for a failure and otherwise 0")
    if stated is not None:
        return stated
    is_of_tests = "test" in _words(log.headers.get("item", "")) or "build" in _words(log.headers.get("run", ""))
    is_unnamed = _words(log.headers.get("reward", "")) == ["reward"]
    return are_flags(log) and bool(_SIGN_OF_FAILURES.search(log.reward_source) or (is_unnamed and is_of_tests))


def are_flags(log: ObservationLog) -> bool:
    """Tell whether all rewards come from the log, and are 0 or 1."""
    return log.reward_option is None and not log.fixed_rewards and bool(np.isin(log.rewards, (0, 1)).all())


def _words(header: str) -> list[str]:
    """Split a header into its words, in lower case.

    >>> _words("HoursActual"), _words("Visit.No"), _words("OR_suite")
    (['hours', 'actual'], ['visit', 'no'], ['or', 'suite'])
    """
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", header)]


def _noun(header: str, nouns: str, default: str) -> str:
    words = ["day" if word == "date" else word.removesuffix("s") for word in _words(header)]
    return next((word for word in words if word in nouns.split()), default)


@dataclass(frozen=True)
class NumberFormat:
    """Writes all values with the same number of decimals, so that they can be compared at a glance."""

    decimals: int

    @classmethod
    def of(cls, *series: Array) -> NumberFormat:
        """Return the format that shows three digits of the largest mean."""
        largest = max(float(abs(values).mean()) for values in series) or 1
        return cls(max(2 - math.floor(math.log10(largest)), 0))

    def number(self, value: float) -> str:
        """Write one value."""
        if self.decimals > 6 or abs(value) >= 1e12:
            return f"{value:z.3g}"
        # If it were shown as 0, the end of an interval would not tell on which side of 0 it lies.
        if value and not round(value, self.decimals):
            return f"{value:.1g}"
        return f"{value:z,.{self.decimals}f}"

    def span(self, low: float, high: float) -> str:
        """Write an interval."""
        if not math.isfinite(low):
            return "unknown"
        return f"{self.number(low)} to {self.number(high)}"


@dataclass(frozen=True)
class Terms:
    """What a backtest was asked, and what to call things. Every noun here takes an s in the plural.

    Attributes:
        book: Whether lists were booked in advance.
        rooms: The number of rooms in each run.
        failures: Whether a reward is a failed test.
        has_costs: Whether an overrun costs something, so that a value is less than its rewards.
        capacity: That of one room, if it is known.
        source: The name of the log's file, if it has one.
        run: What a run is called, such as "day".
        item: What a row is called, such as "visit".
        pay: What follows an amount of reward, such as "visits" or "estimated hours".
        unit: The unit of the sizes, if it is known.
        size_header: The header of the sizes, which stands in for an unknown unit.
    """

    book: bool = False
    rooms: int = 1
    failures: bool = False
    has_costs: bool = False
    capacity: float | None = None
    source: str = ""
    run: str = "run"
    item: str = "item"
    pay: str = "in reward"
    unit: str | None = None
    size_header: str = ""

    @classmethod
    def of(cls, log: ObservationLog, source: Any, *, book: bool, rooms: int, failures: bool) -> Terms:
        """Take the words from a log that was read from `source`."""
        headers = log.headers
        settings = log.settings
        size_header = short(headers.get("size", ""))
        # A single letter in a header may stand for anything.
        units_in_header = [time_unit(word) for word in _words(size_header) if len(word) > 1]
        unit = settings.get("unit") or next(filter(None, units_in_header), None)
        unit = unit and short(time_unit(unit) or unit)
        item = _noun(headers.get("item", ""), _ITEM_NOUNS, "test" if failures else "case" if book else "item")
        run = _noun(headers.get("run", ""), _RUN_NOUNS, "build" if failures else "run")
        return cls(
            book=book,
            rooms=rooms,
            failures=failures,
            has_costs=bool(settings.get("overrun_cost") or settings.get("overtime_rate")),
            capacity=settings["capacity"],
            source=os.path.basename(os.path.normpath(source)) if isinstance(source, str | os.PathLike) else "",
            run="list" if "run 2" in headers else run,
            item=item,
            pay="failures" if failures else _pay(log, item, unit or "units"),
            unit=unit,
            size_header=size_header,
        )

    @property
    def counts_items(self) -> bool:
        """Whether every row pays 1, so that a reward is a number of rows."""
        return self.pay == f"{self.item}s"

    @property
    def overrunners(self) -> str:
        """What may overrun, in the plural."""
        return "rooms" if self.rooms > 1 else f"{self.run}s"

    @property
    def pay_heading(self) -> str:
        """The rewards of one run as a heading, such as "visits a session"."""
        return f"{self.pay.removeprefix('in ')} a {self.run}"

    def shown_unit(self, size: float) -> tuple[str, float]:
        """Return the unit in which to show such a size, and how many of the log's units make one of it.

        That is the log's own, except that many seconds become minutes, and many of a shorter unit seconds.
        """
        if self.unit not in MILLISECONDS:
            return self.unit or (f"in {self.size_header}" if self.size_header else "in size"), 1
        assert self.unit is not None
        own = MILLISECONDS[self.unit]
        for unit in "minutes", "seconds":
            if own < MILLISECONDS[unit] <= own * size / 2:
                return unit, MILLISECONDS[unit] / own
        return self.unit, 1

    def length(self, size: float, digits: int = 3) -> str:
        """Write a size with its unit, and with at least this many digits unless they are 0.

        >>> Terms(unit="seconds").length(10800), Terms(unit="hours").length(1), Terms().length(2.345, 2)
        ('180 minutes', '1 hour', '2.3')
        """
        unit, scale = self.shown_unit(size)
        size /= scale
        decimals = max(digits - 1 - math.floor(math.log10(size)), 0) if size > 0 else 0
        number = f"{size:,.{decimals}f}".rstrip("0").rstrip(".") if decimals else f"{size:,.0f}"
        if self.unit is None:
            return number
        return f"{number} {unit.removesuffix('s') if number == '1' and unit in MILLISECONDS else unit}"

    @property
    def limit(self) -> str:
        """The capacity, as it follows the word "within"."""
        if self.capacity is None:
            return "the capacity"
        length = self.length(self.capacity, 6)
        return length if self.unit else f"the capacity of {length}"


def _pay(log: ObservationLog, item: str, unit: str) -> str:
    """Return what follows an amount of reward."""
    if log.reward_option == "estimate":
        return f"estimated {unit}"
    if log.reward_option == "size":
        return f"{unit} of work"
    if log.reward_option == 1 and (log.rewards == 1).all():
        return f"{item}s"
    header = log.headers.get("reward") if log.reward_option is None else None
    return f"in {short(header or 'reward')}"
