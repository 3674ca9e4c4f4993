"""What to measure next: the further rows that would narrow a certificate's gap most. No bound rests on this.

A kind is an item together with its declared copies. A trial plays one fixed policy on draws that had no part in
choosing it, which bounds its value from below. The pooled bound is an upper bound for all items together, in which
their errors mostly cancel.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.evidence.projection import spread_out
from planners.halting import Halted
from planners.history.certify import lower
from planners.history.certify.guess import guess
from planners.history.certify.rows import ShuffledLog
from planners.history.certify.upper import LogUpperBound
from skp_env.base.arrays import Array

_TRIAL_SHARES = (0.5, 0.75, 0.95)
"""The shares of the further rows that are tried for making the trial longer. The rest serve the upper bound."""

_BISECTIONS = 8
"""The steps of the search for the number of rows. These find it to within about 7%."""

_MOST_GROWTH = 1e4
"""No advice asks for more than this many times the rows that there are."""

_MOST_LASTING_SHARE = 0.4
"""If more than this share of the gap would stay, halving the whole gap would take rows without end."""


class RowsToAdd(NamedTuple):
    """The further rows that a certificate asks for.

    Attributes:
        rows: `[kinds]`, how many to add of each kind.
        lasting_gap: The part of the gap that no number of rows would close.
        halves_the_gap: Whether they halve the whole gap. If not, they halve the part that rows can close.
    """

    rows: Array
    lasting_gap: float
    halves_the_gap: bool


class _GapProjection:
    """The gap that a new certificate would have from other numbers of rows like the log's.

    Its arrays are for `kinds`, the kinds that are not used up. `rows` holds the numbers that the log has.
    """

    def __init__(self, log: ShuffledLog, upper: LogUpperBound, risk: float, halted: Halted) -> None:
        counts = log.rows.counts
        self._pooled, self.kinds = upper.projection_by_kind()
        self._pooled_share = upper.share_used
        needs = lower.smallest_needs(log, counts)
        best = lower.best_policy(log, guess(log, counts), needs, float(np.median(counts)), halted)
        self._trial = best.new_trial(log, risk)
        self._rows_per_episode = best.rows_per_episode(log)[self.kinds]
        self.rows = counts[self.kinds]
        self.lasting_gap = max(self._pooled.level - best.expected.mean, 0)

    def closable_gap(self, rows: Array) -> float:
        """Return the gap from this many rows of each kind, less the lasting gap."""
        pooled = self._pooled.with_exact_means()
        counted = self._pooled_share * rows
        upper, _ = pooled.expected(pooled.best_weight(counted), counted)
        episodes = (1 - lower.PILOT) * (rows / np.maximum(self._rows_per_episode, 1e-9)).min()
        # A certificate's lower bound is never below the 0 that stopping earns.
        bound = max(self._trial.projected_lower(episodes), 0)
        return float(upper) - pooled.level + self._trial.expected.mean - bound

    def best_rows(self, more: float) -> Array:
        """Return each kind's rows, once this many more are added where they help most."""
        options = [self.rows + more / len(self.rows)]
        total = self.rows.sum() + more
        for share in _TRIAL_SHARES:
            for_trial = spread_out(self.rows.sum() + share * more, self._rows_per_episode + 1e-9, self.rows)
            allocation = self._pooled.best_allocation(self._pooled_share * total, self._pooled_share * for_trial)
            options.append(allocation.counts / self._pooled_share)
        return min(options, key=self.closable_gap)


def advise(log: ShuffledLog, upper: LogUpperBound, gap: float, risk: float, halted: Halted) -> RowsToAdd:
    """Return about the fewest further rows that would halve `gap`, or else the part of it that rows can close."""
    projection = _GapProjection(log, upper, risk, halted)
    lasting_gap = min(projection.lasting_gap, gap)
    closable_gap = gap - lasting_gap
    halves_the_gap = lasting_gap < _MOST_LASTING_SHARE * gap
    goal = gap / 2 - lasting_gap if halves_the_gap else closable_gap / 2
    # A projection below the gap that was found is scaled up to it. One above is kept, since the bounds that were
    # found may be at their limits.
    projected_gap = projection.closable_gap(projection.rows)
    goal = min(goal, goal * projected_gap / max(closable_gap, 1e-300))

    too_few = 1.0
    enough = _MOST_GROWTH * float(projection.rows.sum())
    for _ in range(_BISECTIONS):
        middle = math.sqrt(too_few * enough)
        if projection.closable_gap(projection.best_rows(middle)) <= goal:
            enough = middle
        else:
            too_few = middle
    rows = np.zeros(len(log.copies), np.int64)
    rows[projection.kinds] = np.rint(np.maximum(projection.best_rows(enough) - projection.rows, 0))
    return RowsToAdd(rows=rows, lasting_gap=lasting_gap, halves_the_gap=halves_the_gap)
