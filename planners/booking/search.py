"""Branch and bound over lists, many at a time. docs/theory/booking.md says why it misses none."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import permutations
from typing import NamedTuple

import numpy as np

from planners.booking.completions import Completions, transition
from planners.booking.grid import Grid
from planners.booking.menu import Menu
from planners.booking.shortlist import Shortlist
from planners.booking.sieve import Sieve
from skp_env.base.arrays import Array

MOST_ITEMS = 150
"""With more that may be booked, the search is not tried: it would hardly end, and its tables grow with them."""

_EXACT_BELOW, _GRAINS = 1500, 640
"""Up to so many steps sizes are not rounded, and past that to so many grains. More prune better, and cost more."""

_LISTED_ENTRIES = 11_000_000
"""Every set of the last items has a row in a table of at most this size. Twice as much halves the branching."""

_LEVELS = 256
"""The rows of a table of bounds. More prune better, and cost in proportion."""

_BATCH = 1024
"""Lists that are extended together. More are quicker each, and fewer reach a whole list sooner."""

_WORK_PER_PAIR = 300
"""What one bound on one whole list counts for against `DEFAULT_WORK`."""

_SIEVE_FROM = 14
"""With fewer items so few lists are close that weighing them all is quicker than setting up a sieve."""

_OFFERED_AT_ONCE = 5000
"""Lists that are collected and then weighed, the most promising first. More would wait longer for a better bar."""


class _Branches(NamedTuple):
    """Lists with the same items decided, each with the chances of its total on the grid."""

    picks: Array
    gains: Array
    totals: Array
    bounds: Array

    def rows(self, which: Array | slice) -> _Branches:
        return _Branches(*(each[which] for each in self))


def _dominance(menu: Menu) -> Array:
    """[i, j] says that i pays as much as j and is never likelier to be large, so j is not booked without i."""
    better = np.zeros((len(menu.sizes),) * 2, bool)
    below = [np.append(0, np.cumsum(chances)) for chances in menu.chances]
    for i, j in permutations(menu.free, 2):
        if menu.rewards[i] >= menu.rewards[j] and menu.means[i] <= menu.means[j] and not better[j, i]:
            at_most = below[i][np.searchsorted(menu.sizes[i], menu.sizes[j], side="right")]
            better[i, j] = menu.most[i] <= menu.most[j] and (at_most >= below[j][1:]).all()
    return better


def _clearest_first(menu: Menu, best: Array) -> Array:
    """The free items by how far their reward is from what their size earns at the margin of the best list."""
    rewards, means = menu.rewards[menu.free], menu.means[menu.free]
    ratios = np.sort(rewards / np.maximum(means, 1e-9))[::-1]
    margin = ratios[min(int(best[menu.free].sum()), len(ratios) - 1)]
    return menu.free[np.argsort(-np.abs(rewards - margin * means), kind="stable")]


class Search:
    """Offers the shortlist every list that may beat its best."""

    def __init__(self, menu: Menu, shortlist: Shortlist) -> None:
        self._menu, self._shortlist, self._grid = (
            menu,
            shortlist,
            Grid(menu, _EXACT_BELOW if menu.top < _EXACT_BELOW else _GRAINS),
        )
        self._better = _dominance(menu)
        # Less is better in all three.
        self._summands = np.column_stack([-menu.rewards, menu.least, menu.means])
        order = _clearest_first(menu, shortlist.best.picks)
        listed = min(len(order) // 2, int(np.log2(_LISTED_ENTRIES / max(self._grid.width, _GRAINS))))
        self._branched, self._listed = np.split(order, [len(order) - listed])
        # Far above the error of the sums in a table, whose terms are at most this large.
        self._noise = 1e-13 * (np.abs(self._grid.ending).max() + np.abs(shortlist.best.low))
        total = np.eye(1, self._grid.width)
        for item in np.flatnonzero(menu.must).tolist():
            total = total @ transition(self._grid, item)
        gain = self._grid.gains[menu.must].sum(keepdims=True)
        self._root = _Branches(menu.must[None, :], gain + self._noise, total, np.full(1, np.inf))

    def run(self, report: Callable[[float], None]) -> float:
        """A bound on the lists that it did not get to, or -inf if it got to all. `report` hears of it on the way."""
        shortlist = self._shortlist
        if not self._tabulate():
            return np.inf
        stack = [(0, self._root)]
        while stack:
            report(unseen := max(branches.bounds.max() for _, branches in stack))
            depth, branches = stack.pop()
            branches = branches.rows(branches.bounds > shortlist.bar)
            if not len(branches.picks):
                continue
            if shortlist.halted() or (depth == len(self._branched) and not self._complete(branches)):
                return unseen
            if depth < len(self._branched):
                children = self._children(depth, branches)
                starts = reversed(range(0, len(children.picks), _BATCH))
                stack += [(depth + 1, children.rows(slice(start, start + _BATCH))) for start in starts]
        return -np.inf

    def _choices(self, picks: Array, decided: Array, item: int) -> tuple[Array, Array]:
        """Which lists may leave the item out, and which may take it, given what they did with the `decided` ones."""
        worse, better = decided[self._better[item, decided]], decided[self._better[decided, item]]
        return picks[:, worse].sum(axis=1) == 0, picks[:, better].sum(axis=1) == len(better)

    def _feasible(self, completions: Completions) -> Array:
        return completions.bounds(self._menu, self._root.gains, self._root.totals)[0] > -np.inf

    def _tabulate(self) -> bool:
        """List the sets of the last items, and bound what is open at each depth. False if time ran out."""
        menu, grid = self._menu, self._grid
        picks, sets = np.zeros((1, len(menu.sizes)), bool), Completions.nothing(menu, grid)
        for k, item in enumerate(self._listed):
            if self._shortlist.halted():
                return False
            out, into = self._choices(picks, self._listed[:k], item)
            larger = sets.rows(into).plus(menu, grid, item)
            kept = self._feasible(larger)
            picks = np.vstack([picks[out], picks[into][kept] | (np.arange(picks.shape[1]) == item)])
            sets = sets.rows(out).joined(larger.rows(kept))
        order = np.lexsort([picks @ menu.means, sets.rewards])
        self._picks, self._sets = picks[order], sets.rows(order)
        size = max(len(picks) // _LEVELS, 16)
        self._blocks = [slice(start, start + size) for start in range(0, len(picks), size)]
        self._open = [self._sets.merged(self._blocks)]
        self._sums = self._picks @ self._summands
        self._block_sums = np.array([self._sums[block].min(axis=0) for block in self._blocks])
        table = self._sets.thinned(_LEVELS)
        for item in self._branched[:0:-1]:
            if self._shortlist.halted():
                return False
            larger = table.plus(menu, grid, item)
            table = table.joined(larger.rows(self._feasible(larger))).thinned(_LEVELS)
            self._open.insert(0, table)
        return True

    def _bounds(self, completions: Completions, branches: _Branches) -> Array:
        self._shortlist.spend(len(branches.gains) * (completions.values.size + completions.risks.size) + 1e6)
        return completions.bounds(self._menu, branches.gains, branches.totals)

    def _children(self, depth: int, branches: _Branches) -> _Branches:
        """The lists with one more item decided that may still win, the most promising first."""
        item = self._branched[depth]
        without, within = map(np.flatnonzero, self._choices(branches.picks, self._branched[:depth], item))
        children, taking = branches.rows(np.append(without, within)), slice(len(without), None)
        children.picks[taking, item] = True
        children.gains[taking] += self._grid.gains[item]
        children.totals[taking] = children.totals[taking] @ transition(self._grid, item)
        self._shortlist.spend(len(within) * self._grid.width**2)
        bounds = np.minimum(children.bounds, self._bounds(self._open[depth], children).max(axis=1))
        order = np.argsort(-bounds, kind="stable")
        return children._replace(bounds=bounds).rows(order[bounds[order] > self._shortlist.bar])

    def _complete(self, branches: _Branches) -> bool:
        """Try lists with every set of the last items. False if time ran out."""
        found: list[tuple[Array, Array]] = []
        for lists, bounds in self._pairs(branches):
            found.append((lists, bounds))
            if sum(len(each) for each, _ in found) >= _OFFERED_AT_ONCE:
                self._offer(found)
                found = []
            if self._shortlist.halted():
                return False
        if found:
            self._offer(found)
        return not self._shortlist.halted()

    def _pairs(self, branches: _Branches) -> Iterator[tuple[Array, Array]]:
        """For each block of those sets, the whole lists that no bound rules out, and their least bounds."""
        shortlist, sums = self._shortlist, branches.picks @ self._summands
        by_block = np.minimum(self._bounds(self._open[-1], branches), self._unrounded(sums, self._block_sums))
        tests: list[Callable[[Array, slice], Array]] = [
            lambda heads, block: self._unrounded(sums[heads], self._sums[block]),
            lambda heads, block: self._bounds(self._sets.rows(block), branches.rows(heads)),
        ]
        if self._sieve:
            tests.insert(0, partial(self._sieve.bounds, self._sieve.rows(branches.picks)))
        for k in np.argsort(-by_block.max(axis=0), kind="stable"):
            heads, block, bar = np.arange(len(sums)), self._blocks[k], shortlist.bar
            bounds = by_block[:, k, None]
            for test in tests:
                hopeful = bounds.max(axis=1) > bar
                heads = heads[hopeful]
                if not len(heads):
                    break
                bounds = np.minimum(bounds[hopeful], test(heads, block))
                shortlist.spend(_WORK_PER_PAIR * bounds.size)
            else:
                head, tail = np.nonzero(bounds > bar)
                yield branches.picks[heads[head]] | self._picks[block][tail], bounds[head, tail]

    def _unrounded(self, heads: Array, tails: Array) -> Array:
        """A bound on each pair from its least and its mean total, which is exact if sizes are certain."""
        menu = self._menu
        loss, least, mean = map(np.add.outer, heads.T, tails.T)
        return menu.value(-loss, least > menu.top, np.maximum(mean - menu.capacity, 0))

    @cached_property
    def _sieve(self) -> Sieve | None:
        menu = self._menu
        if self._grid.grain == 1 or len(menu.free) < _SIEVE_FROM:
            return None
        return Sieve(menu, np.flatnonzero(menu.with_musts(menu.free)), self._picks)

    def _offer(self, found: list[tuple[Array, Array]]) -> None:
        lists, bounds = map(np.concatenate, zip(*found, strict=True))
        sensible = ~(~lists & (lists @ self._better.T.astype(np.float32) > 0)).any(axis=1)
        lists, bounds = lists[sensible], bounds[sensible]
        for k in np.argsort(-bounds, kind="stable"):
            if bounds[k] <= self._shortlist.bar or self._shortlist.halted():
                break
            self._shortlist.offer(lists[k], bound=bounds[k])
