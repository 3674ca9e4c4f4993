"""What to measure next: the further rows that would narrow a certificate's gap most. No bound rests on this."""

import math
from typing import NamedTuple

import numpy as np

from planners.evidence.projection import spread_out
from planners.evidence.trial import Trial
from planners.halting import Halted
from planners.history.certify import lower
from planners.history.certify.guess import guess
from planners.history.certify.log import Log
from planners.history.certify.upper import Upper
from skp_env.base.arrays import Array

_TRIAL_SHARES = 0.5, 0.75, 0.95
"""Of the further rows, how many may go to making the trial longer."""

_HALVINGS = 8
_MOST_GROWTH = 1e4


class Advice(NamedTuple):
    """Further rows for each kind. They halve the gap if `halves`, and else the part of it that lies above `floor`."""

    rows: Array
    halves: bool
    floor: float


class _Forecast:
    """The gap above the floor that a new certificate would have from other numbers of rows like these."""

    def __init__(self, log: Log, upper: Upper, risk: float, halted: Halted) -> None:
        counts = log.rows.counts
        self._outlook, self.kinds = upper.outlook_by_kind()
        best = lower.candidate(log, guess(log, counts), lower.smallest_needs(log, counts), counts, halted)
        self._trial, self._pooled_share = Trial(best.policy, best.rehearsal, risk, log.floor), upper.share_used
        self._uses, self.rows = lower.uses_by_kind(log, best.problem, best.rehearsal)[self.kinds], counts[self.kinds]
        self.floor = max(self._outlook.level - best.rehearsal.mean, 0)

    def excess(self, rows: Array) -> float:
        exact = self._outlook._replace(draws=np.full(len(rows), np.inf))
        pooled = exact.expected(exact.best_weight(self._pooled_share * rows), self._pooled_share * rows)[0]
        episodes = (1 - lower.PILOT) * (rows / np.maximum(self._uses, 1e-9)).min()
        return float(pooled) - exact.level + self._trial.rehearsal.mean - self._trial.projected_lower(episodes)

    def best(self, more: float) -> Array:
        """Each kind's rows, once so many more are added where they help most."""
        options = [self.rows + more / len(self.rows)]
        for share in _TRIAL_SHARES:
            lasting = spread_out(self.rows.sum() + share * more, self._uses + 1e-9, self.rows)
            counts = self._outlook.best_allocation(
                self._pooled_share * (self.rows.sum() + more), self._pooled_share * lasting
            )
            options.append(counts.counts / self._pooled_share)
        return min(options, key=self.excess)


def advise(log: Log, upper: Upper, gap: float, risk: float, halted: Halted) -> Advice:
    forecast = _Forecast(log, upper, risk, halted)
    floor, now = min(forecast.floor, gap), forecast.excess(forecast.rows)
    # Close to the floor, halving the whole gap would take rows without end.
    halves = floor < 0.4 * gap
    goal = gap / 2 - floor if halves else (gap - floor) / 2
    # A forecast below what was found is scaled up to it. One above is kept, as the bounds may be at their limits.
    goal = min(goal, goal * now / max(gap - floor, 1e-300))
    few, enough = 1.0, _MOST_GROWTH * float(forecast.rows.sum())
    for _ in range(_HALVINGS):
        middle = math.sqrt(few * enough)
        few, enough = (few, middle) if forecast.excess(forecast.best(middle)) <= goal else (middle, enough)
    rows = np.zeros(len(log.copies), np.int64)
    rows[forecast.kinds] = np.rint(np.maximum(forecast.best(enough) - forecast.rows, 0))
    return Advice(rows, halves, floor)
