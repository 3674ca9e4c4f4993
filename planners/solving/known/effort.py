"""How far the search on a known model goes: a few seconds by default, and on to larger tables if more is asked."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from planners.exact.solution import Cost, Solution
from planners.halting import Halt
from planners.plan import Plan
from planners.run import Run
from planners.solving.bounds import Bounds

Tolerance = Callable[[float], float]
"""The width that counts as certified, given the upper bound."""

_AIM = 5e-4
"""Without a tolerance from the user, the search goes on to this gap, since it costs only seconds."""

_GROWTH, _LEAST_GROWTH = 4, 1.5
"""Of the limit from one round to the next, and the least for which a round is begun when time is short."""

_ROUNDS, _TIMED_ROUNDS = 3, 6
"""With a tolerance alone, which then takes up to a minute or two; and with a budget of seconds."""

_WORTH_A_ROUND = 0.05
"""Once the tolerance is met, a round that closes less than this share of the gap is the last."""

_CEILING = Cost(bytes=1.8e9, work=math.inf, grains=2.4e8)


def close_enough(bounds: Bounds) -> bool:
    return bounds.gap <= _AIM * bounds.upper


def _grown(limit: Cost, times: float) -> Cost:
    return Cost(*(min(times * now, most) for now, most in zip(limit, _CEILING, strict=True)))


@dataclass(frozen=True)
class Effort:
    """What was asked of a run.

    `stated` says that the user gave the tolerance, and `reports` that the bounds improved are the run's own progress.
    Without `proves`, only the policy is wanted.
    """

    run: Run
    tolerance: Tolerance
    stated: bool
    reports: bool = True
    proves: bool = True

    def _met(self, bounds: Bounds) -> bool:
        return bounds.gap <= self.tolerance(bounds.upper) * (1 - 1e-6)

    def _enough(self, bounds: Bounds) -> bool:
        last = self.run.trace[-1] if self.run.trace else None
        if self.reports and (last is None or (last.lower, last.upper) != (bounds.lower.value, bounds.upper)):
            self.run.record(bounds.lower.value, bounds.upper)
        return self._met(bounds) if self.stated else close_enough(bounds)

    def spend(self, bounds: Bounds, order: tuple[int, ...] | None = None) -> str:
        """Improve the bounds in rounds of growing tables. Returns what to say if the tolerance is not met."""
        try:
            return self._rounds(bounds, order)
        except Halt:
            return self.halted()

    def halted(self) -> str:
        """Why the run had to end, if it had to, and what would help."""
        why = self.run.halted()
        timed_out = why and why == self.run.hit("seconds")
        return f"{why} A larger --max-seconds would narrow the bounds." if timed_out else why

    def _rounds(self, bounds: Bounds, order: tuple[int, ...] | None) -> str:
        if not self.proves:
            bounds.improve_policy(self._enough, order)
            return ""
        seconds = self.run.limit("seconds")
        rounds = _TIMED_ROUNDS if math.isfinite(seconds) else _ROUNDS if self.stated else 1
        self._enough(bounds)
        for done in range(rounds):
            began, before = self.run.seconds, bounds.gap
            self._round(bounds, order, first=not done)
            if self._enough(bounds) or (self._met(bounds) and bounds.gap > (1 - _WORTH_A_ROUND) * before):
                return ""
            growth = min((seconds - self.run.seconds) / (self.run.seconds - began), _GROWTH)
            if growth < _LEAST_GROWTH:
                return f"Larger tables need more than the {seconds:,} seconds allowed: raise --max-seconds."
            bounds.limit = _grown(bounds.limit, growth)
        if math.isfinite(seconds):
            return "Bracket has no larger tables to try. A looser --gap would be certified."
        flags = "A budget such as --max-seconds 600" if self.stated else "A stated --gap, or --max-seconds,"
        return f"The search was kept short. {flags} lets it go on to larger tables."

    def _round(self, bounds: Bounds, order: tuple[int, ...] | None, first: bool) -> None:
        """A gap that stays wide is worth some more seconds on the upper bound, which is the loose side."""
        bounds.improve(self._enough, order)
        if self._enough(bounds) or (first and self._met(bounds)):
            return
        if not bounds.use_worths(self._enough) and first:
            bounds.press_upper(_grown(bounds.limit, _GROWTH), self._enough)

    def finish(self, lower: Solution, upper: float, note: str) -> Plan:
        """The note is for a plan that is not certified, or was cut short."""
        tolerance = self.tolerance(upper)
        note = note if upper - lower.value > tolerance else self.run.halted()
        return self.run.certify(lower.policy, lower.value, upper, tolerance, note)
