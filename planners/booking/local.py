"""A good list without a proof: the best start of several orders, improved by exchanges."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from planners.booking.menu import Menu
from planners.booking.running import GRAINS_PER_ITEM, Running
from planners.booking.shortlist import GRIDS, TIE, Shortlist
from skp_env.base.arrays import Array

_AVERSIONS = 0, 1, 4, 16, 256
"""An order ranks by reward per (mean + aversion × variance / capacity). More of them find better lists, slowly."""

_DROPS, _ADDS, _ROUNDS = 12, 300, 20
"""How many items an exchange may take out and put in, and how many exchanges are made. More gain ever less."""

_LEAST_GRAINS = 4096
"""For the capacity. More make the estimates closer, and slower."""

_CAUTIONS = 1, 0.99, 0.9, 0.5
"""Shares of the limit to aim at, in turn, until the list that the estimates lead to is sure to keep to it."""


def find_good_list(menu: Menu, shortlist: Shortlist) -> None:
    for caution in _CAUTIONS:
        picks = _Estimates(replace(menu, limit=menu.limit * caution), shortlist).best()
        for points in GRIDS:
            if shortlist.offer(picks, points).low > -np.inf:
                return
            if shortlist.halted():
                break


class _Estimates:
    def __init__(self, menu: Menu, shortlist: Shortlist) -> None:
        self._menu, self._halted = menu, shortlist.halted
        grain = menu.top // max(_LEAST_GRAINS, GRAINS_PER_ITEM * len(menu.sizes)) + 1
        self._base = self._plus(Running(grain, menu.top), np.flatnonzero(menu.must))

    def _plus(self, total: Running, items: Array) -> Running:
        for item in self._menu.items(items):
            total = total.plus(*item)
        return total

    def best(self) -> Array:
        menu = self._menu
        # The first order is tried even if time is up, so that there is a list to show.
        starts = [self._best_start(aversion) for aversion in _AVERSIONS if not aversion or not self._halted()]
        value, order, count = max(starts, key=lambda start: start[0])
        inside, outside = order[:count], order[count:]
        for _ in range(_ROUNDS):
            if self._halted():
                break
            better, dropped, added = max(self._exchanges(inside, outside[:_ADDS]), key=lambda move: move[0])
            if better <= value + TIE * abs(value):
                break
            value, kept = better, inside[inside != dropped]
            outside = np.append(inside[inside == dropped], outside[outside != added])
            inside = kept if added < 0 else np.append(kept, added)
        return menu.with_musts(inside)

    def _best_start(self, aversion: float) -> tuple[float, Array, int]:
        """The value of the best start of an order, without the musts' rewards; the order; and that start's length."""
        menu = self._menu
        burden = (menu.means + aversion * menu.variances / menu.capacity)[menu.free]
        order = menu.free[np.argsort(burden / menu.rewards[menu.free], kind="stable")]
        total, reward = self._base, 0.0
        values = [menu.value(reward, *total.beyond(menu.capacity))]
        for item in order:
            total, reward = total.plus(menu.sizes[item], menu.chances[item]), reward + menu.rewards[item]
            values.append(menu.value(reward, *total.beyond(menu.capacity)))
            if values[-1] == -np.inf:
                break
        return float(max(values)), order, int(np.argmax(values))

    def _exchanges(self, inside: Array, outside: Array) -> Iterator[tuple[float, int, int]]:
        """For each item that may be dropped, the best value, that item, and the one to add. -1 stands for none."""
        menu, loose = self._menu, inside[-_DROPS:]
        firm = self._plus(self._base, inside[:-_DROPS])
        options = [(np.zeros(1), np.ones(1)), *menu.items(outside)]
        sizes, chances = (np.concatenate(column) for column in zip(*options, strict=True))
        owner = np.repeat(np.arange(len(options)), [len(each) for each, _ in options])
        for dropped in [-1, *loose]:
            total = self._plus(firm, loose[loose != dropped])
            risk = (np.bincount(owner, chances * each) for each in total.beyond(menu.capacity - sizes))
            reward = menu.rewards[inside[inside != dropped]].sum() + np.append(0, menu.rewards[outside])
            values = menu.value(reward, *risk)
            yield values.max(), dropped, np.append(-1, outside)[values.argmax()]
