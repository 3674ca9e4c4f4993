"""The best assignment so far, and what is proved about all others."""

import math
from collections import Counter

import numpy as np

from planners.booking.rooms.problem import Layout, ListScales, RoomsProblem, WorkMeter
from planners.booking.shortlist import GRIDS
from planners.booking.solver import common_unit
from planners.halting import heed
from planners.run import ROUNDING

_TIE = 1e-9
"""An assignment that is better by less than this share of the optional rewards is not looked for."""

_TIE_OF_MUSTS = 1e-11
"""The same for the musts' rewards. It is smaller, so that a must that pays much does not hide the other cases."""

_FFT_NOISE = 1e-7
"""Values within this share of the rewards differ only by an FFT's error, which no finer grid lessens."""


class Incumbent:
    """Compares assignments by their sure values, and keeps the best.

    Attributes:
        layout: The best assignment. It has all musts, and each list is sure to keep to the limit.
        value: It is worth at least this.
    """

    def __init__(self, problem: RoomsProblem, scales: ListScales, meter: WorkMeter, layout: Layout) -> None:
        self._problem = problem
        self._scales = scales
        self._meter = meter
        stakes = problem.cases
        # If overruns are free and rewards are multiples of a unit, so is the lead of any better assignment.
        self._unit = 0.0
        if not stakes.has_costs and not stakes.must.all():
            self._unit = common_unit(stakes.rewards[~stakes.must]) or 0.0
        self._unseen = problem.all_rewards
        self._undecided = -np.inf
        self.adopt(layout)

    def adopt(self, layout: Layout, points: int = GRIDS[0]) -> None:
        """Make an assignment the best one, and bound its value on a grid of `points` points."""
        self.layout = [each for each in layout if each.cases]
        self.value, self._high = self._ends(self.layout, points)
        stakes = self._problem.cases
        rewards = np.abs(stakes.rewards) * self._problem.booked(layout)
        self._rewards = float(rewards.sum())
        self.tie = float(rewards @ np.where(stakes.must, _TIE_OF_MUSTS, _TIE))

    def value_to_beat(self) -> float:
        """Return the value that a bound must exceed for its assignments to be worth a look."""
        return self.value + max(self._unit * (1 - 1e-6) - self.tie, self.tie)

    def limit_to(self, bound: float) -> None:
        """Record a bound on every assignment that has not been passed to `offer(closely=True)`."""
        self._unseen = min(self._unseen, bound)

    @property
    def is_settled(self) -> bool:
        """Whether no further search can find a better assignment."""
        return self._unseen <= self.value_to_beat()

    @property
    def is_proved(self) -> bool:
        """Whether no assignment is better, but for a tie."""
        return self.is_settled and self._undecided <= self.value + _FFT_NOISE * self._rewards

    @property
    def upper(self) -> float:
        """A value that no assignment exceeds. If the best is proved, that holds but for a tie."""
        upper = max(self._high, self._undecided)
        if self.is_proved:
            return upper
        unseen = self._unseen
        if self._unit:
            unseen = self.value + self._unit * math.floor((unseen - self.value + self.tie) / self._unit + 1e-6)
        upper = max(upper + self.tie, unseen)
        return upper + ROUNDING * abs(upper)

    def offer(self, layout: Layout, closely: bool = False) -> bool:
        """Adopt an assignment if it has the musts and is sure to be better, and return whether it was.

        Args:
            closely: Weigh a close call on ever finer grids. If it stays open, it counts in `upper`.
        """
        if not self._problem.has_musts(layout):
            return False
        new = self._without(layout, self.layout)
        old = self._without(self.layout, layout)
        for points in GRIDS:
            new_low, new_high = self._ends(new, points)
            old_low, old_high = self._ends(old, points)
            if new_high <= old_low + self.tie:
                return False
            if new_low > old_high:
                self.adopt(layout)
                return True
            if not closely:
                return False
        self._undecided = max(self._undecided, self._ends(layout, GRIDS[0])[1])
        return False

    def _ends(self, lists: Layout, points: int) -> tuple[float, float]:
        """Return the least and the most that some lists are worth together."""
        figures = []
        for each in lists:
            if points > GRIDS[0]:
                heed(self._meter.interrupted)
            figures.append(self._scales.weigh(each, points))
        return math.fsum(each.low for each in figures), math.fsum(each.high for each in figures)

    def _without(self, lists: Layout, others: Layout) -> Layout:
        """Return the lists that have no twin among the others. Twins cancel in a comparison, errors and all."""
        twins = Counter(map(self._scales.key, others))
        rest = []
        for each in lists:
            twins[self._scales.key(each)] -= 1
            if twins[self._scales.key(each)] < 0:
                rest.append(each)
        return rest
