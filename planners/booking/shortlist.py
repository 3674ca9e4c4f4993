"""The best list so far, and the lists that rounding has not yet told apart from it."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from planners.booking.problem import BookingProblem
from planners.booking.totals import ListRisk, risk_bounds
from planners.halting import Halt, Halted, never
from skp_env.base.arrays import Array

GRIDS = 2**15, 2**18, 2**21
"""The points with which a list is weighed, in turn. Only a close call goes on to the next, which takes longer."""

_TIE = 1e-10
"""A list that is better by less than this share of the rewards is not looked for, since sums differ by their order."""

_TIE_OF_MUSTS = 1e-12
"""The same for the musts' rewards. It is smaller, so that a must that pays much does not hide the other items."""

_FFT_NOISE = 1e-7
"""Bounds on a value within this share of the rewards differ only by an FFT's error, which no finer grid lessens."""

_WORK_PER_POINT = 2500
"""The work of weighing a list, in multiplications, for each point of the grid."""

_WORK_PER_ITEM = 1e6
"""The work of weighing a list, in multiplications, for each of its items."""


class WeighedList(NamedTuple):
    """A list whose value lies from `low` to `high`. Each is -inf if at that end the list breaks the limit.

    `risk` is the most that the list's risk can be.
    """

    picks: Array
    low: float
    high: float
    risk: ListRisk


class Shortlist:
    """Weighs the lists that a search offers, keeps those that may be the best, and counts the search's work.

    Attributes:
        best: The list with the highest sure value. It starts as the musts. Unless they break the limit, it keeps to it.
        work_left: The multiplications, or their like, that the search may still make.
        interrupted: Says whether the clock or the user has ended the search.
    """

    def __init__(self, problem: BookingProblem, work: float, interrupted: Halted) -> None:
        self.work_left = work
        self.interrupted = interrupted
        self._problem = problem
        self._rivals: list[WeighedList] = []
        self._weighed: dict[tuple[bytes, int], WeighedList] = {}
        self._matched = -np.inf
        for points in GRIDS:
            self.best = self._weigh(problem.must, points, never)
            if self.best.low > -np.inf:
                self._promote(self.best)
                break

    @property
    def tolerance(self) -> float:
        """The difference in value below which a list counts as tied with the best."""
        rewards = np.abs(self._problem.rewards)
        must = self._problem.must
        return float(_TIE * rewards[self.best.picks & ~must].sum() + _TIE_OF_MUSTS * rewards[must].sum())

    @property
    def value_to_beat(self) -> float:
        """The value that a bound must exceed for its lists to be worth a look."""
        return self._matched + self.tolerance

    @property
    def upper(self) -> float:
        """A bound on every list that was offered, but for `tolerance`."""
        return max([self._matched, self.best.high, *(rival.high for rival in self._rivals)])

    @property
    def settled(self) -> bool:
        """Whether no list that was offered can be better than the best."""
        return not any(self._is_rival(rival) for rival in self._rivals)

    def spend(self, work: float) -> None:
        """Count some work as done."""
        self.work_left -= work

    def halted(self) -> bool:
        """Return whether the search must end, because it was interrupted or has used up its work."""
        return self.work_left < 0 or bool(self.interrupted())

    def offer(self, picks: Array, points: int = GRIDS[0], bound: float = np.inf) -> WeighedList:
        """Weigh a list that is known to be worth at most `bound`, and keep it if it is or may be the best.

        Raises:
            Halt: If the search is interrupted. The coarsest grid is quick, and is always finished.
        """
        weighed = self._weigh(picks, points, never if points == GRIDS[0] else self.interrupted)
        weighed = weighed._replace(high=max(min(weighed.high, bound), weighed.low))
        beaten = weighed
        if weighed.low > self.best.low:
            beaten = self.best
            self._promote(weighed)
        if self._is_rival(beaten):
            self._rivals.append(beaten)
        return weighed

    def offer_until_sure(self, picks: Array) -> bool:
        """Offer a list on ever finer grids, and return whether it is sure to keep to the limit."""
        with suppress(Halt):
            for points in GRIDS:
                weighed = self.offer(picks, points)
                if weighed.low > -np.inf:
                    return True
                if weighed.high == -np.inf or self.halted():
                    break
        return False

    def settle(self) -> None:
        """Weigh the best list and its rivals on ever finer grids, until the search is halted."""
        with suppress(Halt):
            for points in GRIDS[1:]:
                self.offer(self.best.picks, points)
                # A rival leaves only once it has been weighed again, so that a halt cannot drop it from `upper`.
                for rival in sorted(self._rivals, key=lambda rival: -rival.high):
                    if self.halted():
                        break
                    if self._is_rival(rival):
                        self.offer(rival.picks, points, rival.high)
                    self._rivals = [other for other in self._rivals if other is not rival]

    def _promote(self, weighed: WeighedList) -> None:
        """Make a list the best, and raise `_matched`: the highest value that the best counts as having reached."""
        self.best = weighed
        is_sharp = weighed.high - weighed.low <= self.tolerance * _FFT_NOISE / _TIE
        self._matched = max(self._matched, weighed.high if is_sharp else weighed.low)

    def _is_rival(self, weighed: WeighedList) -> bool:
        return weighed.high > self.value_to_beat and not np.array_equal(weighed.picks, self.best.picks)

    def _weigh(self, picks: Array, points: int, halted: Halted) -> WeighedList:
        key = picks.tobytes(), points
        if key not in self._weighed:
            problem = self._problem
            least, most = risk_bounds(problem, picks, points, halted)
            self.spend(_WORK_PER_ITEM * picks.sum())
            if least != most:
                self.spend(_WORK_PER_POINT * points)
            reward = problem.rewards[picks].sum()
            low = float(problem.value(reward, *most))
            high = float(problem.value(reward, *least))
            self._weighed[key] = WeighedList(picks.copy(), low, high, most)
        return self._weighed[key]
