"""The best list so far, and those that rounding has not yet told apart from it."""

from typing import NamedTuple

import numpy as np

from planners.booking.menu import Menu
from planners.booking.totals import Risk, weigh
from planners.run import Run
from skp_env.base.arrays import Array

GRIDS = 2**15, 2**18, 2**21
"""The points with which a list is weighed, in turn. Only a close call goes on to the next, which takes longer."""

TIE = 1e-10
"""A list that is better by less than this share of the rewards is not looked for, since sums differ by their order."""

_NOISE = 1e-7
"""Ends within this share of the rewards differ only by an FFT's error, which no finer grid would lessen."""

DEFAULT_WORK = 2e11
"""Where no seconds are given, the search ends after this many multiplications or their like: some ten seconds."""

_WORK_PER_POINT, _WORK_PER_ITEM = 2500, 1e6


class Weighed(NamedTuple):
    """A list's value lies from `low` to `high`. Each is -inf if at that end the chance is above the limit."""

    picks: Array
    low: float
    high: float
    risk: Risk


class Shortlist:
    """`best` is sure to keep to the limit. It starts as the musts. `share` scales the work that is allowed."""

    def __init__(self, menu: Menu, run: Run, share: float = 1) -> None:
        self._menu, self._run = menu, run
        self._work_left = np.inf if share == 1 and run.budget.seconds is not None else share * DEFAULT_WORK
        self._rivals: list[Weighed] = []
        self._seen: dict[tuple[bytes, int], Weighed] = {}
        self.best = self._weigh(menu.must, GRIDS[-1])

    @property
    def bar(self) -> float:
        """What a bound must be above for its lists to be worth a look."""
        rewards, (_, low, high, _) = np.abs(self._menu.rewards[self.best.picks]).sum(), self.best
        return (high if high - low <= _NOISE * rewards else low) + TIE * rewards

    @property
    def upper(self) -> float:
        """A bound on every list that was offered."""
        return max([self.best.high, *(rival.high for rival in self._rivals)])

    @property
    def settled(self) -> bool:
        return not any(self._is_rival(each) for each in self._rivals)

    def spend(self, work: float) -> None:
        self._work_left -= work

    def halted(self) -> bool:
        return self._work_left < 0 or bool(self._run.halted())

    def _is_rival(self, weighed: Weighed) -> bool:
        return weighed.high > self.bar and not np.array_equal(weighed.picks, self.best.picks)

    def _weigh(self, picks: Array, points: int) -> Weighed:
        if (known := self._seen.get((picks.tobytes(), points))) is not None:
            return known
        least, most = weigh(self._menu, picks, points)
        self.spend(_WORK_PER_ITEM * picks.sum() + _WORK_PER_POINT * points * (least != most))
        low, high = (float(self._menu.value(self._menu.rewards[picks].sum(), *risk)) for risk in (most, least))
        self._seen[picks.tobytes(), points] = weighed = Weighed(picks.copy(), low, high, most)
        return weighed

    def offer(self, picks: Array, points: int = GRIDS[0], bound: float = np.inf) -> Weighed:
        """Weigh a list, which is known to be worth at most `bound`, and keep it if it is or may be the best."""
        weighed = self._weigh(picks, points)
        weighed = weighed._replace(high=max(min(weighed.high, bound), weighed.low))
        if weighed.low > self.best.low:
            self.best, beaten = weighed, self.best
        else:
            beaten = weighed
        if self._is_rival(beaten):
            self._rivals.append(beaten)
        return weighed

    def settle(self) -> None:
        """Weigh the best list and its rivals on ever finer grids."""
        for points in GRIDS[1:]:
            if self._run.halted():
                return
            waiting, self._rivals = sorted(self._rivals, key=lambda rival: -rival.high), []
            self.offer(self.best.picks, points)
            for rival in filter(self._is_rival, waiting):
                if self.halted():
                    self._rivals.append(rival)
                else:
                    self.offer(rival.picks, points, rival.high)
