"""Branch and bound over lists, many at a time. "The search" in docs/theory/booking.md says why it misses none.

The optional items are split in two. The search branches on the first part, and a choice among those is a *head*.
Every set of the second part is listed beforehand as a *tail*. A whole list is a head and a tail.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from planners.booking.candidates import dominance
from planners.booking.completions import Completions, RoundedSizes
from planners.booking.problem import BookingProblem
from planners.booking.shortlist import Shortlist
from planners.booking.sieve import Sieve
from planners.halting import Halt, heed
from skp_env.base.arrays import Array

_EXACT_BELOW = 1500
"""Sizes are not rounded if the capacity has fewer steps than this. The time grows with the square."""

_GRAINS = 640
"""Otherwise the capacity is cut into this many grains. More prune better, and cost more."""

_TAIL_ENTRIES = 11_000_000
"""The table of all tails has at most this many entries. Twice as many halve the branching."""

_BOUND_ROWS = 256
"""The rows of a table of bounds. More prune better, and cost in proportion."""

_BATCH = 1024
"""The heads that are extended together. More are quicker each, and fewer reach a whole list sooner."""

_WORK_PER_PAIR = 300
"""The work, in multiplications, of one bound on one pair of a head and a tail."""

_WORK_PER_CALL = 1e6
"""The work, in multiplications, that numpy's overhead adds to one use of a table."""

_SIEVE_AFTER = 60
"""The sieve is set up once this many lists have got past the other bounds. Weighing them takes about as long."""

_OFFERED_AT_ONCE = 5000
"""This many lists are collected and then weighed, the most promising first. More would wait longer for a better one."""


class _Heads(NamedTuple):
    """Partial lists in which the same items are decided.

    Attributes:
        picks: [heads, items] The items that are booked so far.
        gains: [heads] The sum of their `RoundedSizes.gains`.
        totals: [heads, columns] The distribution of their rounded total.
        bounds: [heads] No completion of the head is worth more than this.
    """

    picks: Array
    gains: Array
    totals: Array
    bounds: Array

    def rows(self, which: Array | slice) -> _Heads:
        return _Heads(self.picks[which], self.gains[which], self.totals[which], self.bounds[which])


def _clearest_first(problem: BookingProblem, best: Array) -> Array:
    """Order the optional items by how far their reward is from what their size earns at the best list's margin."""
    rewards = problem.rewards[problem.optional]
    means = problem.means[problem.optional]
    ratios = np.sort(rewards / np.maximum(means, 1e-9))[::-1]
    booked = int(best[problem.optional].sum())
    marginal_ratio = ratios[min(booked, len(ratios) - 1)]
    return problem.optional[np.argsort(-np.abs(rewards - marginal_ratio * means), kind="stable")]


class ListSearch:
    """Offers the shortlist every list that may beat its best. The problem needs at least one optional item."""

    def __init__(self, problem: BookingProblem, shortlist: Shortlist) -> None:
        self._problem = problem
        self._shortlist = shortlist
        self._grid = grid = RoundedSizes(problem, _EXACT_BELOW if problem.top < _EXACT_BELOW else _GRAINS)
        self._dominates = dominance(problem, shortlist.halted)
        self._sieve: Sieve | None = None
        self._lists_found = 0
        # These figures add up over a list's items, and less is better in all three.
        self._summands = np.column_stack([-problem.rewards, problem.smallest, problem.means])

        order = _clearest_first(problem, shortlist.best.picks)
        tail_length = min(len(order) // 2, int(np.log2(_TAIL_ENTRIES / max(grid.width, _GRAINS))))
        self._head_items, self._tail_items = np.split(order, [len(order) - tail_length])

        total = np.eye(1, grid.width)
        for item in np.flatnonzero(problem.must).tolist():
            total = total @ grid.transition(item)
        # This is far above the error of the sums in a table, whose terms are at most this large.
        noise = 1e-13 * (np.abs(grid.ending).max() + np.abs(shortlist.best.low))
        gain = grid.gains[problem.must].sum() + noise
        self._root = _Heads(problem.must[None, :], np.full(1, gain), total, bounds=np.full(1, np.inf))

    def run(self, report: Callable[[float], None]) -> float:
        """Return a bound on the lists that the search did not get to, or -inf if it got to all.

        Args:
            report: Hears of that bound as the search goes on.
        """
        unseen = np.inf
        try:
            self._list_tails()
            self._tabulate_bounds()
            stack = [(0, self._root)]
            while stack:
                unseen = max(heads.bounds.max() for _, heads in stack)
                report(unseen)
                depth, heads = stack.pop()
                heads = heads.rows(heads.bounds > self._shortlist.value_to_beat)
                if not len(heads.picks):
                    continue
                heed(self._shortlist.halted)
                if depth == len(self._head_items):
                    self._complete(heads)
                    continue
                children = self._children(depth, heads)
                for start in reversed(range(0, len(children.picks), _BATCH)):
                    stack.append((depth + 1, children.rows(slice(start, start + _BATCH))))
        except Halt:
            return unseen
        return -np.inf

    def _choices(self, picks: Array, decided: Array, item: int) -> tuple[Array, Array]:
        """Flag the lists that may leave the item out, and those that may take it, given the `decided` items."""
        worse = decided[self._dominates[item, decided]]
        better = decided[self._dominates[decided, item]]
        return np.asarray(~picks[:, worse].any(axis=1)), np.asarray(picks[:, better].all(axis=1))

    def _feasible(self, completions: Completions) -> Array:
        """Flag the rows that may keep to the limit together with the musts."""
        return completions.bounds(self._problem, self._root.gains, self._root.totals)[0] > -np.inf

    def _list_tails(self) -> None:
        """List every tail that may keep to the limit, by rising reward, and cut the tails into blocks."""
        problem = self._problem
        picks = np.zeros((1, problem.count), bool)
        tails = Completions.nothing(problem, self._grid)
        for place, item in enumerate(self._tail_items):
            heed(self._shortlist.halted)
            may_leave, may_take = self._choices(picks, self._tail_items[:place], item)
            longer = tails.rows(may_take).plus(problem, self._grid, item)
            feasible = self._feasible(longer)
            longer_picks = picks[may_take][feasible]
            longer_picks[:, item] = True
            picks = np.vstack([picks[may_leave], longer_picks])
            tails = tails.rows(may_leave).joined(longer.rows(feasible))

        order = np.lexsort([picks @ problem.means, tails.rewards])
        self._tail_picks = picks[order]
        self._tails = tails.rows(order)
        self._tail_sums = self._tail_picks @ self._summands
        block_size = max(len(picks) // _BOUND_ROWS, 16)
        self._blocks = [slice(start, start + block_size) for start in range(0, len(picks), block_size)]
        self._block_sums = np.array([self._tail_sums[block].min(axis=0) for block in self._blocks])

    def _tabulate_bounds(self) -> None:
        """Make, for each depth, a table that bounds what the items after that depth can add."""
        self._bounds_after = [self._tails.merged(self._blocks)]
        table = self._tails.thinned(_BOUND_ROWS)
        for item in reversed(self._head_items[1:]):
            heed(self._shortlist.halted)
            longer = table.plus(self._problem, self._grid, item)
            table = table.joined(longer.rows(self._feasible(longer))).thinned(_BOUND_ROWS)
            self._bounds_after.insert(0, table)

    def _bounds(self, completions: Completions, heads: _Heads) -> Array:
        """Return `Completions.bounds` for these heads, and count the work."""
        self._shortlist.spend(len(heads.gains) * (completions.values.size + completions.risks.size) + _WORK_PER_CALL)
        return completions.bounds(self._problem, heads.gains, heads.totals)

    def _children(self, depth: int, heads: _Heads) -> _Heads:
        """Decide one more item, and return the heads that may still win, the most promising first."""
        item = self._head_items[depth]
        may_leave, may_take = self._choices(heads.picks, self._head_items[:depth], item)
        children = heads.rows(np.append(np.flatnonzero(may_leave), np.flatnonzero(may_take)))
        taking = slice(np.count_nonzero(may_leave), None)
        children.picks[taking, item] = True
        children.gains[taking] += self._grid.gains[item]
        if may_take.any():
            children.totals[taking] = children.totals[taking] @ self._grid.transition(item)
            self._shortlist.spend(int(may_take.sum()) * self._grid.width**2)

        bounds = np.minimum(children.bounds, self._bounds(self._bounds_after[depth], children).max(axis=1))
        order = np.argsort(-bounds, kind="stable")
        return children._replace(bounds=bounds).rows(order[bounds[order] > self._shortlist.value_to_beat])

    def _complete(self, heads: _Heads) -> None:
        """Try these heads with every tail."""
        found: list[tuple[Array, Array]] = []
        for lists, bounds in self._hopeful_lists(heads):
            found.append((lists, bounds))
            if sum(len(each) for each, _ in found) >= _OFFERED_AT_ONCE:
                self._offer(found)
                found = []
        if found:
            self._offer(found)

    def _hopeful_lists(self, heads: _Heads) -> Iterator[tuple[Array, Array]]:
        """Yield, for each block of tails, the picks of the whole lists that no bound rules out, and their bounds."""
        shortlist = self._shortlist
        sums = heads.picks @ self._summands
        by_block = np.minimum(self._bounds(self._bounds_after[-1], heads), self._unrounded(sums, self._block_sums))
        # Each test bounds the pairs of some heads and a block. The cheaper tests go first.
        tests: list[Callable[[Array, slice], Array]] = [
            lambda which, block: self._unrounded(sums[which], self._tail_sums[block]),
            lambda which, block: self._bounds(self._tails.rows(block), heads.rows(which)),
        ]
        is_sieving = False
        for index in np.argsort(-by_block.max(axis=0), kind="stable"):
            heed(shortlist.halted)
            if not is_sieving and self._grid.grain > 1 and self._lists_found >= _SIEVE_AFTER:
                self._sieve = self._sieve or Sieve(self._problem, self._tail_picks)
                tests.insert(0, partial(self._sieve.bounds, self._sieve.spectra(heads.picks)))
                is_sieving = True

            block = self._blocks[index]
            to_beat = shortlist.value_to_beat
            which = np.arange(len(sums))
            bounds = by_block[:, index, None]
            for test in tests:
                hopeful = bounds.max(axis=1) > to_beat
                which = which[hopeful]
                if not len(which):
                    break
                bounds = np.minimum(bounds[hopeful], test(which, block))
                shortlist.spend(_WORK_PER_PAIR * bounds.size)
            else:
                head, tail = np.nonzero(bounds > to_beat)
                self._lists_found += len(head)
                yield heads.picks[which[head]] | self._tail_picks[block][tail], bounds[head, tail]

    def _unrounded(self, head_sums: Array, tail_sums: Array) -> Array:
        """Bound each pair from its smallest and its mean total. This needs no grid, and is exact for certain sizes."""
        problem = self._problem
        minus_reward, smallest, mean = map(np.add.outer, head_sums.T, tail_sums.T)
        return problem.value(-minus_reward, smallest > problem.top, np.maximum(mean - problem.capacity, 0))

    def _offer(self, found: list[tuple[Array, Array]]) -> None:
        """Offer the lists that lack no item which dominates one of theirs, by falling bound."""
        lists = np.concatenate([lists for lists, _ in found])
        bounds = np.concatenate([bounds for _, bounds in found])
        needed = lists @ self._dominates.T.astype(np.float32) > 0
        undominated = np.flatnonzero(~(needed & ~lists).any(axis=1))
        for index in undominated[np.argsort(-bounds[undominated], kind="stable")]:
            if bounds[index] <= self._shortlist.value_to_beat:
                break
            heed(self._shortlist.halted)
            self._shortlist.offer(lists[index], bound=bounds[index])
